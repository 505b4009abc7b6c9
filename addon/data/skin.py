"""Tells a source's skin from what is set in it or hangs from it."""

import numpy as np
from bpy.types import Object

from ...core.errors import InputError
from ...core.inputs import Regions, Surface
from ...core.mesh.arrays import Array
from ...core.work import complete
from .access import active_scene, mesh_of
from .arrays import array


def on_skin(vertices: Array, triangles: Array) -> Array:
    """Which vertices are not those of eyeballs, teeth, lashes or other small or hidden pieces."""
    from ...core.registration.prepare.source import prepare_source

    try:
        return complete(prepare_source(Surface(vertices, triangles), Regions())).user_slots >= 0
    except InputError:
        return np.ones(len(vertices), bool)


def area_of(obj: Object) -> float:
    return float(array(mesh_of(obj).polygons, "area", 1).sum() * abs(obj.matrix_world.determinant()) ** (2 / 3))


def main_mesh(obj: Object | None) -> Object | None:
    """An armature stands for the largest mesh that it deforms or holds. Anything else stands for itself."""
    if obj is None or obj.type != "ARMATURE":
        return obj
    meshes = [obj for obj in active_scene().objects if obj.type == "MESH"]
    deformed = [mesh for mesh in meshes if any(getattr(each, "object", None) == obj for each in mesh.modifiers)]
    held = deformed or [mesh for mesh in meshes if mesh.parent == obj]
    return max(held, key=area_of) if len(held) > 1 else next(iter(held), obj)
