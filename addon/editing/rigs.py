"""Reads and changes an armature's rest pose."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import cast

import bpy
import numpy as np
from bpy.types import Armature, Object, PoseBone
from mathutils import Matrix

from ...core.mesh.arrays import Array
from ..data.access import active_scene, view_layer
from ..data.transaction import assign

SIZES = ("head_radius", "tail_radius", "envelope_distance", "bbone_x", "bbone_z")


def pose_bones(obj: Object) -> list[PoseBone]:
    return list(obj.pose.bones) if obj.pose else []


@dataclass(frozen=True)
class Skeleton:
    """The bones' matrices in the armature's space, parents first."""

    names: list[str]
    parents: list[int]  # -1 for none.
    lengths: Array
    rest: Array
    pose: Array

    @staticmethod
    def of(rig: Object) -> "Skeleton":
        bones, posed = cast(Armature, rig.data).bones, {bone.name: bone.matrix for bone in pose_bones(rig)}
        numbers = {bone.name: number for number, bone in enumerate(bones)}
        return Skeleton(
            list(numbers),
            [numbers[bone.parent.name] if bone.parent else -1 for bone in bones],
            np.array([bone.length for bone in bones]),
            np.array([bone.matrix_local for bone in bones], float).reshape(-1, 4, 4),
            np.array([posed[name] for name in numbers], float).reshape(-1, 4, 4),
        )

    def own_poses(self) -> Array:
        """How each bone has moved against its parent, in its own space."""
        deformations = np.concatenate([self.pose @ np.linalg.inv(self.rest), [np.eye(4)]])
        return np.linalg.pinv(deformations[self.parents] @ self.rest) @ self.pose

    def posed_like(self, other: "Skeleton", stride: float) -> Array:
        """Its bones' matrices if each were turned against its parent as the `other`'s is."""
        ours, pose = np.tile(np.eye(4), (len(self.names) + 1, 1, 1)), np.empty_like(self.rest)  # From rest to pose.
        own = other.own_poses()
        own[:, :3, 3] *= stride
        for bone, parent in enumerate(self.parents):
            pose[bone] = ours[parent] @ self.rest[bone] @ own[bone]
            ours[bone] = pose[bone] @ np.linalg.inv(self.rest[bone])
        return pose

    def points(self, matrices: Array) -> Array:
        """(B, 3, 3): each bone's head, tail, and the end of its Z axis."""
        heads, arms = matrices[:, :3, 3], matrices[:, :3, :3] * self.lengths[:, None, None]
        return np.stack([heads, heads + arms[:, :, 1], heads + arms[:, :, 2]], axis=1)


def unposed(rig: Object) -> Skeleton:
    """With only its constraints and drivers at work. A copy is evaluated, so the user's pose is never touched."""
    copy = cast(Object, rig.copy())
    try:
        active_scene().collection.objects.link(copy)
        copy.hide_viewport = False
        if copy.animation_data:
            copy.animation_data.use_tweak_mode = copy.animation_data.use_nla = False
            copy.animation_data.action = None
        for bone in pose_bones(copy):
            bone.matrix_basis = Matrix()
        view_layer().update()
        return Skeleton.of(copy)
    finally:
        bpy.data.objects.remove(copy)


def write_bones(rig: Object, bones: dict[str, Array]) -> None:
    """Per bone, in the armature's space: its head, its tail, its Z axis, and its SIZES."""
    with editing(rig):
        edited = [(bone, bones[bone.name]) for bone in cast(Armature, rig.data).edit_bones if bone.name in bones]
        for bone, row in edited:
            bone.head, bone.tail = row[:3].tolist(), row[3:6].tolist()
        for bone, row in edited:  # Only now, since a connected head moves its parent's tail.
            bone.roll = 0  # `align_roll` is less exact near a roll of nothing.
            bone.roll = float(np.arctan2(row[6:9] @ bone.x_axis[:], row[6:9] @ bone.z_axis[:]))
            for name, size in zip(SIZES, row[9:], strict=True):
                setattr(bone, name, size)


@contextmanager
def editing(rig: Object) -> Iterator[None]:
    """In Edit Mode, even if it is hidden, with the selection put back afterwards."""
    layer, shelf = view_layer(), active_scene().collection.objects
    with ExitStack() as after:
        assign(after, layer.objects, "active", layer.objects.active)
        for selected in list(layer.objects.selected):
            after.callback(selected.select_set, True)
            selected.select_set(False)
        if rig.name not in shelf:
            shelf.link(rig)
            after.callback(shelf.unlink, rig)
        assign(after, rig, "hide_viewport", False)
        assign(after, rig.data, "use_mirror_x", False)
        layer.update()
        after.callback(rig.hide_set, rig.hide_get())
        after.callback(rig.select_set, False)
        rig.hide_set(False)
        layer.objects.active = rig
        after.enter_context(bpy.context.temp_override(active_object=rig, object=rig))
        after.callback(bpy.ops.object.mode_set, mode=rig.mode)
        bpy.ops.object.mode_set(mode="EDIT")
        yield
