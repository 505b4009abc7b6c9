"""Gives heads, hands and fingers that lie badly another start. The patches cannot turn a head round, but a bone can."""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy.spatial.transform import Rotation

from ...mesh.arrays import TINY, Array, apply, dot, length
from ...mesh.rotations import Similarity, exponential
from ...mesh.sampling import Samples, tree
from ...mesh.skinning import skinned
from ...registration.deformations.bones import Bones
from ...registration.matching.sampled import Matcher
from ...registration.prepare.rig import Rig

EXTREMITY = 0.19  # Of the source's size: how far its skin may reach from its joint.
LYING_WELL = 0.25  # Of a bone's radius: about how far from the scan its skin still counts as on it.
DOUBLED = 0.4  # Of two bones' radii together. Their axes are no nearer, unless both lie on one limb of the scan.
BETTER = 0.95  # Times its misfit, for another start to be kept.
RETWISTS, RESWING = (0, 1.0, -1.0, 2.1, -2.1, np.pi), 0.7  # Radians.
EXTREMITY_PROBES, FEWEST_PROBES, EXTREMITY_ROUNDS = 200, 20, 7
OFF_ITS_JOINT = 0.05  # The cost of leaving its joint, beside the mean gap.


def misfits(bones: Bones, matcher: Matcher) -> Array:
    """(B, 2): how much of each bone's skin is off the scan, or of the scan there off the skin; and of how much."""
    found, rig = matcher.pair(bones, (1.0, 1.0)), bones.rig
    weights = (matcher.points.blend(len(bones.base)) @ rig.weights)[found.which]
    tolerances = LYING_WELL * (weights @ rig.radii) + 0.002
    spacing = np.maximum(length(found.gaps) - 0.01, 0)
    good = (
        np.exp(-(dot(found.gaps, found.normals) ** 2 + spacing**2) / tolerances**2) * np.maximum(found.cosines, 0) ** 4
    )
    says = np.append(matcher.source.importance, matcher.sparse.importance) * found.trust * ~found.rim
    return weights.T @ np.column_stack([says * (1 - good), says])


def misfit_of(table: Array, chosen: Array) -> float:
    return float(table[chosen, 0].sum() / (table[chosen, 1].sum() + TINY))


def extremities(rig: Rig, skin: Array) -> list[int]:
    """The bones from which only something compact hangs: a head, a hand, a foot."""
    entries = rig.weights.tocoo()
    own = entries.data > 0.5
    vertices, bones = entries.row[own], entries.col[own]
    reaches = [
        length(skin[vertices[rig.below(bone)[bones]]] - head).max(initial=0) for bone, head in enumerate(rig.heads)
    ]
    compact = np.array(reaches) < EXTREMITY
    return [bone for bone in range(1, len(rig)) if compact[bone] and not compact[rig.parents[bone]]]


def other_start(bones: Bones, matcher: Matcher) -> tuple[Bones, list[Array]]:
    """Each extremity as one piece, with its fingers at rest, at the best of several turns. And each one's bones."""
    rig, turns = bones.rig, bones.turns.copy()
    groups = {bone: rig.below(bone) for bone in extremities(rig, bones.base)}
    build = cast(Array, bones.build).copy()
    for bone, below in groups.items():
        turns[below], fingers = turns[bone], below & (np.arange(len(rig)) != bone)
        build[fingers], build[fingers, :2] = 0, build[bone, :2].mean()
    bones = replace(bones, build=build)
    straight, weights = replace(bones, turns=turns.copy()), matcher.points.blend(len(bones.base)) @ rig.weights
    points, normals = straight.places(matcher.points), straight.turned(matcher.points, matcher.source.normals)
    for bone, below in groups.items():
        if len(own := np.flatnonzero((weights @ below > 0.5) & (matcher.source.trust > 0))) > FEWEST_PROBES:
            own, axis = own[:: len(own) // EXTREMITY_PROBES + 1], turns[bone] @ rig.axes[bone]
            turns[below] = (
                _best_turn(points[own], normals[own], straight.joints[bone], axis, matcher.dense) @ turns[bone]
            )
    return replace(bones, turns=turns), list(groups.values())


def _best_turn(points: Array, normals: Array, joint: Array, axis: Array, target: Samples) -> Array:
    centre = points.mean(axis=0)
    size = float(np.sqrt(np.mean(length(points - centre) ** 2)))
    near = np.flatnonzero(length(target.points - centre) < 3 * size + length(centre - joint))
    if len(near) < FEWEST_PROBES:
        return np.eye(3)
    goals, ways = target.points[near], target.normals[near]
    scan = tree(np.hstack([goals, size / 3 * ways]))
    sides = np.linalg.svd(axis[None])[2][1:]
    starts = np.vstack([np.outer(RETWISTS, axis), RESWING * sides, -RESWING * sides])
    ends = []
    for turn in exponential(starts):
        motion = Similarity(1.0, turn, centre - turn @ centre)
        for _ in range(EXTREMITY_ROUNDS):
            gaps, found = scan.query(np.hstack([places := motion(points), size / 3 * motion.turn(normals)]), eps=0.5)
            heights, says = dot(goals[found] - places, ways[found]), 1 / (1 + (gaps / np.median(gaps)) ** 2)
            slopes = np.hstack([np.cross(places - centre, ways[found]) / size, ways[found]])
            change = np.linalg.solve(
                (slopes.T * says) @ slopes + 0.003 * says.sum() * np.eye(6), (says * heights) @ slopes
            )
            step = exponential(change[:3] / size)
            motion = Similarity(1.0, step, centre + change[3:] - step @ centre) @ motion
        ends.append((gaps.mean() + OFF_ITS_JOINT * length(motion(joint) - joint), motion.rotation))
    return min(ends, key=lambda end: end[0])[1]


def doubled(bones: Bones, rest: Array) -> Array:
    """The bones whose middles lie inside another of about their girth, and do not at rest."""
    rig = bones.rig
    middles = rig.weights.T @ (bones.source.areas[:, None] * rest) / rig.areas[:, None]
    girths = np.add.outer(rig.radii, rig.radii)

    def gaps(points: Array, axes: Array) -> Array:
        arms = points[:, None] - points
        return length(arms - np.clip(dot(arms, axes), -rig.lengths / 2, rig.lengths / 2)[..., None] * axes) / girths

    alike = np.minimum.outer(rig.radii, rig.radii) > girths / 3
    now, was = gaps(skinned(bones.poses, middles), apply(bones.turns, rig.axes)), gaps(middles, rig.axes)
    return np.asarray((alike & (now < DOUBLED) & (was > 2 * DOUBLED)).any(axis=1))


def fingers_alike(bones: Bones) -> tuple[Bones, list[Array]]:
    """Where two fingers lie in one place, they are bent as most of their hand's are. And those hands' bones."""
    rig, turns, astray, hands = bones.rig, bones.turns.copy(), doubled(bones, bones.unposed.vertices), []
    own, depths = (
        Rotation.from_matrix(turns[rig.parents].transpose(0, 2, 1) @ turns).as_rotvec(),
        np.zeros(len(rig), int),
    )
    for bone in range(1, len(rig)):
        depths[bone] = depths[rig.parents[bone]] + 1
    for hand in np.flatnonzero(np.bincount(rig.parents[1:], minlength=1) > 3):
        if fingers := [below for below in map(rig.below, np.flatnonzero(rig.parents == hand)) if astray[below].any()]:
            hands.append(whole := rig.below(hand))
            for bone in np.flatnonzero(np.logical_or.reduce(fingers)).tolist():
                usual = np.median(own[whole & (depths == depths[bone])], axis=0)
                turns[bone] = turns[rig.parents[bone]] @ exponential(usual)
    return replace(bones, turns=turns), hands


def best_of(bones: Bones, table: Array, rival: Bones, theirs: Array, groups: list[Array]) -> tuple[Bones, Array]:
    better = np.zeros(len(table), bool)
    for group in groups:
        better |= group & (misfit_of(theirs, group) < BETTER * misfit_of(table, group))
    if not better.any():
        return bones, table
    kept = np.logical_or.reduce(groups) & ~better
    return replace(rival, turns=np.where(kept[:, None, None], bones.turns, rival.turns)), np.where(
        kept[:, None], table, theirs
    )
