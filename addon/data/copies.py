"""A copy of a mesh object that depends on nothing."""

import bpy
from bpy.types import Object

from . import reading
from .access import active_scene, depsgraph
from .modifiers import Stack, probe


def plain_copy(obj: Object) -> Object:
    """Whole, if mirrored; with its UVs, groups and materials, and without keys, modifiers, parent or transform."""
    with probe(obj, Stack(obj, {"MIRROR"}, rest := reading.basis(obj)).names) as evaluated:
        mesh = bpy.data.meshes.new_from_object(evaluated(rest), preserve_all_data_layers=True, depsgraph=depsgraph())
    for index, slot in enumerate(obj.material_slots):
        mesh.materials[index] = slot.material
    copy = bpy.data.objects.new("Snugfit", mesh)
    if obj.matrix_world.is_negative:
        mesh.flip_normals()
    active_scene().collection.objects.link(copy)
    return copy
