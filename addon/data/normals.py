"""Keeps a mesh's custom normals with its surface."""

from contextlib import ExitStack

import numpy as np
from bpy.types import Mesh, Object

from ...core.mesh.arrays import Array, dot
from . import arrays
from .access import mesh_of

FREE = "custom_normal"


def bind(undo: ExitStack, obj: Object) -> None:
    """From Blender 4.5 they may be plain vectors, which no shape key or bone turns. Store those against the faces."""
    mesh = mesh_of(obj)
    if (free := mesh.attributes.get(FREE)) is None or free.data_type != "FLOAT_VECTOR":
        return
    domain, values, normals = free.domain, arrays.attribute(mesh, FREE), _normals(mesh)

    def put_back() -> None:
        arrays.set_attribute(mesh, FREE, None)
        arrays.set_attribute(mesh, FREE, values, domain)

    undo.callback(put_back)
    mesh.attributes.remove(free)
    _set(mesh, normals)


def turn_over(undo: ExitStack, obj: Object) -> None:
    """Reverse the faces of a mesh that has become its mirror image."""
    _turn_over(mesh := mesh_of(obj))
    undo.callback(_turn_over, mesh)


def _turn_over(mesh: Mesh) -> None:
    if not mesh.has_custom_normals:
        return mesh.flip_normals()
    normals = _normals(mesh)
    mesh.attributes.remove(mesh.attributes[FREE]) if FREE in mesh.attributes else _set(mesh, 0 * normals)
    plain = _normals(mesh)
    starts, sizes = (arrays.array(mesh.polygons, name, 1, np.int32) for name in ("loop_start", "loop_total"))
    starts, sizes = starts.repeat(sizes), sizes.repeat(sizes)
    mesh.flip_normals()  # Each face keeps its first corner.
    order = starts + (starts - np.arange(len(starts))) % sizes
    return _set(mesh, (normals - 2 * dot(normals, plain)[:, None] * plain)[order])


def refresh(mesh: Mesh) -> None:
    """After positions were written in bulk. Only setting one tells every Blender that its normals are out of date."""
    if mesh.vertices:
        mesh.vertices[0].co = mesh.vertices[0].co
    mesh.update()


def _normals(mesh: Mesh) -> Array:
    refresh(mesh)
    return arrays.array(mesh.corner_normals, "vector")


def _set(mesh: Mesh, normals: Array) -> None:
    mesh.normals_split_custom_set(normals.tolist())
