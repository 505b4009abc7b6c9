"""A mesh's own data, copied in bulk."""

from contextlib import ExitStack
from typing import Any, cast

import numpy as np
from bpy.types import Curves, Float2Attribute, FloatVectorAttribute, IntAttribute, Mesh, PointCloud, bpy_prop_collection

from ...core.mesh.arrays import Array


def array(items: Any, name: str, width: int = 3, kind: type = np.float32) -> Array:
    """A property of every item. The types are Blender's own, which is what makes it a plain copy."""
    values: Array = np.empty(len(items) * width, kind)
    items.foreach_get(name, values)
    return values.reshape(-1, width) if width > 1 else values


def positions(data: Any) -> Array:
    attribute = data.attributes.get("position")
    return np.zeros((0, 3), np.float32) if attribute is None else array(attribute.data, "vector")


def corner_vertices(mesh: Any) -> Array:
    return array(mesh.attributes[".corner_vert"].data, "value", 1, np.int32) if mesh.loops else np.zeros(0, np.int32)


def triangles(mesh: Mesh) -> Array:
    return corner_vertices(mesh)[array(mesh.loop_triangles, "loops", 3, np.uint32)]


def fill(items: bpy_prop_collection, name: str, values: Array, kind: type = np.float32) -> None:
    items.foreach_set(name, np.ascontiguousarray(values, kind).ravel())


def attribute(data: Mesh | Curves | PointCloud, name: str) -> Array | None:
    """One of vectors, floats or integers."""
    if (found := data.attributes.get(name)) is None:
        return None
    if isinstance(found, FloatVectorAttribute):
        return array(found.data, "vector")
    return array(cast(IntAttribute, found).data, "value", 1, np.int32 if found.data_type == "INT" else np.float32)


def set_attribute(data: Mesh | Curves, name: str, values: Array | None, domain: str = "POINT") -> None:
    """It is made if need be. With no `values`, it is removed."""
    found = data.attributes.get(name)
    if values is None:
        return data.attributes.remove(found) if found else None
    whole = values.dtype.kind == "i"
    kind = "FLOAT_VECTOR" if values.ndim == 2 else "INT" if whole else "FLOAT"
    found = found or data.attributes.new(name, kind, domain)  # type: ignore[arg-type]
    items = cast(IntAttribute, found).data
    return fill(items, "vector" if values.ndim == 2 else "value", values, np.int32 if whole else np.float32)


def set_uvs(mesh: Mesh, name: str, uvs: Array) -> None:
    """As an attribute. Written as a UV layer, they would change in each copy that still shares them too."""
    fill(cast(Float2Attribute, mesh.attributes[name]).data, "vector", uvs)


def move(undo: ExitStack, points: bpy_prop_collection, coordinates: Array) -> None:
    undo.callback(fill, points, "co", array(points, "co"))
    fill(points, "co", coordinates)
