"""Minimises the Dirichlet energy over a small zone of a mesh, with soft constraints."""

import numpy as np
from scipy import sparse

from ..arrays import Array
from .laplacian import Laplacian, Solve, edge_weights

CONSTRAINT_WEIGHT = 300.0  # Relative to an edge's, which is about 1.


class Membrane:
    """Over the vertices `zone`, (K,). Those round it do not move."""

    def __init__(self, vertices: Array, edges: Array, areas: Array, zone: Array) -> None:
        inside = np.zeros(len(vertices), bool)
        inside[zone] = True
        edges = edges[inside[edges].any(axis=1)]
        self._laplacian = Laplacian(edges, len(vertices), edge_weights(vertices, edges, areas))
        self.zone, self.areas = zone, areas[zone]
        self.pulls = self._laplacian.matrix[zone]  # (K, N): from all displacements to the forces on the zone.

    def solver(self, holds: Array, springs: sparse.spmatrix | int = 0) -> Solve:
        """Takes forces, (K, D), to displacements. Each vertex is held in place with its weight in `holds`."""
        return self._laplacian.solver(self.zone, holds + 1e-9, springs)
