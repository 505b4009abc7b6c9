"""Distances along a surface, which a change of pose leaves nearly as they were."""

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from .arrays import Array, dot, length, rows
from .mesh import graph
from .sampling import Samples, nearest, tree

NEIGHBOURS = 10
FACING_PENALTY = 50.0  # Times its length, for a step between two sheets that face each other, as touching legs do.


class Geodesics:
    """Shortest paths over a graph of samples. It needs no faces, and steps over small holes."""

    SAMPLES = 4000  # Enough to go round a tail, few enough that a search takes a millisecond.

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        count = len(samples.points)
        features = samples.features(np.sqrt(samples.areas.mean()))
        near = nearest(tree(features), features, k=min(NEIGHBOURS + 1, count))[1].reshape(count, -1)
        tails, heads = np.repeat(np.arange(count), near.shape[1]), near.ravel()
        steps = rows(samples.points, heads) - rows(samples.points, tails)
        one, other = rows(samples.normals, tails), rows(samples.normals, heads)
        facing = (dot(one, other) < -0.3) & (dot(steps, one - other) > 0)
        one_way = graph(tails, heads, count, length(steps) * np.where(facing, FACING_PENALTY, 1) + 1e-9)
        self._graph = one_way.maximum(one_way.T)

    @staticmethod
    def nearest_samples(samples: Samples, points: Array) -> Array:
        return cdist(points, samples.points, "sqeuclidean").argmin(axis=1)

    def from_samples(self, starts: Array) -> Array:
        """(len(starts), N). Where no path leads, the straight distance stands in."""
        distances = csgraph.dijkstra(self._graph, indices=starts)
        if np.isinf(distances).any():
            points = self.samples.points
            distances = np.where(np.isinf(distances), cdist(points[starts], points), distances)
        return distances

    def between(self, points: Array) -> Array:
        """All distances among `points`, which lie on the surface."""
        starts = self.nearest_samples(self.samples, points)
        return self.from_samples(starts)[:, starts]
