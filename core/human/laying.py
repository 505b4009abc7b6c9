"""Poses and shapes the figure so that it lies on a scan's skin, and inside all else.

Each step is one of Gauss-Newton, on the negative log of the priors and of the gaps. A gap is expected to be as deep as
the folds over it suggest. One that is deeper soon loses its pull, and skin that stands out of the scan keeps it.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.transform import Rotation

from ..mesh.arrays import TINY, Array, apply, cross, dot, falling, length, rows, unit
from ..mesh.rotations import best_similarity, nearest_rotation
from ..mesh.sampling import nearest, spatial_order, stratify, tree
from ..registration.prepare.target import AlignedTarget
from ..work import Work
from .figure import WHOLE, Figure
from .finding import Sighting
from .gaps import ASIDE, Gaps
from .priors import Priors

# Lengths are metres on the trunk, and less where the skin is finer.
ALIKE = 0.05  # Skin within this errs alike, and counts as one observation.
SIGHTED = 0.03  # How far off the search may have left a vertex.
POSING_STEPS = {True: 16, False: 8}  # For a whole body, and for a head.
ARM = 0.12  # A reach that goes round one.
STRAIGHT = 0.1  # About the sine of the bend below which an elbow does not say how its arm is turned.
TOLERANCES = (0.008, 0.004, 14)  # How far the skin may be from the scan: at first and at last, of so many steps.
MARKED = (0.3, 0.55, 1.0), (0.013, 0.018, 0.05)  # How far off a found point may be, by the fineness at it.
ROOM_SPREAD = 0.75  # Of the room that is expected under cover: how far off that may be.
GRAIN = 0.4  # Of the scan's: how much further off a face or a hand may be.
OUTSIDE = 0.3  # The further weight of skin that stands out of the scan.
SAMPLES, BACKWARD = 1800, 0.5  # On each surface; and the weight of the scan's.
FACING_REACH = 0.015  # How far to look for skin that faces the same way.
JOINT_DAMPING = 10.0


class Rows(NamedTuple):
    """Each asks that a place, which goes with a vertex, move by its gap in its direction."""

    vertices: Array
    places: Array
    directions: Array
    gaps: Array
    weights: Array


def _towards(vertices: Array, places: Array, goals: Array, weights: Array) -> Rows:
    axes = np.tile(np.eye(3), (len(places), 1))
    return Rows(vertices.repeat(3), places.repeat(3, 0), axes, (goals - places).ravel(), weights.repeat(3))


class Laying:
    def __init__(self, priors: Priors, sighting: Sighting, like: Figure | None = None) -> None:
        """A figure that it is `like`, from another frame, gives the build and the size."""
        self._like = like
        self._priors, self._model, self._sighting = priors, priors.model, sighting
        self._counts = self._model.areas / (ALIKE * self._model.fineness) ** 2

    def run(self) -> Work[Figure]:
        return (yield from self._settled((yield from self._as_sighted())))

    def with_head_turned(self, figure: Figure, angle: float) -> Work[Figure]:
        """Laid again, after a turn by this `angle` to the left, half of it in the neck."""
        angles, is_turned = figure.angles.copy(), np.isin(self._model.rigs["game"].names, ("neck_01", "head"))
        angles[is_turned, 1] += angle / 2
        return self._settled(replace(figure, angles=angles))

    def _settled(self, figure: Figure) -> Work[Figure]:
        (some, counts), build = self._picked(self._sighting.region, SAMPLES), None
        for step, tolerance in enumerate(tolerances := np.geomspace(*TOLERANCES)):
            yield
            target = AlignedTarget(self._sighting.subject, figure.world_from_model, 0)
            if step % 3 == 0:
                seen = Gaps.of(figure, target, self._sighting.region)
            matches = self._forward(figure, target, some, counts), self._backward(figure, target)
            weighed = (self._weighed(found, facing, tolerance, seen) for found, facing in matches)
            data = _normal_equations(figure, [*self._marked(figure), *weighed])
            if step == len(tolerances) // 2:
                build = self._priors.likelier_build(figure, *data, seen.dressed)
            figure = self._stepped(figure, data, build)
        return figure

    def _picked(self, chosen: Array, count: int) -> tuple[Array, Array]:
        """Some of the `chosen` vertices, (S,), and how many observations each stands for."""
        among = np.flatnonzero(chosen & self._model.outer)
        among = among[spatial_order(self._model.mean[among])]
        picked, factors = stratify(self._counts[among], count)
        return among[picked], self._counts[among[picked]] * factors

    def _as_sighted(self) -> Work[Figure]:
        """In about the usual build, and in the pose of the search's shape."""
        model, sighting = self._model, self._sighting
        goals, is_sighted = np.zeros((model.skin.stop, 3)), np.zeros(model.skin.stop, bool)
        goals[sighting.vertices], is_sighted[sighting.vertices] = sighting.positions, True
        trunk = model.areas * model.rigs["game"].share("spine", "neck", "head")[model.skin] * is_sighted
        scale = self._like.world_from_model.scale if self._like else None
        figure = Figure.at_rest(model, best_similarity(model.mean[model.skin], goals, trunk, scale))
        figure = replace(figure, coefficients=self._like.coefficients) if self._like else figure
        if sighting.region.all():
            figure = _with_arms_towards(figure, figure.world_from_model.inverse()(goals), is_sighted)
        some, counts = self._picked(is_sighted, 400)
        arms = model.rigs["game"].share("upperarm", "lowerarm")[model.skin, None]

        def drawn_in(skin: Array) -> Array:
            """With the arms near their own axes, since the search lets their skin slide round those."""
            return skin + arms * (model.blur(ARM)(skin, is_sighted * 1.0) - skin)

        goals = drawn_in(goals)
        for step in range(steps := POSING_STEPS[bool(sighting.region.all())]):
            yield
            places, there = drawn_in(figure.skin)[some], figure.world_from_model.inverse()(goals[some])
            variances = (SIGHTED * model.fineness[some]) ** 2 + length(there - places) ** 2 * (2 * step >= steps)
            asked = [_towards(some, places, there, counts / variances), *self._marked(figure)]
            figure = self._stepped(figure, _normal_equations(figure, asked), None, firmness=10)
        return figure

    def _marked(self, figure: Figure) -> list[Rows]:
        if not (marks := self._sighting.marks):
            return []
        linear = rows(figure.maps, marks.vertices).reshape(-1, 3, 4)[:, :, :3]
        places = figure.skin[marks.vertices] + apply(linear, marks.offsets)
        goals = figure.world_from_model.inverse()(marks.goals)
        variances = np.interp(self._model.fineness[marks.vertices], *MARKED) ** 2 + 2 * length(goals - places) ** 2
        return [_towards(marks.vertices, places, goals, marks.weights / variances)]

    def _forward(self, figure: Figure, target: AlignedTarget, some: Array, counts: Array) -> tuple[Rows, Array]:
        """From the skin to the scan; and how alike the two face."""
        places, normals = figure.skin[some], figure.normals[some]
        found = target.closest(places, normals)
        return _along(some, places, found.points, found.normals, counts * ~found.rim), dot(found.normals, normals)

    def _backward(self, figure: Figure, target: AlignedTarget) -> tuple[Rows, Array]:
        """The mean of the two normals cancels the curve of the skin between its vertices."""
        theirs, ours = target.thinned(SAMPLES), np.flatnonzero(self._sighting.region & self._model.outer)
        skin = tree(np.hstack([figure.skin[ours], FACING_REACH * figure.normals[ours]]))
        near = ours[nearest(skin, theirs.features(FACING_REACH), eps=0.5)[1]]
        counts, normals = BACKWARD * theirs.areas / (ALIKE * self._model.fineness[near]) ** 2, figure.normals[near]
        found = _along(near, figure.skin[near], theirs.points, unit(normals + theirs.normals), counts, slack=1.5)
        return found, dot(normals, theirs.normals)

    def _weighed(self, found: Rows, facing: Array, tolerance: float, seen: Gaps) -> Rows:
        room, gaps = seen.room[found.vertices], found.gaps
        grain = GRAIN * self._sighting.grain(seen.figure.world_from_model.scale) * self._model.bare[found.vertices]
        variances = (tolerance * self._model.fineness[found.vertices]) ** 2 + grain**2
        spreads, misses = variances + (ROOM_SPREAD * room) ** 2, gaps - room
        letting_go = (1 + misses**2 / spreads) ** np.where(misses > 0, 2 - seen.smoothness[found.vertices], 1)
        pulls = seen.hugging[found.vertices] * falling(-facing, (-0.8, -0.2)) / spreads / letting_go
        pushes = OUTSIDE * (gaps < 0) * falling(-facing, (-0.5, 0)) / np.sqrt(variances * (variances + gaps**2))
        gaps = (pulls * misses + pushes * gaps) / (pulls + pushes + TINY)
        return found._replace(gaps=gaps, weights=found.weights * (pulls + pushes))

    def _stepped(self, figure: Figure, data: tuple[Array, Array], build: int | None, firmness: float = 1) -> Figure:
        hessian, gradient = map(np.add, data, self._priors.at(figure, build, firmness))
        damping, keys = 1e-4 * hessian.diagonal() + 1e-6, slice(-len(figure.expression), None)
        damping[WHOLE : WHOLE + figure.angles.size] += JOINT_DAMPING
        damping[keys] += 1e9 * (figure.expression == np.where(gradient[keys] > 0, 0, 1))  # At the end of its range.
        if self._like:
            damping[WHOLE - 1] = damping[WHOLE + figure.angles.size : keys.start] = 1e12
        return figure.changed(-linalg.cho_solve(linalg.cho_factor(hessian + np.diag(damping)), gradient))


def _with_arms_towards(figure: Figure, goals: Array, is_known: Array) -> Figure:
    """From rest. An elbow bends one way only, so small steps cannot find how a raised arm is turned at its shoulder."""
    model, angles = figure.model, figure.angles.copy()
    rig = model.rigs["game"]
    for side in "lr":
        bones = [rig.share(f"{bone}_{side}")[model.skin] for bone in ("clavicle", "upperarm", "lowerarm", "hand")]
        joints = np.array([above * below * model.areas * is_known for above, below in pairwise(bones)])
        joints /= joints.sum(axis=1, keepdims=True) + TINY
        arms = (unit(np.diff(joints @ skin, axis=0)) for skin in (goals, figure.skin))
        theirs, ours = (np.array([upper, cross(upper, lower)]) for upper, lower in arms)
        turn = nearest_rotation(theirs.T @ ours + STRAIGHT * np.eye(3))
        angles[rig.names.tolist().index(f"upperarm_{side}")] = Rotation.from_matrix(turn).as_rotvec()
    return replace(figure, angles=angles)


def _along(vertices: Array, places: Array, goals: Array, normals: Array, counts: Array, slack: float = 1) -> Rows:
    """A goal that lies aside from its normal is only the nearest edge of what the scan shows."""
    gaps = dot(goals - places, normals)
    aside = length(goals - places - gaps[:, None] * normals)
    return Rows(vertices, places, normals, gaps, counts * falling(aside / slack, ASIDE))


def _normal_equations(figure: Figure, asked: list[Rows]) -> tuple[Array, Array]:
    """The Hessian and the gradient of half the weighted squares."""
    vertices, places, directions, gaps, weights = map(np.concatenate, zip(*asked, strict=True))
    kept = np.flatnonzero(weights > 1e-3)
    roots = np.sqrt(weights[kept])
    slopes = figure.slopes(vertices[kept], places[kept], directions[kept] * roots[:, None])
    return slopes.T @ slopes, -slopes.T @ (roots * gaps[kept]).astype(np.float32)
