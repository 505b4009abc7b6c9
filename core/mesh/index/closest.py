"""The closest points on a triangle mesh, as it is given."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .. import topology
from ..arrays import Array, across, dot, length, rows, unit
from ..sampling import nearest, scatter, tree
from .walk import walk

FACE_SAMPLES = 10_000  # Beside the vertices, so that large faces are found too.
MOST_ON_A_FACE = 400  # Samples, in a search by position and normal.


class ClosestPoints(NamedTuple):
    faces: Array  # (P,)
    weights: Array  # (P, 3): barycentric.
    points: Array  # (P, 3)
    normals: Array  # (P, 3): blended from the vertices'.
    rim: Array  # (P,): the point is on the surface's boundary.


class _Samples(NamedTuple):
    tree: cKDTree
    faces: Array
    normals: Array
    spacing: float


class SurfaceIndex:
    """Finds a sample near each query in a k-d tree, and walks from its face to the closest point."""

    def __init__(
        self, vertices: Array, triangles: Array, normals: Array | None = None, twins: Array | None = None
    ) -> None:
        """The vertices' `normals` and the half-edges' `twins` are worked out unless given."""
        self.vertices, self.triangles = vertices, triangles
        self.normals = topology.areas_and_normals(vertices, triangles)[1] if normals is None else normals
        self.twins = topology.find_twins(triangles, len(vertices)) if twins is None else twins

    @cached_property
    def _samples(self) -> _Samples:
        corners = self.vertices[self.triangles]
        spans = across(np.maximum, length(corners - corners[:, [1, 2, 0]])) ** 2
        faces, weights = scatter((FACE_SAMPLES * spans / spans.sum()).astype(int))
        owners = np.full(len(self.vertices), -1)
        owners[self.triangles] = np.arange(len(self.triangles))[:, None]
        points = np.vstack([self.vertices[owners >= 0], np.einsum("nk,nkd->nd", weights, corners[faces])])
        faces = np.concatenate([owners[owners >= 0], faces])
        spacing = float(np.sqrt(min(spans.max(), 2 * spans.sum() / FACE_SAMPLES)))
        return _Samples(tree(points), faces, rows(unit(self.normals[self.triangles].sum(axis=1)), faces), spacing)

    def near(self, points: Array, reach: float) -> tuple[Array, ClosestPoints]:
        """Which of the `points`, (P, 3), are within about `reach`, and their closest points."""
        samples = self._samples
        found = nearest(samples.tree, points, k=3, eps=0.5, distance_upper_bound=reach + samples.spacing)[1]
        some = np.flatnonzero(found[:, 0] < len(samples.faces))
        points, found = rows(points, some), rows(found, some)
        found = np.where(found < len(samples.faces), found, found[:, :1])
        closest = self.walked(points, samples.faces[found[:, 0]])
        for other in found.T[1:]:  # Where two surfaces nearly touch, as lips do, the nearest sample may be on either.
            rivals = np.flatnonzero(dot(rows(samples.normals, other), closest.normals) < 0.5)
            theirs = self.walked(points[rivals], samples.faces[other[rivals]])
            closer = length(theirs.points - points[rivals]) < length(closest.points[rivals] - points[rivals])
            for ours, better in zip(closest, theirs, strict=True):
                ours[rivals[closer]] = better[closer]
        return some, closest

    def facing(self, points: Array, normals: Array, reach: float, spacing: float, among: Array) -> Array:
        """(P,): a face to walk from, out of those `among`.

        One that faces as the `normals` do may be `reach` further.
        """
        areas = length(topology.area_vectors(self.vertices, self.triangles[among]))
        picked, weights = scatter(1 + np.minimum(areas / spacing**2, MOST_ON_A_FACE).astype(int))
        blend = topology.corner_matrix(self.triangles[among[picked]], len(self.vertices), weights)
        samples = tree(np.hstack([blend @ self.vertices, reach * unit(blend @ self.normals)]))
        return among[picked[nearest(samples, np.hstack([points, reach * normals]))[1]]]

    def plainly_above(self, points: Array, heights: Array) -> Array:
        """A quick test: whether each point is well over its height above the nearest sample's plane."""
        gaps, found = nearest(self._samples.tree, points, eps=0.5)
        return (
            dot(points - rows(self._samples.tree.data, found), rows(self._samples.normals, found)) > heights + gaps / 3
        )

    def walked(self, points: Array, faces: Array, steps: int = 7) -> ClosestPoints:
        """The closest points that are reached from `faces`, (P,), which are known to be near."""
        ends = walk(points, faces, self.vertices, self.triangles, self.twins, np.zeros(len(self.vertices), bool), steps)
        blend = topology.corner_matrix(rows(self.triangles, ends.faces), len(self.vertices), ends.weights)
        return ClosestPoints(ends.faces, ends.weights, ends.points, unit(blend @ self.normals), ends.rim)
