"""Draws over the viewport, so that previews, heat maps and landmarks change none of the user's data."""

from typing import Any

import bpy
import numpy as np

from ...core.geometry.arrays import Array, cross, unit
from ..scene.data import objects, reading
from ..scene.results import keys
from . import annotations, figures, picking
from .activity import refining, running

PREVIEW_COLOUR = np.array([1.0, 0.62, 0.25, 1.0])
IN_FRONT = 0.5  # Of its distance from the eye: the moving preview shows over both objects.
NEARER = 0.997  # Of its distance from the eye, so that a heat map wins over the two surfaces in its place.

_handlers: list[Any] = []
_drawn: dict[str, Any] = {}  # The last batch, and what it showed.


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
    _drawn.clear()


def _draw_surface() -> None:
    context: Any = bpy.context
    if refining:
        _draw_wire(context, refining[0].session)
        return
    if running:
        shape = running[0].shape
        if shape and shape.iteration and shape.triangles is not None:
            if _drawn.get("of") is not shape:
                _prepare(context, shape, shape.iteration.positions, shape.triangles, PREVIEW_COLOUR)
            _draw(context, IN_FRONT)
        return
    kind, source = context.scene.snugfit.heat_map, objects.shown_source()
    report = figures.report_of(source)
    if kind == "NONE" or source is None or report is None or source.mode != "OBJECT" or not source.visible_get():
        _drawn.clear()
        return
    mesh: Any = source.evaluated_get(context.evaluated_depsgraph_get()).data
    if (attribute := mesh.attributes.get(keys.HEAT_MAPS[kind])) is None:
        return
    probes = [mesh.vertices[index].co.copy() for index in range(0, len(mesh.vertices), len(mesh.vertices) // 16 + 1)]
    state = kind, report["seconds"], len(mesh.vertices), probes, source.matrix_world.copy()
    if not isinstance(_drawn.get("of"), tuple) or _drawn["of"] != state:
        colours = figures.heat_colours(kind, reading.array(attribute.data, "value", 1), report)
        _prepare(
            context,
            state,
            reading.transform(source.matrix_world, reading.positions(mesh)),
            reading.triangles(mesh),
            colours,
        )
    _draw(context, NEARER)


def _draw_wire(context: Any, session: Any) -> None:
    import gpu
    from gpu_extras.batch import batch_for_shader

    steering = session.steering
    if _drawn.get("of") is not steering.positions or _drawn.get("painted") is not steering.regions:
        shader = gpu.shader.from_builtin("SMOOTH_COLOR")
        batch = batch_for_shader(shader, "LINES", figures.wire(steering), indices=session.edges)
        _drawn.update(of=steering.positions, painted=steering.regions, shader=shader, batch=batch)
    _draw(context, NEARER)


def _prepare(context: Any, shown: Any, positions: Array, triangles: Array, colours: Array) -> None:
    import gpu
    from gpu_extras.batch import batch_for_shader

    from ...core.geometry.mesh import corner_matrix

    colours = colours * np.ones((len(positions), 1))
    if len(triangles):
        first = positions[triangles[:, 0]]
        vectors = cross(positions[triangles[:, 1]] - first, positions[triangles[:, 2]] - first)
        normals = unit(corner_matrix(triangles, len(positions)).T @ vectors)
        light = np.array(context.region_data.view_rotation.to_matrix()) @ figures.LIGHT
        colours[:, :3] *= (0.5 + 0.5 * np.abs(normals @ light))[:, None]
    shader = gpu.shader.from_builtin("SMOOTH_COLOR")
    content: Any = {"pos": positions.astype(np.float32), "color": colours.astype(np.float32)}
    indices: Any = np.ascontiguousarray(triangles, np.int32) if len(triangles) else None
    _drawn.update(
        of=shown,
        shader=shader,
        batch=batch_for_shader(shader, "TRIS" if len(triangles) else "POINTS", content, indices=indices),
    )


def _draw(context: Any, share: float) -> None:
    import gpu
    from mathutils import Matrix

    view = context.region_data
    nearer = (
        Matrix.Scale(share, 4) if view.is_perspective else Matrix.Translation((0, 0, (1 - share) * view.view_distance))
    )
    gpu.state.depth_test_set("LESS_EQUAL")
    gpu.state.depth_mask_set(True)
    with gpu.matrix.push_pop():  # type: ignore[attr-defined]
        gpu.matrix.load_matrix(nearer @ view.view_matrix)
        _drawn["batch"].draw(_drawn["shader"])
    gpu.state.depth_mask_set(False)
    gpu.state.depth_test_set("NONE")
