"""The vertices that a live fit moves: all of the skin's, or of a dense skin an even choice that the rest follow."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ....mesh import topology
from ....mesh.arrays import TINY, Array, dot, length, rows
from ....mesh.sampling import stratify
from ....mesh.solving.laplacian import edge_weights
from ....mesh.topology import nearest_seed
from ...prepare.source import Source

MOST_NODES = 14_000  # A neighbourhood of these is solved thirty times a second.


class Nodes:
    def __init__(self, source: Source) -> None:
        count = len(source.vertices)
        self.vertices = self.labels = np.arange(count)  # The vertex of each node, and the node of each vertex.
        self.edges, self._spread = source.edges, None
        if count > MOST_NODES:
            # Between one for each vertex and one for each area, so that eyelids keep their density.
            chosen = stratify(np.sqrt(source.importance), MOST_NODES)[0]
            self.vertices = np.union1d(chosen, np.unique(source.islands, return_index=True)[1])
            self.labels = nearest_seed(source.paths, self.vertices)
            self.edges = topology.unique_edges(
                self.labels[source.edges[:, 0]], self.labels[source.edges[:, 1]], len(self)
            )
        self.rest = rows(source.vertices, self.vertices)
        tails, heads = self.edges.T
        self.rest_edges, areas = rows(self.rest, heads) - rows(self.rest, tails), np.bincount(self.labels, source.areas)
        self.weights = edge_weights(self.rest, self.edges, areas)
        one_way = topology.graph(tails, heads, len(self), length(self.rest_edges) + 1e-12)
        self._paths = (one_way + one_way.T).tocsr()
        if count > MOST_NODES:
            spread = (self._paths + sparse.identity(len(self))).tocsr()[self.labels]
            sizes = np.diff(spread.indptr)
            arms = np.repeat(source.vertices, sizes, axis=0) - rows(self.rest, spread.indices)
            weights = (1 + dot(arms, arms) / np.repeat(areas[self.labels], sizes)) ** -4.0 + TINY
            spread.data = weights / np.repeat(np.add.reduceat(weights, spread.indptr[:-1]), sizes)
            self._spread = spread

    def __len__(self) -> int:
        return len(self.vertices)

    @property
    def thinned(self) -> bool:
        return self._spread is not None

    def spread(self, moves: Array) -> Array:
        """The vertices' moves, from the nodes'."""
        return moves if self._spread is None else self._spread @ moves

    def distances(self, vertices: Array, limit: float) -> Array:
        """Along the skin, from each node to the nearest of these vertices. Infinite beyond the limit."""
        if not len(vertices):
            return np.full(len(self), np.inf)
        return csgraph.dijkstra(self._paths, indices=np.unique(self.labels[vertices]), min_only=True, limit=limit)
