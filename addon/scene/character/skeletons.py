"""Carries an armature's bones, so that its constraints still leave it as they did."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from typing import cast

import numpy as np
from bpy.types import Object

from ....core.mesh.arrays import Array, cross, length, unit
from ...data import hierarchy
from ...data.access import view_layer
from ...data.reading import transform
from ...editing import rigs
from ...editing.geometry import Geometry, geometry_of
from ...editing.rigs import Skeleton
from ...editing.ties import Ties
from . import family

AT_REST = 1e-4  # Of the skeleton's extent: how far its constraints may move a bone that counts as resting.
MOST_PULL = 0.1  # The same. A bone that is pulled further is tied to something that stayed behind.
SETTLING_ROUNDS = 8
COPYING = ("COPY_LOCATION", "COPY_ROTATION", "COPY_TRANSFORMS")

Carry = Callable[[Array], tuple[Array, Array]]  # Points in the world to their new places, and their 3x3 maps.


def carried_bones(points: Array, carry: Carry) -> tuple[Array, Array]:
    """For `points` of bones in the world, (3 B, 3): their places and turns. A bone rolls as its middle does."""
    ends = points.reshape(-1, 3, 3)
    places, turns = carry(np.concatenate([ends[:, :2], ends[:, :2].mean(axis=1, keepdims=True)], axis=1).reshape(-1, 3))
    places[2::3] = places[::3] + np.einsum("nij,nj->ni", turns[2::3], ends[:, 2] - ends[:, 0])
    return places, turns


def at_joints(points: Array, places: Array, before: Array, after: Array) -> Array:
    """`places` for the `points` of bones, with the ends that are known `before` put where they are `after`."""
    from ....core.mesh.sampling import tree

    ends, moved = points.reshape(-1, 3, 3)[:, :2], places.reshape(-1, 3, 3).copy()
    gaps, known = tree(before.reshape(-1, 6)).query(ends.reshape(-1, 6))
    found = gaps < AT_REST * np.ptp(before, axis=(0, 1)).max()
    moved[found, 2] = (
        after[known[found], 0] + (ends := points.reshape(-1, 3, 3)[found])[:, 2] - ends[:, 0]
    )  # Its roll stays.
    moved[found, :2] = after[known[found]]
    return moved.reshape(-1, 3)


def lined_up(rig: Object, points: Array, places: Array) -> Array:
    """`places` for the `points` of bones, such that a segment or a control that lay along a longer bone still does.

    A bone that copies the rotation of one that was parallel to it stays parallel too.
    """
    from ....core.mesh.sampling import tree

    before, after = points.reshape(-1, 3, 3), places.reshape(-1, 3, 3).copy()
    (old, lengths), near = _frames(before), AT_REST / 10 * np.ptp(points, axis=0).max()
    heads, ends = before[:, 0], tree(before[:, :2].reshape(-1, 3))
    jointed = tree(heads).query(before[:, 1])[0] < near
    free = np.ones(len(heads), bool)
    for leader in np.lexsort([-lengths, ~jointed]):
        if not free[leader]:
            continue
        arms = (before - heads[leader]) @ old[leader]
        along = (length(arms[:, :2, ::2]) < near).all(axis=1) & (old[:, :, 1] @ old[leader, :, 1] > 0)
        on = (arms[:, :2, 1] > -near) & (arms[:, :2, 1] < lengths[leader] + near)
        members = np.flatnonzero(
            free & along & on[:, 0] & (arms[:, 0, 1] < lengths[leader] - near) & (on[:, 1] | ~jointed)
        )
        (new,), (new_length,) = _frames(after[[leader]])
        after[members] = after[leader, 0] + arms[members] @ new.T * new_length / lengths[leader]
        free[members] = False
        for member in members:  # What meets its head there goes along.
            others, which = np.divmod(ends.query_ball_point(heads[member], near), 2)
            after[others, which] = after[member, 0]
    new, new_lengths = _frames(after)
    for bone, copied in enumerate(_copied(rig)):
        for other in (other for other in copied if np.abs(old[bone] - old[other]).max() < AT_REST):
            if not (jointed[bone] and length(heads[bone] - heads[other]) < near):
                after[bone, 1:] = after[bone, 0] + new_lengths[bone] * new[other].T[1:]
    return after.reshape(-1, 3)


def _frames(points: Array) -> tuple[Array, Array]:
    """Each bone's axes, as columns, and its length."""
    along = points[:, 1] - points[:, 0]
    across = unit(cross(along, points[:, 2] - points[:, 0]))
    return np.stack([across, unit(along), cross(across, unit(along))], axis=2), length(along)


def aims_of(rig: Object) -> dict[Object, list[str]]:
    """The Empties that its bones aim at, each with those bones."""
    found = defaultdict(list)
    for bone in rigs.pose_bones(rig):
        for target in (target for constraint in bone.constraints for target in hierarchy.targets_of(constraint)):
            if target.type == "EMPTY":
                found[target].append(bone.name)
    return found


def beside_bones(
    place: Array, names: list[str], old: Skeleton, new: Skeleton, stride: float, posed: bool
) -> tuple[Array, Array]:
    """Where a point of the armature's space goes, and how it turns, if it keeps its place beside these bones."""
    before, after = (old.pose, new.posed_like(old, stride)) if posed else (old.rest, new.rest)
    places, bones = [], [old.names.index(name) for name in names]
    for bone in bones:
        arm = transform(np.linalg.pinv(before[bone]), place)
        along = np.array([0, np.clip(arm[1] / old.lengths[bone], 0, 1), 0])
        places.append(transform(after[bone], along * new.lengths[bone] + stride * (arm - along * old.lengths[bone])))
    return np.mean(places, axis=0), stride * after[bones[0], :3, :3] @ np.linalg.pinv(before[bones[0], :3, :3])


def resting_bones(rig: Object) -> Array | None:
    """Those that no constraint moves while nothing is posed. None if there are no constraints."""
    if not any(bone.constraints for bone in rigs.pose_bones(rig)):
        return None
    return _pulls(rigs.unposed(rig)) < AT_REST


def settle(undo: ExitStack, rig: Object, resting: Array, ties: Ties) -> list[str]:
    """Make where its constraints now put the `resting` bones their rest, until the two agree. Returns warnings.

    A control rig relies on bones that line up, and no smooth carrying keeps that exactly.
    """
    geometry = cast(Geometry, geometry_of(rig))
    causes = [
        ([parent] if parent >= 0 else []) + copied
        for parent, copied in zip(Skeleton.of(rig).parents, _copied(rig), strict=True)
    ]
    tried = np.zeros(len(resting), bool)
    for _ in range(SETTLING_ROUNDS):
        pulls = _pulls(skeleton := rigs.unposed(rig)) * resting
        if not (pulled := (pulls > AT_REST) & (pulls < MOST_PULL)).any():
            break
        # A bone that only goes along with another will be right once that one is. An IK chain must move whole.
        first = pulled & ~np.array([(pulls[bones] > pulls[bone] / 20).any() for bone, bones in enumerate(causes)])
        pulled, tried = first if (first & ~tried).any() else pulled, tried | first
        points = np.where(pulled[:, None, None], skeleton.points(skeleton.pose), skeleton.points(skeleton.rest))
        geometry.write(undo, [points.reshape(-1, 3)], geometry.sizes())
        view_layer().update()
        ties.hold(undo)
    if pulls.max() < 20 * AT_REST:
        return []
    return [
        f'Its constraints pull the bone "{skeleton.names[pulls.argmax()]}" of "{rig.name}" away from its new rest '
        "position. Parent what they aim at to the armature, and fit again."
    ]


def _copied(rig: Object) -> list[list[int]]:
    """For each bone, those whose place or rotation it copies, other than in its own space."""
    numbers = {name: number for number, name in enumerate(Skeleton.of(rig).names)}
    found: list[list[int]] = [[] for _ in numbers]
    for bone in rigs.pose_bones(rig):
        for constraint in bone.constraints:
            copies = constraint.type in COPYING and constraint.owner_space in ("WORLD", "POSE")
            if copies and (name := getattr(constraint, "subtarget", "")) in numbers:
                found[numbers[bone.name]].append(numbers[name])
    return found


def _pulls(skeleton: Skeleton) -> Array:
    rest = skeleton.points(skeleton.rest)
    return length(skeleton.points(skeleton.pose) - rest).max(axis=1) / np.ptp(rest, axis=(0, 1)).max()


def hangs_from_a_bone(obj: Object) -> bool:
    return any(link.parent_type == "BONE" and link.parent for link in (obj, *family.ancestors(obj)))
