"""The last stage: every vertex moves on its own, to take up the detail that patches are too coarse for.

It minimises the data terms plus  stiffness * sum over edges w |(z_k - z_i) - R e_ik|^2,  the paper's
ARAP term, with e_ik as the patches left it. Rotations and positions take turns. What is left to do
is local, so a few conjugate-gradient steps solve for the positions, with no factorisation.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from ..geometry import mesh
from ..geometry.arrays import TINY, Array, apply, cross, dot, length, rows, unit
from ..geometry.rotations import cofactors
from ..prepare.source import Source
from ..prepare.target import Placed
from ..settings import Settings
from .folds import relax_folds
from .matching import robust_weights
from .step import Step
from .terms import Pulls

STIFFNESSES = (1.0, 0.3, 0.1, 0.05)  # Per iteration, against 1 for a vertex's match.
DETAIL_RANGE = 2500.0  # From the slider's one end to its other.
POINT_FACTOR = 20.0  # Times w1.
FLOOR = 0.003  # Of the source's size. A match this near is never doubted.
PIN_WEIGHT = 100.0
INERTIA = 1e-4
SOLVER_STEPS = 10
SETTLED = 5e-4  # Of the source's size: the mean motion of an iteration that has converged.


class VertexModel:
    """The part of the work that depends on the source alone."""

    def __init__(self, source: Source) -> None:
        self.source = source
        edges, count = source.edges, len(source.vertices)
        self.differences = mesh.corner_matrix(edges, count, np.array([-1.0, 1.0]))
        self.means = mesh.corner_matrix(edges, count, np.array([0.5, 0.5]))
        rest = self.differences @ source.vertices
        # An edge that is short for its surroundings is held harder, since less is needed to flip it.
        self.weights = np.clip(np.sqrt(source.areas[edges].prod(axis=1)) / (dot(rest, rest) + TINY), 0.1, 10)
        self.weights *= source.stiffness[edges].min(axis=1)
        self.divergence = (self.differences.T @ sparse.diags(self.weights)).tocsr()
        self.laplacian = (self.divergence @ self.differences).tocsr()
        self.corners = mesh.corner_matrix(source.triangles, count).T.tocsr()

    def normals(self, positions: Array, start: Step) -> Array:
        source = self.source
        if len(source.triangles):
            return unit(self.corners @ mesh.area_vectors(positions, source.triangles))
        return unit(apply(cofactors(start.gradients(np.arange(len(positions)))), source.normals))


def fit_vertices(
    model: VertexModel, target: Placed, settings: Settings, start: Step, stiffnesses: tuple[float, ...] = STIFFNESSES
) -> Iterator[Step]:
    source, positions = model.source, start.positions()
    count = len(positions)
    rest_edges, rest_normals = model.differences @ positions, model.normals(positions, start)
    places = (target.world_from_source.inverse() @ source.world_from_own)(source.vertices)
    holds = PIN_WEIGHT * source.hold
    for iteration, base in enumerate(stiffnesses):
        stiffness = base * max(settings.arap_weight, 1e-3) * DETAIL_RANGE ** (0.5 - settings.detail)
        normals = model.normals(positions, start) if iteration else rest_normals
        found = target.closest(positions, normals)
        gaps = positions - found.points
        trust = source.trust * found.trust
        weights = trust * robust_weights(length(gaps), dot(normals, found.normals), ~found.rim & (trust > 0), FLOOR, 2)
        point_weights, plane_weights = weights * POINT_FACTOR * settings.point_weight, weights * settings.plane_weight
        pulls = Pulls(np.arange(count), found.points, found.normals, point_weights, plane_weights)

        turns = model.means @ cross(rest_normals, normals)
        swing = cross(turns, rest_edges)
        strain = model.differences @ positions - (rest_edges + swing + cross(turns, swing) / 2)
        gradient = stiffness * (model.divergence @ strain) + holds[:, None] * (positions - places)
        gradient += point_weights[:, None] * gaps + found.normals * (plane_weights * dot(found.normals, gaps))[:, None]
        change = _solve(stiffness * model.laplacian, point_weights + holds + INERTIA, plane_weights, found.normals, gradient)

        point, plane = pulls.energies(positions)
        arap = stiffness * float(dot(model.weights, dot(strain, strain)))
        energy = {"point": point / count, "plane": plane / count, "arap": arap / count}
        positions = positions - change
        if iteration == len(stiffnesses) - 1:
            positions = relax_folds(source, positions, start.gradients)
        settled = bool(length(change).mean() < SETTLED)
        yield Step("vertices", energy, pulls.distance(positions), partial(np.asarray, positions), start.gradients, settled)


def _solve(laplacian: sparse.csr_matrix, points: Array, planes: Array, normals: Array, gradient: Array) -> Array:
    """Conjugate gradients on (L + points I + planes n n^T) x = gradient, with its 3x3 blocks as preconditioner."""
    matrix = (laplacian + sparse.diags(points)).astype(np.float32)
    diagonal = matrix.diagonal()
    # One row per axis, in single precision: these few steps are bound by memory, not by rounding.
    normals, residual = (np.ascontiguousarray(array.T, np.float32) for array in (normals, gradient))
    pushes = normals * planes.astype(np.float32)
    yields = pushes / (planes.astype(np.float32) + diagonal)
    solution, direction, last = np.zeros_like(residual), np.zeros_like(residual), 1.0
    for _ in range(SOLVER_STEPS):
        guess = (residual - yields * (normals * residual).sum(axis=0)) / diagonal
        progress = float((residual * guess).sum())
        if progress < TINY:
            break
        direction = guess + progress / last * direction
        effect = np.stack([matrix @ axis for axis in direction]) + pushes * (normals * direction).sum(axis=0)
        stride = progress / (float((direction * effect).sum()) + TINY)
        solution += stride * direction
        residual -= stride * effect
        last = progress
    return solution.T.astype(float)
