"""Ties landmarks to the skin, and sets aside pairs that contradict the rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ....inputs import Landmarks, check_indices, landmark_corners
from ....mesh.analysis.geodesics import Geodesics
from ....mesh.arrays import Array, length
from ....mesh.rotations import Similarity, best_similarity
from ....mesh.sampling import tree
from ....settings import Settings
from ...constraints import Embedding
from ...doubt import Doubt
from ..source import Source
from ..target import Target
from .landmark_faults import SIDES_EXCHANGED, SIDES_OR_MIRROR, are_mirrored, other_coordinates

FIXES_ALIGNMENT = 0.02  # Of the source's size. Landmarks that spread less in a second direction leave a turn open.
OFF_SURFACE = 0.1  # Of the target's size. A landmark further from it was not placed on it.
ENOUGH_TO_JUDGE = 5  # Pairs. Among fewer, no majority can outvote a wrong one.
SUSPECT = 3.5  # Times the others' disagreement, which marks a pair as misplaced.
LEAST_DOUBT = 0.05  # Of the source's size. A pair that disagrees by less is never set aside.

WITNESSES = 48  # Pairs against which each is judged, so that the work grows in step with their number.
MOST_NAMED = 8  # Landmarks that get a warning each.


@dataclass(frozen=True)
class Pairs:
    """Landmarks as points of the source, with `goals` in the world; during a search, in the target's own frame."""

    points: Embedding
    goals: Array
    numbers: Array
    mirrored: bool = False  # They show the source's mirror image, and that is allowed.

    @staticmethod
    def none() -> Pairs:
        nothing, nowhere = np.zeros(0, int), np.zeros((0, 3))
        return Pairs(Embedding.at_vertices(nothing, nowhere), nowhere, nothing)

    def __len__(self) -> int:
        return len(self.goals)

    @property
    def rest(self) -> Array:
        assert self.points.rest is not None
        return self.points.rest

    def subset(self, kept: Array) -> Pairs:
        return Pairs(self.points.subset(kept), self.goals[kept], self.numbers[kept], self.mirrored)

    def alignment(self, scale: float | None) -> Similarity | None:
        """Target from source, if the landmarks alone settle it."""
        if len(self) < 3:
            return None
        for points in (self.rest, self.goals):
            if np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[1] < FIXES_ALIGNMENT * np.sqrt(len(self)):
                return None
        return best_similarity(self.rest, self.goals, scale=scale, mirrored=self.mirrored)


def tie_landmarks(
    landmarks: Landmarks | None,
    source: Source,
    target: Target,
    settings: Settings,
    has_side: Callable[[bool], bool],
    judge: bool = True,
) -> tuple[Pairs, list[Doubt]]:
    """The pairs to use, and why others were set aside. Without `judge`, none is."""
    nothing = np.zeros(0, int)
    if landmarks is None or not len(landmarks):
        return Pairs.none(), []
    corners, weights = landmark_corners(landmarks)
    check_indices(corners, len(source.user_vertices), "The landmarks")
    rest = (source.user_vertices[corners] * weights[..., None]).sum(axis=1)
    users, corners = corners, source.user_slots[corners]
    if (carried := (corners < 0).any(axis=1)).any():
        corners[carried] = tree(source.vertices).query(rest[carried])[1][:, None]

    frame, goals = target.world_from_own, target.world_from_own.inverse()(landmarks.positions)
    offset, samples = settings.offset / frame.scale, target.samples.thinned(Geodesics.SAMPLES)
    beside = samples.places.query(goals)[1]
    pairs = Pairs(Embedding(corners, weights, rest), goals + offset * samples.normals[beside], landmarks.numbers)
    if not judge:
        return replace(pairs, goals=frame(pairs.goals)), []

    if words := other_coordinates(landmarks.positions, target):
        return pairs.subset(nothing), [Doubt(words, users.ravel())]
    on_surface = length(samples.points[beside] - goals) < OFF_SURFACE + abs(offset)
    pairs = pairs.subset(on_surface)
    normals = source.normals[pairs.points.anchors], samples.normals[beside[on_surface]]
    if source.has_outside and target.clean.has_outside and are_mirrored(pairs.rest, pairs.goals, *normals):
        symmetric = not has_side(True)
        if symmetric or not settings.may_mirror:
            return pairs.subset(nothing), [Doubt(SIDES_EXCHANGED if symmetric else SIDES_OR_MIRROR, users.ravel())]
        pairs = replace(pairs, mirrored=True)
    while len(pairs) >= ENOUGH_TO_JUDGE and (doubts := _doubts(pairs, source, target)).any():
        if len(pairs) > WITNESSES:  # So many outvote the wrong ones at once.
            pairs = pairs.subset(doubts == 0)
            break
        pairs = pairs.subset(np.arange(len(pairs)) != doubts.argmax())
    left_out = ~np.isin(landmarks.numbers, pairs.numbers)
    return replace(pairs, goals=frame(pairs.goals)), misplaced(landmarks.numbers[left_out], users[left_out])


def misplaced(numbers: Array, corners: Array) -> list[Doubt]:
    order = np.argsort(numbers, kind="stable")
    doubts = [
        Doubt(
            f"Landmark {numbers[index]} disagrees with the other landmarks or is off the target, so it was left out. "
            "Move or delete it.",
            corners[index],
        )
        for index in order[:MOST_NAMED]
    ]
    if len(more := order[MOST_NAMED:]):
        words = f"{len(more):,} more landmarks were left out. Check that they are for this target."
        doubts.append(Doubt(words, corners[more].ravel()))
    return doubts


def _doubts(pairs: Pairs, source: Source, target: Target) -> Array:
    """Above 0 for a pair whose distances to the others differ on the two surfaces, both straight and along them.

    A bent limb changes only the first kind of distance, and a hole in the scan only the second.
    """
    some = np.unique(np.linspace(0, len(pairs) - 1, WITNESSES).round().astype(int))
    straight = _outliers(cdist(pairs.rest, pairs.rest[some]), cdist(pairs.goals, pairs.goals[some]), some)
    if not straight.any():
        return straight
    along = source.geodesics.between(pairs.rest, some), target.geodesics.between(pairs.goals, some)
    return np.minimum(straight, _outliers(*along, some))


def _outliers(on_source: Array, on_target: Array, witnesses: Array) -> Array:
    """Per pair, its disagreement with the witnesses if that stands out, otherwise 0."""
    apart, others = on_source > 1e-9, np.arange(len(on_source))[:, None] != witnesses
    if not apart.any():
        return np.zeros(len(on_source))
    scale = np.median(on_target[apart] / on_source[apart]) + 1e-9
    errors = np.abs(on_target / scale - on_source)
    doubts = errors.sum(axis=1) / others.sum(axis=1)
    return doubts * (doubts > max(SUSPECT * np.median(errors[others]), LEAST_DOUBT))
