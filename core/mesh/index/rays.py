"""Where parallel rays meet a mesh. There is no tree to build, so the mesh may change between any two questions."""

from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, across, cross, ranges, rows, unit

GRID = 48  # Cells along a side of the rays' picture.


class Hits(NamedTuple):
    """Every meeting of a ray with a triangle, in no order."""

    rays: Array  # (H,)
    corners: Array  # (H, 3): the triangle's vertices.
    weights: Array  # (H, 3): barycentric.
    distances: Array  # (H,), from the ray's origin.


def axes_along(direction: Array) -> Array:
    """(3, 3): a right-handed frame, in columns, of which the last is the `direction`."""
    ahead = unit(direction)
    side = unit(cross(ahead, np.eye(3)[2 if abs(ahead[2]) < 0.99 else 0]))
    return np.column_stack([side, cross(ahead, side), ahead])


def cast(vertices: Array, triangles: Array, origins: Array, direction: Array) -> Hits:
    """Rays from the `origins`, (R, 3), that all go one way."""
    axes = axes_along(direction)
    points, vertices = origins @ axes, vertices @ axes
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
    rays, corners = order[ranges(first, counts)], rows(triangles, np.repeat(faces, counts))
    a, b, c = (rows(vertices, corner) - rows(points, rays) for corner in corners.T)
    weights = np.array([p[:, 0] * q[:, 1] - p[:, 1] * q[:, 0] for p, q in ((b, c), (c, a), (a, b))])
    weights /= weights.sum(axis=0) + TINY
    distances = weights[0] * a[:, 2] + weights[1] * b[:, 2] + weights[2] * c[:, 2]
    met = np.flatnonzero((weights.min(axis=0) > -1e-9) & (distances > 0))
    return Hits(rays[met], corners[met], weights.T[met].clip(0, 1), distances[met])


def first_hit(vertices: Array, triangles: Array, origin: Array, direction: Array) -> tuple[Array, Array] | None:
    """The corners of the nearest triangle that one ray meets, and the barycentric weights of that point."""
    hits = cast(vertices, triangles, origin[None], direction)
    if not len(hits.rays):
        return None
    return hits.corners[best := hits.distances.argmin()], hits.weights[best]
