"""What the overlay draws with: batches of triangles, lines and points, kept for as long as they show the same."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import bpy
import numpy as np
from bpy.types import RegionView3D

from ...core.mesh.arrays import Array, cross, unit
from . import figures

if TYPE_CHECKING:
    from gpu.types import GPUBatch, GPUShader

Drawing = tuple[Array, Array, Array | None]  # Positions, colours, and lines or triangles. Without those it is points.

POINT_SIZE = 2.0  # Pixels.

_drawn: dict[str, tuple[tuple[object, ...], "GPUBatch | None", "GPUShader"]] = {}


def forget() -> None:
    _drawn.clear()


def draw(name: str, shown: tuple[object, ...], make: Callable[[], Drawing], view: RegionView3D, share: float) -> None:
    """At this `share` of its distance from the eye. It is made anew once anything that is `shown` has changed."""
    import gpu
    from gpu_extras.batch import batch_for_shader
    from mathutils import Matrix

    if name not in _drawn or not all(map(_is_same, _drawn[name][0], shown)):
        positions, colours, indices = make()
        indices = np.ascontiguousarray(indices, np.int32) if indices is not None and len(indices) else None
        content = {
            "pos": positions.astype(np.float32),
            "color": (colours * np.ones((len(positions), 1))).astype(np.float32),
        }
        kind = "POINTS" if indices is None else "LINES" if indices.shape[1] == 2 else "TRIS"
        # Metal and Vulkan draw points only with a shader that sets their size.
        is_for_points = kind == "POINTS" and bpy.app.version >= (4, 5)
        shader = gpu.shader.from_builtin("POINT_FLAT_COLOR" if is_for_points else "SMOOTH_COLOR")
        made = batch_for_shader(shader, kind, content, indices=indices) if len(positions) else None  # type: ignore[arg-type]
        _drawn[name] = shown, made, shader
    _, batch, shader = _drawn[name]
    if batch is None:
        return
    nearer = (
        Matrix.Scale(share, 4) if view.is_perspective else Matrix.Translation((0, 0, (1 - share) * view.view_distance))
    )
    gpu.state.depth_test_set("LESS_EQUAL")
    gpu.state.depth_mask_set(True)
    gpu.state.blend_set("ALPHA")
    gpu.state.point_size_set(POINT_SIZE)
    with gpu.matrix.push_pop():  # type: ignore[attr-defined]
        gpu.matrix.load_matrix(nearer @ view.view_matrix)
        batch.draw(shader)
    gpu.state.blend_set("NONE")
    gpu.state.depth_mask_set(False)
    gpu.state.depth_test_set("NONE")


def _is_same(first: object, second: object) -> bool:
    return first is second or (isinstance(first, str | int | float | tuple | list) and first == second)


def shaded(view: RegionView3D, positions: Array, triangles: Array, colours: Array) -> Drawing:
    from ...core.mesh.topology import corner_matrix

    colours = colours * np.ones((len(positions), 1))
    if len(triangles):
        first = positions[triangles[:, 0]]
        vectors = cross(positions[triangles[:, 1]] - first, positions[triangles[:, 2]] - first)
        normals = unit(corner_matrix(triangles, len(positions)).T @ vectors)
        light = np.array(view.view_rotation.to_matrix()) @ figures.LIGHT
        colours[:, :3] *= (0.5 + 0.5 * np.abs(normals @ light))[:, None]
    return positions, colours, triangles


def eye_of(view: RegionView3D) -> tuple[float, ...]:
    """Its place, with a fourth entry of 1; or without perspective, the way towards it, with one of 0."""
    return tuple(np.array(view.view_matrix.inverted())[:, 3 if view.is_perspective else 2].tolist())
