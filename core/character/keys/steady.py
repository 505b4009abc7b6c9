"""Takes the head's own motion out of a fitted expression."""

import numpy as np

from ...mesh.arrays import TINY, Array, length
from ...mesh.rotations import Similarity, best_similarity
from ...mesh.sampling import stratify
from ...mesh.topology import areas_and_normals

SAMPLES = 2000  # Of the fit, which is plenty for seven unknowns.
STARTS = 16  # Places from which the steady part is sought.
STEADY_SHARE = 0.4  # Of the area that the scan covers. No expression moves all but this much of a head.
ROUNDS = 8  # Of trimming and refitting, by when the kept part has stopped changing.
COVERED = 0.01  # Of the fit's size. A vertex further from the scan was only carried along, and is no evidence.


def without_rigid_motion(rest: Array, fitted: Array, triangles: Array, distances: Array, scaling: bool) -> Array:
    """`fitted`, moved so that its steadiest part lies on `rest` (least trimmed squares, from several starts)."""
    areas = areas_and_normals(fitted, triangles)[0] if len(triangles) else np.ones(len(rest))
    size = np.sqrt(areas.sum()) if len(triangles) else float(length(np.ptp(fitted, axis=0)))
    weights = areas * (distances < COVERED * size) + TINY
    picked, factors = stratify(weights, SAMPLES)
    points, goals, shares = fitted[picked], rest[picked], weights[picked] * factors

    def settle(misses: Array) -> tuple[float, Similarity]:
        for _ in range(ROUNDS):
            order = np.argsort(misses)
            kept = order[: max(int(np.searchsorted(np.cumsum(shares[order]), STEADY_SHARE * shares.sum())), 4)]
            motion = best_similarity(points[kept], goals[kept], shares[kept], None if scaling else 1.0)
            misses = length(motion(points) - goals)
        return float(np.average(misses[kept], weights=shares[kept])), motion

    tries = [settle(length(goals - start)) for start in goals[:: len(goals) // STARTS + 1]]
    return min(tries, key=lambda outcome: outcome[0])[1](fitted)
