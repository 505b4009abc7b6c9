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


def area_of(one: Object) -> float:
    return float(array(mesh_of(one).polygons, "area", 1).sum() * abs(one.matrix_world.determinant()) ** (2 / 3))


def main_mesh(one: Object | None) -> Object | None:
    """An armature stands for the largest mesh that it deforms or holds. Anything else stands for itself."""
    if one is None or one.type != "ARMATURE":
        return one
    meshes = [thing for thing in active_scene().objects if thing.type == "MESH"]
    deformed = [thing for thing in meshes if any(getattr(each, "object", None) == one for each in thing.modifiers)]
    held = deformed or [thing for thing in meshes if thing.parent == one]
    return max(held, key=area_of) if len(held) > 1 else next(iter(held), one)
