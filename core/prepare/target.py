"""The target, made ready to answer "what is closest to this point?"."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..errors import InputError
from ..geometry import mesh
from ..geometry.arrays import TINY, Array, dot, length, rows, unit
from ..geometry.rotations import Similarity
from ..geometry.sampling import Samples, nearest, tree
from ..geometry.triangles import closest_on_triangles
from ..inputs import Surface
from .clean import clean
from .cover import cover, emphasis

NORMAL_WEIGHT = 0.01  # Of the target's size: how far to look for a face that turns the same way.
WALK_STEPS = 4  # Faces to cross, from the nearest sample's face towards the closest point.
CLOUD_PLANES = 3  # Points of a cloud whose tangent planes are blended into a surface.
ON_EDGE = 1e-9  # A barycentric weight below this is zero.


@dataclass(frozen=True)
class Closest:
    """For each query, the paper's closest point and the normal there."""

    points: Array
    normals: Array
    trust: Array
    rim: Array  # The query lies beyond the surface's edge.


class Target:
    """In its own frame. Trees are built on first use, and once."""

    def __init__(self, surface: Surface, offset: float = 0.0) -> None:
        self.clean = clean(surface, "target")
        self.world_from_own = self.clean.world_from_own
        self.offset = offset / self.world_from_own.scale
        trust = np.ones(len(self.clean.vertices))
        if surface.ignore is not None:
            trust -= surface.ignore[self.clean.originals]
            if not trust.any():
                raise InputError("All of the target is set to Ignore. Take some of its vertices out of that group.")
        samples, self._faces = cover(self.clean, trust, emphasis(self.clean))
        self.samples = replace(samples, points=samples.points + self.offset * samples.normals) if offset else samples
        self._thinned: dict[tuple[int, bool], Samples] = {}

    def turn_over(self) -> None:
        """Take the other side for the outside. Call it before any query."""
        normals = -self.samples.normals
        self.samples = replace(self.samples, points=self.samples.points + 2 * self.offset * normals, normals=normals)
        self._thinned.clear()

    def thinned(self, count: int, evenly: bool = False) -> Samples:
        if (count, evenly) not in self._thinned:
            self._thinned[count, evenly] = self.samples.thinned(count, evenly)
        return self._thinned[count, evenly]

    @cached_property
    def _plain_tree(self) -> cKDTree:
        return tree(self.samples.points)

    @cached_property
    def _oriented_tree(self) -> cKDTree:
        return tree(self.samples.features(NORMAL_WEIGHT))

    def closest(self, points: Array, normals: Array | None = None, candidates: int = 1) -> Closest:
        """The closest points on the surface; with `normals`, on the part of it that faces the same way.

        The search walks from each of the nearest `candidates` samples to the closest point near it.
        """
        is_cloud = not len(self.clean.triangles)
        wanted = list(range(1, min(CLOUD_PLANES if is_cloud else candidates, len(self.samples.points)) + 1))
        if normals is None:
            near = nearest(self._plain_tree, points, k=wanted)[1]
        else:
            near = nearest(self._oriented_tree, np.hstack([points, NORMAL_WEIGHT * normals]), k=wanted, eps=0.5)[1]
        if is_cloud:
            return self._closest_on_cloud(points, near)

        queries, near = np.repeat(points, len(wanted), axis=0), near.ravel()
        found_normals = rows(self.samples.normals, near)
        found, rim = self._walk(queries - self.offset * found_normals, self._faces[near])
        found += self.offset * found_normals
        best = np.arange(len(points)) * len(wanted) + length(found - queries).reshape(len(points), -1).argmin(axis=1)
        return Closest(rows(found, best), rows(found_normals, best), self.samples.trust[near[best]], rim[best])

    def _walk(self, points: Array, faces: Array) -> tuple[Array, Array]:
        """Cross edges while that brings the surface closer. Returns where each walk ended, and if on the rim."""
        vertices, triangles = self.clean.vertices, self.clean.triangles
        found, rim = np.empty_like(points), np.zeros(len(points), bool)
        best, active = np.full(len(points), np.inf), np.arange(len(points))
        for _ in range(WALK_STEPS):
            corners, queries = rows(triangles, faces), rows(points, active)
            places, weights = closest_on_triangles(queries, *(rows(vertices, corner) for corner in corners.T))
            gaps = length(places - queries)
            better = gaps <= best[active] * (1 + 1e-9)
            closer = np.flatnonzero(better)
            best[active[closer]], found[active[closer]] = gaps[closer], rows(places, closer)
            rim[active[closer]] = False

            edged = np.flatnonzero(better & (np.minimum.reduce(weights.T) < ON_EDGE) & (gaps > ON_EDGE))
            active, weights, corners = active[edged], rows(weights, edged), rows(corners, edged)
            # Leave by the side that the point is on; from a corner, by the side that starts there.
            at_corner = np.maximum.reduce(weights.T) > 1 - ON_EDGE
            sides = np.where(at_corner, weights.argmax(axis=1), (weights.argmin(axis=1) + 1) % 3)
            twins = self.clean.twins[3 * faces[edged] + sides]
            rim[active] = (twins == mesh.OPEN) | (at_corner & self.clean.rim[corners[np.arange(len(sides)), sides]])
            active, faces = active[twins >= 0], twins[twins >= 0] // 3
        return found, rim

    def _closest_on_cloud(self, points: Array, near: Array) -> Closest:
        samples = self.samples
        arms, normals = points[:, None] - rows(samples.points, near), rows(samples.normals, near)
        heights = dot(arms, normals)
        sideways = length(arms - heights[..., None] * normals)
        radii = np.sqrt(samples.areas[near])
        weights = np.clip(dot(normals, normals[:, :1]), 0, 1) ** 2 / (sideways**2 + 1e-4 * radii**2 + TINY)
        weights /= weights.sum(axis=1, keepdims=True)
        normal = unit((normals * weights[..., None]).sum(axis=1))
        found = points - normal * (heights * weights).sum(axis=1, keepdims=True)
        first = near[:, 0]
        beyond = sideways[:, 0] > np.where(samples.rim[first], 0.5, 2) * radii[:, 0]
        found[beyond] = samples.points[first[beyond]]
        return Closest(found, normal, samples.trust[first], beyond & samples.rim[first])


@dataclass(frozen=True)
class Placed:
    """A target as seen from the source's own frame, in which the solver works."""

    target: Target
    target_from_source: Similarity

    @property
    def world_from_source(self) -> Similarity:
        return self.target.world_from_own @ self.target_from_source

    def thinned(self, count: int, evenly: bool = False) -> Samples:
        return self.target.thinned(count, evenly).moved(self.target_from_source.inverse())

    def closest(self, points: Array, normals: Array | None = None, candidates: int = 1) -> Closest:
        there, back = self.target_from_source, self.target_from_source.inverse()
        found = self.target.closest(there(points), None if normals is None else there.turn(normals), candidates)
        return replace(found, points=back(found.points), normals=back.turn(found.normals))
