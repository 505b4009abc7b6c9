"""Keeps hooks and constraints doing what they did, while what they tie together moves.

Each has a setting that was measured from the rest pose: a length, an angle, an inverse. What that means is read before
a move and made true again after it. So nothing needs storing, and the user's later changes to it are kept.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import cast

import numpy as np
from bpy.types import Armature, Bone, Constraint, HookModifier, KinematicConstraint, Object, PoseBone
from mathutils import Matrix

from ...core.mesh.arrays import Array, length, unit
from ..data.access import view_layer, world_of
from ..data.reading import transform
from ..data.transaction import assign
from .rigs import pose_bones

Tie = Callable[[ExitStack], None]
LENGTHS = {"STRETCH_TO": "rest_length", "LIMIT_DISTANCE": "distance"}


class Ties:
    def __init__(self, objs: Iterable[Object]) -> None:
        self._ties = [tie for obj in objs if not obj.library for tie in _ties_of(obj)]

    def hold(self, undo: ExitStack) -> None:
        for tie in self._ties:
            tie(undo)
        if self._ties:
            view_layer().update()


def _ties_of(obj: Object) -> Iterator[Tie]:
    for modifier in obj.modifiers:
        if isinstance(modifier, HookModifier) and modifier.object:
            yield _inverse(obj, modifier, modifier.object, "matrix_inverse")
    for bone in pose_bones(obj):
        for number, constraint in enumerate(bone.constraints):
            if not (target := getattr(constraint, "target", None)):
                continue
            if constraint.type == "CHILD_OF":
                yield _inverse(obj, constraint, target, "inverse_matrix")
            elif constraint.type in LENGTHS:
                yield _length(obj, bone.name, number)
            elif isinstance(constraint, KinematicConstraint) and constraint.pole_target:
                yield _pole(obj, bone.name, constraint)


def _bone(obj: Object, name: str) -> Bone | None:
    return cast(Armature, obj.data).bones.get(name) if obj.type == "ARMATURE" else None


def _rest_frame(obj: Object, bone_name: str) -> Array:
    bone = _bone(obj, bone_name)
    return world_of(obj) @ np.array(bone.matrix_local, float) if bone else world_of(obj)


def _pose_bone(rig: Object, name: str) -> PoseBone:
    """Found anew each time, since Edit Mode makes the bones again."""
    assert rig.pose
    return rig.pose.bones[name]


def _inverse(obj: Object, link: HookModifier | Constraint, target: Object, name: str) -> Tie:
    """Where the target stands against where it was bound."""

    def frame() -> Array:
        return np.linalg.pinv(world_of(obj)) @ _rest_frame(target, getattr(link, "subtarget", ""))

    before, inverse = frame(), np.array(getattr(link, name), float)
    centre, radius = np.array(getattr(link, "center", (0, 0, 0))), getattr(link, "falloff_radius", 0)

    def tie(undo: ExitStack) -> None:
        move = frame() @ np.linalg.pinv(before)
        undo.callback(setattr, link, name, getattr(link, name).copy())
        setattr(link, name, Matrix((inverse @ np.linalg.pinv(move)).tolist()))
        if isinstance(link, HookModifier):
            undo.callback(setattr, link, "center", link.center[:])
            link.center = transform(move, centre).tolist()
            assign(undo, link, "falloff_radius", radius * float(np.cbrt(abs(np.linalg.det(move)))))

    return tie


def _length(rig: Object, bone_name: str, number: int) -> Tie:
    """The setting over the distance to the target: at rest for a bone, and as posed for an object."""
    constraint = _pose_bone(rig, bone_name).constraints[number]
    name, target = LENGTHS[constraint.type], cast(Object, getattr(constraint, "target", None))

    def distance() -> float:
        owner = _pose_bone(rig, bone_name)
        if (aim := _bone(target, getattr(constraint, "subtarget", ""))) is None:
            return float(length(transform(rig.matrix_world, np.array(owner.head)) - world_of(target)[:3, 3]))
        goal = np.array(aim.head_local.lerp(aim.tail_local, getattr(constraint, "head_tail", 0)))
        head = np.array(owner.bone.head_local)
        return float(length(transform(rig.matrix_world, head) - transform(target.matrix_world, goal)))

    value, before = getattr(constraint, name), distance()
    return lambda undo: assign(undo, constraint, name, value * distance() / before if before > 0 else value)


def _pole(rig: Object, bone_name: str, constraint: KinematicConstraint) -> Tie:
    """By how much the pole twists the chain at rest. Blender turns the root's `up`, X cos a + Z sin a, towards it."""

    def directions() -> tuple[Array, Array, Array]:
        """The root's axes, the way to the chain's end, and the way to the pole across that."""
        last = _pose_bone(rig, bone_name).bone
        chain = [last, *last.parent_recursive][not constraint.use_tail :] or [last]
        root = _rest_frame(rig, chain[: constraint.chain_count or None][-1].name)
        along = unit(transform(rig.matrix_world, np.array(chain[0].tail_local)) - root[:3, 3])
        pole = _rest_frame(cast(Object, constraint.pole_target), constraint.pole_subtarget)[:3, 3] - root[:3, 3]
        return unit(root[:3, :3].T), along, unit(pole - (pole @ along) * along)

    axes, along, pole = directions()
    up = np.cos(constraint.pole_angle) * axes[0] + np.sin(constraint.pole_angle) * axes[2]
    shares = up @ pole, up @ np.cross(along, pole)

    def tie(undo: ExitStack) -> None:
        axes, along, pole = directions()
        wanted = shares[0] * pole + shares[1] * np.cross(along, pole)
        up = np.cross(np.cross(along, wanted), axes[1])  # In the plane of `along` and `wanted`, and across the root.
        up *= np.sign((up - (up @ along) * along) @ wanted)
        if length(up) > 1e-6:
            assign(undo, constraint, "pole_angle", float(np.arctan2(up @ axes[2], up @ axes[0])))

    return tie
