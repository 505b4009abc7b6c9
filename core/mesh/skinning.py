"""Linear blend skinning. A map is the 3x4 matrix [A | b] of x -> A x + b, as a row of 12 numbers."""

import numpy as np

from .arrays import Array, apply


def skinned(maps: Array, points: Array) -> Array:
    """Each of the `points`, (N, 3), moved by its own blend of maps, (N, 12)."""
    maps = maps.reshape(-1, 3, 4)
    return apply(maps[:, :, :3], points) + maps[:, :, 3]


def affine_maps(linear: Array, points: Array, goals: Array) -> Array:
    """The maps, (N, 12), that have these `linear` parts, (N, 3, 3), and take the `points` to the `goals`."""
    return np.concatenate([linear, (goals - apply(linear, points))[:, :, None]], axis=2).reshape(-1, 12)
