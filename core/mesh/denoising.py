"""Finds the surface that a noisy cloud scatters about. Neighbourhoods are rows of indices, (N, K), with weights."""

import numpy as np
from scipy import sparse

from ..work import Work
from .arrays import Array, dot, rows
from .topology import corner_matrix

CHUNK = 20_000  # Points whose neighbourhoods are held in memory at once.
# Scatter about the surface, over the points' spacing. Clean scans have up to 0.07, and a depth camera 0.13 or more.
NOISY, CALM = 0.1, 0.025
LEAST_NOISY = 1000  # Points. Fewer are too sparse to tell noise from form.
FORM = 0.125  # Of the scatter. If more outlasts all averaging, it is no noise, but thin walls such as a skull's.
ROUNDS = (1, 2, 4, 8, 16)  # Of averaging, in each further try to calm it.


def planes(points: Array, near: Array, weights: Array) -> Work[Array]:
    """The normal, of either sign, of the plane through each row of `near` points, (N, K), with these `weights`."""
    normals = np.empty_like(points)
    for start in range(0, len(points), CHUNK):
        yield
        around, shares = rows(points, near[start : start + CHUNK]), weights[start : start + CHUNK, :, None]
        arms = around - (around * shares).sum(axis=1, keepdims=True)
        normals[start : start + CHUNK] = np.linalg.eigh((arms * shares).transpose(0, 2, 1) @ arms)[1][..., 0]
    return normals


def denoised(points: Array, normals: Array, near: Array, weights: Array, spacings: Array) -> Work[tuple[Array, Array]]:
    """If they are noisy, the points moved along their normals onto the surface that they scatter about; and those."""
    means = corner_matrix(near, len(points), weights)

    def scatter(points: Array, normals: Array) -> float:
        """Second differences, so that an even curve does not count; and the first quartile, so that fine forms
        do not.
        """
        arms = points - means @ points
        return 3.14 * float(np.quantile(np.abs(dot(arms - means @ arms, normals)) / spacings, 0.25))

    if len(points) < LEAST_NOISY or (before := scatter(points, normals)) < NOISY:
        return points, normals
    for rounds in ROUNDS:
        smooth = yield from _averaged(points, means, rounds)
        smooth += yield from _averaged(points - smooth, means, rounds)  # Or whatever is round would shrink.
        calmer = yield from planes(smooth, near, weights)
        moved = points + dot(smooth - points, calmer)[:, None] * calmer
        if (after := scatter(moved, calmer)) < CALM:
            return moved, calmer
    return (moved, calmer) if after < FORM * before else (points, normals)


def _averaged(values: Array, means: sparse.csr_matrix, rounds: int) -> Work[Array]:
    for _ in range(rounds):
        yield
        values = means @ values
    return values
