"""Solves for the weights of the source's shape keys together with the patches' maps.

The mix is the patches' rest shape, so whatever the keys explain costs no strain. The maps are eliminated from the joint
system, which leaves a small one in the weights alone, and that is solved within their ranges.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import blas, solve_triangular
from scipy.optimize import lsq_linear

from ....mesh.arrays import Array, rows
from ...constraints import SYMMETRIC, Embedding
from ...prepare.source import Source

WEIGHT_COST = 1.5e-4  # Times a key's own mean squared motion, per unit of weight. It keeps needless keys at 0.
SMALL_WEIGHT = 0.03  # Below this, that cost is quadratic.
PRIOR_COST = 2e-8  # Per squared deviation: an error of 0.002 of the source's size, squared, over 200 observations.
REWEIGHTINGS = 6  # Rounds in which that cost is approximated by a quadratic one.


class JointSystem:
    def __init__(self, source: Source, patches: int) -> None:
        assert source.keys is not None
        self._source, self._keys, count = source, source.keys, len(source.keys.names)
        self._own, self._gradient = np.zeros((count, count)), np.zeros(count)
        self._shared = np.zeros((patches * 4, 3 * count))

    def add(self, points: Embedding, linear: Array, arms: sparse.csr_matrix, entries: Array, pulls: Array) -> None:
        """Constraints on these points, whose patches' maps are `linear`: their Hessians' entries, and gradients."""
        if self._keys not in points.cache:
            table = self._source.unmixed.derived(_by_vertex)
            points.cache[self._keys] = (points.blend(len(table)).astype(np.float32) @ table).reshape(len(points), 3, -1)
        offsets = points.cache[self._keys]
        held = (entries[:, SYMMETRIC] @ linear).astype(np.float32)
        weighted = held @ offsets
        self._shared += arms.T.astype(np.float32) @ weighted.reshape(len(points), -1)
        back = (linear.transpose(0, 2, 1).astype(np.float32) @ weighted).reshape(3 * len(points), -1)
        self._own += blas.sgemm(1.0, offsets.reshape(back.shape).T, back.T, trans_b=True)
        self._gradient += np.einsum("ni,nik->k", np.einsum("nji,nj->ni", linear, pulls).astype(np.float32), offsets)

    def solve(self, for_patches: Callable[[Array], Array], gradients: Array) -> tuple[Array, Array]:
        """What to take off the maps, and the new weights. `for_patches` solves the patches' own system."""
        weights, count = self._source.mix, len(self._gradient)
        shared = self._shared.reshape(-1, 4, 3, count).transpose(0, 2, 1, 3).reshape(-1, count)
        solved = for_patches(np.column_stack([gradients, shared]))
        reduced = blas.dgemm(1.0, shared, solved, trans_a=True)
        matrix, gradient = self._own - reduced[:, 1:], self._gradient - reduced[:, 0]
        matrix = (matrix + matrix.T) / 2 + 1e-4 * np.diag(self._own.diagonal())
        costs, right = WEIGHT_COST * self._source.unmixed.derived(_sizes), matrix @ weights - gradient
        low, high = self._keys.ranges.T
        new, free = np.clip(weights, low, high), low < high
        means = self._keys.prior_means
        right = right if means is None else right + PRIOR_COST * means
        for turn in range(0 if not free.any() else REWEIGHTINGS if means is None else 1):
            sparse_costs = costs / np.maximum(np.abs(new), SMALL_WEIGHT if turn else 1)
            whole = matrix + (np.diag(sparse_costs) if means is None else PRIOR_COST * np.eye(count))
            root = np.linalg.cholesky(whole[free][:, free])
            goals = solve_triangular(root, (right - whole[:, ~free] @ new[~free])[free], lower=True)
            size = root.diagonal().mean()
            new[free] = lsq_linear(root.T / size, goals / size, (low[free], high[free]), "bvls").x
        return solved[:, 0] + solved[:, 1:] @ (new - weights), new


def _by_vertex(source: Source) -> Array:
    """(skin's vertices, 3 K), in the source's own frame."""
    assert source.keys is not None
    own = (source.world_from_own.rotation.T / source.world_from_own.scale).astype(np.float32)
    return (own @ rows(source.keys.offsets.transpose(1, 2, 0), source.representatives)).reshape(
        len(source.vertices), -1
    )


def _sizes(source: Source) -> Array:
    table = source.derived(_by_vertex).reshape(len(source.vertices), 3, -1)
    return np.einsum("n,nik,nik->k", source.areas.astype(np.float32), table, table) + 1e-15
