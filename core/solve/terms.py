"""The data terms, which every method shares.

    sum  weight * ( w1 |goal - z|^2  +  w4 (normal . (goal - z))^2 )

These are the paper's point-to-point and point-to-plane terms (sections 1 and 3), with the closest
point as the goal. Landmarks and pins are the same thing with goals that stay put, and no normal.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import TINY, Array, dot, length, rows
from ..geometry.mesh import summing_matrix

UPPER = np.triu_indices(3)
SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # Where in UPPER each entry of a symmetric 3x3 matrix is.


@dataclass(frozen=True)
class Pulls:
    """Goals that pull on some of a list of points."""

    points: Array  # Which point each goal pulls on.
    goals: Array
    normals: Array
    point_weights: Array
    plane_weights: Array

    @staticmethod
    def towards(points: Array, goals: Array, weights: Array | float) -> Pulls:
        """Plain springs."""
        return Pulls(points, goals, np.zeros_like(goals), weights * np.ones(len(points)), np.zeros(len(points)))

    def linearise(self, positions: Array) -> tuple[Array, Array]:
        """Per point, half the Hessian (its six UPPER entries) and half the gradient."""
        weighted = self.normals * self.plane_weights[:, None]
        entries = weighted[:, UPPER[0]] * self.normals[:, UPPER[1]]
        entries[:, SYMMETRIC.diagonal()] += self.point_weights[:, None]
        gather = summing_matrix(self.points, len(positions))
        return gather @ entries, gather @ self.forces(positions)

    def forces(self, positions: Array) -> Array:
        """Per goal, half the gradient."""
        gaps = rows(positions, self.points) - self.goals
        return (
            self.normals * (self.plane_weights * dot(self.normals, gaps))[:, None] + gaps * self.point_weights[:, None]
        )

    def energies(self, positions: Array) -> tuple[float, float]:
        """The point-to-point and the point-to-plane energy."""
        gaps = rows(positions, self.points) - self.goals
        return float(dot(self.point_weights, dot(gaps, gaps))), float(
            dot(self.plane_weights, dot(self.normals, gaps) ** 2)
        )

    def distance(self, positions: Array) -> float:
        """The weighted mean distance from the points to the goals' tangent planes."""
        gaps = rows(positions, self.points) - self.goals
        weights = self.point_weights + self.plane_weights
        heights = np.abs(dot(self.normals, gaps)) if self.normals.any() else length(gaps)
        return float(dot(weights, heights) / (weights.sum() + TINY))
