"""Weighted means over a mesh's edges, so that nothing crosses a gap."""

import numpy as np

from ..arrays import Array
from .laplacian import Laplacian, edge_weights


class Blur:
    """By the screened Poisson equation, whose kernel falls off by e in about each vertex's reach."""

    def __init__(self, vertices: Array, edges: Array, areas: Array, reaches: Array | float) -> None:
        self._masses = areas / reaches**2 + 1e-9
        laplacian = Laplacian(edges, len(vertices), edge_weights(vertices, edges, areas) / 2)
        self._solve = laplacian.solver(np.arange(len(vertices)), self._masses)

    def __call__(self, values: Array, weights: Array | float = 1.0) -> Array:
        """Of `values`, (N,) or (N, K). Far from all `weights` it is 0."""
        sums = self._solve(np.column_stack([values, np.ones(len(values))]) * (self._masses * weights)[:, None])
        return (sums[:, :-1] / (sums[:, -1:] + 1e-9)).reshape(values.shape)


def loose_reach(gaps: Array, least: Array | float) -> Array:
    """For cloth with these `gaps` to the skin. The looser it hangs, the less it follows any one place."""
    return least + 1.5 * gaps
