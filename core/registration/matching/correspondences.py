"""Pairs of a point on the source and a point on the target, and how far to believe each."""

from dataclasses import dataclass

import numpy as np

from ...mesh.arrays import Array, dot
from ..constraints import Embedding
from ..steps import Matching

SPREAD = 2.0  # Times the median distance: where a match's weight starts to fall.


@dataclass(frozen=True)
class Correspondences:
    points: Embedding
    goals: Array
    normals: Array
    weights: Array
    which: Array | None = None  # The point of each, if not one each.


def robust_weights(distances: Array, cosines: Array, usable: Array, step: Matching) -> Array:
    """Less for a match that is far, against the median or else the step's floor, and for normals that disagree."""
    scale = max(SPREAD * float(np.median(distances[usable])), step.floor) if usable.any() else step.floor
    return usable * np.clip(cosines, 0, 1) ** 2 / (1 + (distances / scale) ** 2) ** step.robust_power


def agreement(gaps: Array, normals: Array, cosines: Array, tolerance: Array | float, spacing: Array | float) -> Array:
    """From 0 to 1, how well each match agrees. A sideways gap within the samples' `spacing` is no gap."""
    heights = dot(gaps, normals) ** 2
    sideways = np.maximum(np.sqrt(np.maximum(dot(gaps, gaps) - heights, 0)) - spacing, 0)
    return np.exp(-(heights + sideways**2) / tolerance**2) * np.clip(cosines, 0, 1) ** 2
