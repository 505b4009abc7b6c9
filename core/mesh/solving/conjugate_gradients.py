"""Conjugate gradients. SciPy's `cg` cannot pause between steps, and warm callers want only two or three."""

from collections.abc import Callable

import numpy as np

from ...work import Work
from ..arrays import TINY, Array

Linear = Callable[[Array], Array]


def conjugate_gradients(
    matrix: Linear, precondition: Linear, right: Array, steps: int, tolerance: float = 0
) -> Work[Array]:
    """Solve matrix(x) = right from zero, until the residual has shrunk by `tolerance`. Arrays may have any shape."""
    solution, direction, residual, last, enough = np.zeros_like(right), np.zeros_like(right), right.copy(), 1.0, None
    for _ in range(steps):
        guess = precondition(residual)
        progress = float(np.vdot(residual, guess))
        enough = max(tolerance**2 * progress, TINY) if enough is None else enough
        if progress < enough:
            break
        direction = guess + progress / last * direction
        effect = matrix(direction)
        if (curvature := float(np.vdot(direction, effect))) < TINY:
            break
        solution += progress / curvature * direction
        residual -= progress / curvature * effect
        last = progress
        yield
    return solution
