"""Finds out whether the source's mirror image fits clearly better than the source does, as a left bone on a right."""

import numpy as np

from ..work import Work
from .alignment import Search, glance
from .guesses import AXIS_TURNS
from .icp import Aligner, Guesses
from .trials import Trial

CLEARLY_BETTER = 0.025  # Overlap, with strain counted against it.
BETTER_ALIGNED = 0.1  # In the rigid score, which runs to 2. A mirror image that gains less there is not tried.


def mirror_image(search: Search, best: Trial) -> Work[tuple[Trial, Trial | None]]:
    """The best start that does not mirror, and one that does if it is clearly better."""
    if search.given or best.states[0].stretched or (best.convincing and best.strain_cost < CLEARLY_BETTER / 2):
        return best, None
    yield
    aligner = search.aligner
    starts = aligner.refine(glance(aligner, -AXIS_TURNS, search.scale, 2), 4, 100)
    if not best.convincing:
        starts += yield from search.rigid_guesses(mirrored=True)
    proper = Guesses.of([search.alignment_of(best)])
    scores = aligner.scores(aligner.refine(proper, 4, 100) + starts, 300)
    if scores[1:].max() < scores[0] + BETTER_ALIGNED:
        return best, None
    alignment = starts.one(int(scores[1:].argmax()))
    mirrored = yield from search.deepen((yield from search.attempt(alignment)))
    if mirrored.posed or not mirrored.covered or mirrored.worth < best.worth + CLEARLY_BETTER:
        return best, None

    # A symmetric source is its own mirror image, and fits as well without being mirrored.
    itself = Aligner(search.source, search.source, search.pairs.subset(np.zeros(0, int)), scaling=False)
    symmetries = itself.refine(glance(itself, -AXIS_TURNS, 1.0, 3), 6, 200)
    twin = alignment @ symmetries.one(int(itself.scores(symmetries, 300).argmax()))
    rival = yield from search.deepen((yield from search.attempt(twin)))
    best = rival if rival.worth > best.worth else best
    return best, mirrored if mirrored.worth > best.worth + CLEARLY_BETTER else None
