"""Puts a rig into a solved pose: its deforming bones themselves, or the controls that stand where they do."""

from typing import cast

import numpy as np
from bpy.types import Armature, Object
from mathutils import Matrix

from ....core.mesh.arrays import Array, apply, length, unit
from ...data.access import view_layer, world_of
from ...editing.rigs import Skeleton, pose_bones

AT_A_JOINT = 0.01  # Of the skeleton's extent. A control whose head is this near to a joint moves as that does.
POSING_ROUNDS = 12  # A control's parent may be moved by constraints, which follow other controls.
REACHED, MOST_MISSED = 1e-4, (0.004, 0.03)  # The same: for all joints; and on average and at worst, to count as posed.


class Poser:
    """`deforming` are the bones that have weights, in the armature's order."""

    def __init__(self, rig: Object, deforming: Array) -> None:
        self._rig, self._rest, self._deforming = rig, Skeleton.of(rig), np.flatnonzero(deforming)
        by_name = {bone.name: bone for bone in pose_bones(rig)}
        self._bones = [by_name[name] for name in self._rest.names]
        self._ends = self._rest.points(self._rest.rest)[:, :2]
        self._extent = np.ptp(self._ends[self._deforming], axis=(0, 1)).max()
        self._leaders = self._find_leaders()
        led = [
            any(
                not constraint.mute and constraint.type.startswith(("COPY", "ARMATURE")) and constraint.influence == 1
                for constraint in bone.constraints
            )
            for bone in self._bones
        ]
        self._free = np.flatnonzero(~np.array(led) & (self._leaders >= 0))

    def _find_leaders(self) -> Array:
        """For each bone, the deforming one that it moves as; or -1 if it only goes with its parent."""
        heads, ways = self._ends[:, 0], unit(self._ends[:, 1] - self._ends[:, 0])
        gaps = length(heads[:, None] - heads[self._deforming]) / (AT_A_JOINT * self._extent)
        nearest = (gaps + 0.4 * (1 - ways @ ways[self._deforming].T)).argmin(axis=1)
        leaders = np.where(gaps[np.arange(len(heads)), nearest] < 1, self._deforming[nearest], -1)
        leaders[self._deforming] = self._deforming
        middle = self._deforming[length(heads[self._deforming] - heads[self._deforming].mean(axis=0)).argmin()]
        leaders[(leaders < 0) & (np.array(self._rest.parents) < 0)] = middle
        for number, bone in enumerate(self._bones):
            for constraint in (constraint for constraint in bone.constraints if constraint.type == "IK"):
                if (pole := getattr(constraint, "pole_subtarget", "")) in self._rest.names and bone.parent:
                    leaders[self._rest.names.index(pole)] = leaders[self._rest.parents[number]]
        return leaders

    def pose(self, matrices: Array) -> bool:
        """Each takes its bone from rest to the pose, in the world. Returns whether the bones have got there."""
        world, rest, data = world_of(self._rig), self._rest, cast(Armature, self._rig.data)
        moves = np.linalg.inv(world) @ matrices @ world
        wanted = moves[self._leaders] @ rest.rest
        goals = (
            apply(moves[self._deforming, None, :3, :3], self._ends[self._deforming])
            + moves[self._deforming, None, :3, 3]
        )
        self.clear()
        now, last = wanted.copy(), np.inf
        for number in np.flatnonzero(self._leaders < 0):
            parent = rest.parents[number]
            now[number] = now[parent] @ np.linalg.inv(rest.rest[parent]) @ rest.rest[number]
        for _ in range(POSING_ROUNDS):
            for number in self._free:
                parent = rest.parents[number]
                above = {"parent_matrix": now[parent], "parent_matrix_local": rest.rest[parent]} if parent >= 0 else {}
                given = {name: Matrix(item.tolist()) for name, item in above.items()}
                self._bones[number].matrix_basis = data.bones[int(number)].convert_local_to_pose(
                    Matrix(wanted[number].tolist()), Matrix(rest.rest[number].tolist()), invert=True, **given
                )
            view_layer().update()
            reached = Skeleton.of(self._rig)
            misses = length(reached.points(reached.pose)[self._deforming, :2] - goals) / self._extent
            if misses.max() < REACHED or abs(last - misses.mean()) < REACHED / 100:
                break
            now, last = reached.pose.copy(), misses.mean()
            now[self._free] = wanted[self._free]
        return bool(misses.mean() < MOST_MISSED[0] and misses.max() < MOST_MISSED[1])

    def clear(self) -> None:
        for bone in self._bones:
            bone.matrix_basis = Matrix()
