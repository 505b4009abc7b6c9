"""Finds the surface that noisy points scatter about. `means`, (N, N), averages each with its neighbours."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..work import Work
from . import topology
from .arrays import TINY, Array, across, dot, rows

# Scatter about the surface, over the points' spacing. Clean scans have up to 0.07, and a depth camera 0.13 or more.
NOISY, CALM = 0.1, 0.025
LEAST_NOISY = 1000  # Points. Fewer are too sparse to tell noise from form.
FORM = 0.125  # Of the scatter. If more outlasts all averaging, it is no noise, but thin walls such as a skull's.
ROUNDS = (1, 2, 4, 8, 16)  # Of averaging, in each further try to calm it.
RUN, PROBED = 512, 4000  # Vertices of a mesh that tell whether it is noisy: in a row, and in all.


def scatter(points: Array, normals: Array, spacings: Array, means: sparse.csr_matrix) -> float:
    """By second differences, so that an even curve does not count; and their first quartile, so that folds do not."""
    arms = points - means @ points
    return 3.14 * float(np.quantile(np.abs(dot(arms - means @ arms, normals)) / (spacings + TINY), 0.25))


def denoised(
    points: Array, normals: Array, spacings: Array, means: sparse.csr_matrix, normals_of: Callable[[Array], Work[Array]]
) -> Work[tuple[Array, Array]]:
    """Noisy points, moved along their normals onto their surface; and its normals."""
    for rounds in ROUNDS:
        smooth = yield from _averaged(points, means, rounds)
        smooth += yield from _averaged(points - smooth, means, rounds)  # Or whatever is round would shrink.
        calmer = yield from normals_of(smooth)
        moved = points + dot(smooth - points, calmer)[:, None] * calmer
        if (after := scatter(moved, calmer, spacings, means)) < CALM:
            return moved, calmer
    return (moved, calmer) if after < FORM * scatter(points, normals, spacings, means) else (points, normals)


def deviation(moves: Array) -> float:
    """Of the noise that these `moves`, (N, 3), took out."""
    return 1.48 * float(np.sqrt(np.median(dot(moves, moves))))


def ring_means(triangles: Array, count: int) -> sparse.csr_matrix:
    corners = topology.corner_matrix(triangles, count)
    rings = corners.T @ corners
    return (sparse.diags(1 / (rings @ np.ones(count) + TINY)) @ rings).tocsr()


def is_noisy(vertices: Array, triangles: Array) -> bool:
    """A quick look at some patches of a mesh whose vertices are in spatial order."""
    if len(vertices) < LEAST_NOISY or not len(triangles):
        return False
    is_probed = np.arange(len(vertices)) // RUN % (len(vertices) // PROBED + 1) == 0
    used, corners = np.unique(triangles[across(np.logical_and, is_probed[triangles])], return_inverse=True)
    points, corners = rows(vertices, used), corners.reshape(-1, 3)
    if len(used) < LEAST_NOISY / 2:
        return False
    areas, normals = topology.areas_and_normals(points, corners)
    return scatter(points, normals, np.sqrt(areas), ring_means(corners, len(used))) > NOISY


def _averaged(values: Array, means: sparse.csr_matrix, rounds: int) -> Work[Array]:
    for _ in range(rounds):
        yield
        values = means @ values
    return values
