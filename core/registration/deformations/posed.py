"""Any deformation in the rest pose, with a skeleton's pose on top. So a bent elbow costs the patches no strain."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...mesh.arrays import Array, apply, dot, length, rows, unit
from ...mesh.rotations import cofactors, nearest_rotation
from ...mesh.skinning import skinned
from ...settings import Settings
from ..constraints import Constraints, Embedding
from ..prepare.source import Source
from ..steps import Step
from .bones import Bones
from .shape import Shape, Solution

COLLAPSED = 0.15  # Of its volume. Where blending leaves less, it is not undone in full.


class Pose:
    """What some bones do to each vertex of the skin."""

    def __init__(self, bones: Bones) -> None:
        self.bones, self.maps = bones, bones.rig.weights @ bones.poses
        self.linear = self.maps.reshape(-1, 3, 4)[:, :, :3]
        minors = cofactors(self.linear)
        self.volumes = dot(minors[:, 0], self.linear[:, 0])
        self.backs = minors.transpose(0, 2, 1) / np.maximum(self.volumes, COLLAPSED)[:, None, None]
        if (flat := self.volumes < COLLAPSED).any():
            self.backs[flat] = nearest_rotation(self.linear[flat]).transpose(0, 2, 1)

    def taken_out(self, positions: Array) -> Array:
        """The rest shape that it bends into these."""
        model = self.bones.unposed.vertices
        return model + apply(self.backs, positions - skinned(self.maps, model))


@dataclass(frozen=True, eq=False)
class Posed(Shape):
    source: Source
    rest: Shape
    pose: Pose

    @cached_property
    def vertices(self) -> Array:
        return skinned(self.pose.maps, self.rest.vertices)

    def gradients(self, vertices: Array) -> Array:
        return rows(self.pose.linear, vertices) @ self.rest.gradients(vertices)

    def places(self, points: Embedding) -> Array:
        if points.rest is None:
            return (
                points.blend(len(self.vertices)) @ self.vertices
                if points.corners.shape[1] > 1
                else skinned(rows(self.pose.maps, points.anchors), self.rest.places(points))
            )
        return skinned(points.blend(len(self.pose.maps)) @ self.pose.maps, self.rest.places(points))

    def turned(self, points: Embedding, normals: Array) -> Array:
        return unit(apply(rows(self.pose.backs, points.anchors).transpose(0, 2, 1), self.rest.turned(points, normals)))

    def ahead(self, earlier: Shape | None, share: float) -> Posed:
        is_same = isinstance(earlier, Posed) and earlier.pose is self.pose
        return replace(self, rest=self.rest.ahead(earlier.rest, share)) if is_same else self  # type: ignore[union-attr]

    def of(self, source: Source) -> Posed:
        return Posed(source, self.rest.of(source), self.pose)

    def moved_to(self, positions: Array) -> Posed:
        moves = apply(self.pose.backs, positions - self.vertices)
        return replace(self, rest=self.rest.moved_to(self.rest.vertices + moves))

    def is_near(self, other: Shape) -> bool:
        return isinstance(other, Posed) and self.rest.is_near(other.rest)

    def solved(self, constraints: list[Constraints], gaps: list[Array], step: Step, settings: Settings) -> Solution:
        """The constraints are taken back to the rest pose, and solved there."""
        unposed, their_gaps = [], []
        for constraint, gap in zip(constraints, gaps, strict=True):
            anchors = (
                constraint.points.anchors if constraint.which is None else constraint.points.anchors[constraint.which]
            )
            their_gaps.append(apply(rows(self.pose.backs, anchors), gap))
            goals = constraint.gaps(self.rest.places(constraint.points)) + constraint.goals - their_gaps[-1]
            if constraint.normals is None or constraint.plane_weights is None:
                unposed.append(replace(constraint, goals=goals))
            else:
                normals = apply(rows(self.pose.linear, anchors).transpose(0, 2, 1), constraint.normals)
                unposed.append(
                    replace(
                        constraint,
                        goals=goals,
                        normals=unit(normals),
                        plane_weights=constraint.plane_weights * length(normals) ** 2,
                    )
                )
        rest, energy = yield from self.rest.solved(unposed, their_gaps, step, settings)
        return Posed(rest.source, rest, self.pose), energy
