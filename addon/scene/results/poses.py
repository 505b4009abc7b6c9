"""The scan's pose, as an action of its own on the source's rig. The user's pose and action are kept for Clear."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import cast

import bpy
import numpy as np
from bpy.types import Action, AnimData, Armature, Object, PoseBone

from ....core.mesh.arrays import Array
from ...data import animation, arrays
from ...data.access import stored, view_layer
from ...data.transaction import assign
from ...editing.rigs import pose_bones
from ..character import family
from ..character.posing import Poser

CHANNELS = ("location", "rotation_quaternion", "rotation_euler", "rotation_axis_angle", "scale")
Values = dict[str, list[float]]  # Of each bone's channels, one after another.


def _values(rig: Object) -> Values:
    return {bone.name: [item for name in CHANNELS for item in getattr(bone, name)] for bone in pose_bones(rig)}


def _set_values(rig: Object, values: Values) -> None:
    for bone in (bone for bone in pose_bones(rig) if bone.name in values):
        for name, some in zip(CHANNELS, np.split(np.array(values[bone.name]), [3, 7, 10, 14]), strict=True):
            setattr(bone, name, some.tolist())
    view_layer().update()


def _set_action(undo: ExitStack, rig: Object, action: Action | None, slot: str = "") -> None:
    def put(action: Action | None, slot: str) -> None:
        data = cast(AnimData, rig.animation_data or rig.animation_data_create())
        data.action = action
        if action and slot and (found := action.slots.get(slot)):
            data.action_slot = found
        if not (action or data.nla_tracks or data.drivers):
            rig.animation_data_clear()

    undo.callback(put, *_action_of(rig))
    put(action, slot)


def _action_of(rig: Object) -> tuple[Action | None, str]:
    data = rig.animation_data
    return data.action if data else None, getattr(getattr(data, "action_slot", None), "identifier", "")


def _signature(action: Action) -> float:
    points = [arrays.array(curve.keyframe_points, "co", 2).ravel() for curve in animation.every_curve(action)]
    return float(np.cos(np.arange(len(values := np.concatenate([[0], *points])))) @ values)


def _record(undo: ExitStack, rig: Object, record: dict[str, object] | None) -> None:
    def put(record: dict[str, object] | None) -> None:
        stored(rig).pop("pose", None)
        if record:
            stored(rig)["pose"] = record

    undo.callback(put, stored(rig)["pose"].to_dict() if "pose" in stored(rig) else None)
    put(record)


def _posed(source: Object) -> Iterator[Object]:
    rigs = (rig for rig in family.armatures_of(source) if not rig.library and rig.is_property_set("snugfit"))
    return (rig for rig in rigs if "pose" in stored(rig))


def action_of(source: Object) -> Action | None:
    return next((stored(rig)["pose"].get("action") for rig in _posed(source)), None)


def write(undo: ExitStack, rig: Object, deforming: Array, poses: dict[float, Array], name: str) -> list[str]:
    """For each frame, the matrices that take the bones from rest to its pose, in the world. Returns warnings."""
    (theirs, slot), before, poser, frames = _action_of(rig), _values(rig), Poser(rig, deforming), dict[float, Values]()
    undo.callback(_set_values, rig, before)
    _set_action(undo, rig, None)
    shown = cast(Armature, rig.data).pose_position
    assign(undo, rig.data, "pose_position", "POSE")
    with ExitStack() as after:
        if rig.animation_data:
            assign(after, rig.animation_data, "use_nla", False)
        for frame, matrices in poses.items():
            if not poser.pose(matrices):
                frames = {}
                poser.clear()
                break
            frames[frame] = _values(rig)
    record: dict[str, object] = {"values": before, "slot": slot, "shown": shown}
    if theirs:
        record |= {"users_action": theirs, "was_kept": theirs.use_fake_user}
        assign(undo, theirs, "use_fake_user", True)
    if frames:
        undo.callback(bpy.data.actions.remove, ours := bpy.data.actions.new(name))
        _set_action(undo, rig, ours)
        _keyframe(rig, frames)
        ours.use_fake_user = True
        record |= {"action": ours, "signature": _signature(ours)}
    _record(undo, rig, record)
    view_layer().update()
    words = (
        f'The controls of "{rig.name}" could not be put into the scan\'s pose, so the character stands in its rest '
        "pose. To see the scan's, switch its limbs to FK or mute their constraints, and fit again."
    )
    return [words] if not frames else []


def _keyframe(rig: Object, frames: dict[float, Values]) -> None:
    for bone in pose_bones(rig):
        tables = np.split(np.array([values[bone.name] for values in frames.values()]), [3, 7, 10, 14], axis=1)
        for name, table in zip(CHANNELS, tables, strict=True):
            if name in ("location", _rotation_of(bone), "scale"):
                bone.keyframe_insert(name, frame=min(frames), group=bone.name)
                for axis, column in enumerate(_continuous(name, table).T):
                    curve = animation.curves(rig).find(bone.path_from_id(name), index=axis)
                    curve.keyframe_points.add(len(frames) - 1)
                    arrays.fill(curve.keyframe_points, "co", np.column_stack([list(frames), column]))
                    curve.update()


def _rotation_of(bone: PoseBone) -> str:
    return {"QUATERNION": CHANNELS[1], "AXIS_ANGLE": CHANNELS[3]}.get(bone.rotation_mode, CHANNELS[2])


def _continuous(channel: str, table: Array) -> Array:
    """So that nothing spins between two frames."""
    if channel == "rotation_quaternion":
        table[1:] *= np.cumprod(np.where((table[1:] * table[:-1]).sum(axis=1) < 0, -1, 1))[:, None]
    return np.unwrap(table, axis=0) if channel == "rotation_euler" else table


def take_out(undo: ExitStack, source: Object) -> list[Action]:
    """The rig is as before, unless the user has given it another action. Returns ours, if it is unedited."""
    spare = []
    for rig in list(_posed(source)):
        record = stored(rig)["pose"].to_dict()
        ours, theirs = record.get("action"), record.get("users_action")
        if _action_of(rig)[0] in (ours, None):
            undo.callback(_set_values, rig, _values(rig))
            _set_action(undo, rig, theirs, record["slot"])
            _set_values(rig, record["values"])
            assign(undo, rig.data, "pose_position", record["shown"])
            if theirs:
                assign(undo, theirs, "use_fake_user", bool(record["was_kept"]))
        _record(undo, rig, None)
        spare += [ours] if ours and ours.users == 1 and _signature(ours) == record["signature"] else []
    return spare


def keep(source: Object) -> None:
    """The pose and its action are the user's from now on."""
    for rig in list(_posed(source)):
        _record(ExitStack(), rig, None)


def remove(actions: list[Action], source: Object) -> None:
    """A new one takes the name that one of these leaves free."""
    names = [action.name for action in actions]
    bpy.data.batch_remove(actions)
    if (ours := action_of(source)) and ours.name.rpartition(".")[0] in names:
        ours.name = ours.name.rpartition(".")[0]
