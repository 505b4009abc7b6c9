"""For another pose: distances along the surface pair the limbs' tips, and say roughly where all else belongs."""

from ....mesh.analysis.limbs import pairings_by_distance
from ....work import Work
from ...steps import COARSE
from ..pairing import Pairing, Start

POSES = (3, 20)  # Pairings that the patches try at first, and at most.


def more_tips(pairing: Pairing) -> Work[list[Start]]:
    """Where limbs lie against the body, distances take short cuts, and the right pairing may be far down the list."""
    return tips(pairing, slice(*POSES))


def tips(pairing: Pairing, ranks: slice = slice(POSES[0])) -> Work[list[Start]]:
    if pairing.given or not pairing.bends:
        return []
    yield
    (ours, theirs), count, starts = pairing.limbs, COARSE[0].samples, []
    queries = pairing.source.samples.thinned(count)
    for here, there, partners in (yield from pairings_by_distance(ours, theirs, queries, ranks)):
        starts.append(pairing.posed(theirs.samples.points[partners], here, there))
    return starts
