"""For another pose: distances along the surface pair the limbs' tips, and say roughly where all else belongs."""

from dataclasses import replace

from ....mesh.analysis.limbs import LIMBED, pairings_by_distance
from ....work import Work
from ...steps import MENDING_COURSE
from ..pairing import Pairing, Start
from ..posing import Poser

POSES = (3, 8)  # Pairings that the patches try at first, and at most.


def tips(pairing: Pairing, ranks: slice = slice(POSES[0])) -> Work[list[Start]]:
    if pairing.given or not pairing.bends:
        return []
    yield
    poser = Poser(pairing, *pairing.limbs)
    return [poser.start(paired.ours, paired.theirs) for paired in pairing.tip_pairings[ranks]]


def bumps(pairing: Pairing) -> Work[list[Start]]:
    """Ears and jaws say which way round a head lies."""
    if pairing.given or not pairing.bends or min(len(limbs.tips) for limbs in pairing.limbs) < LIMBED:
        return []
    yield
    poser = Poser(pairing, *(limbs.with_bumps for limbs in pairing.limbs))
    likeliest = pairings_by_distance(poser.ours, poser.theirs)[: POSES[0]]
    return [replace(poser.start(paired.ours, paired.theirs), course=MENDING_COURSE) for paired in likeliest]


def more_tips(pairing: Pairing) -> Work[list[Start]]:
    """Where limbs lie against the body, distances take short cuts, and the right pairing may be far down the list."""
    return tips(pairing, slice(*POSES))
