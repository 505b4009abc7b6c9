"""Refines many alignments at once, by point-to-plane ICP in both directions."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...mesh.analysis.sliding import sliding_part
from ...mesh.arrays import TINY, Array, apply, cross, dot, length, rows, unit
from ...mesh.rotations import Similarity, exponential
from ...mesh.sampling import evenly, nearest, tree
from ...work import Work
from ..deformations.rigid import MOST_GROWTH, motion_jacobian
from ..prepare.guides.landmarks import Pairs
from ..prepare.source import Source
from ..prepare.target import Target
from .correspondences import agreement

DENSE = 2000  # Samples of each surface among which matches are found.
ROUGH_NORMAL_WEIGHT = 0.08  # Of a surface's size: how far to look for a sample that faces the same way.
KINDRED = 0.03  # Of the smaller surface's size: about how far two shapes of one kind lie apart.
POINT_SHARE = 0.03  # w1 over w4.
LANDMARK_SHARE = 0.2  # Of all the matches' weight, for each landmark.
ALIKE_PLACES = 0.1  # Of the source's size. Alignments that differ by less end as one.
SCALES = (0.1, 10.0)  # The source's size over the target's, within which one can be part of the other.


@dataclass(frozen=True)
class Alignments:
    """Similarities that take the source's own frame to the target's."""

    scales: Array
    rotations: Array
    shifts: Array

    @staticmethod
    def of(similarities: list[Similarity]) -> Alignments:
        return Alignments(
            *(
                np.array([getattr(similarity, part) for similarity in similarities])
                for part in ("scale", "rotation", "shift")
            )
        )

    def __len__(self) -> int:
        return len(self.scales)

    def __add__(self, other: Alignments) -> Alignments:
        return Alignments(
            *(np.concatenate(parts) for parts in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def one(self, index: int) -> Similarity:
        return Similarity(float(self.scales[index]), self.rotations[index], self.shifts[index])

    def each(self) -> list[Similarity]:
        return [self.one(index) for index in range(len(self))]

    def subset(self, kept: Array) -> Alignments:
        return Alignments(self.scales[kept], self.rotations[kept], self.shifts[kept])

    def move(self, points: Array) -> Array:
        return points @ (self.rotations.transpose(0, 2, 1) * self.scales[:, None, None]) + self.shifts[:, None]

    def _places(self) -> Array:
        return self.move(np.vstack([np.eye(3), -np.eye(3)]) / 3)

    def has_one_like(self, other: Alignments) -> bool:
        """Whether any puts the source nearly where the first of the `other` does."""
        return bool((length(self._places() - other._places()[0]).mean(axis=1) < ALIKE_PLACES * other.scales[0]).any())

    def best_distinct(self, scores: Array, count: int) -> Alignments:
        """The `count` best, passing over any that puts the source nearly where a better one does."""
        places, kept = self._places(), list[int]()
        for index in np.argsort(-scores, kind="stable"):
            gaps = length(places[kept] - places[index]).mean(axis=1)
            if (gaps > ALIKE_PLACES * self.scales[index]).all():
                kept.append(index)
            if len(kept) == count:
                break
        return self.subset(np.array(kept))


class Aligner:
    def __init__(self, source: Source, target: Source | Target, pairs: Pairs, scaling: bool, zoom: float = 1) -> None:
        """With a `zoom`, for a source that is about that many times smaller than the target."""
        self.surfaces, self.pairs, self.scaling = (source, target), pairs, scaling
        self._zooms = 1, zoom
        self.dense = [
            surface.samples.thinned(round(DENSE * k**2), evenly=True)
            for surface, k in zip(self.surfaces, self._zooms, strict=True)
        ]
        self.trees = [
            tree(samples.features(ROUGH_NORMAL_WEIGHT / k)) for samples, k in zip(self.dense, self._zooms, strict=True)
        ]

    def _match(self, alignments: Alignments, count: int) -> tuple[Array, ...]:
        """Per alignment and match, in the target's frame: point, goal, normal, cosine, trust, rim, and direction."""
        source, target = self.dense
        ours, theirs = (samples.subset(evenly(samples.areas * samples.trust + TINY, count)) for samples in self.dense)
        turned = alignments.rotations.transpose(0, 2, 1)
        points, normals = alignments.move(ours.points), ours.normals @ turned
        ahead = self._find(1, points, normals)
        brought = (theirs.points - alignments.shifts[:, None]) @ alignments.rotations / alignments.scales[:, None, None]
        back = self._find(0, brought, theirs.normals @ alignments.rotations)

        def both(forward: Array, backward: Array) -> Array:
            return np.concatenate([forward, np.broadcast_to(backward, (*back.shape, *forward.shape[2:]))], axis=1)

        goal_normals = both(rows(target.normals, ahead), theirs.normals)
        return (
            both(points, alignments.move(rows(source.points, back))),
            both(rows(target.points, ahead), theirs.points),
            goal_normals,
            dot(both(normals, rows(source.normals, back) @ turned), goal_normals),
            both(target.trust[ahead], source.trust[back]),
            both(target.rim[ahead], source.rim[back]),
            np.arange(ahead.shape[1] + back.shape[1]) < ahead.shape[1],
        )

    def _find(self, side: int, points: Array, normals: Array) -> Array:
        queries = np.concatenate([points, ROUGH_NORMAL_WEIGHT / self._zooms[side] * normals], axis=2).reshape(-1, 6)
        return nearest(self.trees[side], queries, eps=1.0)[1].reshape(points.shape[:2])

    def refine(self, alignments: Alignments, iterations: int, samples: int, scaling: bool = True) -> Alignments:
        for _ in range(iterations):
            points, goals, normals, cosines, trust, rim, _ = self._match(alignments, samples)
            distances = length(points - goals)
            ranked = np.sort(np.where(rim, np.inf, distances), axis=1)
            medians = ranked[np.arange(len(ranked)), (~rim).sum(axis=1) // 2, None]
            weights = trust * ~rim * np.clip(cosines, 0, 1) ** 2 / (1 + (distances / (1.5 * medians + 1e-6)) ** 2) ** 2
            weights /= weights.sum(axis=1, keepdims=True) + TINY
            alignments = self._step(alignments, points, goals, normals, weights, scaling and self.scaling)
        return alignments

    def shortlist(self, alignments: Alignments, count: int) -> Work[Alignments]:
        """The `count` that overlap most once they are refined. Ever fewer are refined, ever more carefully."""
        for iterations, samples, kept in ((2, 40, 30), (4, 80, 8), (8, 200, count)):
            yield
            alignments = self.refine(alignments, iterations, samples)
            alignments = alignments.best_distinct(self.overlaps(alignments, samples), kept)
        return alignments

    def _step(
        self, alignments: Alignments, points: Array, goals: Array, normals: Array, weights: Array, scaling: bool
    ) -> Alignments:
        """One Gauss-Newton step in turn, shift and growth, about the matches' centre."""
        centres = (weights[:, None] @ points)[:, 0]
        arms, gaps = points - centres[:, None], goals - points
        jacobian = np.concatenate([cross(arms, normals), normals, dot(arms, normals)[..., None]], axis=2)
        weighted = jacobian.transpose(0, 2, 1) * weights[:, None]
        matrix, right = weighted @ jacobian, apply(weighted, dot(gaps, normals))

        marks = alignments.move(self.pairs.rest)
        arms = np.concatenate([arms, marks - centres[:, None]], axis=1)
        gaps = np.concatenate([gaps, self.pairs.goals - marks], axis=1)
        shares = np.concatenate([POINT_SHARE * weights, np.full(marks.shape[:2], LANDMARK_SHARE)], axis=1)
        jacobian = motion_jacobian(arms).reshape(len(alignments), -1, 7)
        weighted = jacobian.transpose(0, 2, 1) * np.repeat(shares, 3, axis=1)[:, None]
        matrix += weighted @ jacobian + np.diag([1e-6] * 6 + [1e-6 if scaling else 1e12])
        right += apply(weighted, gaps.reshape(len(alignments), -1))

        change = np.linalg.solve(matrix, right[..., None])[..., 0]
        if not len(self.pairs):
            change[:, :6] -= apply(sliding_part(goals - centres[:, None], normals, weights), change[:, :6])
        growth = np.ones(len(alignments))
        if scaling:
            growth = (
                np.clip(alignments.scales * (1 + np.clip(change[:, 6], -MOST_GROWTH, MOST_GROWTH)), *SCALES)
                / alignments.scales
            )
        turns = exponential(change[:, :3])
        shifts = growth[:, None] * apply(turns, alignments.shifts - centres) + centres + change[:, 3:6]
        return Alignments(alignments.scales * growth, turns @ alignments.rotations, shifts)

    def overlaps(self, alignments: Alignments, samples: int) -> Array:
        """The share of the source that lies on the target plus the converse, less the landmarks' misses."""
        points, goals, normals, cosines, trust, _, forward = self._match(alignments, samples)
        scales = alignments.scales[:, None]
        spacing = np.where(forward, 1 / self._zooms[1], scales) / np.sqrt(DENSE)
        good = (
            trust * cosines**2 * agreement(points - goals, normals, cosines, KINDRED * np.minimum(scales, 1), spacing)
        )
        misses = length(alignments.move(self.pairs.rest) - self.pairs.goals).sum(axis=1) / max(len(self.pairs), 1)
        return good[:, forward].mean(axis=1) + good[:, ~forward].mean(axis=1) - misses


@dataclass(frozen=True)
class Symmetry:
    """How well a source lies on its own mirror image."""

    reflection: Similarity  # In its own frame.
    overlap: float  # As `Aligner.overlaps` gives it: 2 if it is symmetric.
    gap: float  # Of its size: 98% of the image lies nearer to it than this.


def symmetry_of(source: Source) -> Symmetry:
    """A plane of symmetry is across a principal axis, or between two whose spreads are about equal."""
    aligner = Aligner(source, source, Pairs.none(), scaling=False)
    normals = unit(np.array([axis for axis in product((1.0, 0, -1), repeat=3) if axis > (0, 0, 0) and 0 in axis]))
    turns, samples = np.eye(3) - 2 * normals[:, :, None] * normals[:, None], aligner.dense[0]
    centre = np.average(samples.points, 0, samples.areas)
    images = aligner.refine(Alignments(np.ones(len(turns)), turns, centre - turns @ centre), 3, 40)
    images = aligner.refine(images.best_distinct(aligner.overlaps(images, 60), 2), 5, 120)
    overlaps, samples = aligner.overlaps(images, 400), source.samples.thinned(6000, evenly=True)
    image = (reflection := images.one(int(overlaps.argmax())))(samples.points[::6])
    near = tree(samples.points).query(image)[1]
    gaps = np.abs(dot(image - samples.points[near], samples.normals[near]))
    return Symmetry(reflection, float(overlaps.max()), float(np.quantile(gaps, 0.98)))
