"""Fills in values over a mesh, as smoothly as can be."""

import numpy as np
from scipy import sparse

from .. import topology
from ..arrays import Array, length, rows
from ..sampling import nearest, tree
from .laplacian import Laplacian


class Inpainting:
    """Each unknown value becomes a mean of known ones, with weights that sum to one and are never negative.

    They come over the edges, so none crosses a gap. Only a piece with no known vertex takes the nearest.
    """

    def __init__(self, vertices: Array, edges: Array, known: Array) -> None:
        pieces = topology.components(edges[:, 0], edges[:, 1], len(vertices))
        joined, sources = np.bincount(pieces, known)[pieces] > 0, np.flatnonzero(known)
        self._apart, self._free = np.flatnonzero(~joined), np.flatnonzero(joined & ~known)
        self._nearest = sources[nearest(tree(vertices[sources]), vertices[self._apart])[1]]
        spans = length(rows(vertices, edges[:, 0]) - rows(vertices, edges[:, 1]))
        usual = np.median(spans) if len(spans) else 1
        laplacian = Laplacian(edges, len(vertices), usual / (spans + usual / 100 + 1e-30))
        self._pulls = -laplacian.matrix[self._free] @ sparse.diags(known * 1.0)
        self._solve = laplacian.solver(self._free, np.zeros(len(self._free))) if len(self._free) else None

    def __call__(self, values: Array) -> Array:
        """(N, K), of which the unknown rows are replaced."""
        values = values.astype(float)
        if self._solve:
            values[self._free] = self._solve(self._pulls @ values)
        values[self._apart] = values[self._nearest]
        return values
