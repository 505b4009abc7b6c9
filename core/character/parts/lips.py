"""Lips that are shut in the template stay shut, unless the fit has plainly opened them.

A scan shows no surface where lips meet, so nothing in it keeps their inner sides together.
"""

import numpy as np
from scipy.sparse import csgraph

from ...mesh import topology
from ...mesh.arrays import Array, dot, falling, length, rows, unit
from ...mesh.rotations import best_similarity
from ...mesh.sampling import nearest, tree
from ...mesh.solving.membrane import CONSTRAINT_WEIGHT
from ...registration.prepare.source import POCKET_DEPTHS, Source
from .sight import skin_shows

LIPS_TOUCH = 0.004  # Of the source's size.
FACING_LIPS = 0.5  # Cosine between their normals, at most. The fronts of two lips hardly face each other.
LIP_LINK = 0.02  # Of the source's size. Touching places that are nearer than this belong to one mouth.
# These are shares of the mouth's width.
PARTED = (0.02, 0.04)  # An opening under the first is closed, and one over the second is the scan's own.
SLID = (0.15, 0.25)  # The same, for lips that have slid over each other.
GAPING = 0.1  # A mouth that is this far open is no neutral for shape keys.
LIP_REACH = 0.08  # How far the closing spreads over the skin that shows.


class Mouth:
    def __init__(self, source: Source, pairs: Array) -> None:
        self._pairs, self._width = pairs, _width(source.vertices[pairs[:, 0]])
        ways = csgraph.dijkstra(source.paths, indices=np.unique(pairs), min_only=True, limit=self._width / 2)
        self._skin = source.membrane(zone := np.flatnonzero(np.isfinite(ways)))
        self._shown = skin_shows(source, zone)

    @property
    def lips(self) -> Array:
        """The skin's vertices that touch."""
        return self._pairs.ravel()

    def _misses(self, source: Source, skin: Array) -> tuple[Array, float, float]:
        """How each pair's gap has changed; and how far the lips have parted and slid, as shares of their width."""
        zone, (first, second) = self._skin.zone, self._pairs.T
        gaps = rows(source.vertices, second) - rows(source.vertices, first)
        motion = best_similarity(source.vertices[zone], skin[zone], self._skin.areas)
        misses = rows(skin, second) - rows(skin, first) - motion.scale * motion.turn(gaps)
        across = motion.turn(unit(rows(source.normals, first) - rows(source.normals, second)))
        width = self._width * motion.scale
        return misses, np.quantile(dot(misses, across), 0.75) / width, np.quantile(length(misses), 0.75) / width

    def shutness(self, source: Source, skin: Array) -> float:
        """From 0 to 1."""
        _, parted, slid = self._misses(source, skin)
        return float(falling(parted, PARTED) * falling(slid, SLID))

    def gaping(self, source: Source, skin: Array) -> Array:
        """The lips' vertices, the most parted first, if the mouth stands open."""
        misses, parted, _ = self._misses(source, skin)
        return self._pairs[np.argsort(-length(misses)), 0] if parted > GAPING else np.zeros(0, int)

    def shut(self, source: Source, skin: Array, held: Array, always: bool) -> None:
        """In place."""
        zone, misses = self._skin.zone, self._misses(source, skin)[0]
        share = 1 if always else self.shutness(source, skin)
        is_shut = np.median(length(np.subtract(*source.vertices[self._pairs.T]))) < LIPS_TOUCH  # A key may open it.
        if share and is_shut:
            between = topology.corner_matrix(np.searchsorted(zone, self._pairs), len(zone), np.array([-1.0, 1.0]))
            holds = (
                self._skin.areas * (self._shown + 0.05) / (LIP_REACH * self._width) ** 2
                + CONSTRAINT_WEIGHT * held[zone]
            )
            moves = self._skin.solver(holds, CONSTRAINT_WEIGHT / 10 * (between.T @ between))(
                -CONSTRAINT_WEIGHT / 10 * (between.T @ misses)
            )
            skin[zone] += share * (1 - held[zone, None]) * moves


def _width(points: Array) -> float:
    return float(length(points - points[length(points - points[0]).argmax()]).max())


def find_mouths(source: Source) -> list[Mouth]:
    """Where skin touches skin that faces it, at the way into a deep pocket."""
    if not len(source.triangles) or not len(deep := np.flatnonzero(source.carried == 1)):
        return []
    ways = csgraph.dijkstra(source.paths, indices=deep, min_only=True, limit=2 * POCKET_DEPTHS[1])
    if len(near := np.flatnonzero(np.isfinite(ways) & source.seen)) < 2:
        return []
    points, normals = source.vertices[near], source.normals[near]
    other = nearest(tree(np.hstack([points, -LIPS_TOUCH * normals])), np.hstack([points, LIPS_TOUCH * normals]))[1]
    touching = (length(points[other] - points) < LIPS_TOUCH) & (dot(normals, normals[other]) < FACING_LIPS)
    if not len(pairs := np.column_stack([near, near[other]])[touching]):
        return []
    links = tree(points[touching]).query_pairs(LIP_LINK, output_type="ndarray")
    labels = topology.components(links[:, 0], links[:, 1], len(pairs))
    groups = (pairs[labels == label] for label in np.unique(labels))
    return [Mouth(source, some) for some in groups if _width(source.vertices[some[:, 0]]) > 4 * LIPS_TOUCH]
