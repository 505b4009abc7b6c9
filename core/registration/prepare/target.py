"""The target, made ready to answer "what is closest to this point?"."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ...errors import InputError
from ...inputs import Surface, finite_part
from ...mesh.analysis.geodesics import Geodesics
from ...mesh.analysis.planes import Planes
from ...mesh.arrays import Array, across, dot, length, rows, unit
from ...mesh.denoising import denoised, deviation, is_noisy, ring_means
from ...mesh.index.walk import walk
from ...mesh.rotations import Similarity
from ...mesh.sampling import Samples, nearest, stratify, tree
from ...mesh.topology import area_vectors, measuring
from ...work import Work
from .clean import Clean, clean
from .cover import bulges, cover, emphasis, face_stride

FACING_REACH = 0.004  # Of the target's size: how far to look for a face that turns the same way.
WALK_STEPS = 4  # Faces to cross, from the nearest sample's face towards the closest point.
QUERIES_AT_ONCE = 30_000  # Between two pauses.
SAME_VERTEX = 1e-6  # Of the target's size.
ALL_IGNORED = "All of the target is set to Ignore. Take some of its vertices out of that group."


@dataclass(frozen=True)
class Closest:
    """For each query, the paper's closest point and the normal there."""

    points: Array
    normals: Array
    trust: Array
    rim: Array  # The query lies beyond the surface's edge.
    samples: Array  # (N, K): where the search began, which a query nearby can take as known.


def prepare_target(surface: Surface) -> Work[Target]:
    count, surface = len(surface.vertices), finite_part(surface)
    mended = yield from clean(surface, "target")
    trust = np.ones(len(mended.vertices))
    if surface.ignore is not None:
        trust -= surface.ignore[mended.originals]
        if not trust.any():
            raise InputError(ALL_IGNORED)
    return (yield from _covered(mended, trust, count - len(surface.vertices)))


def without_noise(target: Target) -> Work[Target]:
    """For a fit. A bake and a comparison take a mesh as it is; a cloud has lost its noise already."""
    given = target.clean
    if not is_noisy(given.vertices, given.triangles):
        return target

    def normals_of(vertices: Array) -> Work[Array]:
        return (yield from measuring(vertices, given.triangles))[1]

    means = ring_means(given.triangles, len(given.vertices))
    vertices, _ = yield from denoised(given.vertices, given.normals, np.sqrt(given.areas), means, normals_of)
    areas, normals = yield from measuring(vertices, given.triangles)
    noise = deviation(vertices - given.vertices)
    smooth = replace(given, vertices=vertices, normals=normals, areas=areas + 1e-14, noise=noise)
    return (yield from _covered(smooth, target.trust, target.left_out))


def _covered(mended: Clean, trust: Array, left_out: int) -> Work[Target]:
    samples, faces = yield from cover(mended, trust, (yield from emphasis(mended)), curved=True)
    target = Target(mended, trust, samples, faces, left_out)
    yield
    _ = target.oriented_tree  # Now, between two pauses.
    yield
    return target


@dataclass(frozen=True, eq=False)
class Target:
    """In its own frame. What is derived from it is worked out once."""

    clean: Clean
    trust: Array  # Per vertex.
    samples: Samples
    faces: Array  # Of the samples.
    left_out: int  # NaN points.
    side: int = 1  # -1 if its inside is taken for its outside.

    @property
    def world_from_own(self) -> Similarity:
        return self.clean.world_from_own

    @cached_property
    def turned_over(self) -> Target:
        return replace(self, samples=replace(self.samples, normals=-self.samples.normals), side=-self.side)

    def ignoring(self, points: Array, weights: Array) -> Target:
        """With these of its vertices, which are in the world, set to Ignore by these weights."""
        points, vertices, trust = self.world_from_own.inverse()(points), self.clean.vertices, self.trust.copy()
        reach = SAME_VERTEX + 3 * self.clean.noise
        inside = (vertices > points.min(axis=0) - reach) & (vertices < points.max(axis=0) + reach)
        some = np.flatnonzero(across(np.logical_and, inside))
        gaps, found = nearest(tree(points), vertices[some], distance_upper_bound=reach)
        trust[some[np.isfinite(gaps)]] = 1 - weights[found[np.isfinite(gaps)]]
        if not trust.any():
            raise InputError(ALL_IGNORED)
        return self.trusting(trust)

    def trusting(self, trust: Array) -> Target:
        """With another trust for each vertex."""
        anchors = self.samples.anchors
        samples = replace(
            self.samples, trust=np.where((trust != self.trust)[anchors], trust[anchors], self.samples.trust)
        )
        vars(other := replace(self, trust=trust, samples=samples))["oriented_tree"] = self.oriented_tree
        return other

    @cached_property
    def geodesics(self) -> Geodesics:
        return Geodesics(self.samples.thinned(Geodesics.SAMPLES), self.clean.vertices, self.clean.triangles)

    @cached_property
    def planes(self) -> Planes:
        return Planes(self.samples)

    @cached_property
    def oriented_tree(self) -> cKDTree:
        return tree(self.samples.features(FACING_REACH))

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
        # A query without a normal is equally far from every sample's, so one tree serves both kinds.
        facing = np.zeros((len(asking), 3)) if normals is None else FACING_REACH * rows(normals, asking)
        features = np.hstack([rows(points, asking), facing])
        starts[asking] = nearest(self.oriented_tree, features, k=wanted, eps=0 if normals is None else 0.5)[1]
        if not len(self.clean.triangles):
            return self._closest_on_cloud(points, starts)

        queries, near = np.repeat(points, len(wanted), axis=0), starts.ravel()
        surface, steps = self.clean, round(WALK_STEPS * face_stride(self.clean) ** 0.3)
        ends = walk(queries, self.faces[near], surface.vertices, surface.triangles, surface.twins, surface.rim, steps)
        corners = rows(surface.triangles, ends.faces)
        if normals is None:
            found, found_normals = ends.points, self.side * unit(area_vectors(surface.vertices, corners))
        else:
            found = ends.points + bulges(surface, corners, ends.weights, ends.points)
            found_normals = rows(self.samples.normals, near)
        best = np.arange(len(points)) * len(wanted) + length(ends.points - queries).reshape(starts.shape).argmin(axis=1)
        return Closest(
            rows(found, best), rows(found_normals, best), self.samples.trust[near[best]], ends.rim[best], starts
        )

    def _closest_on_cloud(self, points: Array, starts: Array) -> Closest:
        """Each point of a cloud stands for a small disc in its tangent plane."""
        samples, near = self.samples, starts[:, 0]
        centres, normals = rows(samples.points, near), rows(samples.normals, near)
        found = points - normals * dot(points - centres, normals)[:, None]
        radii = np.where(samples.rim[near], 0.5, 2) * np.sqrt(self.clean.areas[samples.anchors[near]])
        beyond = length(found - centres) > radii
        found[beyond] = centres[beyond]
        return Closest(found, normals, samples.trust[near], beyond & samples.rim[near], starts)


@dataclass(frozen=True)
class AlignedTarget:
    """A target as seen from the source's own frame, in which the solver works, and moved out by the user's offset."""

    target: Target
    world_from_source: Similarity
    offset: float  # In the world.

    @cached_property
    def source_from_target(self) -> Similarity:
        return self.world_from_source.inverse() @ self.target.world_from_own

    def _seen(self, points: Array, normals: Array) -> tuple[Array, Array]:
        normals = self.source_from_target.turn(normals)
        points = self.source_from_target(points)
        return points + self.offset / self.world_from_source.scale * normals if self.offset else points, normals

    def thinned(self, count: int) -> Samples:
        samples = self.target.samples.thinned(count)
        points, normals = self._seen(samples.points, samples.normals)
        return replace(samples, points=points, normals=normals, areas=samples.areas * self.source_from_target.scale**2)

    def margins(self, count: int) -> Array:
        return self.target.samples.thinned(count).margins * self.source_from_target.scale

    def measurements(self, most: int) -> tuple[Array, Array, Array]:
        """Up to `most` of the vertices, their normals and their trust."""
        target = self.target
        picked = stratify(np.ones(len(target.trust)), min(most, len(target.trust)))[0]
        normals = target.side * rows(target.clean.normals, picked)
        return *self._seen(rows(target.clean.vertices, picked), normals), target.trust[picked]

    def closest(
        self, points: Array, normals: Array | None = None, candidates: int = 1, known: Array | None = None
    ) -> Closest:
        there = self.source_from_target.inverse()
        found = self.target.closest(there(points), None if normals is None else there.turn(normals), candidates, known)
        points, normals = self._seen(found.points, found.normals)
        return replace(found, points=points, normals=normals)

    def finding_closest(self, points: Array, normals: Array | None = None, known: Array | None = None) -> Work[Closest]:
        """As `closest`, with pauses."""
        parts = []
        for start in range(0, len(points), QUERIES_AT_ONCE):
            yield
            some = [None if array is None else array[start : start + QUERIES_AT_ONCE] for array in (normals, known)]
            parts.append(self.closest(points[start : start + QUERIES_AT_ONCE], some[0], known=some[1]))
        return Closest(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
