"""Which parts of a carried object move as one piece."""

import numpy as np
from bpy.types import Object

from ....core.geometry.arrays import Array, length
from ..data.access import stored

ROUND = 0.12  # Of its radius: how far the vertices of an eyeball are from a sphere, as a root mean square.
LARGEST_EYE = 0.15  # Its radius, over the source's extent.


def solid_parts(thing: Object, points: Array, extent: float) -> list[Array]:
    """Which `points` of it move as one, if it is rigid: all of them, or those of each of two eyeballs."""
    everything, choice = np.ones(len(points), bool), stored(thing).carry_as
    if getattr(thing.data, "dimensions", "") == "2D":  # Such a curve cannot leave its plane.
        return [everything]
    if choice == "FOLLOW" or len(points) < 4:
        return []
    arms = points - points.mean(axis=0)
    side = arms @ np.linalg.eigh(arms.T @ arms)[1][:, -1] > 0
    if thing.type == "MESH" and _is_ball(points, extent):
        return [everything]
    if thing.type == "MESH" and _is_ball(points[side], extent) and _is_ball(points[~side], extent):
        return [side, ~side]
    on_bone = any(getattr(one, "subtarget", "") for one in thing.constraints if one.type == "CHILD_OF")
    return [everything] * (choice == "RIGID" or thing.parent_type == "BONE" or on_bone)


def ball_of(points: Array) -> tuple[Array, float]:
    """The centre and radius of the sphere that best fits them."""
    arms = points - (middle := points.mean(axis=0))
    centre = np.linalg.lstsq(np.insert(2 * arms, 3, 1, axis=1), (arms**2).sum(axis=1), rcond=1e-6)[0][:3]
    return middle + centre, float(length(arms - centre).mean())


def _is_ball(points: Array, extent: float) -> bool:
    if len(points) < 12:
        return False
    (centre, radius), spreads = ball_of(points), np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return (
        spreads[2] > 0.3 * spreads[0] and length(points - centre).std() < ROUND * radius < ROUND * LARGEST_EYE * extent
    )
