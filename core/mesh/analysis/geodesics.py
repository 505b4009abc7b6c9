"""Distances along a surface, which a change of pose leaves nearly as they were."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from ..arrays import Array, dot, length, rows, unit
from ..sampling import Samples, nearest, tree
from ..topology import components, graph, half_edges

NEIGHBOURS = 12  # Enough directions that paths are nearly straight.
DETOUR = 1.0  # Of the surface's size, for a step between parts that touch but are not joined, as folded legs are.
JOINED_RINGS = 3  # Samples' cells that a step may cross and still count as following the mesh.


class Geodesics:
    """Shortest paths over a graph of samples. It needs no faces, and steps over small holes.

    Separate pieces are joined where one goes on as the other ends, as a glove does from a sleeve.
    """

    SAMPLES = 4000  # Enough to go round a tail, few enough that a search takes a millisecond.

    def __init__(self, samples: Samples, vertices: Array, triangles: Array) -> None:
        """The samples' anchors refer to `vertices`."""
        self.samples = samples
        count = len(samples.points)
        features = samples.features(np.sqrt(samples.areas.mean()) / 2)
        near = nearest(tree(features), features, k=min(NEIGHBOURS + 1, count))[1].reshape(count, -1)
        tails, heads = np.repeat(np.arange(count), near.shape[1]), near.ravel()
        steps = rows(samples.points, heads) - rows(samples.points, tails)
        if len(triangles):
            apart = ~_joined(samples.anchors, vertices, triangles, tails, heads)
            pieces = components(*half_edges(triangles), len(vertices))[samples.anchors]
            apart &= (pieces[tails] == pieces[heads]) | (dot(samples.normals[tails], samples.normals[heads]) < 0.5)
        else:
            first, second = rows(samples.normals, tails), rows(samples.normals, heads)
            apart = (dot(first, second) < -0.3) & (dot(steps, first - second) > 0)
        self._tails, self._heads, self._steps = tails[~apart], heads[~apart], steps[~apart]
        one_way = graph(tails, heads, count, length(steps) + DETOUR * apart + 1e-9)
        self._graph = one_way.maximum(one_way.T)

    def from_samples(self, starts: Array) -> Array:
        """(len(starts), N). Where no path leads, the straight distance stands in."""
        distances = csgraph.dijkstra(self._graph, indices=starts)
        if np.isinf(distances).any():
            points = self.samples.points
            distances = np.where(np.isinf(distances), cdist(points[starts], points), distances)
        return distances

    def between(self, points: Array, some: Array) -> Array:
        """(len(points), len(some)): the distances from `points`, which lie on the surface, to `some` of them."""
        places = nearest(self.samples.places, points)[1]
        return self.from_samples(places[some])[:, places].T

    @cached_property
    def _gather(self) -> sparse.csr_matrix:
        count = len(self._tails)
        return sparse.csr_matrix((np.ones(count), (self._tails, np.arange(count))), (len(self.samples.points), count))

    def peaks(self, field: Array) -> tuple[Array, Array]:
        """The samples at which a field is highest locally, and how far each rises above its pass to a higher one.

        The most prominent come first.
        """
        tails, heads = np.append(self._tails, self._heads), np.append(self._heads, self._tails)
        ranks, summits = np.argsort(order := np.argsort(field, kind="stable")), np.zeros(len(field), int)
        summits[:] = ranks
        np.maximum.at(summits, tails, ranks[heads])
        summits = order[summits]
        while not np.array_equal(further := summits[summits], summits):
            summits = further
        peaks, basins = np.unique(summits, return_inverse=True)
        passes = np.full((len(peaks),) * 2, field.min())
        np.maximum.at(passes, (basins[tails], basins[heads]), np.minimum(field[tails], field[heads]))
        for between in range(len(peaks)):  # The highest way from each to each.
            passes = np.maximum(passes, np.minimum(passes[:, [between]], passes[between]))
        higher = ranks[peaks] > ranks[peaks, None]
        prominences = field[peaks] - np.where(higher, passes, field.min()).max(axis=1)
        first = np.argsort(-prominences, kind="stable")
        return peaks[first], prominences[first]

    def uphill(self, field: Array) -> Array:
        """The direction in which a field of distances grows, at each sample."""
        return unit(self._gather @ (self._steps * (field[self._heads] - field[self._tails])[:, None]))


def _joined(anchors: Array, vertices: Array, triangles: Array, tails: Array, heads: Array) -> Array:
    """For pairs of samples, whether the mesh joins them by a short way."""
    first, second = triangles.ravel(), triangles[:, [1, 2, 0]].ravel()
    paths = graph(first, second, len(vertices), length(rows(vertices, first) - rows(vertices, second)) + 1e-12)
    seeds, cells = np.unique(anchors, return_inverse=True)
    owners = csgraph.dijkstra(paths, directed=False, indices=seeds, min_only=True, return_predecessors=True)[2]
    labels = np.searchsorted(seeds, owners)
    cut = labels[first] != labels[second]
    touching = graph(labels[first[cut]], labels[second[cut]], len(seeds))
    touching = touching + touching.T + sparse.identity(len(seeds))
    reach = touching
    for _ in range(JOINED_RINGS - 1):
        reach = reach @ touching
    return np.asarray(reach[cells[tails], cells[heads]]).ravel() > 0
