"""Ranks a collection's fits by how far each stands out from the rest, for the worse.

Each sign is taken as its logarithm, less the collection's median, over the collection's usual scatter.
"""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from ..mesh.arrays import Array
from ..statistics.procrustes import superimpose
from .appraisal import Signs

# Among specimens that are all alike, a small difference must not pass for many deviations.
SHAPE_SCATTER, DISTANCE_SCATTER = (0.15, 1.0), (0.4, 1.0)  # The least and the most that the logarithms are given.
SLIGHT_SHAPE, SLIGHT_DISTANCE = 0.01, 5e-4  # Added first. Less than these is no sign of anything.
SHAPE_SAYS = np.array([0.8, 0.1, 0.1])  # Of isolation, stretch and turn.
RELATIVES = 3  # More than one, since two fits may go wrong alike.
USUAL_DISTANCE = 2.0  # Deviations, within which scans differ by their noise and their density alone.
DOUBTED, CONTESTED = 2.0, 3.0  # What a warning adds, and a close rival, where most fits have none.
STANDS_OUT = 3.0  # From here on, a fit is worth a look.


def isolation_of(shapes: Array) -> Array:
    """The mean Procrustes distance of each of (S, P, 3) from the few that are most like it, on whichever side.

    A rare species has relatives, and a wrong fit has none. The distance from the mean cannot tell the two apart.
    """
    coordinates = superimpose(shapes, may_reflect=True).coordinates.reshape(len(shapes), -1)
    count = int(np.clip((len(shapes) - 1) // 2, 1, RELATIVES))
    distances = np.sqrt((2 - 2 * coordinates @ coordinates.T).clip(0))
    return np.sort(distances, axis=1)[:, 1 : count + 1].sum(axis=1) / count


def outlier_scores(signs: Sequence[Signs], isolations: Array) -> Array:
    """About 0 for a usual fit, to two decimals."""
    stretch, turn, gap, missed, doubted, contested = np.array(list(map(astuple, signs))).T
    shape = SHAPE_SAYS @ [_deviations(array + SLIGHT_SHAPE, SHAPE_SCATTER) for array in (isolations, stretch, turn)]
    # A wrong fit may lie very closely on its scan, so small distances excuse nothing.
    distance = np.max([_deviations(item + SLIGHT_DISTANCE, DISTANCE_SCATTER) for item in (gap, missed)], axis=0)
    doubts = (adds * (item - np.median(item)).clip(0) for adds, item in ((DOUBTED, doubted), (CONTESTED, contested)))
    return np.round(shape + (distance - USUAL_DISTANCE).clip(0) + sum(doubts), 2) + 0.0  # The last turns -0 into 0.


def _deviations(values: Array, scatter: tuple[float, float]) -> Array:
    apart = np.log(values) - np.median(np.log(values))
    return apart / np.clip(1.4826 * np.median(np.abs(apart)), *scatter)
