"""Draws over the viewport, so that previews, heat maps, outlines and landmarks change none of the user's data."""

from collections.abc import Callable
from typing import TYPE_CHECKING, cast

import bpy
import numpy as np
from bpy.types import ID, Mesh, Object, RegionView3D

from ...core.mesh.arrays import Array
from ..data import arrays, objects, reading, skin
from ..data.access import depsgraph, mesh_of, stored
from ..editing import keys
from ..jobs.refine import Refining
from ..review.change_map import colours_of
from ..scene.results import change
from . import annotations, figures, painting, picking
from .activity import refining, running

if TYPE_CHECKING:
    from ...core.mesh.analysis.outlines import Outlines

PREVIEW_COLOUR, SKIN_COLOUR = np.array([1.0, 0.62, 0.25, 1.0]), np.array([0.55, 0.55, 0.55, 1.0])
OUTLINE_COLOUR = np.array([1.0, 0.25, 0.0, 1.0])
IN_FRONT = 0.5  # Of its distance from the eye: the moving preview shows over both objects.
NEARER = 0.997  # Of its distance from the eye, so that a heat map wins over the two surfaces in its place.
THROUGH = 0.988  # Outlines show from a little under the skin too, as between the lips.

_handlers: list[object] = []
_outlines: dict[tuple[int, ...], "Outlines"] = {}  # Of the last mesh that was shown so.


def start() -> None:
    space = bpy.types.SpaceView3D
    _handlers.append(space.draw_handler_add(_draw_surface, (), "WINDOW", "POST_VIEW"))
    _handlers.append(space.draw_handler_add(annotations.draw, (), "WINDOW", "POST_PIXEL"))
    bpy.app.handlers.save_pre.append(picking.unhide_before_saving)


def stop() -> None:
    for operator in (*picking.active, *refining):
        operator.cancel(bpy.context)
    bpy.app.handlers.save_pre.remove(picking.unhide_before_saving)
    while _handlers:
        bpy.types.SpaceView3D.draw_handler_remove(_handlers.pop(), "WINDOW")
    painting.forget()
    _outlines.clear()


def _draw_surface() -> None:
    view = cast(RegionView3D, bpy.context.region_data)
    if refining:
        _draw_steering(view, refining[0].session)
    elif running:
        if (shape := running[0].shape) and shape.iteration and shape.triangles is not None:
            drawing = lambda: painting.shaded(view, shape.iteration.positions, shape.triangles, PREVIEW_COLOUR)  # noqa: E731
            painting.draw("surface", (shape, 0), drawing, view, IN_FRONT)
    elif picking.active and picking.active[0].draws_skin:
        picker = picking.active[0].picker
        shown, (points, faces) = (picker, painting.eye_of(view)), picker.skin_surface()
        painting.draw("surface", shown, lambda: painting.shaded(view, points, faces, SKIN_COLOUR), view, 1)
    elif (source := objects.shown_source()) and source.mode == "OBJECT":
        _draw_result(view, source)


def _draw_result(view: RegionView3D, source: Object) -> None:
    kind, report = figures.shown_map(source)
    outlined = stored(source).displayed and stored(source).display == "OUTLINES" and not picking.active
    if report is None or not (outlined or (kind != "NONE" and source.visible_get())):
        painting.forget()
        return
    mesh = cast(Mesh, source.evaluated_get(depsgraph()).data)
    probes = [mesh.vertices[index].co[:] for index in range(0, len(mesh.vertices), len(mesh.vertices) // 256 + 1)]
    state = kind, report["seconds"], len(mesh.vertices), probes, np.array(source.matrix_world).tolist()

    name = keys.HEAT_MAPS.get(kind, change.DISTANCE)

    def positions() -> Array:
        return reading.transform(source.matrix_world, reading.positions(mesh))

    def outlines() -> "Outlines":
        if (key := (mesh_of(source).session_uid, len(mesh.vertices), len(mesh.polygons))) not in _outlines:
            from ...core.mesh.analysis.outlines import Outlines

            points, faces = positions(), reading.triangles(mesh)
            _outlines.clear()
            _outlines[key] = Outlines(points, faces[skin.on_skin(points, faces)[faces[:, 0]]])
        return _outlines[key]

    def heat() -> painting.Drawing:
        values = cast(Array, arrays.attribute(mesh, name))
        if kind == "CHANGE":
            measured = cast(Array, arrays.attribute(mesh, change.MEASURED))
            colours = np.insert(colours_of(values / report["color_range"], measured), 3, 1, axis=1)
        else:
            colours = figures.heat_colours(kind, values, report)
        return painting.shaded(view, positions(), reading.triangles(mesh), colours)

    if outlined:
        _draw_outlines(view, state, positions, outlines())
    elif name in mesh.attributes:
        painting.draw("surface", (state, 0), heat, view, NEARER)


def _draw_steering(view: RegionView3D, session: Refining) -> None:
    steering, controls = session.steering, stored(cast(ID, bpy.context.window_manager))
    shown = steering.positions, steering.regions, steering.skin_only
    if steering.ignore is not None and steering.ignore.any():
        painting.draw("ignored", (steering.ignore,), lambda: figures.ignored(steering), view, NEARER)
    if controls.wire:
        painting.draw(
            "wire", shown, lambda: (steering.positions, figures.paints(steering), session.edges), view, NEARER
        )
    else:
        painting.draw("paints", shown, lambda: figures.painted(steering), view, NEARER)
        _draw_outlines(view, steering.positions, lambda: steering.positions, session.outlines)


def _draw_outlines(view: RegionView3D, shown: object, positions: Callable[[], Array], outlines: "Outlines") -> None:
    """Over the scan, wherever that is. Only the source's own skin, which is drawn clear, hides them."""

    def lines() -> painting.Drawing:
        return (points := positions()), OUTLINE_COLOUR, outlines.seen_from(points, np.array(eye))

    painting.draw("clear", (shown,), lambda: (positions(), np.zeros(4), outlines.triangles), view, IN_FRONT)
    painting.draw("outlines", (shown, eye := painting.eye_of(view)), lines, view, IN_FRONT * THROUGH)
