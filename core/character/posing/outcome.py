"""What a solved pose gives back: the rest shape, every bone's ends in it, and the maps to the scan."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ...mesh.arrays import Array, length
from ...mesh.rotations import Similarity
from ...mesh.skinning import skinned
from ...registration.deformations.bones import Bones
from ..carrying.carry import Carry


@dataclass(frozen=True, eq=False)
class SolvedPose:
    """The fit in the skeleton's rest pose: turned as the source is, and grown about the origin to the target's size."""

    rest: Array  # (N, 3).
    ends: Array  # (B, 2, 3): the bones' heads and tails in it.
    matrices: Array  # (B, 4, 4): rigid. Blended by the weights, they take `rest` to the result's `positions`.


def rest_frame(bones: Bones, world_from_source: Similarity) -> Similarity:
    """As the source stands, grown about the origin to the target's size."""
    own = bones.source.world_from_own
    return Similarity(world_from_source.scale / own.scale) @ own


def posed_positions(bones: Bones, rest: Array) -> Array:
    """Of the user's vertices, in the source's frame."""
    return skinned(bones.rig.user_weights @ bones.poses, rest)


def solved_pose(bones: Bones, rest: Array, world_from_source: Similarity) -> SolvedPose:
    frame = rest_frame(bones, world_from_source)
    poses = np.insert(bones.poses.reshape(-1, 3, 4), 3, (0, 0, 0, 1), axis=1)[bones.rig.all_leaders]
    return SolvedPose(frame(rest), frame(_ends(bones, rest)), world_from_source.matrix @ poses @ frame.inverse().matrix)


def _ends(bones: Bones, rest: Array) -> Array:
    """Each goes with the skin round it, but the solved joints are exactly where they turn, and twins are alike."""
    rig, source = bones.rig, bones.source.unmixed
    points = rig.all_ends.reshape(-1, 3)
    carried = Carry(source, rest, mirrored=False, on_parts=False)(source.world_from_own(points))[0]
    # A bone's tail is the next joint, if there is one at it.
    tails = rig.all_ends[rig.bones, 1]
    last = np.flatnonzero(cdist(tails, rig.heads).min(axis=1) > 1e-5)
    known = np.concatenate([2 * rig.bones, 2 * rig.bones[last] + 1])
    joints = bones.unposed.joints
    lengths = length(carried[2 * rig.bones + 1] - carried[2 * rig.bones])
    goals = np.vstack([joints, (joints + lengths[:, None] * rig.axes)[last]])
    weights = (cdist(points, points[known]) + 1e-7) ** -4
    ends = (carried + weights / weights.sum(axis=1, keepdims=True) @ (goals - carried[known])).reshape(-1, 2, 3)
    if rig.mirror:
        paired = rig.all_twins >= 0
        ends[paired] = (ends[paired] + rig.mirror.reflect(ends[rig.all_twins[paired]])) / 2
    return ends
