"""What MediaPipe's models are given and what they answer, as its own graphs have it.

Pictures run from 0 to 1, with the top row first. Points are shares of the picture's side, from its top left corner.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from ..core.mesh.arrays import Array
from .runtime import model

SAME_THING = 0.3  # The overlap, as intersection over union, from which two boxes are averaged.
HEAT_REACH = 3  # Cells of a joint's heat map, to each side, that may move it.


@dataclass(frozen=True)
class Detection:
    score: float
    centre: Array
    size: float
    keypoints: Array


@dataclass(frozen=True)
class Detector:
    name: str
    pixels: int
    low: float  # What it takes for black. White is 1.
    grids: tuple[tuple[int, int], ...]  # The stride of each grid of anchors, and the anchors in a cell.

    @cached_property
    def _anchors(self) -> Array:
        grids = [(np.mgrid[: (n := self.pixels // stride), :n][::-1] + 0.5) / n for stride, _ in self.grids]
        counts = (count for _, count in self.grids)
        return np.vstack([np.repeat(grid.reshape(2, -1).T, n, axis=0) for grid, n in zip(grids, counts, strict=True)])

    def __call__(self, picture: Array) -> Detection:
        """The likeliest, however unlikely."""
        offsets, logits = model(self.name)(picture * (1 - self.low) + self.low)
        scores = expit(logits)
        some = np.flatnonzero(scores >= min(0.5, scores.max()))
        points = offsets.reshape(len(scores), -1, 2)[some] / self.pixels
        sizes, scores = np.abs(points[:, 1]), scores[some]
        points, best = points + self._anchors[some, None], scores.argmax()
        lows, highs = points[:, 0] - sizes / 2, points[:, 0] + sizes / 2
        shared = np.maximum(np.minimum(highs, highs[best]) - np.maximum(lows, lows[best]), 0).prod(axis=1)
        weights = scores * (shared >= SAME_THING * (sizes.prod(axis=1) + sizes[best].prod() - shared)) + 1e-30
        mean = np.average(points, 0, weights)
        return Detection(float(scores[best]), mean[0], float(np.average(sizes, 0, weights).max()), mean[2:])


FACES = Detector("face_detection_short_range", 128, -1, ((8, 2), (16, 6)))  # Eyes, nose, mouth, ears.
BODIES = Detector("pose_detection", 224, -1, ((8, 2), (16, 2), (32, 6)))  # The hips, and a point above the head.
PALMS = Detector("palm_detection_lite", 192, 0, ((8, 2), (16, 6)))  # The wrist, and the roots of the fingers.
FACE_PIXELS, BODY_PIXELS, HAND_PIXELS = 192, 256, 224


@dataclass(frozen=True)
class Reading:
    presence: float  # That the thing is in the picture at all.
    points: Array  # (K, 2). The models guess depths too, but views give better ones.
    visibility: Array | float = 1.0
    leftness: float = 0.5  # Of a hand.


def read_face(picture: Array) -> Reading:
    """468 points."""
    points, logit = model("face_landmark")(picture)
    return Reading(float(expit(logit[0])), points.reshape(-1, 3)[:, :2] / FACE_PIXELS)


def read_body(picture: Array) -> Reading:
    """33 joints; then the hips' middle and a point above the head, by which the next picture is framed."""
    values, presence, _, heat, _ = model("pose_landmark_full")(picture)
    values, heat = values.reshape(-1, 5)[:35], heat.reshape(64, 64, -1)
    points = values[:, :2] / BODY_PIXELS
    for joint, (column, row) in enumerate((points * 64).astype(int).tolist()):
        if 0 <= column < 64 and 0 <= row < 64:
            rows, columns = (
                np.arange(max(item - HEAT_REACH, 0), min(item + HEAT_REACH + 1, 64)) for item in (row, column)
            )
            if (window := expit(heat[rows[:, None], columns, joint])).max() >= 0.5:
                points[joint] = np.array([window.sum(0) @ columns, window.sum(1) @ rows]) / (64 * window.sum())
    return Reading(float(presence[0]), points, expit(values[:, 3]))


def read_hand(picture: Array) -> Reading:
    """21 joints: the wrist, and four for each finger, from the thumb's root. It names sides as in a mirror."""
    points, presence, handedness, _ = model("hand_landmark_full")(picture)
    return Reading(float(presence[0]), points.reshape(-1, 3)[:, :2] / HAND_PIXELS, leftness=1 - float(handedness[0]))
