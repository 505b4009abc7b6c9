"""The last stage: every vertex moves on its own, to take up the detail that patches are too coarse for.

It minimises the data terms plus  stiffness * sum over edges w |(z_k - z_i) - e_ik|^2,  the paper's
ARAP term with e_ik as the patches turned and stretched it. What is left to do is local, so a few
conjugate-gradient steps solve for the positions, with no factorisation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..geometry import mesh
from ..geometry.arrays import TINY, Array, apply, dot, length, unit
from ..geometry.parallel import side_by_side
from ..geometry.rotations import cofactors
from ..prepare.landmarks import Pairs
from ..prepare.source import Source
from ..prepare.target import Placed
from ..settings import Settings
from .coarse import CLICK_ERROR
from .folds import relax_folds
from .step import Step
from .surface_matching import Backward, FacePulls, Forward
from .terms import Pulls


@dataclass(frozen=True)
class Pass:
    """The weights of one iteration, per vertex."""

    stiffness: float
    forward: float
    backward: float
    creep: float  # The share of the strain so far that is first accepted as the new rest shape.
    solver_steps: int = 16


# The target's points steer first, since they slide the skin into place. The vertices' own matches have the last word.
PASSES = (Pass(0.1, 0.05, 10.0, 0.0), Pass(0.05, 0.05, 10.0, 0.0), Pass(0.2, 1.0, 0.3, 0.8))
TRACKING_PASSES = (Pass(0.1, 0.6, 1.5, 0.0, 10),)  # One is enough, since each frame carries on from the last.
SEEKERS = 2  # The most target vertices that look for the skin, per vertex of the skin.
DETAIL_RANGE = 2500.0  # From the slider's one end to its other.
PIN_WEIGHT = 100.0  # Against 1 for a vertex's match.
LANDMARK_WEIGHT = 0.5  # Of a vertex's matches, so that one clicked off the surface makes no spike.
INERTIA = 1e-4  # A weak pull towards the last shape, which holds what nothing else does.
SETTLED = 5e-4  # Of the source's size: the mean motion of an iteration that has converged.


class VertexModel:
    """The part of the work that depends on the source alone."""

    def __init__(self, source: Source) -> None:
        self.source = source
        edges, count = source.edges, len(source.vertices)
        self.differences = mesh.corner_matrix(edges, count, np.array([-1.0, 1.0]))
        self.means = mesh.corner_matrix(edges, count, np.array([0.5, 0.5]))
        self.rest_edges = self.differences @ source.vertices
        tails, heads = edges.T
        # An edge that is short for its surroundings is held harder, since less is needed to flip it.
        shortness = np.sqrt(source.areas[tails] * source.areas[heads]) / (dot(self.rest_edges, self.rest_edges) + TINY)
        self.weights = np.clip(shortness, 0.1, 10) * np.minimum(source.stiffness[tails], source.stiffness[heads])
        self.divergence = (self.differences.T @ sparse.diags(self.weights)).tocsr()
        self.laplacian = (self.divergence @ self.differences).tocsr().astype(np.float32)
        self.corners = mesh.corner_matrix(source.triangles, count).T


def fit_vertices(
    model: VertexModel,
    target: Placed,
    settings: Settings,
    start: Step,
    pairs: Pairs,
    passes: tuple[Pass, ...],
    detail: Array | None = None,
) -> Iterator[Step]:
    """In a sequence, `detail` is what this stage added to the patches' shape in the frame before."""
    source, positions = model.source, start.positions()
    everyone = np.arange(len(positions))
    gradients = start.gradients(everyone)
    # The patches' own edges are smooth but do not quite meet; the blended shape's meet but are a little bumpy.
    rest_edges = apply((model.means @ gradients.reshape(-1, 9)).reshape(-1, 3, 3), model.rest_edges)
    rest_edges = (rest_edges + model.differences @ positions) / 2
    if detail is not None:
        positions = positions + detail
    places = target.unmoved(source.world_from_own, source.vertices)
    pins = PIN_WEIGHT * source.hold
    marked = mesh.corner_matrix(pairs.corners, len(positions), pairs.weights)
    arms = apply(gradients[pairs.anchors], pairs.rest - marked @ source.vertices)
    marks = target.target_from_source.inverse()(pairs.goals) - arms
    forward, backward = Forward(source, target), Backward(source, target, SEEKERS if detail is None else SEEKERS // 2)
    for number, weights in enumerate(passes, 1):
        faces = None
        if len(source.triangles):
            vectors = mesh.area_vectors(positions, source.triangles)
            ahead, faces = side_by_side(
                partial(forward.match, positions, unit(model.corners @ vectors)),
                partial(backward.match, positions, unit(vectors), weights.backward),
            )
            goals, normals, shares = ahead
            shares *= weights.forward
        else:
            goals, normals, shares = forward.match(positions, unit(apply(cofactors(gradients), source.normals)))
        pulls = Pulls(everyone, goals, normals, shares * settings.point_weight, shares * settings.plane_weight)

        stiffness = weights.stiffness * max(settings.arap_weight, 1e-3) * DETAIL_RANGE ** (0.5 - settings.detail)
        strain = model.differences @ positions - rest_edges
        rest_edges += weights.creep * strain
        strain *= 1 - weights.creep
        gradient = (
            stiffness * (model.divergence @ strain) + pins[:, None] * (positions - places) + pulls.forces(positions)
        )
        # A landmark pulls only until it is as near as a click can be trusted.
        misses = marked @ positions - marks
        beyond = np.maximum(1 - CLICK_ERROR / (length(misses) + TINY), 0)
        grip = LANDMARK_WEIGHT * (weights.forward + weights.backward)
        gradient += marked.T @ (grip * beyond[:, None] * misses)
        held = pins + grip * (marked.T @ np.ones(len(pairs)))
        point, plane = pulls.energies(positions)
        if faces is not None:
            faces.weights[:] *= settings.plane_weight
            gradient += faces.blend.T @ (faces.normals * (faces.weights * faces.heights)[:, None])
            plane += float(dot(faces.weights, faces.heights**2))
        change = _solve(
            stiffness * model.laplacian + sparse.diags(pulls.point_weights + held + INERTIA),
            pulls,
            faces,
            gradient,
            weights.solver_steps,
        )

        positions = positions - change
        if number == len(passes):
            positions = relax_folds(source, positions, start.gradients)
        arap = stiffness * float(dot(model.weights, dot(strain, strain)))
        energy = {"point": point / len(everyone), "plane": plane / len(everyone), "arap": arap / len(everyone)}
        settled = bool(length(change).mean() < SETTLED)
        yield Step(
            "vertices", energy, pulls.distance(positions), partial(np.asarray, positions), start.gradients, settled
        )


def _solve(shared: sparse.csr_matrix, pulls: Pulls, faces: FacePulls | None, gradient: Array, steps: int) -> Array:
    """Conjugate gradients on (shared + plane terms) x = gradient, where `shared` is the same for x, y and z.

    The preconditioner is each vertex's own 3x3 block. Arrays hold one row per axis, in single
    precision: these few steps are bound by memory, not by rounding.
    """

    def single(array: Array) -> Array:
        return np.ascontiguousarray(array.T, np.float32)

    shared, count = shared.astype(np.float32), len(gradient)
    diagonal, normals, planes = shared.diagonal(), single(pulls.normals), single(pulls.plane_weights)
    pushes, across = normals * planes, sparse.csr_matrix((0, 3 * count), dtype=np.float32)
    if faces is not None:
        # One row per match: its face's three corners on each of the three axes.
        corners, blend = faces.blend.indices.reshape(-1, 3), faces.blend.data.reshape(-1, 3)
        columns = np.concatenate([corners + axis * count for axis in range(3)], axis=1)
        scaled = faces.normals * np.sqrt(faces.weights)[:, None]
        values = np.concatenate([blend * scaled[:, axis, None] for axis in range(3)], axis=1)
        across = mesh.corner_matrix(columns, 3 * count, values.astype(np.float32))
        planes = planes + single(np.bincount(corners.ravel(), (blend**2 * faces.weights[:, None]).ravel(), count))
    back, yields = across.T, normals * (planes / (planes + diagonal))

    residual = single(gradient)
    solution, direction, last = np.zeros_like(residual), np.zeros_like(residual), 1.0
    for _ in range(steps):
        guess = (residual - yields * np.einsum("ij,ij->j", normals, residual)) / diagonal
        progress = float(np.einsum("ij,ij->", residual, guess))
        if progress < TINY:
            break
        direction = guess + progress / last * direction
        effect = (back @ (across @ direction.ravel())).reshape(3, -1) + pushes * np.einsum(
            "ij,ij->j", normals, direction
        )
        for axis in range(3):
            effect[axis] += shared @ direction[axis]
        curvature = float(np.einsum("ij,ij->", direction, effect))
        if curvature < TINY:
            break
        solution += progress / curvature * direction
        residual -= progress / curvature * effect
        last = progress
    return solution.T.astype(float)
