"""The target, made ready to answer "what is closest to this point?"."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..errors import InputError
from ..geometry.arrays import Array, dot, length, rows, unit
from ..geometry.geodesics import Geodesics
from ..geometry.mesh import area_vectors
from ..geometry.rotations import Similarity
from ..geometry.sampling import Samples, nearest, stratify, tree
from ..geometry.walk import walk
from ..inputs import Surface, finite_part
from .clean import clean
from .cover import bulges, cover, emphasis, face_stride

NORMAL_WEIGHT = 0.004  # Of the target's size: how far to look for a face that turns the same way.
WALK_STEPS = 4  # Faces to cross, from the nearest sample's face towards the closest point.


@dataclass(frozen=True)
class Closest:
    """For each query, the paper's closest point and the normal there."""

    points: Array
    normals: Array
    trust: Array
    rim: Array  # The query lies beyond the surface's edge.
    samples: Array  # (N, K): where the search began, which a query nearby can take as known.


class Target:
    """In its own frame. Trees are built on first use, and once."""

    def __init__(self, surface: Surface, offset: float = 0.0) -> None:
        count, surface = len(surface.vertices), finite_part(surface)
        self.left_out = count - len(surface.vertices)
        self.clean = clean(surface, "target")
        self.world_from_own = self.clean.world_from_own
        self.offset = offset / self.world_from_own.scale
        trust = np.ones(len(self.clean.vertices))
        if surface.ignore is not None:
            trust -= surface.ignore[self.clean.originals]
            if not trust.any():
                raise InputError("All of the target is set to Ignore. Take some of its vertices out of that group.")
        samples, self._faces = cover(self.clean, trust, emphasis(self.clean), curved=True)
        self._trust, self._side = trust, 1
        self.samples = replace(samples, points=samples.points + self.offset * samples.normals) if offset else samples

    def turn_over(self) -> None:
        """Take the other side for the outside. Call it before any query."""
        normals = -self.samples.normals
        self.samples = replace(self.samples, points=self.samples.points + 2 * self.offset * normals, normals=normals)
        self._side = -self._side

    def measurements(self, most: int) -> tuple[Array, Array, Array]:
        """Up to `most` of the vertices, their normals and their trust."""
        picked = stratify(np.ones(len(self._trust)), min(most, len(self._trust)))[0]
        normals = self._side * rows(self.clean.normals, picked)
        return rows(self.clean.vertices, picked) + self.offset * normals, normals, self._trust[picked]

    @cached_property
    def geodesics(self) -> Geodesics:
        return Geodesics(self.samples.thinned(Geodesics.SAMPLES), self.clean.vertices, self.clean.triangles)

    def build_trees(self) -> None:
        """Build them now, for a caller that has a core to spare."""
        _ = self._plain_tree, self._oriented_tree

    @cached_property
    def _plain_tree(self) -> cKDTree:
        return tree(self.samples.points)

    @cached_property
    def _oriented_tree(self) -> cKDTree:
        return tree(self.samples.features(NORMAL_WEIGHT))

    def closest(
        self, points: Array, normals: Array | None = None, candidates: int = 1, known: Array | None = None
    ) -> Closest:
        """The closest points on the flat faces; with `normals`, on the smooth surface where it faces the same way.

        The search walks from each of the nearest `candidates` samples to the closest point near it.
        Where `known` is not -1, it holds those samples already.
        """
        wanted = list(range(1, min(candidates, len(self.samples.points)) + 1))
        starts = np.full((len(points), len(wanted)), -1)
        if known is not None:
            starts[:] = known
        asking = np.flatnonzero(starts[:, 0] < 0)
        if normals is None:
            starts[asking] = nearest(self._plain_tree, rows(points, asking), k=wanted)[1]
        else:
            features = np.hstack([rows(points, asking), NORMAL_WEIGHT * rows(normals, asking)])
            starts[asking] = nearest(self._oriented_tree, features, k=wanted, eps=0.5)[1]
        if not len(self.clean.triangles):
            return self._closest_on_cloud(points, starts)

        queries, near = np.repeat(points, len(wanted), axis=0), starts.ravel()
        found_normals = rows(self.samples.normals, near)
        surface, steps = self.clean, round(WALK_STEPS * face_stride(self.clean) ** 0.3)
        queries -= self.offset * found_normals
        ends = walk(queries, self._faces[near], surface.vertices, surface.triangles, surface.twins, surface.rim, steps)
        found, rim = ends.points + self.offset * found_normals, ends.rim
        if normals is not None:
            found += bulges(surface, rows(surface.triangles, ends.faces), ends.weights, ends.points)
        else:
            found_normals = unit(area_vectors(surface.vertices, rows(surface.triangles, ends.faces)))
        best = np.arange(len(points)) * len(wanted) + length(ends.points - queries).reshape(len(points), -1).argmin(
            axis=1
        )
        return Closest(rows(found, best), rows(found_normals, best), self.samples.trust[near[best]], rim[best], starts)

    def _closest_on_cloud(self, points: Array, starts: Array) -> Closest:
        """Each point of a cloud stands for a small disc in its tangent plane."""
        samples, near = self.samples, starts[:, 0]
        centres, normals = rows(samples.points, near), rows(samples.normals, near)
        found = points - normals * dot(points - centres, normals)[:, None]
        beyond = length(found - centres) > np.where(samples.rim[near], 0.5, 2) * np.sqrt(
            self.clean.areas[samples.anchors[near]]
        )
        found[beyond] = centres[beyond]
        return Closest(found, normals, samples.trust[near], beyond & samples.rim[near], starts)


@dataclass(frozen=True)
class Placed:
    """A target as seen from the source's own frame, in which the solver works."""

    target: Target
    target_from_source: Similarity

    @property
    def world_from_source(self) -> Similarity:
        return self.target.world_from_own @ self.target_from_source

    def unmoved(self, world_from_own: Similarity, points: Array) -> Array:
        """Where the source's rest `points` must go in this frame to stay where the user had them."""
        return (self.world_from_source.inverse() @ world_from_own)(points)

    def thinned(self, count: int, evenly: bool = False) -> Samples:
        return self.target.samples.thinned(count, evenly).moved(self.target_from_source.inverse())

    def measurements(self, most: int) -> tuple[Array, Array, Array]:
        back, (points, normals, trust) = self.target_from_source.inverse(), self.target.measurements(most)
        return back(points), back.turn(normals), trust

    def closest(
        self, points: Array, normals: Array | None = None, candidates: int = 1, known: Array | None = None
    ) -> Closest:
        there, back = self.target_from_source, self.target_from_source.inverse()
        found = self.target.closest(there(points), None if normals is None else there.turn(normals), candidates, known)
        return replace(found, points=back(found.points), normals=back.turn(found.normals))
