"""The start that the user gave, by pins, landmarks or placement."""

from typing import cast

import numpy as np

from ....work import Work, complete
from ...deformations.rigid import Rigid
from ...matching.rigid import SCALES, Alignments
from ...state import run
from ...steps import RIGID
from ..pairing import Pairing, Start


def as_placed(pairing: Pairing) -> Work[list[Start]]:
    """Where the source stands, if that is at the target; or else turned as it is, and centred. Both are refined."""
    if marked := pairing.given or pairing.pairs.alignment(pairing.scale):
        return [Start(marked, is_placed=True, is_marked=True)]
    yield
    aligner, placement = pairing.aligner, pairing.placement
    starts = pairing.centred(placement.rotation[None])
    if SCALES[0] < placement.scale < SCALES[1] and np.linalg.norm(placement.shift) < SCALES[1]:
        starts = Alignments.of([placement]) + starts
    refined = aligner.refine(starts, 5, 150)
    best = refined.one(int((aligner.overlaps(refined, 300) - 0.03 * np.arange(len(starts))).argmax()))
    best @= cast(Rigid, complete(run(pairing.problem, pairing.at_rest(Start(best)), RIGID)).shape).motion
    pairing.untried(Alignments.of([best]))
    if pairing.placed:
        rest = pairing.source.samples.thinned(100).points
        is_elsewhere = pairing.departure(rest, pairing.target.world_from_own(best(rest))) > 0
        # A stiff sheet lies better on a bent one the smaller it is, and a skirt on a body the higher it climbs.
        if is_elsewhere or (not pairing.source.samples.closed and best.scale < 0.96 * placement.scale):
            return [Start(placement, is_placed=True, in_place=True), Start(best, is_placed=not is_elsewhere)]
    if pairing.source.samples.closed or best.scale > 0.96 * starts.scales[0]:
        return [Start(best, is_placed=True)]
    # A stiff sheet lies better on a bent one the smaller it is, so the start at its full size is tried too.
    full_size = aligner.refine(starts.subset(np.array([0])), 3, 150, scaling=False).one(0)
    return [Start(full_size, is_placed=True), Start(best, is_placed=True)]
