"""The source as one piece, which moves, turns and grows."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...mesh.arrays import Array
from ...mesh.rotations import Similarity, exponential, skew
from ...settings import Settings
from ..constraints import SYMMETRIC, Constraints, Embedding
from ..prepare.source import Source
from ..steps import Step
from .shape import Shape, Solution
from .sliding import unresisted

MOST_GROWTH = 0.1  # Per iteration, so that bad early matches cannot shrink the source away.


def motion_jacobian(arms: Array) -> Array:
    """(..., 3, 7): how points move with a small turn about the origin, a shift, and growth."""
    return np.concatenate([-skew(arms), np.broadcast_to(np.eye(3), (*arms.shape, 3)), arms[..., None]], axis=-1)


@dataclass(frozen=True, eq=False)
class Rigid(Shape):
    source: Source
    motion: Similarity = field(default_factory=Similarity)

    @cached_property
    def vertices(self) -> Array:
        return self.motion(self.source.vertices)

    def gradients(self, vertices: Array) -> Array:
        return np.tile(self.motion.scale * self.motion.rotation, (len(vertices), 1, 1))

    def places(self, points: Embedding) -> Array:
        return self.motion(self.source.rest_of(points))

    def turned(self, points: Embedding, normals: Array) -> Array:
        return self.motion.turn(normals)

    def is_near(self, other: Shape) -> bool:
        return False

    def solved(self, constraints: list[Constraints], gaps: list[Array], step: Step, settings: Settings) -> Solution:
        """One Gauss-Newton step."""
        yield
        matrix, right = np.diag([1e-9] * 6 + [1e-9 if settings.scaling else 1e12]), np.zeros(7)
        for constraint, gap in zip(constraints, gaps, strict=True):
            jacobian = motion_jacobian(constraint.goals + gap)
            matrix += jacobian.reshape(-1, 7).T @ (constraint.hessians()[:, SYMMETRIC] @ jacobian).reshape(-1, 7)
            right -= jacobian.reshape(-1, 7).T @ constraint.forces(gap).ravel()
        change = np.linalg.solve(matrix, right)
        change[:6] -= unresisted(constraints) @ change[:6]
        change *= min(1, MOST_GROWTH / (abs(change[6]) + 1e-12))
        move = Similarity(1 + change[6] * settings.scaling, exponential(change[:3]), change[3:6])
        return replace(self, motion=move @ self.motion), {}
