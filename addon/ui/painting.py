"""What the overlay draws with: batches of triangles, lines and points, kept for as long as they show the same."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from bpy.types import RegionView3D

from ...core.mesh.arrays import Array, cross, unit
from . import figures

if TYPE_CHECKING:
    from gpu.types import GPUBatch

Drawing = tuple[Array, Array, Array | None]  # Positions, colours, and lines or triangles. Without those it is points.

_drawn: dict[str, tuple[tuple[object, ...], "GPUBatch | None"]] = {}


def forget() -> None:
    _drawn.clear()


def draw(name: str, shown: tuple[object, ...], make: Callable[[], Drawing], view: RegionView3D, share: float) -> None:
    """At this `share` of its distance from the eye. It is made anew once anything that is `shown` has changed."""
    import gpu
    from gpu_extras.batch import batch_for_shader
    from mathutils import Matrix

    shader = gpu.shader.from_builtin("SMOOTH_COLOR")
    if name not in _drawn or not all(map(_is_same, _drawn[name][0], shown)):
        positions, colours, indices = make()
        indices = np.ascontiguousarray(indices, np.int32) if indices is not None and len(indices) else None
        content = {
            "pos": positions.astype(np.float32),
            "color": (colours * np.ones((len(positions), 1))).astype(np.float32),
        }
        kind = "POINTS" if indices is None else "LINES" if indices.shape[1] == 2 else "TRIS"
        made = batch_for_shader(shader, kind, content, indices=indices) if len(positions) else None  # type: ignore[arg-type]
        _drawn[name] = shown, made
    if (batch := _drawn[name][1]) is None:
        return
    nearer = (
        Matrix.Scale(share, 4) if view.is_perspective else Matrix.Translation((0, 0, (1 - share) * view.view_distance))
    )
    gpu.state.depth_test_set("LESS_EQUAL")
    gpu.state.depth_mask_set(True)
    gpu.state.blend_set("ALPHA")
    with gpu.matrix.push_pop():  # type: ignore[attr-defined]
        gpu.matrix.load_matrix(nearer @ view.view_matrix)
        batch.draw(shader)
    gpu.state.blend_set("NONE")
    gpu.state.depth_mask_set(False)
    gpu.state.depth_test_set("NONE")


def _is_same(one: object, other: object) -> bool:
    return one is other or (isinstance(one, str | int | float | tuple | list) and one == other)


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
