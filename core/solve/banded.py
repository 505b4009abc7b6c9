"""Solves the patches' equations: 12x12 blocks in a narrow band, where LAPACK beats a sparse solver."""

from copy import copy

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..errors import InputError
from ..geometry.arrays import TINY, Array, apply, rows
from .cholesky import factorise
from .patches import Patches

WORTH_REUSING = 3e7  # Unknowns times band width squared. A smaller system is quicker to factorise afresh.
REUSE_STEPS = 2  # Conjugate-gradient steps, with an earlier factorisation as the preconditioner.
RENEWED_STEPS = 6  # For the first solve on a new target, which has all of a frame's sliding to find.
REUSES = 8  # Times that one factorisation serves again, before the matrix has drifted too far from it.
UPPER = np.triu_indices(12)


class BandSolver:
    """For symmetric positive definite matrices with one block per patch, and per seam one 4x4 block for each axis."""

    def __init__(self, patches: Patches) -> None:
        self._patches, count, lower, upper = patches, patches.count, patches.lower, patches.upper
        first, reach = lower[:, None, None], (upper - lower)[:, None, None]
        self._width = 12 * (int(reach.max(initial=0)) + 1)
        self._diagonal_slots = (12 * np.arange(count)[:, None] + UPPER[0]) * self._width + UPPER[1] - UPPER[0]
        row, column = np.indices((4, 4)).reshape(2, 1, 1, 16)
        self._seam_slots = (12 * first + 4 * np.arange(3)[:, None] + row) * self._width + 12 * reach + column - row
        self._factor = np.zeros(0)
        self._reuses: tuple[int, ...] = ()  # For each solve that the factorisation has left, its number of steps.

    def solve(self, diagonal: Array, seams: Array, right: Array) -> Array:
        self._matrix = diagonal, seams
        if self._reuses:
            steps, self._reuses = self._reuses[0], self._reuses[1:]
            return self._iterate(diagonal, seams, right, steps)
        self._factorise(diagonal, seams)
        self._reuses = (REUSE_STEPS,) * REUSES if len(right) * self._width**2 > WORTH_REUSING else ()
        return self._substitute(right)

    def renewed(self) -> "BandSolver":
        """A copy that starts with the factorisation of the last matrix solved."""
        solver = copy(self)
        solver._factorise(*self._matrix)
        solver._reuses = (RENEWED_STEPS, REUSE_STEPS)
        return solver

    def _factorise(self, diagonal: Array, seams: Array) -> None:
        # Single precision is twice as fast, and the next step corrects its error.
        for precision, boost in ((np.float32, 1e-6), (np.float64, 1e-12), (np.float64, 1e-6)):
            band = np.zeros((12 * self._patches.count, self._width), precision)
            band.ravel()[self._diagonal_slots] = diagonal[:, UPPER[0], UPPER[1]]
            band.ravel()[self._seam_slots] = seams.reshape(-1, 1, 16)
            band[:, 0] *= 1 + boost
            if (factor := factorise(band)) is not None:
                self._factor = factor
                return
        raise InputError("The fit's equations have no stable solution. Bring the weights nearer to their defaults.")

    def _substitute(self, right: Array) -> Array:
        substitute = get_lapack_funcs("pbtrs", dtype=self._factor.dtype)
        return substitute(self._factor, right.astype(self._factor.dtype), lower=1)[0].astype(float)

    def _iterate(self, diagonal: Array, seams: Array, residual: Array, steps: int) -> Array:
        patches, reversed_seams = self._patches, seams.transpose(0, 2, 1).copy()
        solution, direction, last = np.zeros_like(residual), np.zeros_like(residual), 1.0
        for _ in range(steps):
            guess = self._substitute(residual)
            progress = float(residual @ guess) + TINY
            direction = guess + progress / last * direction
            maps = direction.reshape(-1, 3, 4)
            across = patches.sum_at_ends(rows(maps, patches.upper) @ reversed_seams, rows(maps, patches.lower) @ seams)
            effect = apply(diagonal, direction.reshape(-1, 12)).ravel() + across.ravel()
            stride = progress / (float(direction @ effect) + TINY)
            solution, residual, last = solution + stride * direction, residual - stride * effect, progress
        return solution
