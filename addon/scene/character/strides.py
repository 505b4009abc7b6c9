"""Scales the locations in a rig's pose and clips, so that a larger character takes longer steps."""

from collections.abc import Iterator
from contextlib import ExitStack

import bpy
import numpy as np
from bpy.types import Action, FCurve, Object

from ...data import animation, arrays
from ...editing.rigs import pose_bones

MARK = "snugfit_stride"  # On an action: the rig's part, and the factor.
SAME_SIZE = 0.05  # Within this, steps that were not scaled are not worth a warning.


def lengthen(undo: ExitStack, rig: Object, part: int, stride: float) -> list[str]:
    """Returns warnings."""
    warnings, theirs = [], _actions_of_others(rig)
    _scale_pose(undo, rig, stride)
    for action in animation.actions_of(rig):
        if not any(point.co[1] for curve in _locations(action) for point in curve.keyframe_points):
            continue
        if not (action.library or action in theirs or action.get(MARK)):
            _scale(undo, action, stride, [part, stride])
        elif abs(stride - 1) > SAME_SIZE:
            warnings.append(
                f'The steps in "{action.name}" keep their old length, since that action is linked, or shared with '
                f'another armature. Give "{rig.name}" a copy of its own, and fit again.'
            )
    return warnings


def shorten(undo: ExitStack, rig: Object, part: int, stride: float) -> None:
    """An action that a duplicate of the rig uses stays as it is, until that one is cleared."""
    _scale_pose(undo, rig, 1 / stride)
    for action in _marked(rig, part):
        _scale(undo, action, 1 / action[MARK][1], None)


def forget(rig: Object, part: int) -> None:
    for action in _marked(rig, part):
        del action[MARK]


def renumber(undo: ExitStack, rig: Object, old: int, new: int) -> None:
    for action in _marked(rig, old):
        _scale(undo, action, 1, [new, action[MARK][1]])


def _marked(rig: Object, part: int) -> list[Action]:
    theirs, ours = _actions_of_others(rig), animation.actions_of(rig)
    marked = (action for action in bpy.data.actions if action.get(MARK) and action not in theirs)
    return [action for action in marked if action[MARK][0] == part or action in ours]


def _actions_of_others(rig: Object) -> set[Action]:
    others = (obj for obj in bpy.data.objects if obj.type == "ARMATURE" and obj != rig and obj.users_scene)
    return {action for other in others for action in animation.actions_of(other)}


def _locations(action: Action) -> Iterator[FCurve]:
    curves = animation.every_curve(action)
    return (curve for curve in curves if curve.data_path.startswith("pose.") and curve.data_path.endswith("].location"))


def _scale_pose(undo: ExitStack, rig: Object, factor: float) -> None:
    def put(locations: dict[str, list[float]]) -> None:
        for bone in pose_bones(rig):
            bone.location = locations.get(bone.name, bone.location)

    before = {bone.name: list(bone.location[:]) for bone in pose_bones(rig) if bone.location.length}
    undo.callback(put, before)
    put({name: [factor * value for value in location] for name, location in before.items()})


def _scale(undo: ExitStack, action: Action, factor: float, mark: list[float] | None) -> None:
    def set_mark(value: list[float] | None) -> None:
        action.pop(MARK, None)
        if value:
            action[MARK] = list(map(float, value))
        action.update_tag()

    undo.callback(set_mark, list(action.get(MARK, ())))
    for curve in _locations(action):
        for name in ("co", "handle_left", "handle_right"):
            values = arrays.array(curve.keyframe_points, name, 2)
            undo.callback(arrays.fill, curve.keyframe_points, name, values)
            arrays.fill(curve.keyframe_points, name, values * np.array([1, factor]))
    set_mark(mark)
