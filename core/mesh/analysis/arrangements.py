"""Pairs the tips of two closed surfaces whose proportions differ, as a giraffe's and a pig's do.

Distances along the surface say nothing there. What lasts is how the tips lie round the body, which way the limbs
point, and which are the stouter.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..arrays import Array, dot
from ..rotations import EVEN_TURNS, nearest_rotation
from .limbs import Limbs

UNPAIRED = 2.5  # The cost of a tip without a partner: a squared distance, with the tips' reach as the unit.
STOUTNESS_COST = 0.1  # Per squared difference in the logarithm of girth.
MOST_STOUTER = 0.5  # The same difference, beyond which two tips are not held together: a rump is no tail's end.
POINTING = 0.6  # The weight of the way that a limb points, against where its tip is.


def arrangements(ours: Limbs, theirs: Limbs, count: int) -> list[tuple[Array, Array, Array]]:
    """The likeliest pairings, best first: the paired tips of each surface, and the turn that goes with them."""
    here, there = (limbs.places / np.sqrt(dot(limbs.places, limbs.places).mean()) for limbs in (ours, theirs))
    here, there = np.stack([here, POINTING * ours.pointing]), np.stack([there, POINTING * theirs.pointing])
    our_girths, their_girths = (limbs.girths - np.median(limbs.girths, axis=0) for limbs in (ours, theirs))
    unlike = STOUTNESS_COST * ((our_girths[:, None] - their_girths) ** 2).mean(axis=2)
    found: dict[tuple[int, ...], tuple[float, Array, Array, Array]] = {}
    for turn in EVEN_TURNS:
        for _ in range(3):
            gaps = (here @ turn.T)[:, :, None] - there[:, None]
            costs = np.minimum((gaps**2).sum(axis=(0, 3)) + unlike, UNPAIRED)
            first, second = linear_sum_assignment(costs)
            cost, paired = costs[first, second].mean(), costs[first, second] < UNPAIRED
            first, second = first[paired], second[paired]
            turn = nearest_rotation(np.einsum("kni,knj->ij", there[:, second], here[:, first]))
        if len(first) >= 3 and cost < found.get(key := (*first, *second), (np.inf,))[0]:
            held = np.abs((our_girths[first] - their_girths[second]).mean(axis=1)) < MOST_STOUTER
            found[key] = cost, first[held], second[held], turn
    return [entry[1:] for entry in sorted(found.values(), key=lambda entry: entry[0])[:count]]
