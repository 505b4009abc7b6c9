"""Keeps a character's layers of clothes in their order."""

from bpy.types import Object

from ....core.inputs import Surface
from ....core.mesh.arrays import Array
from ...data.access import mesh_of
from ...data.arrays import triangles
from . import family
from .parts import Parts
from .planning import Skin


def keep_in_order(skin: Skin, parts: Parts | None, objs: dict[Object, tuple[Array, Array]], growth: float) -> None:
    """Each of the `things` has its points on the `skin`, and where they were carried to, which may change."""
    from ....core.character.carrying.layers import keep_layers

    layers = [
        (Surface(before, triangles(mesh_of(obj))), after)
        for obj, (before, after) in objs.items()
        if family.has_own_shape(obj) and len(before) and len(mesh_of(obj).polygons)
        if not (parts and parts.seated_in(before))
    ]
    if len(layers) > 1:
        keep_layers(skin.prepared, [layer for layer, _ in layers], [after for _, after in layers], growth)
