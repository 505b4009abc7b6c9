"""Where a ray meets a mesh that changes too often to be worth a tree."""

import numpy as np

from .arrays import TINY, Array, across, cross, rows, unit


def first_hit(vertices: Array, triangles: Array, origin: Array, direction: Array) -> tuple[Array, Array] | None:
    """The corners of the nearest triangle that the ray meets, and the barycentric weights of that point."""
    ahead = unit(direction)
    side = unit(cross(ahead, np.eye(3)[np.abs(ahead).argmin()]))
    seen = (vertices - origin) @ np.column_stack([side, cross(ahead, side), ahead])
    quadrants = (seen[:, :2] > 0).view(np.uint8) @ np.array([1, 2], np.uint8)
    sides = rows(quadrants, triangles)
    around = triangles[(across(np.bitwise_or, sides) == 3) & (across(np.bitwise_and, sides) == 0)]
    x, y, depths = seen[around].transpose(2, 0, 1)
    weights = np.roll(x, -1, 1) * np.roll(y, 1, 1) - np.roll(y, -1, 1) * np.roll(x, 1, 1)
    weights /= weights.sum(axis=1, keepdims=True) + TINY
    depths = (weights * depths).sum(axis=1)
    if not len(met := np.flatnonzero((weights > -1e-9).all(axis=1) & (depths > 0))):
        return None
    best = met[depths[met].argmin()]
    return around[best], np.clip(weights[best], 0, 1)
