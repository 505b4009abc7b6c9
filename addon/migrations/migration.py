"""Brings what earlier versions stored in a .blend up to the present format."""

import bpy
from bpy.types import Object

from ..data.access import mesh_of, record_of
from ..editing import keys


def migrate(source: Object) -> None:
    """Landmarks and settings are unchanged since version 1, and curves, new in version 3, start empty.
    Before version 5 a bake had one material, which is still known by the record alone.

    What version 3 carried stays in its snapshots until the next Fit, Apply or Clear, since only those may move it.
    """
    record, mesh = record_of(source), mesh_of(source)
    if not 0 < record.format_version < keys.FORMAT_VERSION or mesh.library or source.mode == "EDIT":
        return
    if record.format_version < 2:
        record.mix_unknown = True
    for entry in keys.made(source, {keys.ITERATION}):  # So that edits from now on are noticed.
        if not entry.is_property_set("signature"):
            entry.signature = keys.signature(source, entry.name)[0]
    if not record.users_keys:
        keys.note_users_keys(source)
    record.bake = record.bake or bpy.data.materials.get(record.baked_material)
    record.format_version = keys.FORMAT_VERSION


@bpy.app.handlers.persistent
def migrate_file(*_: object) -> None:
    for obj in bpy.data.objects:
        if obj.type == "MESH" and mesh_of(obj).is_property_set("snugfit"):
            migrate(obj)
