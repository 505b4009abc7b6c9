"""The F-curves of shape keys, before and after Blender's slotted actions."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import bpy
from bpy.types import Action, FCurve, Key, Object, ShapeKey

from .transaction import assign


def _curves_in(action: Any, slot: object) -> Any:
    if not hasattr(action, "slots"):
        return action.fcurves
    bags = (strip.channelbag(slot) for layer in action.layers for strip in layer.strips) if slot else ()
    return next((bag.fcurves for bag in bags if bag), [])


def curves(owner: Any) -> Any:
    """The collection of F-curves in this data block's action, or an empty list."""
    data = getattr(owner, "animation_data", None)
    return _curves_in(data.action, getattr(data, "action_slot", None)) if data and data.action else []


def every_curve(action: Action) -> Iterator[FCurve]:
    """Whichever slot it is for."""
    for slot in getattr(action, "slots", [None]):
        yield from _curves_in(action, slot)


def actions_of(owner: Object | Key) -> list[Action]:
    """The active one, and those of its NLA strips."""
    if not (data := owner.animation_data):
        return []
    found = [data.action, *(strip.action for track in data.nla_tracks for strip in track.strips)]
    return list(filter(None, dict.fromkeys(found)))


def moves(obj: Object, path: str, or_holds: bool = False) -> bool:
    """Whether a driver or keyframes change this property; or with `or_holds`, set it at all."""
    if not (data := obj.animation_data):
        return False
    keyed = (curve for action in actions_of(obj) for curve in every_curve(action) if curve.data_path == path)
    return any(curve.data_path == path for curve in data.drivers) or any(
        or_holds or curve.modifiers or len({point.co[1] for point in curve.keyframe_points}) > 1 for curve in keyed
    )


def curve_of(key: ShapeKey) -> Any:
    found = curves(key.id_data)
    return found.find(key.path_from_id("value")) if found else None


def own_action(undo: ExitStack, keys: Key) -> Action | None:
    """Give the keys an action that nothing else uses. Returns the user's, if a copy had to take its place.

    Left to itself, Blender 4.4 and later would put our curves into the object's action.
    """
    if keys.animation_data is None:
        undo.callback(keys.animation_data_clear)
    data: Any = keys.animation_data or keys.animation_data_create()
    theirs = data.action
    if theirs and not theirs.library and theirs.users - theirs.use_fake_user == 1:
        return None
    ours = theirs.copy() if theirs else bpy.data.actions.new("Snugfit")
    ours.use_fake_user = False
    undo.callback(bpy.data.actions.remove, ours)
    assign(undo, data, "action", ours)
    return theirs


def give_back(keys: Key, theirs: Action) -> None:
    """Put the user's action in place of our copy, unless they have since changed the copy."""
    data = keys.animation_data
    if not data or not (ours := data.action) or ours == theirs:
        return
    slot = getattr(data, "action_slot", None)
    twin = slot and next(
        (action_slot for action_slot in theirs.slots if action_slot.identifier == slot.identifier), None
    )
    if list(map(_outline, curves(keys))) == list(map(_outline, _curves_in(theirs, twin))):
        data.action = theirs if twin or not slot else None
        if not ours.users:
            bpy.data.actions.remove(ours)


def _outline(curve: FCurve) -> tuple[object, ...]:
    points = [
        (point.co[:], point.handle_left[:], point.handle_right[:], point.interpolation)
        for point in curve.keyframe_points
    ]
    return curve.data_path, curve.mute, len(curve.modifiers), points


def animate(key: ShapeKey, values: dict[int, float]) -> None:
    """Keyframe a shape key's value by frame, with straight lines between, so that neighbours sum to one."""
    remove_curve(key)  # One may be left from a deleted key of the same name.
    key.keyframe_insert("value", frame=min(values))
    curve = curve_of(key)
    points = curve.keyframe_points
    points.add(len(values) - 1)
    for point, place in zip(points, sorted(values.items()), strict=True):
        point.co, point.interpolation = place, "LINEAR"
    curve.update()


def remove_curve(key: ShapeKey) -> None:
    """Blender leaves the curve behind when its shape key goes."""
    if curve := curve_of(key):
        curves(key.id_data).remove(curve)


def remove_empty_action(keys: Key) -> None:
    data: Any = keys.animation_data
    if not data or len(curves(keys)):
        return
    action, slot, data.action = data.action, getattr(data, "action_slot", None), None
    if action and not action.users:
        bpy.data.actions.remove(action)
    elif slot and not action.library and not slot.users():
        action.slots.remove(slot)
    if not data.drivers and not data.nla_tracks:
        keys.animation_data_clear()
