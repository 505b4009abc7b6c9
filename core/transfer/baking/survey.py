"""What the scan has along the source's normals: whether it is there, how far, and for a cloud its colour and normal."""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...inputs import Surface, is_finite
from ...mesh import topology
from ...mesh.arrays import TINY, Array, dot, length, unit
from ...mesh.sampling import nearest
from ...registration.prepare.target import FACING_REACH, prepare_target
from ...work import complete

FURTHEST_COVERED = (
    0.05  # Of the target's size. A point further from it is not covered, and does not lengthen the reach.
)
LEAST_REACH = 0.003  # Of the target's size.
FACING_ALIKE = 0.2  # Cosine. What faces otherwise is another surface.
CLOUD_NEIGHBOURS = 6  # Points of a cloud.
NOWHERE_NEAR = "The source lies nowhere near the target, so there is nothing to take from it. Fit it first."


class Sight(NamedTuple):
    seen: Array
    heights: Array  # In the world.
    normals: Array
    colours: Array | None = None


class Survey:
    def __init__(self, surface: Surface, points: Array, normals: Array, colours: Array | None = None) -> None:
        """Some `points` of the source's skin say how far to look, and which side is out. `colours` are a cloud's."""
        target = complete(prepare_target(surface))
        self._frame = frame = target.world_from_own
        found = target.closest(own := frame.inverse()(points))
        gaps = length(found.points - own)
        if not (covered := ~found.rim & (gaps < FURTHEST_COVERED) & (found.trust > 0.5)).any():
            raise InputError(NOWHERE_NEAR)
        cosines = dot(frame.turn(found.normals), normals)
        self._target = target if cosines[covered].mean() >= 0 else target.turned_over
        alike = covered & (cosines * self._target.side > FACING_ALIKE)
        usual, most = np.quantile(gaps[alike if alike.any() else covered], (0.7, 0.98)).tolist()
        self._reach, self.is_cloud = 2 * most + LEAST_REACH, not len(target.clean.triangles)
        # For rays, in the world. A long one that starts in a crease meets its other wall first, so short ones go first.
        self.reaches = frame.scale * (1.5 * usual + LEAST_REACH / 10), frame.scale * self._reach
        kept = target.clean.originals[target.samples.anchors]
        self._colours = None if colours is None else colours[is_finite(surface.vertices)][kept]

    def look(self, points: Array, normals: Array) -> Sight:
        frame = self._frame
        points, normals = frame.inverse()(points), frame.inverse().turn(normals)
        sight = self._at_a_cloud(points, normals) if self.is_cloud else self._at_a_mesh(points, normals)
        seen = sight.seen & (np.abs(sight.heights) < self._reach)
        return Sight(seen, frame.scale * sight.heights * seen, frame.turn(sight.normals), sight.colours)

    def _at_a_mesh(self, points: Array, normals: Array) -> Sight:
        """Newton's steps along each ray, from the closest point that faces the same way."""
        found = self._target.closest(points, normals)
        facing, heights = (
            dot(found.normals, normals) > FACING_ALIKE,
            _meeting(points, normals, found.points, found.normals),
        )
        found = self._target.closest(ends := points + heights[:, None] * normals, known=found.samples)
        seen = facing & ~found.rim & (found.trust > 0.5) & (length(found.points - ends) < self._reach / 2)
        return Sight(seen, heights + _meeting(ends, normals, found.points, found.normals), found.normals)

    def _at_a_cloud(self, points: Array, normals: Array) -> Sight:
        target, samples = self._target, self._target.samples
        wanted = list(range(1, min(CLOUD_NEIGHBOURS, len(samples.points)) + 1))
        gaps, near = nearest(target.oriented_tree, np.hstack([points, FACING_REACH * normals]), k=wanted, eps=0.5)
        weights = (1.001 * gaps[:, -1:] ** 2 - gaps**2) ** 2 + TINY**2  # So the height over them all but cancels.
        blend = topology.corner_matrix(near, len(samples.points), weights / weights.sum(axis=1, keepdims=True))
        places, theirs = blend @ samples.points, unit(blend @ samples.normals)
        heights = _meeting(points, normals, places, theirs)
        aside, spacing = length(points + heights[:, None] * normals - places), np.sqrt(blend @ samples.areas)
        seen = (dot(theirs, normals) > FACING_ALIKE) & (aside < 1.5 * spacing) & (blend @ samples.trust > 0.5)
        return Sight(seen, heights, theirs, None if self._colours is None else blend @ self._colours)


def _meeting(points: Array, ways: Array, places: Array, normals: Array) -> Array:
    """How far along each way the plane through its place is."""
    return dot(places - points, normals) / np.maximum(dot(ways, normals), FACING_ALIKE)
