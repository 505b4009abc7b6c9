"""Spreads a few wishes smoothly over a small zone of a mesh."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..geometry import mesh
from ..geometry.arrays import TINY, Array, dot
from ..prepare.source import Source

FIRM = 300.0  # The weight of a wish that is to be met. An edge's is about one.


class Membrane:
    """Over the vertices `zone`. Those around it do not move."""

    def __init__(self, vertices: Array, edges: Array, areas: Array, zone: Array) -> None:
        inside = np.zeros(len(vertices), bool)
        inside[zone] = True
        edges = edges[inside[edges].any(axis=1)]
        differences = mesh.corner_matrix(edges, len(inside), np.array([-1.0, 1.0]))
        rest = differences @ vertices
        shortness = np.sqrt(areas[edges].prod(axis=1)) / (dot(rest, rest) + TINY)
        self.zone, self.areas = zone, areas[zone]
        self.pulls = (differences[:, zone].T @ sparse.diags(np.clip(shortness, 0.1, 10)) @ differences).tocsr()
        self._laplacian = self.pulls[:, zone]

    @staticmethod
    def of_skin(source: Source, zone: Array) -> "Membrane":
        return Membrane(source.vertices, source.edges, source.areas, zone)

    def solver(self, holds: Array, springs: sparse.spmatrix | None = None) -> Callable[[Array], Array]:
        """Takes forces to moves, where each vertex is held in place with a weight."""
        matrix = self._laplacian + sparse.diags(holds + 1e-9)
        matrix = matrix if springs is None else matrix + springs
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        return splu(matrix.tocsc(), **options).solve
