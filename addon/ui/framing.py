"""Moves the 3D views to a place."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from bpy.types import Context

from ...core.mesh.arrays import Array, length, unit

MARGIN = 3.2  # Times the place's radius: the view's distance at a lens of 50 mm.


def _views(context: Any) -> Iterator[Any]:
    for area in context.screen.areas if context.screen else ():
        if area.type == "VIEW_3D" and area.spaces.active.region_3d.view_perspective != "CAMERA":
            yield area.spaces.active


def frame(context: Context, points: Array, least_radius: float = 0, side: Array | None = None) -> None:
    """Look at these points of the world, from the direction `side` if given."""
    from mathutils import Vector

    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    for space in _views(context):
        view = space.region_3d
        view.view_location = centre.tolist()
        view.view_distance = MARGIN * max(length(points - centre).max(), least_radius) * space.lens / 50
        if side is not None and side.any():
            view.view_rotation = Vector(unit(side).tolist()).to_track_quat("Z", "Y")


def frame_if_lost(context: Context, points: Array) -> None:
    """Only if no view shows most of them, at a size that can be made out."""
    some = np.insert(points[:: len(points) // 500 + 1], 3, 1, axis=1)
    for space in _views(context):
        x, y, _, w = np.array(space.region_3d.perspective_matrix) @ some.T
        inside = (np.abs(x) < w) & (np.abs(y) < w)
        if inside.mean() > 0.3 and np.ptp(x[inside] / w[inside]) + np.ptp(y[inside] / w[inside]) > 0.1:
            return
    frame(context, points)
