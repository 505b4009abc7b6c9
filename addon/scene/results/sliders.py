"""The values of the user's own shape keys, which a fit can solve for."""

from contextlib import ExitStack
from typing import Any

from bpy.types import Object, ShapeKey

from ....core.errors import InputError
from ...data import animation, reading
from ...data.access import mesh_of
from ...data.transaction import assign, transaction, uninterrupted
from ...editing import keys
from . import atlases


def solvable(source: Object, skipped: set[str], to_set: bool) -> list[ShapeKey]:
    """Its keys that are not muted. One that a driver moves can guide a fit, but its slider cannot be set."""
    atlases.restore_ranges(source)
    found = reading.live_keys(source, skipped)
    data = getattr(mesh_of(source).shape_keys, "animation_data", None)
    driven = {curve.data_path for curve in data.drivers if not curve.mute} if data and to_set else set()
    if not found:
        raise InputError(f'"{source.name}" has no shape keys of its own that are switched on. Turn Use Shape Keys off.')
    if not (found := [key for key in found if key.path_from_id("value") not in driven]):
        raise InputError(f'Drivers move all the shape keys of "{source.name}". Mute them, or choose Guide the Fit.')
    return found


def set_values(source: Object, values: dict[str, float]) -> None:
    with transaction() as undo:
        for name, value in values.items():
            assign(undo, _block(source, name), "value", value)
    mesh_of(source).update()


def keyframe(source: Object, frames: list[int], values: list[dict[str, float]]) -> None:
    """Keyframes outside the range stay. If the keys had any, a copy of the action is changed, and theirs is kept."""
    blocks, owner = [_block(source, name) for name in values[0]], mesh_of(source).shape_keys
    with uninterrupted():
        _make_room(owner, any(map(animation.curve_of, blocks)))
        for block in blocks:
            if animation.curve_of(block) is None:
                block.keyframe_insert("value", frame=frames[0])
            points = (curve := animation.curve_of(block)).keyframe_points
            for index in reversed([n for n, point in enumerate(points) if frames[0] <= point.co.x <= frames[-1]]):
                points.remove(points[index], fast=True)
            points.add(len(frames))
            for point, frame, solved in zip(points[-len(frames) :], frames, values, strict=True):
                point.co, point.interpolation = (frame, solved[block.name]), "LINEAR"
            curve.mute = False
            curve.update()


def _make_room(owner: Any, overwrites: bool) -> None:
    if overwrites:
        theirs = owner.animation_data.action
        theirs.use_fake_user, owner.animation_data.action = True, theirs.copy()
        owner.animation_data.action.use_fake_user = False
    animation.own_action(ExitStack(), owner)


def _block(source: Object, name: str) -> ShapeKey:
    if name not in (key.name for key in reading.live_keys(source, set())):
        raise InputError(f'The shape key "{name}" was renamed or removed while Snugfit was working. Fit again.')
    return keys.block_named(source, name)
