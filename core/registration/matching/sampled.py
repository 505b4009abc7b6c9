"""Matches samples of the two surfaces by position and normal together, from source to target and back."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...mesh.arrays import TINY, Array, dot, length, rows
from ...mesh.sampling import nearest, tree
from ..constraints import Embedding
from ..deformations.shape import Shape
from ..prepare.source import Source
from ..view import Memory, View
from .correspondences import Correspondences, agreement, robust_weights

DENSER = 4  # The target's samples to find, per sample that seeks.
MOST_CROWDING = 4
SMALL_PART = 0.3  # Of the target. What an open source that covers less leaves over is no business of its own.
APPROXIMATE = 0.7  # A match may be this much further than the nearest, which makes the search much faster.
# A match is taken to lie beyond a rim if its end is nearer to the rim than this many times its length.
# Forward, then backward: what fills a hole in the source (an eye, an open mouth) must not pull on its edge.
RIM_REACH = (0.25, 1.0)
CONTESTED = 0.02  # Of the source's size. A longer match gives way to a part of the source that is nearer to its goal.
ON_SURFACE = 0.02  # Of the smaller surface's size: about how far from the other a sample still lies on it.
OUTLYING = 0.03  # The same. A sample further from the other surface has no partner yet.
LEFT_BEHIND = 0.015  # The same: about two fingers' width, on a body.
LOST = 0.01  # A rise in the share of outliers from one frame to the next, beyond which the patches have lost track.
SLIPPED = 0.1  # A fall in the share of either surface that lies on the other, which means the same.


@dataclass(frozen=True)
class Overlap:
    """How much of each surface lies on the other."""

    source: float
    target: float
    outliers: float  # The larger share of either that is nowhere near the other, and not beyond its rim.
    unpartnered: Array  # Where those are.
    unmatched: float  # Of each surface within the other's rim, summed. Curved places count for more.
    beyond: float  # Of each that lies past the other's rim, summed.
    agreement: Array  # Per sample of the source, from 0 to 1.
    left_behind: Array  # The target's samples that the source is nowhere near, whichever way it faces.
    left_share: float  # Of the target.

    def is_kept_by(self, now: "Overlap | None", lenience: float) -> bool:
        """Whether the two surfaces lie on each other about as well as they did."""
        slipped = max(self.source - now.source, self.target - now.target) if now else 1
        return now is not None and now.outliers <= self.outliers + lenience * LOST and slipped <= lenience * SLIPPED


@dataclass(frozen=True)
class _Matches:
    """Forward matches, then backward."""

    which: Array  # The source's sample.
    goals: Array
    normals: Array
    gaps: Array
    cosines: Array
    trust: Array
    rim: Array  # Whether the match lies beyond a rim.
    source_tree: cKDTree


class Matcher:
    """The samples and the target's tree, for one level and one alignment."""

    def __init__(self, view: View) -> None:
        count, self.normal_weight = view.step.samples, view.step.normal_weight
        self.key = count, self.normal_weight, view.target
        self.source, self.points = view.source.samples.thinned(count), view.source.embedded_samples(count)
        # A target that shows far more than the source needs more samples, for as many to lie under it.
        count *= int(np.clip(view.target.source_from_target.scale**2 / 2, 1, MOST_CROWDING))
        self.sparse, self.dense = view.target.thinned(count), view.target.thinned(DENSER * count)
        self._tree, self._queries = (
            tree(self.dense.features(self.normal_weight)),
            self.sparse.features(self.normal_weight),
        )
        self._margins = view.target.margins(DENSER * count), self.source.margins
        self.area = min(self.source.areas.sum(), self.sparse.areas.sum())

    def pair(self, shape: Shape, reach: tuple[float, float]) -> _Matches:
        source, dense, sparse = self.source, self.dense, self.sparse
        points, normals = shape.places(self.points), shape.turned(self.points, shape.source.normals_of(source))
        features = np.hstack([points, self.normal_weight * normals])
        ours = tree(features)
        ahead, back = (
            nearest(self._tree, features, eps=APPROXIMATE)[1],
            nearest(ours, self._queries, eps=APPROXIMATE)[1],
        )
        which = np.concatenate([np.arange(len(points)), back])
        goals = np.concatenate([rows(dense.points, ahead), sparse.points])
        goal_normals = np.concatenate([rows(dense.normals, ahead), sparse.normals])
        gaps, cosines = rows(points, which) - goals, dot(rows(normals, which), goal_normals)
        trust = np.concatenate([source.trust * dense.trust[ahead], sparse.trust * source.trust[back]])
        margins = np.concatenate([self._margins[0][ahead] / reach[0], self._margins[1][back] / reach[1]])
        return _Matches(which, goals, goal_normals, gaps, cosines, trust, margins <= length(gaps), ours)


def matcher_for(view: View, memory: Memory) -> Matcher:
    matcher = memory.get("matcher")
    if not isinstance(matcher, Matcher) or matcher.key != (view.step.samples, view.step.normal_weight, view.target):
        matcher = memory["matcher"] = Matcher(view)
    return matcher


def both_ways(view: View, memory: Memory) -> Correspondences:
    step, matcher = view.step, matcher_for(view, memory)
    found, count = matcher.pair(view.shape, RIM_REACH), len(matcher.points)
    distances, theirs = length(found.gaps), matcher.sparse.areas
    weights = (
        np.concatenate([step.forward * matcher.source.areas, step.backward * theirs * matcher.area / theirs.sum()])
        * found.trust
    )
    if step.whole:
        weights *= robust_weights(distances, found.cosines, found.trust > 0, step)
        return Correspondences(matcher.points, found.goals, found.normals, weights, found.which)
    weights *= robust_weights(distances, found.cosines, ~found.rim & (found.trust > 0), step)

    # Otherwise a limb that the scan lacks is drawn onto the nearest one that it has.
    far = np.flatnonzero((distances[:count] > CONTESTED) & (weights[:count] > 0))
    goals = found.goals[far]
    rivals = found.source_tree.query(np.hstack([goals, step.normal_weight * found.normals[far]]), eps=APPROXIMATE)[1]
    nearer = length(found.source_tree.data[rivals, :3] - goals)
    weights[far] *= np.minimum(np.maximum(2 * nearer, CONTESTED) / distances[far], 1) ** 4
    return Correspondences(matcher.points, found.goals, found.normals, weights, found.which)


def _hidden_skin(source: Source) -> Embedding:
    hidden = np.flatnonzero(~source.seen)
    return Embedding.at_vertices(hidden[:: len(hidden) // 1000 + 1])


def overlap_of(matcher: Matcher, shape: Shape) -> Overlap:
    found, count = matcher.pair(shape, (1.0, 1.0)), len(matcher.points)
    size, spacing = np.sqrt(matcher.area), 1.5 * np.sqrt(matcher.source.areas.mean())
    good = agreement(found.gaps, found.normals, found.cosines, ON_SURFACE * size, spacing)
    inliers = (found.cosines > 0.3) & (length(found.gaps) < OUTLYING * size + spacing / 3)
    if len(hidden := shape.source.unmixed.derived(_hidden_skin)) and len(
        far := count + np.flatnonzero(~inliers[count:])
    ):
        # A target may have the inside of its mouth too. The source's is never matched, but it is a partner.
        inliers[far] = tree(shape.places(hidden)).query(found.goals[far])[0] < OUTLYING * size / 2
    shares, outliers, unseen, beyond, unmatched, past = [], [], [], found.rim.copy(), 0.0, 0.0
    beyond[count:] |= not matcher.source.closed and matcher.area < SMALL_PART * matcher.sparse.areas.sum()
    for part, samples in ((slice(count), matcher.source), (slice(count, None), matcher.sparse)):
        trusted = samples.areas * found.trust[part]
        shares.append(float(dot(trusted, good[part]) / (dot(samples.areas, samples.trust) + TINY)))
        missed = (
            samples.importance * found.trust[part] * (1 - good[part]) / (dot(samples.importance, samples.trust) + TINY)
        )
        past += float(dot(samples.areas * (1 - good[part]), beyond[part]) / samples.areas.sum())
        unseen.append(float(dot(missed, beyond[part])))
        unmatched += float(dot(missed, ~beyond[part])) / (1.05 - unseen[-1])
        inside = trusted * ~beyond[part]
        outliers.append(float(dot(inside, ~inliers[part]) / (inside.sum() + TINY)))
    unmatched += (unseen[0] * unseen[1]) ** 3  # If nearly all of both is past a rim, what is left proves nothing.
    lost = ~inliers & ~beyond & (found.trust > 0)
    places = (found.goals + found.gaps)[lost]
    left = ((length(found.gaps) > LEFT_BEHIND * size + spacing / 3) & ~beyond & (found.trust > 0.5))[count:]
    behind = matcher.sparse.points[left], float(np.average(left, weights=matcher.sparse.areas))
    return Overlap(shares[0], shares[1], max(outliers), places, unmatched, past, good[:count], *behind)
