"""The one score by which all candidates are ranked. Less is better:

    log(unmatched) + STRAIN log(strain) + beyond (BEYOND_RIM + 0.8 strain) + prior

Logarithms let the pair set the scale: between two scans of one face a little strain says much, and between a pig and a
giraffe it says little. What lies beyond a rim costs little, since either surface may simply show more; but a part can
be bent onto anything, so then strain says the most.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from ...mesh.arrays import TINY, apply, dot, length, rows
from ...mesh.rotations import cofactors
from ..deformations.patches.patches import Patches
from ..matching.sampled import Matcher, Overlap, overlap_of
from ..state import State

LEAST_UNMATCHED = 0.05  # What sampling leaves of a perfect fit.
BEYOND_RIM = 0.2
STRAIN = 0.3
LANDMARK_MISS = 10.0  # Per size of the source, by which the worst landmark is missed.
SMOOTH_GROWTH = 0.3  # The share of a smooth field of sizes that still counts as strain, in a candidate that may grow.
BENDING = 0.1  # Of the size: the length over which a bend counts as much as a stretch. It shows up exchanged limbs.

# What a misfit, which is a score without its prior, says: no rival will do better; it lies well; it may be wrong.
EXCELLENT, GOOD, POOR = -2.45, -1.85, -1.55
FLAWLESS = -2.95  # Among misfits below this, the least is no more likely to be right.


@dataclass(frozen=True)
class Score:
    overlap: Overlap
    strain: float  # The mean logarithm of shear and of growth, where the source is matched; and its bending.
    prior: float
    landmark_miss: float = 0.0  # The largest, as a share of the source's size.

    @property
    def value(self) -> float:
        return self.misfit + self.prior + LANDMARK_MISS * self.landmark_miss

    @property
    def left_over(self) -> float:
        return self.overlap.outliers + self.overlap.beyond

    @property
    def misfit(self) -> float:
        return self.where_shared + self.overlap.beyond * (BEYOND_RIM + 0.8 * self.strain)

    @property
    def where_shared(self) -> float:
        return float(np.log(self.overlap.unmatched + LEAST_UNMATCHED) + STRAIN * np.log(self.strain + 0.02))


def score_of(state: State, prior: float) -> Score:
    """Of a state of the patches."""
    patches, matcher = cast(Patches, state.shape), cast(Matcher, state.memory["surface"]["matcher"])
    overlap, graph, linear = overlap_of(matcher, patches), patches.graph, patches.maps[:, :, :3]
    labels, normals = graph.labels[matcher.points.anchors], matcher.source.normals
    weights = matcher.source.areas * overlap.agreement + TINY
    # Of each map, only what it does within the surface counts: its area's growth, and its two stretches' squares.
    growths = length(apply(rows(cofactors(linear), labels), normals)) + 1e-9
    across = apply(rows(linear, labels), normals)
    squares = (linear**2).sum(axis=(1, 2))[labels] - dot(across, across)
    shears, swellings = np.arccosh(np.maximum(squares / (2 * growths), 1)), np.log(growths)
    if state.freedom.grown:
        sizes = graph.smoothed_sizes(np.cbrt(np.abs(np.linalg.det(linear))))
        swellings -= (1 - SMOOTH_GROWTH) * 2 * np.log(sizes)[labels]
    stretch = np.average(shears + np.abs(swellings - np.average(swellings, weights=weights)), weights=weights)
    bends = np.sqrt(((linear[graph.lower] - linear[graph.upper]) ** 2).sum(axis=(1, 2))) / graph.spans
    seams = graph.conductance * graph.spans**2
    bending = dot(seams, bends) / (seams.sum() + TINY) / np.sqrt(np.average(growths, weights=weights))
    return Score(overlap, float(stretch + BENDING * bending), prior)
