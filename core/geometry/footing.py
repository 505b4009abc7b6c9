"""The closest point on any triangle mesh, as it is given, and on which side of it a point lies."""

from typing import NamedTuple

import numpy as np

from . import mesh
from .arrays import Array, across, dot, length, rows, unit
from .sampling import nearest, scatter, tree
from .walk import walk

FOOTING_SAMPLES = 10_000  # Beside the vertices, so that large faces are found too.


class Feet(NamedTuple):
    faces: Array
    weights: Array  # Barycentric.
    points: Array
    normals: Array  # Smooth.


class Footing:
    def __init__(self, vertices: Array, triangles: Array, normals: Array, twins: Array | None = None) -> None:
        """The `normals` are per vertex."""
        self.vertices, self.triangles, self.normals = vertices, triangles, normals
        self.twins = mesh.find_twins(triangles, len(vertices)) if twins is None else twins
        corners = vertices[triangles]
        spans = across(np.maximum, length(corners - corners[:, [1, 2, 0]])) ** 2
        faces, weights = scatter((FOOTING_SAMPLES * spans / spans.sum()).astype(int))
        owners = np.full(len(vertices), -1)
        owners[triangles] = np.arange(len(triangles))[:, None]
        self._faces = np.concatenate([owners[owners >= 0], faces])
        self._facing = rows(unit(normals[triangles].sum(axis=1)), self._faces)
        self._tree = tree(np.vstack([vertices[owners >= 0], np.einsum("nk,nkd->nd", weights, corners[faces])]))
        self.spacing = float(np.sqrt(min(spans.max(), 2 * spans.sum() / FOOTING_SAMPLES)))

    def near(self, points: Array, reach: float) -> tuple[Array, Feet]:
        """Which points are within about `reach`, and their closest points."""
        found = nearest(self._tree, points, k=3, eps=0.5, distance_upper_bound=reach + self.spacing)[1]
        some = np.flatnonzero(found[:, 0] < len(self._faces))
        points, found = rows(points, some), rows(found, some)
        found = np.where(found < len(self._faces), found, found[:, :1])
        feet = self.walked(points, self._faces[found[:, 0]])
        for other in found.T[1:]:  # Where two surfaces nearly touch, as lips do, the nearest sample may be on either.
            rivals = np.flatnonzero(dot(rows(self._facing, other), feet.normals) < 0.5)
            theirs = self.walked(points[rivals], self._faces[other[rivals]])
            closer = length(theirs.points - points[rivals]) < length(feet.points[rivals] - points[rivals])
            for ours, better in zip(feet, theirs, strict=True):
                ours[rivals[closer]] = better[closer]
        return some, feet

    def plainly_above(self, points: Array, heights: Array) -> Array:
        """A quick test: whether each is well over this high above the nearest sample's plane."""
        gaps, found = nearest(self._tree, points, eps=0.5)
        return dot(points - rows(self._tree.data, found), rows(self._facing, found)) > heights + gaps / 3

    def walked(self, points: Array, faces: Array, steps: int = 7) -> Feet:
        """From faces that are known to be near."""
        ends = walk(points, faces, self.vertices, self.triangles, self.twins, np.zeros(len(self.vertices), bool), steps)
        blend = mesh.corner_matrix(rows(self.triangles, ends.faces), len(self.vertices), ends.weights)
        return Feet(ends.faces, ends.weights, ends.points, unit(blend @ self.normals))
