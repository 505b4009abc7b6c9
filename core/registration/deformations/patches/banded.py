"""Solves the patches' equations: 12x12 blocks in a narrow band, where LAPACK beats a sparse solver."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, get_lapack_funcs

from ....errors import InputError
from ....mesh.arrays import Array, apply, rows
from ....mesh.solving.conjugate_gradients import conjugate_gradients
from ....work import complete
from .graph import PatchGraph

WORTH_REUSING = 3e7  # Unknowns times band width squared. A smaller system is quicker to factorise afresh.
REUSE_STEPS = 2  # Conjugate-gradient steps, with an earlier factorisation as the preconditioner.
REUSES = 8  # Times that one factorisation serves again, before the matrix has drifted too far from it.
UPPER_12 = np.triu_indices(12)


@dataclass(frozen=True)
class BandSolver:
    """For symmetric positive definite matrices with one block per patch, and per seam one 4x4 block for each axis."""

    graph: PatchGraph
    factor: Array | None = None
    reuses: int = 0

    def solve(self, diagonal: Array, seams: Array, right: Array) -> tuple[Array, "BandSolver | None"]:
        """The solution, and a solver for the next matrix if that is worth keeping."""
        graph, factor = self.graph, self._factorise(diagonal, seams) if self.factor is None else self.factor
        substitute = get_lapack_funcs("pbtrs", dtype=factor.dtype)

        def precondition(residual: Array) -> Array:
            return substitute(factor, residual.astype(factor.dtype), lower=1)[0].astype(float)

        def matrix(direction: Array) -> Array:
            maps = direction.reshape(-1, 3, 4)
            across = graph.sum_at_ends(
                rows(maps, graph.upper) @ seams.transpose(0, 2, 1), rows(maps, graph.lower) @ seams
            )
            return apply(diagonal, direction.reshape(-1, 12)).ravel() + across.ravel()

        if self.factor is None:
            worth = len(right) * len(factor) ** 2 > WORTH_REUSING
            return precondition(right), BandSolver(graph, factor, REUSES) if worth else None
        solution = complete(conjugate_gradients(matrix, precondition, right, REUSE_STEPS))
        return solution, BandSolver(graph, factor, self.reuses - 1) if self.reuses > 1 else None

    def solve_many(self, diagonal: Array, seams: Array, rights: Array) -> Array:
        """For a column each. A dense factor solves them all at once, several times faster than the band does."""
        band = self._factorise(diagonal, seams, single=False)
        factor = sparse.dia_matrix((band, -np.arange(len(band))), (len(rights),) * 2).toarray()
        return cho_solve((factor, True), rights, check_finite=False)

    def _factorise(self, diagonal: Array, seams: Array, single: bool = True) -> Array:
        width, diagonal_slots, seam_slots = self.graph.band
        # Single precision is twice as fast, and the next step corrects its error.
        for precision, boost in ((np.float32, 1e-6), (np.float64, 1e-12), (np.float64, 1e-6))[not single :]:
            band = np.zeros((12 * self.graph.count, width), precision)
            band.ravel()[diagonal_slots] = diagonal[:, UPPER_12[0], UPPER_12[1]]
            band.ravel()[seam_slots] = seams.reshape(-1, 1, 16)
            band[:, 0] *= 1 + boost
            factor, failed = get_lapack_funcs("pbtrf", dtype=precision)(band.T, lower=1, overwrite_ab=1)
            if not failed and np.isfinite(factor[0]).all():
                return factor
        raise InputError("The fit's equations have no stable solution. Bring the weights nearer to their defaults.")
