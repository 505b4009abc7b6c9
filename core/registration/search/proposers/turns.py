"""For surfaces that cover about the same: any turn, with centre and size matched."""

import numpy as np

from ....mesh.rotations import AXIS_TURNS, EVEN_TURNS
from ....work import Work
from ...matching.rigid import Alignments, symmetry_of
from ..pairing import Pairing, Start


def glance(pairing: Pairing) -> Work[list[Start]]:
    """A smooth shape bends onto itself convincingly at any turn, so a quick look at the plainest is always taken."""
    if pairing.given:
        return []
    yield
    aligner = pairing.aligner
    starts = aligner.refine(pairing.centred(np.concatenate([AXIS_TURNS, -AXIS_TURNS])), 1, 30)
    overlaps, count = aligner.overlaps(starts, 50), len(AXIS_TURNS)
    plain = starts.subset(np.arange(count)).best_distinct(overlaps[:count], 2)
    rivals = pairing.untried(aligner.refine(plain, 5, 150), lag=0.1)
    mirrored = aligner.refine(starts.subset(np.array([count + overlaps[count:].argmax()])), 5, 150)
    if not pairing.problem.has_side(False):  # Then a mirrored start is as good as a plain one, and is made into that.
        plain = Alignments.of([mirrored.one(0) @ pairing.source.derived(symmetry_of).reflection])
        mirrored = aligner.refine(plain, 2, 150)
    return rivals + pairing.untried(mirrored, lag=-0.03)


def turns(pairing: Pairing, handedness: int = 1) -> Work[list[Start]]:
    if pairing.given:
        return []
    rotations = handedness * np.concatenate([AXIS_TURNS, EVEN_TURNS])
    return pairing.untried((yield from pairing.aligner.shortlist(pairing.centred(rotations), 3)))
