"""Exact matches for the vertex stage: each vertex to the target's surface, and the target's vertices to the skin."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..geometry.arrays import TINY, Array, dot, length, rows
from ..geometry.mesh import corner_matrix
from ..geometry.sampling import nearest, tree
from ..geometry.walk import walk
from ..prepare.source import Source
from ..prepare.target import Placed
from .matching import robust_weights
from .terms import Pulls

FLOOR = 0.005  # Of the source's size. A match this near is never doubted.
STILL = 0.001  # Of the source's size. A vertex that has moved less keeps the face that it found before.
LEAST_SEEKERS = 10_000  # Target vertices that look for the skin, however coarse that is.
NORMAL_WEIGHT = 0.01  # Of the source's size: how far they look for a face that turns their way.
SLACK = 2.0  # The face that a walk starts from may be this much further than the nearest.
WALK_STEPS = 2  # Faces tried per iteration. The next iteration walks on from there.


class Forward:
    """From each vertex to the closest point on the target."""

    def __init__(self, source: Source, target: Placed) -> None:
        self.source, self.target = source, target
        self._known = np.full((len(source.vertices), 1), -1)
        self._asked_at = np.zeros_like(source.vertices)

    def match(self, positions: Array, normals: Array, point_weight: float, plane_weight: float) -> Pulls:
        moved = (length(positions - self._asked_at) > STILL) | (self._known[:, 0] < 0)
        self._asked_at[moved] = positions[moved]
        found = self.target.closest(positions, normals, known=np.where(moved[:, None], -1, self._known))
        self._known = found.samples
        trust = self.source.trust * found.trust
        distances, cosines = length(positions - found.points), dot(normals, found.normals)
        shares = trust * robust_weights(distances, cosines, ~found.rim & (trust > 0), FLOOR, 2)
        return Pulls(np.arange(len(shares)), found.points, found.normals, shares * point_weight, shares * plane_weight)


@dataclass(frozen=True)
class FacePulls:
    """The term  sum weight (normal . (blend z - goal))^2,  where `blend` picks points on the skin's faces."""

    blend: sparse.csr_matrix
    normals: Array
    weights: Array
    heights: Array  # normal . (blend z - goal), at present.

    def distance(self, change: Array) -> float:
        """The weighted mean height, once `change` is taken off the positions."""
        heights = self.heights - dot(self.normals, self.blend @ change)
        return float(dot(self.weights, np.abs(heights)) / (self.weights.sum() + TINY))


class Backward:
    """From the target's vertices, which are what was measured, to the closest points on the skin's faces."""

    def __init__(self, source: Source, target: Placed, seekers: int) -> None:
        self.source = source
        self._points, self._normals, self._trust = target.measurements(
            max(seekers * len(source.vertices), LEAST_SEEKERS)
        )
        self._faces: Array | None = None

    def match(self, positions: Array, face_normals: Array, most: float, plane_weight: float) -> FacePulls:
        """No vertex is pulled with more than `most` in all, however many points its faces cover."""
        source = self.source
        if self._faces is None:
            centres = sum(rows(positions, corner) for corner in source.triangles.T) / 3
            queries = np.hstack([self._points, NORMAL_WEIGHT * self._normals])
            self._faces = nearest(tree(np.hstack([centres, NORMAL_WEIGHT * face_normals])), queries, eps=SLACK)[1]
        ends = walk(self._points, self._faces, positions, source.triangles, source.twins, source.rim, WALK_STEPS)
        self._faces = ends.faces
        blend = corner_matrix(rows(source.triangles, ends.faces), len(positions), ends.weights)
        gaps, normals = ends.points - self._points, rows(face_normals, ends.faces)
        trust = self._trust * (blend @ source.trust)
        weights = trust * robust_weights(length(gaps), dot(normals, self._normals), ~ends.rim & (trust > 0), FLOOR, 2)
        weights /= np.maximum(blend @ (blend.T @ weights) / most, 1)
        return FacePulls(blend, normals, weights * plane_weight, dot(normals, gaps))
