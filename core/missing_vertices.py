"""Gives a place to a source's vertices that are not numbers. They cannot be removed, since its order must be kept."""

import numpy as np

from .inputs import is_finite
from .mesh.arrays import Array, sum_by


def with_missing_placed(vertices: Array, triangles: Array) -> Array:
    """Each lies amid its neighbours. One that no face joins to a known vertex lies on the next in the list."""
    known = is_finite(vertices)
    vertices = np.where(known[:, None], vertices, 0)
    near = triangles[~known[triangles].all(axis=1)]
    tails, heads = near.repeat(2, axis=1).ravel(), near[:, [1, 2, 2, 0, 0, 1]].ravel()
    while (outward := known[tails] & ~known[heads]).any():
        reached, slots, counts = np.unique(heads[outward], return_inverse=True, return_counts=True)
        vertices[reached] = sum_by(slots, vertices[tails[outward]], len(reached)) / counts[:, None]
        known[reached] = True
        tails, heads = tails[~known[heads]], heads[~known[heads]]
    placed, loose = np.flatnonzero(known), np.flatnonzero(~known)
    vertices[loose] = vertices[placed[np.searchsorted(placed, loose).clip(max=len(placed) - 1)]]
    return vertices


def missing_note(missing: Array) -> str:
    """Of the vertices for which `missing` is true."""
    return (
        f"The source has {missing.sum():,} NaN or infinite vertices, such as vertex {missing.argmax()}. "
        "Those values were left out, and each was put amid its neighbours."
    )
