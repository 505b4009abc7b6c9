"""Whether the skin hides a point, by rays against its very triangles. A lip is too thin for `visible`'s pixels."""

import numpy as np

from ..geometry.arrays import TINY, Array, across, cross, ranges, rows, unit
from ..prepare.source import Source
from ..prepare.visibility import even_views

RAYS = 20  # From each point.
ESCAPES = 2  # Of those, for it to show. One may slip between two lips.
GRID = 48  # Cells along a side of the points' picture.
HAIR = 2e-4  # Of the source's size: how far over the skin its own points are looked at.


def shows(source: Source, points: Array, normals: Array | None = None) -> Array:
    escapes = np.zeros(len(points), int)
    for view in even_views(RAYS):
        if len(left := np.flatnonzero((escapes < ESCAPES) & (normals is None or normals @ view > 0))):
            right = unit(cross(view, np.array([0.0, 0.0, 1.0])))
            axes = np.column_stack([right, cross(view, right), view])
            escapes[left] += ~_covered(rows(points, left) @ axes, source.vertices @ axes, source.triangles)
    return escapes >= ESCAPES


def skin_shows(source: Source, vertices: Array) -> Array:
    normals = rows(source.normals, vertices) * source.seen[vertices, None]
    return shows(source, rows(source.vertices, vertices) + HAIR * normals, normals)


def _covered(points: Array, vertices: Array, triangles: Array) -> Array:
    """Whether a triangle lies over each point, along z."""
    low = points.min(axis=0)
    cell = np.ptp(points[:, :2], axis=0).max() / (GRID - 1) + 1e-9
    x, y = np.clip(np.floor((vertices[:, :2] - low[:2]) / cell), -1, GRID).astype(np.int32).T
    beyond = (x < 0) + 2 * (x == GRID) + 4 * (y < 0) + 8 * (y == GRID) + 16 * (vertices[:, 2] < low[2])
    triangles = triangles[across(np.bitwise_and, beyond.astype(np.int8)[triangles]) == 0]
    left, right, bottom, top = (
        np.clip(across(end, along[triangles]), 0, GRID - 1) for along in (x, y) for end in (np.minimum, np.maximum)
    )
    cells = ((points[:, :2] - low[:2]) / cell).astype(int) @ [GRID, 1]
    order = np.argsort(cells)
    starts = np.searchsorted(cells[order], np.arange(GRID * GRID + 1))
    faces, columns = np.repeat(np.arange(len(left)), right - left + 1), GRID * ranges(left, right - left + 1)
    first = starts[columns + bottom[faces]]
    counts = starts[columns + top[faces] + 1] - first
    under, corners = order[ranges(first, counts)], rows(triangles, np.repeat(faces, counts))
    a, b, c = (rows(vertices, corner) - rows(points, under) for corner in corners.T)
    u, v, w = (one[:, 0] * other[:, 1] - one[:, 1] * other[:, 0] for one, other in ((b, c), (c, a), (a, b)))
    heights = (u * a[:, 2] + v * b[:, 2] + w * c[:, 2]) / (u + v + w + TINY)
    return np.bincount(under[(u * v >= 0) & (v * w >= 0) & (u * w >= 0) & (heights > 0)], minlength=len(points)) > 0
