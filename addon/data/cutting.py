"""Makes a mesh of some of another's triangles, with its UVs, colours and materials."""

from typing import Any

import bpy
import numpy as np
from bpy.types import Mesh

from ...core.mesh.arrays import Array
from .arrays import array, corner_vertices, fill, set_attribute

VALUES = {
    "FLOAT": ("value", 1),
    "FLOAT2": ("vector", 2),
    "FLOAT_VECTOR": ("vector", 3),
    "FLOAT_COLOR": ("color", 4),
    "BYTE_COLOR": ("color", 4),
}


def new_mesh(name: str, vertices: Array, polygons: Array) -> Mesh:
    """Smooth, of `polygons` that are all of one size."""
    mesh = bpy.data.meshes.new(name)
    mesh.vertices.add(len(vertices))
    mesh.loops.add(polygons.size)
    mesh.polygons.add(len(polygons))
    set_attribute(mesh, "position", vertices)
    set_attribute(mesh, ".corner_vert", polygons.ravel().astype(np.int32), "CORNER")
    fill(mesh.polygons, "loop_start", np.arange(0, polygons.size, polygons.shape[1]), np.int32)
    mesh.update(calc_edges=True)
    return mesh


def cut(name: str, mesh: Mesh, corners: Array, positions: Array, triangles: Array) -> Mesh:
    """Of these `positions` and `triangles`, which look as the `mesh` does at these `corners`, (T, 3).

    The caller gives it materials.
    """
    made, used = new_mesh(name, positions, triangles), np.zeros(len(positions), int)
    used[triangles] = corner_vertices(mesh)[corners]
    attribute: Any  # Each type has items of its own.
    for attribute in mesh.attributes:
        picked = {"POINT": used, "CORNER": corners.ravel()}.get(attribute.domain)
        if picked is not None and attribute.data_type in VALUES and attribute.name not in made.attributes:
            (word, width), kind = VALUES[attribute.data_type], attribute.data_type
            copy: Any = made.attributes.new(attribute.name, kind, attribute.domain)
            fill(copy.data, word, array(attribute.data, word, width)[picked])
    for layer in mesh.uv_layers:
        if layer.active_render:
            made.uv_layers.active = made.uv_layers[layer.name]
            made.uv_layers[layer.name].active_render = True
    if colours := mesh.color_attributes.active_color or next(iter(mesh.color_attributes), None):
        made.color_attributes.active_color_name = made.color_attributes.default_color_name = colours.name
    return made
