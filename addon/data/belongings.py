"""What a mesh has beside its shape, read for its shown surface, and added to another without harm to that one's own."""

from contextlib import ExitStack
from typing import TYPE_CHECKING, cast

import bpy
import numpy as np
from bpy.types import FloatColorAttribute, Object, ShapeKey, VertexGroup

from ...core.errors import InputError
from ...core.mesh.arrays import Array, mean_by
from . import arrays, reading
from .access import key_blocks, mesh_of
from .transaction import assign

if TYPE_CHECKING:
    from scipy import sparse

MOST_UV_MAPS = 8


def weights_of(obj: Object) -> "sparse.csc_matrix":
    """(vertices, groups)."""
    from scipy import sparse

    shape = len(mesh_of(obj).vertices), len(obj.vertex_groups)
    entries = [  # Blender offers no bulk access to vertex groups.
        (member.weight, vertex.index, member.group)
        for vertex in (mesh_of(obj).vertices if shape[1] else ())
        for member in vertex.groups
        if member.group < shape[1]
    ]
    weights, *places = np.reshape(entries, (-1, 3)).T
    return sparse.csc_matrix((weights, tuple(place.astype(int) for place in places)), shape)


def colours_of(obj: Object) -> dict[str, Array]:
    """Per vertex, linear and with alpha."""
    found = {}
    for attribute in mesh_of(obj).color_attributes:
        colours = np.nan_to_num(
            reading.array(cast(FloatColorAttribute, attribute).data, "color", 4), posinf=0, neginf=0
        )
        if attribute.domain == "CORNER":
            corners = reading.corner_vertices(mesh_of(obj))
            colours = mean_by(corners, colours, np.ones(len(corners)), len(mesh_of(obj).vertices))
        if attribute.domain in ("POINT", "CORNER"):
            found[attribute.name] = colours
    return found


def add_key(undo: ExitStack, obj: Object, name: str, offsets: Array, like: ShapeKey, overwrite: bool) -> str:
    """Each of these returns the name that it got."""
    if not key_blocks(obj):
        undo.callback(obj.shape_key_remove, obj.shape_key_add(name="Basis", from_mix=False))
    block = next((block for block in key_blocks(obj)[1:] if block.name == name and overwrite), None)
    if block is None:
        undo.callback(obj.shape_key_remove, block := obj.shape_key_add(name=name, from_mix=False))
        block.value = 0
    else:  # Its value, drivers and keyframes stay.
        undo.callback(arrays.fill, block.points, "co", reading.array(block.points, "co"))
        assign(undo, block, "vertex_group", "")
        assign(undo, block, "relative_key", key_blocks(obj)[0])
    for end, value in ("slider_max", 10), ("slider_min", like.slider_min), ("slider_max", like.slider_max):
        assign(undo, block, end, value)
    arrays.fill(block.points, "co", reading.basis(obj) + offsets)
    return block.name


def add_group(undo: ExitStack, obj: Object, name: str, weights: Array, before: Array | None) -> str:
    """With the weights that it had `before`, an existing group is overwritten."""
    if before is None:
        undo.callback(obj.vertex_groups.remove, group := obj.vertex_groups.new(name=name))
    else:
        undo.callback(_set_weights, group := obj.vertex_groups[name], before)
    _set_weights(group, weights)
    return group.name


def _set_weights(group: VertexGroup, weights: Array) -> None:
    group.remove(np.flatnonzero(weights == 0).tolist())
    members = np.flatnonzero(weights)
    for vertex, weight in zip(members.tolist(), weights[members].tolist(), strict=True):
        group.add([vertex], weight, "REPLACE")


def add_uv_map(undo: ExitStack, obj: Object, name: str, uvs: Array, overwrite: bool) -> str:
    layers = mesh_of(obj).uv_layers
    if overwrite and name in layers:
        undo.callback(arrays.set_uvs, mesh_of(obj), name, reading.array(layers[name].uv, "vector", 2))
    elif len(layers) >= MOST_UV_MAPS:
        raise InputError(f'"{obj.name}" has no room for the UV map "{name}". Remove one, or leave UVs out.')
    else:
        name = layers.new(name=name, do_init=False).name  # type: ignore[union-attr]
        undo.callback(lambda: layers.remove(layers[name]))
    arrays.set_uvs(mesh_of(obj), name, uvs)
    return name


def add_colours(undo: ExitStack, obj: Object, name: str, colours: Array, overwrite: bool) -> str:
    attributes = mesh_of(obj).color_attributes

    def fill(values: Array) -> None:
        arrays.fill(cast(FloatColorAttribute, attributes[name]).data, "color", values)

    if overwrite and name in attributes:
        undo.callback(fill, reading.array(cast(FloatColorAttribute, attributes[name]).data, "color", 4))
    else:
        name = attributes.new(name, "FLOAT_COLOR", "POINT").name
        undo.callback(lambda: attributes.remove(attributes[name]))
        if len(attributes) == 1:
            attributes.active_color_name = attributes.default_color_name = name
    fill(colours[reading.corner_vertices(mesh_of(obj))] if attributes[name].domain == "CORNER" else colours)
    return name


def opposite(name: str, among: list[str]) -> str:
    """The group that a Mirror modifier gives its weights to."""
    return other if (other := bpy.utils.flip_name(name)) in among else name
