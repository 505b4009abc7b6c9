"""What terms and deformations say to each other: which points of the source are pulled, where to, and how hard."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..mesh.arrays import TINY, Array, dot, length, rows
from ..mesh.topology import corner_matrix

UPPER = np.triu_indices(3)
SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # Where in UPPER each entry of a symmetric 3x3 matrix is.


@dataclass(frozen=True, eq=False)
class Embedding:
    """Points that move with the source: each is a blend of some of the skin's vertices."""

    corners: Array  # (K, 1) or (K, 3).
    weights: Array
    rest: Array | None = None  # Where the points are at rest, if that may be off their blend.
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)  # For deformations.

    @staticmethod
    def at_vertices(vertices: Array, rest: Array | None = None) -> Embedding:
        return Embedding(vertices[:, None], np.ones((len(vertices), 1)), rest)

    def __len__(self) -> int:
        return len(self.corners)

    @cached_property
    def anchors(self) -> Array:
        """The one vertex that carries most of each."""
        return np.take_along_axis(self.corners, self.weights.argmax(axis=1)[:, None], 1)[:, 0]

    def blend(self, count: int) -> sparse.csr_matrix:
        """(K, count): takes the skin's vertices to the points."""
        if "blend" not in self.cache:
            self.cache["blend"] = corner_matrix(self.corners, count, self.weights)
        return self.cache["blend"]

    def subset(self, kept: Array) -> Embedding:
        return Embedding(self.corners[kept], self.weights[kept], None if self.rest is None else self.rest[kept])


@dataclass(frozen=True)
class Constraints:
    """The energy  sum  point_weight |z - goal|^2  +  plane_weight (normal . (z - goal))^2  over points z."""

    points: Embedding
    goals: Array
    point_weights: Array
    normals: Array | None = None
    plane_weights: Array | None = None
    which: Array | None = None  # The point that each goal pulls on, if not one each.

    def blend(self, count: int) -> sparse.csr_matrix:
        """Takes the skin's vertices to each goal's point."""
        return self.points.blend(count) if self.which is None else self.points.blend(count)[self.which]

    def gaps(self, places: Array) -> Array:
        """From each goal to its point, with the points at `places`."""
        return (places if self.which is None else rows(places, self.which)) - self.goals

    def hessians(self) -> Array:
        """Per goal, half the Hessian, as its six UPPER entries."""
        entries = np.zeros((len(self.goals), 6))
        if self.normals is not None and self.plane_weights is not None:
            entries = (self.normals * self.plane_weights[:, None])[:, UPPER[0]] * self.normals[:, UPPER[1]]
        entries[:, SYMMETRIC.diagonal()] += self.point_weights[:, None]
        return entries

    def forces(self, gaps: Array) -> Array:
        """Per goal, half the gradient."""
        forces = gaps * self.point_weights[:, None]
        if self.normals is not None and self.plane_weights is not None:
            forces += self.normals * (self.plane_weights * dot(self.normals, gaps))[:, None]
        return forces

    def measure(self, gaps: Array) -> tuple[float, float, float]:
        """The two parts of the energy, and the weighted mean distance to the goals or to their planes."""
        point = float(dot(self.point_weights, dot(gaps, gaps)))
        if self.normals is None or self.plane_weights is None:
            return point, 0.0, float(dot(self.point_weights, length(gaps)) / (self.point_weights.sum() + TINY))
        heights, weights = np.abs(dot(self.normals, gaps)), self.point_weights + self.plane_weights
        return point, float(dot(self.plane_weights, heights**2)), float(dot(weights, heights) / (weights.sum() + TINY))
