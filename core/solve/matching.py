"""Robust matches between the moving source and the target."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.arrays import TINY, Array, dot, length, rows
from ..geometry.parallel import side_by_side
from ..geometry.sampling import Samples, tree
from .terms import Pulls

SLACK = 0.7  # A match may be this much further than the nearest, which makes the search much faster.
# A match is taken to lie beyond a rim if its end is nearer to the rim than this many times its length.
# Forward, then backward: what fills a hole in the source (an eye, an open mouth) must not pull on its edge.
RIM_REACH = (0.25, 1.0)
ASTRAY = 0.03  # Of the smaller surface's size. A sample further from the other surface has no partner yet.
CONTESTED = 0.02  # Of the source's size. A longer match gives way to a part of the source that is nearer to its goal.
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
    astray: float  # The larger share of either that is nowhere near the other, and not beyond its rim.


def _margins(samples: Samples) -> Array:
    """Each sample's distance from the rim."""
    if not samples.rim.any():
        return np.full(len(samples.points), np.inf)
    return tree(samples.points[samples.rim]).query(samples.points, eps=SLACK, distance_upper_bound=0.3)[0]


@dataclass(frozen=True)
class _Matches:
    """Forward matches, then backward."""

    which: Array  # The source's sample.
    goals: Array
    goal_normals: Array
    gaps: Array
    cosines: Array
    trust: Array
    rim: Array  # Whether the match lies beyond a rim.
    source_tree: cKDTree


class Matcher:
    """Matches samples by position and normal together, from source to target and back."""

    def __init__(self, source: Samples, dense: Samples, sparse: Samples, normal_weight: float) -> None:
        """`dense` are the target's samples to find; `sparse` those that look for the source."""
        self.source, self.dense, self.sparse, self.normal_weight = source, dense, sparse, normal_weight
        self._tree, self._margins = side_by_side(
            lambda: tree(dense.features(normal_weight)), lambda: [_margins(samples) for samples in (dense, source)]
        )
        self._seekers = sparse.features(normal_weight)
        self._area = min(source.areas.sum(), sparse.areas.sum())

    def _pair(self, points: Array, normals: Array, reach: tuple[float, float]) -> _Matches:
        source, dense, sparse = self.source, self.dense, self.sparse
        features = np.hstack([points, self.normal_weight * normals])

        def backwards() -> tuple[cKDTree, Array]:
            ours = tree(features)
            return ours, ours.query(self._seekers, eps=SLACK)[1]

        behind, ahead = side_by_side(backwards, lambda: self._tree.query(features, eps=SLACK)[1])
        ours, back = behind
        which = np.concatenate([np.arange(len(points)), back])
        goals = np.concatenate([rows(dense.points, ahead), sparse.points])
        goal_normals = np.concatenate([rows(dense.normals, ahead), sparse.normals])
        gaps, cosines = rows(points, which) - goals, dot(rows(normals, which), goal_normals)
        trust = np.concatenate([source.trust * dense.trust[ahead], sparse.trust * source.trust[back]])
        margins = np.concatenate([self._margins[0][ahead] / reach[0], self._margins[1][back] / reach[1]])
        return _Matches(which, goals, goal_normals, gaps, cosines, trust, margins <= length(gaps), ours)

    def pulls(self, points: Array, normals: Array, floor: float, sharpness: int, weights: tuple[float, float]) -> Pulls:
        """The data term for the source's samples at `points`, with `weights` w1 and w4."""
        found = self._pair(points, normals, RIM_REACH)
        distances, usable = length(found.gaps), ~found.rim & (found.trust > 0)
        shares = np.concatenate([self.source.areas, self.sparse.areas * self._area / self.sparse.areas.sum()])
        shares *= found.trust * robust_weights(distances, found.cosines, usable, floor, sharpness)

        # Otherwise a limb that the scan lacks is drawn onto the nearest one that it has.
        far = np.flatnonzero((distances[: len(points)] > CONTESTED) & (shares[: len(points)] > 0))
        goals = found.goals[far]
        rivals = found.source_tree.query(np.hstack([goals, self.normal_weight * found.goal_normals[far]]), eps=SLACK)[1]
        shares[far] *= np.minimum(np.maximum(2 * length(points[rivals] - goals), CONTESTED) / distances[far], 1) ** 4
        return Pulls(found.which, found.goals, found.goal_normals, shares * weights[0], shares * weights[1])

    def overlap(self, points: Array, normals: Array, tolerance: float) -> Overlap:
        found = self._pair(points, normals, (1.0, 1.0))
        size, spacing = np.sqrt(self._area), 1.5 * np.sqrt(self.source.areas.mean())
        good = agreement(found.gaps, found.goal_normals, found.cosines, tolerance * size, spacing)
        near = (found.cosines > 0.3) & (length(found.gaps) < ASTRAY * size + spacing / 3)
        shares, astray = [], []
        for part, samples in ((slice(len(points)), self.source), (slice(len(points), None), self.sparse)):
            trusted = samples.areas * found.trust[part]
            shares.append(dot(trusted, good[part]) / (dot(samples.areas, samples.trust) + TINY))
            inside = trusted * ~found.rim[part]
            astray.append(dot(inside, ~near[part]) / (inside.sum() + TINY))
        return Overlap(float(shares[0]), float(shares[1]), float(max(astray)))
