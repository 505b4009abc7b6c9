"""The F-curves of shape keys, before and after Blender's slotted actions."""

from typing import Any

import bpy


def curves(keys: Any) -> Any:
    """The collection of F-curves that drive this Key datablock, or an empty list."""
    animation = keys.animation_data
    if not animation or not animation.action:
        return []
    if not hasattr(animation, "action_slot"):
        return animation.action.fcurves
    for layer in animation.action.layers if animation.action_slot else ():
        for strip in layer.strips:
            if bag := strip.channelbag(animation.action_slot):
                return bag.fcurves
    return []


def animate(key: Any, values: dict[int, float]) -> None:
    """Keyframe a shape key's value by frame, with straight lines between, so that neighbours sum to one."""
    key.keyframe_insert("value", frame=min(values))
    curve = curves(key.id_data).find(key.path_from_id("value"))
    points = curve.keyframe_points
    points.add(len(values) - len(points))
    for point, place in zip(points, sorted(values.items()), strict=True):
        point.co, point.interpolation = place, "LINEAR"
    curve.update()


def remove_curve(key: Any) -> None:
    """Blender leaves the curve behind when its shape key goes."""
    found = curves(key.id_data)
    if found and (curve := found.find(key.path_from_id("value"))):
        found.remove(curve)


def remove_empty_action(keys: Any) -> None:
    animation = keys.animation_data
    if not animation or len(curves(keys)):
        return
    action, animation.action = animation.action, None
    if action and not action.users:
        bpy.data.actions.remove(action)
    if not animation.drivers and not animation.nla_tracks:
        keys.animation_data_clear()
