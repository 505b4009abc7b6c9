"""Which parts of a carried object move as one piece."""

import numpy as np
from bpy.types import Object

from ....core.mesh.analysis.spheres import is_ball
from ....core.mesh.arrays import Array
from ...data.access import stored


def solid_parts(obj: Object, points: Array, extent: float) -> list[Array]:
    """Which `points` of it move as one, if it is rigid: all of them, or those of each of two eyeballs."""
    everything, choice = np.ones(len(points), bool), stored(obj).carry_as
    if getattr(obj.data, "dimensions", "") == "2D":  # Such a curve cannot leave its plane.
        return [everything]
    if choice == "FOLLOW" or len(points) < 4:
        return []
    arms = points - points.mean(axis=0)
    side = arms @ np.linalg.eigh(arms.T @ arms)[1][:, -1] > 0
    if obj.type == "MESH" and is_ball(points, extent):
        return [everything]
    if obj.type == "MESH" and is_ball(points[side], extent) and is_ball(points[~side], extent):
        return [side, ~side]
    on_bone = any(
        getattr(constraint, "subtarget", "") for constraint in obj.constraints if constraint.type == "CHILD_OF"
    )
    return [everything] if choice == "RIGID" or obj.parent_type == "BONE" or on_bone else []
