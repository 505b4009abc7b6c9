"""Pairs the tips of two closed surfaces whose proportions differ, as a giraffe's and a pig's do.

Distances along the surface say nothing there. What lasts is how the tips lie round the body, and which are the stouter.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..geometry.arrays import Array, dot
from ..geometry.rotations import nearest_rotation
from .guesses import EVEN_TURNS
from .limbs import Limbs

UNPAIRED = 1.0  # The cost of a tip without a partner: a squared distance, with the tips' reach as the unit.
STOUTNESS_COST = 0.05  # Per squared difference in the logarithm of girth.
ARRANGEMENTS = 5  # Pairings that the patches may try.


def arrangements(ours: Limbs, theirs: Limbs) -> list[tuple[Array, Array, Array]]:
    """The likeliest pairings, best first: the paired samples of each surface, and the turn that goes with them."""
    here, there = (limbs.places / np.sqrt(dot(limbs.places, limbs.places).mean()) for limbs in (ours, theirs))
    our_girths, their_girths = (limbs.girths - np.median(limbs.girths, axis=0) for limbs in (ours, theirs))
    unlike = STOUTNESS_COST * ((our_girths[:, None] - their_girths) ** 2).mean(axis=2)
    found: dict[tuple[int, ...], tuple[float, Array, Array, Array]] = {}
    for turn in EVEN_TURNS:
        for _ in range(3):
            gaps = (here @ turn.T)[:, None] - there
            costs = np.minimum(dot(gaps, gaps) + unlike, UNPAIRED)
            one, other = linear_sum_assignment(costs)
            cost, paired = costs[one, other].mean(), costs[one, other] < UNPAIRED
            one, other = one[paired], other[paired]
            turn = nearest_rotation(there[other].T @ here[one])
        if len(one) >= 3 and cost < found.get(key := (*one, *other), (np.inf,))[0]:
            found[key] = cost, ours.tips[one], theirs.tips[other], turn
    return [entry[1:] for entry in sorted(found.values(), key=lambda entry: entry[0])[:ARRANGEMENTS]]
