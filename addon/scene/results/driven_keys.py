"""The shape keys on the source's family that its blendshapes drive."""

import bpy
from bpy.types import Object

from ....core.mesh.arrays import Array
from ...data import drivers, reading
from ...data.access import mesh_of
from ...editing import keys
from ..character import family


def _driven(obj: Object, source: Object) -> dict[str, str]:
    """By the name of the source's key that drives each."""
    if obj.type != "MESH" or family.why_fixed(obj, reshaped=True) or not mesh_of(obj).is_property_set("snugfit"):
        return {}
    led = {drivers.leader_of(keys.block_named(obj, name), source): name for name in keys.names(obj, {keys.DRIVEN})}
    return {leader: name for leader, name in led.items() if leader}


def write(source: Object, shapes: dict[str, dict[Object, Array]]) -> None:
    """For each of the source's keys, by name, the shapes of the objects that it moves."""
    for obj in bpy.data.objects:
        earlier, new_keys = _driven(obj, source), []
        for name, moved in shapes.items():
            if obj in moved or name in earlier:
                shape = moved[obj] if obj in moved else reading.basis(obj)
                new_keys.append(keys.NewKey(name, name, shape, reuses=earlier.get(name, "")))
        if new_keys:
            for key, block in zip(new_keys, keys.write_keys(obj, new_keys, keys.DRIVEN, set(), None, {}), strict=True):
                if not key.reuses:
                    drivers.follow(block, keys.block_named(source, key.name))


def remove(source: Object) -> None:
    for obj in bpy.data.objects:
        if names := set(_driven(obj, source).values()):
            for name in names:
                drivers.release(keys.block_named(obj, name))
            keys.remove_keys(obj, {keys.DRIVEN}, only=names)
