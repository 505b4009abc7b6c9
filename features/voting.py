"""Where views agree."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core.mesh.arrays import Array, length
from ..core.registration.prepare.guides.features import Feature
from .cameras import Camera

AGREED = 0.3  # Of the views.


@dataclass(frozen=True)
class Vote:
    points: Array  # (K, 3).
    support: Array  # (K,): the share of the views that agree with each,
    tolerance: float  # to within this.

    def feature(self, names: Mapping[int, str]) -> Feature:
        """Of these points. Those that few views agree on get no weight. Together, the views halve their error."""
        weights, chosen = np.where(self.support >= AGREED, self.support, 0), list(names)
        return Feature(self.points[chosen], weights[chosen], tuple(names.values()), self.tolerance / 2)


def agreement(misses: Array, tolerance: float) -> Array:
    """From 1 for no miss, through a quarter at the tolerance, to 0."""
    return 1 / (1 + (misses / tolerance) ** 2) ** 2


def triangulate(cameras: list[Camera], seen: Array, trust: Array, tolerance: float) -> Vote:
    """The points nearest to most of their rays. `seen` is (views, K, 2), and `trust` (views, K)."""
    through = np.array([camera.lift(points) for camera, points in zip(cameras, seen, strict=True)])
    across = np.array([camera.axes[:2].T @ camera.axes[:2] for camera in cameras])
    pulls, weights = np.einsum("vij,vkj->vki", across, through), trust + 1e-9
    for slack in (8, 4, 2, 1, 1, 1):
        # A little pull to where the rays were lifted settles the depth of a point that only one view has.
        hessians = np.einsum("vk,vij->kij", weights, across + 1e-4 * np.eye(3))
        points = np.linalg.solve(hessians, np.einsum("vk,vki->ki", weights, pulls + 1e-4 * through)[..., None])[..., 0]
        misses = length(np.einsum("vij,kj->vki", across, points) - pulls)
        weights = trust * agreement(misses, slack * tolerance) + 1e-9
    return Vote(points, (trust * (misses < tolerance)).mean(axis=0), tolerance)


def gather(places: Array, trust: Array, tolerance: float) -> Vote:
    """The same for `places`, (views, K, 3), that each view has on the surface."""
    points = np.median(places, axis=0)
    for slack in (2, 1, 1):
        weights = trust * agreement(misses := length(places - points), slack * tolerance) + 1e-9
        points = np.einsum("vk,vki->ki", weights / weights.sum(axis=0), places)
    return Vote(points, (trust * (misses < tolerance)).mean(axis=0), tolerance)
