"""The graph Laplacian of a mesh, and the factorisation of every sparse system."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import TINY, Array, dot, rows
from ..topology import corner_matrix

EDGE_WEIGHTS = (0.1, 10.0)  # The least and the most, where an edge in an even mesh has about 1.
Solve = Callable[[Array], Array]


def edge_weights(vertices: Array, edges: Array, areas: Array) -> Array:
    """(E,), from the vertices' `areas`. An edge that is short for them weighs more, since less motion flips it."""
    tails, heads = edges.T
    vectors = rows(vertices, heads) - rows(vertices, tails)
    return np.clip(np.sqrt(areas[tails] * areas[heads]) / (dot(vectors, vectors) + TINY), *EDGE_WEIGHTS)


class Laplacian:
    """The Dirichlet energy  sum w |x_head - x_tail|^2  over `edges`, (E, 2), between `count` vertices."""

    def __init__(self, edges: Array, count: int, weights: Array) -> None:
        self._edges, self._count, self.weights = edges, count, weights
        self.differences = corner_matrix(edges, count, np.array([-1.0, 1.0]))  # (E, N): head minus tail.
        self.divergence = (self.differences.T @ sparse.diags(weights)).tocsr()  # (N, E)
        self.matrix = (self.divergence @ self.differences).tocsr()  # (N, N)

    @cached_property
    def means(self) -> sparse.csr_matrix:
        """(E, N): the mean of each edge's ends."""
        return corner_matrix(self._edges, self._count, np.array([0.5, 0.5]))

    def solver(self, free: Array, weights: Array, more: sparse.spmatrix | int = 0) -> Solve:
        """Minimises the energy over the `free` vertices, (K,), each held at zero by one of the `weights`.

        `more`, (K, K), is added to the system. The result takes forces, (K, D), to displacements, (K, D).
        """
        return factorised(self.matrix[free][:, free] + sparse.diags(weights) + more)


def factorised(matrix: sparse.spmatrix) -> Solve:
    """Solves systems with this symmetric positive definite matrix. Relaxed supernodes would double the fill."""
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, relax=1, panel_size=4, options={"SymmetricMode": True}).solve
