"""A mesh's own data, copied in bulk."""

from typing import Any

import numpy as np

from ....core.geometry.arrays import Array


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


def triangles(mesh: Any) -> Array:
    return corner_vertices(mesh)[array(mesh.loop_triangles, "loops", 3, np.uint32)]
