"""Finds the rigid moves that slide a surface along itself, as a ball turns or a plane shifts.

The shape says nothing about these, so matches drive them by sampling noise alone, and a fit left to
itself would creep. A small move is six numbers: a turn about the origin, then a shift.
"""

import numpy as np

from ..arrays import TINY, Array, cross
from ..rotations import skew

SLIDING = 0.002  # Of a move's squared length. With less of it across the surface, the move slides.


def sliding_part(points: Array, normals: Array, weights: Array) -> Array:
    """(..., 6, 6): takes a move to its part that slides the surface. All zero for most shapes."""
    weights = weights / (weights.sum(axis=-1, keepdims=True) + TINY)
    heights = np.concatenate([cross(points, normals), normals], axis=-1)
    across = (heights * weights[..., None]).swapaxes(-1, -2) @ heights
    root = np.linalg.cholesky(_squared_length(points, weights))
    inverse = np.linalg.inv(root)
    shares, moves = np.linalg.eigh(inverse @ across @ inverse.swapaxes(-1, -2))
    sliding = moves * (shares < SLIDING)[..., None, :]
    return inverse.swapaxes(-1, -2) @ sliding @ (root @ sliding).swapaxes(-1, -2)


def nearest_move(points: Array, offsets: Array, weights: Array) -> Array:
    """The small move that comes nearest to shifting each point by its offset."""
    weights = weights / weights.sum()
    return np.linalg.solve(_squared_length(points, weights), weights @ np.hstack([cross(points, offsets), offsets]))


def _squared_length(points: Array, weights: Array) -> Array:
    """The quadratic form of how far a move takes the points, for weights that add up to one."""
    weighted = points * weights[..., None]
    spread, lever = weighted.swapaxes(-1, -2) @ points, skew(weighted.sum(axis=-2))
    turning = np.trace(spread, axis1=-2, axis2=-1)[..., None, None] * np.eye(3) - spread
    turning = turning + 1e-9 * (1 + np.trace(spread, axis1=-2, axis2=-1))[..., None, None] * np.eye(3)
    return np.block([[turning, lever], [-lever, np.broadcast_to(np.eye(3), lever.shape)]])
