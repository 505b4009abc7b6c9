"""Robust matches between the moving source and the target."""

from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import TINY, Array, dot, length, rows
from ..geometry.sampling import Samples, nearest, tree
from .terms import Pulls

SLACK = 0.7  # A match may be this much further than the nearest, which makes the search much faster.
SPREAD = 2.0  # Times the median distance: where a match's weight starts to fall.


def robust_weights(distances: Array, cosines: Array, usable: Array, floor: float, sharpness: int) -> Array:
    """Less for a match that is far, against the median or else `floor`, and for normals that disagree.

    With a `sharpness` of 1 far matches still pull, and can fetch a limb. With 2 they let go.
    """
    scale = max(SPREAD * float(np.median(distances[usable])), floor) if usable.any() else floor
    return usable * np.clip(cosines, 0, 1) ** 2 / (1 + (distances / scale) ** 2) ** sharpness


def agreement(gaps: Array, normals: Array, cosines: Array, tolerance: Array | float, spacing: Array | float) -> Array:
    """From 0 to 1, how well each match agrees. A sideways gap within the samples' `spacing` is no gap."""
    heights = dot(gaps, normals) ** 2
    sideways = np.maximum(np.sqrt(np.maximum(dot(gaps, gaps) - heights, 0)) - spacing, 0)
    return np.exp(-(heights + sideways**2) / tolerance**2) * np.clip(cosines, 0, 1) ** 2


@dataclass(frozen=True)
class Overlap:
    """How much of each surface lies on the other."""

    source: float
    target: float
    explained: float  # The lesser of the two, not counting what lies beyond the other's rim.


class Matcher:
    """Matches samples by position and normal together, from source to target and back."""

    def __init__(self, source: Samples, dense: Samples, sparse: Samples, normal_weight: float) -> None:
        """`dense` are the target's samples to find; `sparse` those that look for the source."""
        self.source, self.dense, self.sparse, self.normal_weight = source, dense, sparse, normal_weight
        self._tree = tree(dense.features(normal_weight))
        self._seekers = sparse.features(normal_weight)
        self._area = min(source.areas.sum(), sparse.areas.sum())

    def _pair(self, points: Array, normals: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Forward matches, then backward: source sample, goal, the goal's normal, trust, and whether off a rim."""
        source, dense, sparse = self.source, self.dense, self.sparse
        features = np.hstack([points, self.normal_weight * normals])
        ahead = nearest(self._tree, features, eps=SLACK)[1]
        back = nearest(tree(features), self._seekers, eps=SLACK)[1]
        return (
            np.concatenate([np.arange(len(points)), back]),
            np.concatenate([rows(dense.points, ahead), sparse.points]),
            np.concatenate([rows(dense.normals, ahead), sparse.normals]),
            np.concatenate([source.trust * dense.trust[ahead], sparse.trust * source.trust[back]]),
            np.concatenate([dense.rim[ahead], source.rim[back]]),
        )

    def pulls(self, points: Array, normals: Array, floor: float, sharpness: int, weights: tuple[float, float]) -> Pulls:
        """The data term for the source's samples at `points`, with `weights` w1 and w4."""
        which, goals, goal_normals, trust, rim = self._pair(points, normals)
        distances, cosines = length(rows(points, which) - goals), dot(rows(normals, which), goal_normals)
        shares = np.concatenate([self.source.areas, self.sparse.areas * self._area / self.sparse.areas.sum()]) * trust
        shares *= robust_weights(distances, cosines, ~rim & (trust > 0), floor, sharpness)
        return Pulls(which, goals, goal_normals, shares * weights[0], shares * weights[1])

    def overlap(self, points: Array, normals: Array, tolerance: float) -> Overlap:
        which, goals, goal_normals, trust, rim = self._pair(points, normals)
        cosines = dot(rows(normals, which), goal_normals)
        spacing = 1.5 * np.sqrt(self.source.areas.mean())
        good = agreement(rows(points, which) - goals, goal_normals, cosines, tolerance * np.sqrt(self._area), spacing)
        shares, explained = [], []
        for part, samples in ((slice(len(points)), self.source), (slice(len(points), None), self.sparse)):
            shares.append(dot(samples.areas * trust[part], good[part]) / (dot(samples.areas, samples.trust) + TINY))
            inside = samples.areas * trust[part] * ~rim[part]
            explained.append(dot(inside, good[part]) / (inside.sum() + TINY))
        return Overlap(float(shares[0]), float(shares[1]), float(min(explained)))
