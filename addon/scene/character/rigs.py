"""Reads and changes an armature's rest pose."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import bpy
import numpy as np
from bpy.types import Object

from ....core.geometry.arrays import Array, length
from ..data.access import active_scene, view_layer
from ..data.transaction import assign

SIZES = ("head_radius", "tail_radius", "envelope_distance", "bbone_x", "bbone_z")


@contextmanager
def at_rest(rigs: list[Object]) -> Iterator[None]:
    """Without their poses for a while."""
    with ExitStack() as after:
        after.callback(view_layer().update)
        for rig in rigs:
            assign(after, rig.data, "pose_position", "REST")
        view_layer().update()
        yield


def read_bones(rig: Any) -> dict[str, Array]:
    """Per bone, in the armature's space: its head, its tail, its Z axis, and its SIZES."""
    return {
        bone.name: np.array(
            [
                *bone.head_local,
                *bone.tail_local,
                *bone.matrix_local.col[2][:3],
                *(getattr(bone, name) for name in SIZES),
            ]
        )
        for bone in rig.data.bones
    }


def write_bones(rig: Any, bones: dict[str, Array]) -> None:
    before = read_bones(rig)
    with _editing(rig):
        for bone in rig.data.edit_bones:
            if (row := bones.get(bone.name)) is not None:
                bone.head, bone.tail = row[:3], row[3:6]
        for bone in rig.data.edit_bones:  # Only now, since a connected head moves its parent's tail.
            if (row := bones.get(bone.name)) is not None:
                bone.align_roll(row[6:9])
                for name, size in zip(SIZES, row[9:], strict=True):
                    setattr(bone, name, size)
    for name, row in read_bones(rig).items():  # Or it would stretch the skin in the rest pose.
        for constraint in rig.pose.bones[name].constraints:
            if constraint.type == "STRETCH_TO":
                constraint.rest_length *= length(row[3:6] - row[:3]) / length(before[name][3:6] - before[name][:3])


@contextmanager
def _editing(rig: Any) -> Iterator[None]:
    """In Edit Mode, even if it is hidden, with the selection put back afterwards."""
    layer, shelf = view_layer(), active_scene().collection.objects
    with ExitStack() as after:
        assign(after, layer.objects, "active", layer.objects.active)
        for one in list(layer.objects.selected):
            after.callback(one.select_set, True)
            one.select_set(False)
        if rig.name not in shelf:
            shelf.link(rig)
            after.callback(shelf.unlink, rig)
        assign(after, rig, "hide_viewport", False)
        assign(after, rig.data, "use_mirror_x", False)
        layer.update()
        after.callback(rig.hide_set, rig.hide_get())
        rig.hide_set(False)
        layer.objects.active = rig
        after.enter_context(bpy.context.temp_override(active_object=rig, object=rig))
        after.callback(bpy.ops.object.mode_set, mode=rig.mode)
        bpy.ops.object.mode_set(mode="EDIT")
        yield
