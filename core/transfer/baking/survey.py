"""What the scan has along the source's normals: whether it is there, how far, and which of its places that is."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...inputs import Surface, is_finite
from ...mesh import topology
from ...mesh.arrays import TINY, Array, across, dot, length, rows, unit
from ...mesh.sampling import nearest
from ...registration.prepare.subjects import outside_of
from ...registration.prepare.target import FACING_REACH, Target
from .looks import Spots, crossed, dots

# Lengths are shares of the target's size.
FURTHEST_COVERED = 0.05  # A point further from it is not covered, and does not lengthen the reach.
LEAST_REACH = 0.003
OFF_THE_SCAN = 0.006  # A vertex that is so much further off than most was not laid on it.
FACING_ALIKE = 0.2  # Cosine. What faces otherwise is another surface.
CLOUD_NEIGHBOURS = 6  # Points of a cloud.
MOST_CROSSINGS = 12  # Of edges, from a triangle near a ray to the one that it meets.
RETRIES = (1, 3, 8)  # Ranks of the samples from which a ray starts again.
NOWHERE_NEAR = "The source lies nowhere near the target, so there is nothing to take from it. Fit it first."


class Sight(NamedTuple):
    """Arrays have their channels first, and are in the world."""

    seen: Array
    heights: Array
    normals: Array  # Of the surface that was met, on the side of the source.
    spots: Spots | None = None  # On a mesh, by the user's triangles.
    colours: Array | None = None  # Of a cloud.


class Survey:
    """It works in the target's own frame, in which single precision is enough."""

    def __init__(self, surface: Surface, target: Target, points: Array, normals: Array) -> None:
        """The `target` is the `surface`, prepared. Some `points` of the source's skin say how far to look."""
        self._surface, self.frame = surface, target.world_from_own
        found = target.closest(own := self.frame.inverse()(points))
        gaps = length(found.points - own)
        if not (covered := ~found.rim & (gaps < FURTHEST_COVERED) & (found.trust > 0.5)).any():
            raise InputError(NOWHERE_NEAR)
        cosines = dot(self.frame.turn(found.normals), normals)
        self._target = _outer(target if cosines[covered].mean() >= 0 else target.turned_over, found.samples[covered])
        alike = covered & (cosines * self._target.side > FACING_ALIKE)
        usual, most = np.quantile(gaps[alike if alike.any() else covered], (0.3, 0.98)).tolist()
        self._reach, self._off = 2 * most + LEAST_REACH, OFF_THE_SCAN + 3 * usual
        self.is_cloud, self._colours = not len(target.clean.triangles), np.zeros((0, 3))
        self.spacing = float(np.sqrt(2 / max(len(target.clean.triangles), 1)))

    def paint(self, colours: Array) -> None:
        """A cloud's, (N, 3) and linear."""
        kept = self._target.clean.originals[self._target.samples.anchors]
        self._colours = colours[is_finite(self._surface.vertices)][kept]

    def lies_on(self, points: Array) -> Array:
        """Which of these vertices of the source, (N, 3) in the world, a fit has laid on the scan."""
        own = self.frame.inverse()(points)
        return length(self._target.closest(own).points - own) < self._off

    def starts(self, points: Array, normals: Array, rank: int = 1) -> Array:
        """For each ray, a triangle near the one that it meets: that of the sample which has this `rank` in nearness."""
        if self.is_cloud:
            return np.zeros(points.shape[1], np.int32)
        features = np.vstack([points, FACING_REACH * normals]).T
        return self._target.faces[nearest(self._target.oriented_tree, features, k=[rank], eps=0.5)[1][:, 0]].astype(
            np.int32
        )

    def look(self, points: Array, normals: Array, starts: Array | None = None, slack: Array | float = 0) -> Sight:
        """Along rays, (3, N), in the own frame, each of which may go further by its `slack`."""
        if self.is_cloud:
            sight = self._at_a_cloud(points.T.astype(float), normals.T.astype(float))
        else:
            sight = self._at_a_mesh(points, normals, self.starts(points, normals) if starts is None else starts)
        seen, turn = sight.seen & (np.abs(sight.heights) < self._reach + slack), self.frame.rotation.astype(np.float32)
        return sight._replace(seen=seen, heights=self.frame.scale * sight.heights * seen, normals=turn @ sight.normals)

    @cached_property
    def _mesh(self) -> tuple[Array, Array]:
        clean = self._target.clean
        return np.ascontiguousarray(clean.vertices.T, np.float32), np.ascontiguousarray(clean.triangles.T)

    def _corners(self, faces: Array, points: Array) -> list[Array]:
        vertices, triangles = self._mesh
        return [vertices.take(corner.take(faces), axis=1) - points for corner in triangles]

    def _at_a_mesh(self, points: Array, normals: Array, starts: Array) -> Sight:
        """A ray that is stopped near a crack or in a fold starts again from other triangles."""
        faces, weights, heights, facing, misses = found = self._walked(points, normals, starts)
        for rank in RETRIES if len(self._target.faces) > RETRIES[-1] else ():
            again = np.flatnonzero((misses > 0) & (misses < 2 * self.spacing) & (np.abs(heights) < self._reach))
            if len(again):
                rays = points[:, again], normals[:, again]
                other = self._walked(*rays, self.starts(*rays, rank))
                better = other[-1] < misses[again]
                for old, new in zip(found, other, strict=True):
                    old[..., again[better]] = new[..., better]
        originals, turns, is_trusted = self._originals
        seen = (misses < min(self.spacing, self._reach) / 10) & is_trusted[faces]
        weights = np.take_along_axis(weights, turns.take(faces, axis=1), axis=0)
        return Sight(seen, heights, facing, Spots(originals[faces], weights))

    def _walked(self, points: Array, normals: Array, starts: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Each ray walks over the edges to its triangle, and so stays on the surface where it began.

        Returns that, the weights, the height, the triangle's normal, and by how much the ray has missed it.
        """
        target, faces, weights = self._target, starts.copy(), np.empty_like(points)
        active: Array | slice = slice(None)
        for _ in range(MOST_CROSSINGS):
            (a, b, c), ways = self._corners(faces[active], points[:, active]), target.side * normals[:, active]
            ahead = crossed(ways, a)
            volumes = np.stack([dots(crossed(b, c), ways), -dots(ahead, c), dots(ahead, b)])
            weights[:, active] = volumes
            outside = np.flatnonzero(volumes.min(axis=0) < -1e-3 * np.abs(volumes.sum(axis=0)))
            active = outside if isinstance(active, slice) else active[outside]
            beyond = target.clean.twins[3 * faces[active] + (volumes[:, outside].argmin(axis=0) + 1) % 3]
            active, beyond = active[beyond >= 0], beyond[beyond >= 0]
            faces[active] = beyond // 3
        is_met = weights.min(axis=0) >= -1e-3 * weights.sum(axis=0)
        is_met[active], weights[:, active] = False, 1
        weights = weights.clip(1e-30)
        weights /= weights.sum(axis=0)
        a, b, c = self._corners(faces, points)
        arms, facing = a * weights[0] + b * weights[1] + c * weights[2], target.side * crossed(b - a, c - a)
        heights = dots(arms, normals)
        misses = np.sqrt((dots(arms, arms) - heights**2).clip(1e-20)) * ~is_met
        return faces, weights, heights, facing, np.where(dots(facing, normals) > 0, misses, np.float32(self.spacing))

    @cached_property
    def _originals(self) -> tuple[Array, Array, Array]:
        """For each mended triangle: the user's; which of its corners each of that one's is; and whether it counts."""
        clean, slots = self._target.clean, np.full(len(self._surface.vertices), -1)
        slots[is_finite(self._surface.vertices)] = clean.slots
        users, salts = slots[self._surface.faces], np.random.default_rng(0).integers(0, 2**61, len(clean.vertices) + 1)
        theirs, ours = (across(np.add, salts[triangles]) for triangles in (users, clean.triangles))
        order = np.argsort(theirs)
        originals = order[np.searchsorted(theirs[order], ours).clip(0, len(order) - 1)]
        turns = (rows(users, originals).T[:, None] == clean.triangles.T).argmax(axis=1).astype(np.int8)
        is_trusted = across(np.add, self._target.trust[clean.triangles]) > 1.5
        return originals, turns, is_trusted & (theirs[originals] == ours)

    def _at_a_cloud(self, points: Array, normals: Array) -> Sight:
        target, samples = self._target, self._target.samples
        wanted = list(range(1, min(CLOUD_NEIGHBOURS, len(samples.points)) + 1))
        gaps, near = nearest(target.oriented_tree, np.hstack([points, FACING_REACH * normals]), k=wanted, eps=0.5)
        weights = (1.001 * gaps[:, -1:] ** 2 - gaps**2) ** 2 + TINY**2  # So the height over them all but cancels.
        blend = topology.corner_matrix(near, len(samples.points), weights / weights.sum(axis=1, keepdims=True))
        places, theirs = blend @ samples.points, unit(blend @ samples.normals)
        heights = dot(places - points, theirs) / np.maximum(dot(normals, theirs), FACING_ALIKE)
        aside, spacing = length(points + heights[:, None] * normals - places), np.sqrt(blend @ samples.areas)
        seen = (dot(theirs, normals) > FACING_ALIKE) & (aside < 1.5 * spacing) & (blend @ samples.trust > 0.5)
        colours = (blend @ self._colours).T if len(self._colours) else None
        return Sight(seen, heights, theirs.T.astype(np.float32), colours=colours)


def _outer(target: Target, met: Array) -> Target:
    """Without samples on inner walls, if the source has `met` hardly any: a fit has left those aside."""
    kept = next(outside_of(target), None)
    if kept is None or (is_outer := kept[target.samples.anchors])[met].mean() < 0.6:
        return target
    return replace(target, samples=target.samples.subset(np.flatnonzero(is_outer)), faces=target.faces[is_outer])
