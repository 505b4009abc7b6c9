"""Gives heads, hands and fingers that lie badly another start. The patches cannot turn a head round, but a bone can."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..deformations.bones import Bones
from ..geometry.arrays import TINY, Array, dot, length
from ..geometry.rotations import exponential
from ..matching.sampled import Matcher
from .rig import Rig

EXTREMITY = 0.19  # Of the source's size: how far its skin may reach from its joint.
LYING_WELL = 0.25  # Of a bone's radius: about how far from the scan its skin still counts as on it.
DOUBTFUL = 1.4  # Times the misfit of the whole: from this an extremity gets other starts.
BETTER = 0.9  # Times its misfit, for one of those to be kept.
RETWISTS = (1.4, -1.4, np.pi)  # Radians.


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


def other_starts(bones: Bones, table: Array) -> Iterator[tuple[Bones, list[Array]]]:
    """Each with the groups of bones that it has changed, which are judged one by one."""
    rig = bones.rig
    groups = {bone: rig.below(bone) for bone in extremities(rig, bones.base)}
    if hands := {bone: below for bone, below in groups.items() if below.sum() > 2}:
        turns = bones.turns.copy()
        for bone, below in hands.items():
            turns[below] = turns[bone]
        yield replace(bones, turns=turns), list(hands.values())
    doubtful = {
        bone: below
        for bone, below in groups.items()
        if misfit_of(table, below) > DOUBTFUL * misfit_of(table, rig.below(0))
    }
    for angle in RETWISTS if doubtful else ():
        turns = bones.turns.copy()
        for bone, below in doubtful.items():
            turns[below] = turns[bone] @ exponential(angle * rig.axes[bone])
        yield replace(bones, turns=turns), list(doubtful.values())


def best_of(bones: Bones, table: Array, rival: Bones, theirs: Array, groups: list[Array]) -> tuple[Bones, Array]:
    better = np.zeros(len(table), bool)
    for group in groups:
        better |= group & (misfit_of(theirs, group) < BETTER * misfit_of(table, group))
    turns = np.where(better[:, None, None], rival.turns, bones.turns)
    return replace(bones, turns=turns), np.where(better[:, None], theirs, table)
