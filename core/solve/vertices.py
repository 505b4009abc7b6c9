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
    momentum: float = 0.0  # The share of the last step that is taken again before matching.


# The target's points steer first, since they slide the skin into place. The vertices' own matches have the last word.
PASSES = (Pass(0.1, 0.0, 10.0, 0.0), Pass(0.05, 0.0, 10.0, 0.0, momentum=0.5), Pass(0.16, 1.0, 0.3, 0.8, 12))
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


class _Marks:
    """The landmarks' term. Each pulls only until it is as near as a click can be trusted."""

    def __init__(self, source: Source, target: Placed, pairs: Pairs, gradients: Array) -> None:
        self._blend = mesh.corner_matrix(pairs.corners, len(source.vertices), pairs.weights)
        arms = apply(gradients[pairs.anchors], pairs.rest - self._blend @ source.vertices)
        self._goals = target.target_from_source.inverse()(pairs.goals) - arms
        self.shares = self._blend.T @ np.ones(len(pairs))

    def forces(self, positions: Array) -> Array:
        misses = self._blend @ positions - self._goals
        return self._blend.T @ (np.maximum(1 - CLICK_ERROR / (length(misses) + TINY), 0)[:, None] * misses)


class VertexStage:
    """The passes over one placed target, starting from the patches' last step."""

    def __init__(self, model: VertexModel, target: Placed, settings: Settings, start: Step, pairs: Pairs) -> None:
        self.model, self.target, self.settings, self.start = model, target, settings, start
        source, self.positions = model.source, start.positions()
        self._gradients = gradients = start.gradients(np.arange(len(self.positions)))
        # The patches' own edges are smooth but do not quite meet; the blended shape's meet but are a little bumpy.
        edges = apply((model.means @ gradients.reshape(-1, 9)).reshape(-1, 3, 3), model.rest_edges)
        self._rest_edges = (edges + model.differences @ self.positions) / 2
        self._places = target.unmoved(source.world_from_own, source.vertices)
        self._marks = _Marks(source, target, pairs, gradients)
        self._forward = Forward(source, target)

    def run(self, passes: tuple[Pass, ...], detail: Array | None = None) -> Iterator[Step]:
        """In a sequence, `detail` is what this stage added to the patches' shape in the frame before."""
        source = self.model.source
        if detail is not None:
            self.positions = self.positions + detail
        backward = Backward(source, self.target, SEEKERS if detail is None else SEEKERS // 2)
        change = np.zeros_like(self.positions)
        for number, weights in enumerate(passes, 1):
            self.positions = self.positions - weights.momentum * change
            pulls, faces = self._match(weights, backward)
            change, energy = self._step(weights, pulls, faces)
            self.positions = self.positions - change
            if number == len(passes):
                self.positions = relax_folds(source, self.positions, self.start.gradients)
            shape = partial(np.asarray, self.positions), self.start.gradients
            settled = bool(length(change).mean() < SETTLED)
            distance = faces.distance(change) if faces and not weights.forward else pulls.distance(self.positions)
            yield Step("vertices", energy, distance, *shape, settled)

    def _match(self, weights: Pass, backward: Backward) -> tuple[Pulls, FacePulls | None]:
        source, positions, settings = self.model.source, self.positions, self.settings
        if not len(source.triangles):
            turned = unit(apply(cofactors(self._gradients), source.normals))
            return self._forward.match(positions, turned, settings.point_weight, settings.plane_weight), None
        vectors = mesh.area_vectors(positions, source.triangles)

        def ahead() -> Pulls:
            normals = unit(self.model.corners @ vectors)
            if not weights.forward:
                return Pulls(np.arange(len(positions)), positions, normals, *np.zeros((2, len(positions))))
            shares = weights.forward * settings.point_weight, weights.forward * settings.plane_weight
            return self._forward.match(positions, normals, *shares)

        return side_by_side(
            ahead, lambda: backward.match(positions, unit(vectors), weights.backward, settings.plane_weight)
        )

    def _step(self, weights: Pass, pulls: Pulls, faces: FacePulls | None) -> tuple[Array, dict[str, float]]:
        """What to take off the positions, and their present energies per vertex."""
        model, positions, settings = self.model, self.positions, self.settings
        stiffness = weights.stiffness * max(settings.arap_weight, 1e-3) * DETAIL_RANGE ** (0.5 - settings.detail)
        strain = model.differences @ positions - self._rest_edges
        self._rest_edges += weights.creep * strain
        strain *= 1 - weights.creep
        pins, grip = PIN_WEIGHT * model.source.hold, LANDMARK_WEIGHT * (weights.forward + weights.backward)

        gradient = stiffness * (model.divergence @ strain) + pulls.forces(positions)
        gradient += pins[:, None] * (positions - self._places) + grip * self._marks.forces(positions)
        energy = dict(zip(("point", "plane"), pulls.energies(positions), strict=True))
        energy["arap"] = stiffness * float(dot(model.weights, dot(strain, strain)))
        if faces is not None:
            gradient += faces.blend.T @ (faces.normals * (faces.weights * faces.heights)[:, None])
            energy["plane"] += float(dot(faces.weights, faces.heights**2))
        held = pulls.point_weights + pins + grip * self._marks.shares + INERTIA
        change = _solve(stiffness * model.laplacian + sparse.diags(held), pulls, faces, gradient, weights.solver_steps)
        return change, {name: value / len(positions) for name, value in energy.items()}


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
