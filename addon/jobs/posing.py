"""Puts a fit whose pose was solved into the scene: the character in its rest pose, and the pose as an action."""

from dataclasses import dataclass

import numpy as np

from ...core import Result, Skeleton
from ...core.mesh.arrays import Array, apply

STANDING = 0.03  # Of its height. A template whose lowest point is this near to its rig's origin stands on that.


@dataclass(frozen=True)
class Unposed:
    """A rest shape that stands where the template does, grown about its rig's origin."""

    rest: Array
    ends: Array
    shift: Array  # From the core's.

    @staticmethod
    def of(result: Result, template: Array, origin: Array) -> "Unposed":
        from ...core.mesh.rotations import best_similarity

        assert result.pose
        whole = best_similarity(template, result.pose.rest)
        goal = origin + whole.scale * (template - origin)
        shift = goal.mean(axis=0) - result.pose.rest.mean(axis=0)
        if abs(template[:, 2].min() - origin[2]) < STANDING * np.ptp(template[:, 2]):
            shift[2] = goal[:, 2].min() - result.pose.rest[:, 2].min()
        return Unposed(result.pose.rest + shift, result.pose.ends + shift, shift)

    def matrices(self, result: Result) -> Array:
        """From this rest shape to the pose of a `result` that has the same."""
        assert result.pose
        matrices = result.pose.matrices.copy()
        matrices[:, :3, 3] -= matrices[:, :3, :3] @ self.shift
        return matrices

    def under_the_pose(self, shapes: list[Array], result: Result, skeleton: Skeleton) -> list[Array]:
        """The rest shapes that the result's pose bends into these."""
        totals = skeleton.weights.T @ np.ones(len(skeleton.ends))
        blends = (skeleton.weights.T @ self.matrices(result)[:, :3, :3].reshape(-1, 9)).reshape(-1, 3, 3)
        blends = np.where(totals[:, None, None] > 0, blends / np.maximum(totals, 1e-9)[:, None, None], np.eye(3))
        backs = np.linalg.pinv(blends, 0.2)
        return [self.rest + apply(backs, shape - result.positions) for shape in shapes]
