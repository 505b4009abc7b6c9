"""Gives each limb of a candidate to the limb that leaves the target's trunk at the same place.

A wrong fit mostly has its trunk right. The distances along the surface from a left foot to points all over the trunk
differ from a right foot's, and their pattern does not depend on the leg's length or pose. The same pattern says which
way round a head or a tail lies.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ...mesh.analysis.geodesics import Geodesics
from ...mesh.arrays import Array, length, unit
from ...mesh.sampling import stratify, tree
from ..steps import MENDING_COURSE, STRETCHED_MENDING
from .candidate import Candidate
from .pairing import Start
from .posing import Poser

ANCHORS = 32  # Points on the trunk.
TRUNK = 0.6  # Of the area: what lies furthest from every tip.
NORMAL_WEIGHT = 0.05  # Of the target's size, in the search for each anchor's partner.
UNLIKE_TIPS = 0.8  # The distance between two unit patterns, beyond which their tips are not paired.
GIRTH_COST = 0.1  # Added to that, per difference in the logarithm of girth.
LEAST_TIPS = 3
OTHER_TIP = 0.1  # Of the target's size. A tip that lies further from its partner was on another limb.


def mended(candidate: Candidate) -> list[Start]:
    pairing, state = candidate.pairing, candidate.states[-1]
    source, target = pairing.source, pairing.target
    if candidate.start.in_place or state.mirrored:
        return []
    ours, theirs = pairing.limbs
    if min(len(ours.tips), len(theirs.tips)) < LEAST_TIPS:
        return []
    depths, areas = ours.fields.min(axis=0), ours.samples.areas
    order = np.argsort(-depths)
    anchors = stratify(
        areas * (depths >= depths[order[np.searchsorted(np.cumsum(areas[order]), TRUNK * areas.sum())]]), ANCHORS
    )[0]
    points, frame = (
        source.embedded_samples(Geodesics.SAMPLES).subset(anchors),
        target.world_from_own.inverse() @ state.world_from_source,
    )
    normals = frame.turn(state.shape.turned(points, ours.samples.normals[anchors]))
    placed = np.hstack([frame(state.shape.places(points)), NORMAL_WEIGHT * normals])
    partners = tree(theirs.samples.features(NORMAL_WEIGHT)).query(placed)[1]
    here, there = _patterns(source.geodesics, anchors), _patterns(target.geodesics, partners)

    costs = cdist(unit(here[ours.tips]), unit(there[theirs.tips]))
    costs += GIRTH_COST * np.abs(ours.girths[:, None] - theirs.girths).mean(axis=2)
    first, second = linear_sum_assignment(np.minimum(costs, UNLIKE_TIPS))
    first, second = (tips[costs[first, second] < UNLIKE_TIPS] for tips in (first, second))
    if len(first) < LEAST_TIPS:
        return []
    tips = frame(state.shape.places(source.embedded_samples(Geodesics.SAMPLES).subset(ours.tips[first])))
    is_other = length(tips - theirs.places[second]).max() > OTHER_TIP
    if pairing.problem.rig and not is_other:  # Each limb is on its own, and the bones will do the rest better.
        return []
    courses = [MENDING_COURSE, STRETCHED_MENDING] if candidate.start.stretched and is_other else [MENDING_COURSE]
    start = Poser(pairing, ours, theirs).start(first, second, (here, there))
    return [replace(start, course=course) for course in courses]


def _patterns(geodesics: Geodesics, anchors: Array) -> Array:
    """(samples, anchors): each sample's distances to the anchors, less their mean."""
    distances = geodesics.from_samples(anchors).T
    return (distances - distances.mean(axis=1, keepdims=True)) / np.sqrt(len(anchors))
