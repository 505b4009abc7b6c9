"""Lays one scan of a subject on another by what has not changed. Nothing is scaled.

Each patch of the first proposes the rigid motion that a fit gave it. All are refined, and the one wins under which the
most surface lies together. That is refined with a tolerance which shrinks to the scans' own noise.
"""

import numpy as np

from ..mesh.arrays import TINY, Array, cross, dot, length, unit
from ..mesh.rotations import Similarity, best_similarity, exponential
from ..mesh.sampling import Samples, evenly, nearest, tree
from ..registration.prepare.target import AlignedTarget
from ..work import Work

# Lengths are shares of the first scan's size.
PATCHES, PATCH = 8, 0.3
FEW, MANY = 500, 4000  # Samples, for the proposals and for the winner.
LEAST_STABLE = 0.3  # Of the surface. The tolerance follows the distance within which so much lies,
SPREAD = 5.0  # times this.
FINEST = 1e-5


class Alignment:
    """Motions take the `samples` to the `target`. If they are of its mirror image, `image` is that reflection."""

    def __init__(self, samples: Samples, target: AlignedTarget, image: Similarity | None = None) -> None:
        self._samples, self._target, self._image = samples, target, image

    def found(self, partners: Array) -> Work[Similarity]:
        """`partners` are where a fit has put the samples."""
        points = self._samples.points
        seeds = [int(length(points - points.mean(axis=0)).argmax())]
        while len(seeds) < PATCHES:
            seeds.append(int(nearest(tree(points[seeds]), points)[0].argmax()))
        patches = [np.ones(len(points)), *(np.exp(-((length(points - points[seed]) / PATCH) ** 2)) for seed in seeds)]
        motions = [best_similarity(points, partners, patch * self._samples.areas, scale=1) for patch in patches]
        for _ in range(2):
            motions = self._stepped(motions, few := evenly(self._samples.areas, FEW), np.array(patches)[:, few])[0]
        return (yield from self.best_of(motions))

    def best_of(self, motions: list[Similarity], steps: int = 5) -> Work[Similarity]:
        points, few = self._samples.points, evenly(self._samples.areas, FEW)
        for _ in range(steps):
            yield
            motions, gaps = self._stepped(motions, few, np.ones(1))
        tolerance = _tolerances(gaps).min()
        motion = motions[int(_weights(gaps, tolerance).sum(axis=1).argmax())]
        for _ in range(12):
            yield
            before, motion = motion, self._stepped([motion], evenly(self._samples.areas, MANY), np.ones(1))[0][0]
            if length(motion(points[few]) - before(points[few])).max() < FINEST:
                break
        return motion

    def _stepped(self, motions: list[Similarity], some: Array, shares: Array) -> tuple[list[Similarity], Array]:
        """One step of point-to-plane ICP for each, and the gaps before it. One with no partner is infinite."""
        points = np.array([motion(self._samples.points[some]) for motion in motions])
        normals = np.array([motion.turn(self._samples.normals[some]) for motion in motions])
        found = self._target.closest(points.reshape(-1, 3), normals.reshape(-1, 3))
        goals, theirs = found.points.reshape(points.shape), found.normals.reshape(points.shape)
        is_known = ~found.rim.reshape(points.shape[:2]) & (found.trust.reshape(points.shape[:2]) > 0)
        heights = dot(goals - points, theirs)
        gaps = np.where(is_known, np.where(np.abs(dot(normals, theirs)) > 0.5, np.abs(heights), 1), np.inf)
        weights, stepped = shares * _weights(gaps, _tolerances(gaps, shares)), []
        for motion, own, normal, height, weight in zip(motions, points, theirs, heights, weights, strict=True):
            centre = weight @ own / (weight.sum() + TINY)
            jacobian = np.hstack([cross(own - centre, normal), normal])
            weighted = jacobian.T * weight
            change = np.linalg.solve(weighted @ jacobian + (1e-5 * weight.sum() + TINY) * np.eye(6), weighted @ height)
            turn = exponential(change[:3])
            stepped.append(self._allowed(Similarity(1, turn, centre + change[3:] - turn @ centre) @ motion, centre))
        return stepped, gaps

    def _allowed(self, motion: Similarity, centre: Array) -> Similarity:
        """With an image, the nearest motion that goes with a plain reflection."""
        if self._image is None:
            return motion
        whole = self._image @ motion
        normal = np.linalg.eigh(whole.rotation + whole.rotation.T)[1][:, 0]
        return self._image @ reflection((self._image(centre) + motion.inverse()(centre)) / 2, normal)


def reflection(point: Array, normal: Array) -> Similarity:
    normal = unit(normal)
    return Similarity(1, np.eye(3) - 2 * np.outer(normal, normal), 2 * (point @ normal) * normal)


def _tolerances(gaps: Array, shares: Array | float = 1.0) -> Array:
    """(M, 1), for the gaps under each motion, (M, N)."""
    order = np.argsort(gaps, axis=1)
    totals = np.cumsum(np.take_along_axis(shares * np.isfinite(gaps), order, axis=1), axis=1)
    places = np.take_along_axis(order, (totals >= LEAST_STABLE * totals[:, -1:]).argmax(axis=1)[:, None], axis=1)
    return np.clip(SPREAD * np.take_along_axis(gaps, places, axis=1), FINEST, 1)


def _weights(gaps: Array, tolerances: Array) -> Array:
    """Tukey's."""
    return (1 - np.minimum(gaps / (2 * tolerances), 1) ** 2) ** 2
