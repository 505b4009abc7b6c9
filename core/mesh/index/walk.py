"""The closest point on a mesh, found by walking from a face that is known to be near."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array, across, dot, in_blocks, length, rows, unit
from ..topology import OPEN
from .triangles import closest_on_triangles

ON_EDGE = 1e-9  # A barycentric weight below this is zero.


class WalkEnds(NamedTuple):
    """Where each walk ended."""

    points: Array
    faces: Array
    weights: Array  # Barycentric.
    rim: Array  # It was stopped by the edge of the surface.


def walk(
    points: Array, faces: Array, vertices: Array, triangles: Array, twins: Array, rim: Array, steps: int
) -> WalkEnds:
    """From `faces`, cross up to `steps` - 1 edges while that brings the surface closer. `rim` is per vertex."""
    return WalkEnds(*in_blocks(partial(_walk, vertices, triangles, twins, rim, steps), points, faces))


def _walk(
    vertices: Array, triangles: Array, twins: Array, rim: Array, steps: int, points: Array, faces: Array
) -> WalkEnds:
    count = len(points)
    ends = WalkEnds(np.empty((count, 3)), faces.copy(), np.empty((count, 3)), np.zeros(count, bool))
    best, active = np.full(count, np.inf), np.arange(count)
    for step in range(steps):
        corners, queries = rows(triangles, faces), rows(points, active) if step else points
        places, weights = closest_on_triangles(queries, *(rows(vertices, corner) for corner in corners.T))
        gaps = length(places - queries)
        better = gaps <= best[active] * (1 + 1e-9)
        closer, moved = (np.flatnonzero(better), active[better]) if step else (slice(None), slice(None))
        best[moved], ends.points[moved], ends.weights[moved] = gaps[closer], places[closer], weights[closer]
        ends.faces[moved], ends.rim[moved] = faces[closer], False

        edged = np.flatnonzero(better & (across(np.minimum, weights) < ON_EDGE) & (gaps > ON_EDGE))
        active, weights, faces = active[edged], rows(weights, edged), faces[edged]
        # Leave by the side that the point is on; from a corner, by the side that points more nearly at the query.
        sides = (weights.argmin(axis=1) + 1) % 3
        stuck = np.flatnonzero(across(np.maximum, weights) > 1 - ON_EDGE)
        corner = weights[stuck].argmax(axis=1)
        here, ahead, behind = (triangles[faces[stuck], (corner + turn) % 3] for turn in range(3))
        leaning = unit(rows(vertices, ahead) - rows(vertices, here)) - unit(
            rows(vertices, behind) - rows(vertices, here)
        )
        sides[stuck] = (
            np.where(dot(leaning, rows(points, active[stuck]) - rows(vertices, here)) > 0, corner, corner + 2) % 3
        )
        beyond = twins[3 * faces + sides]
        ends.rim[active] = beyond == OPEN
        ends.rim[active[stuck]] |= rim[here]
        active, faces = active[beyond >= 0], beyond[beyond >= 0] // 3
    return ends
