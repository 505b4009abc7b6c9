"""Paths along a mesh's edges."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..arrays import Array, length

MOST_DETOUR = 2.0  # Times the shortest way. An edge loop that is longer is not what was meant.


def chains(edges: Array) -> list[list[int]] | None:
    """These edges as paths of vertices, of which a loop ends on its first. None if they branch."""
    around: dict[int, set[int]] = {}
    for first, second in [*edges.tolist(), *edges[:, ::-1].tolist()]:
        around.setdefault(first, set()).add(second)
    if any(len(others) > 2 for others in around.values()):
        return None
    paths = []
    for start in sorted(around, key=lambda vertex: (len(around[vertex]), vertex)):
        path = [start]
        while around[path[-1]]:
            around[path[-1]].remove(following := min(around[path[-1]]))
            around[following].remove(path[-1])
            path.append(following)
        if len(path) > 1:
            paths.append(path)
    return paths


class EdgePaths:
    def __init__(self, vertices: Array, edges: Array, sizes: Array, corners: Array) -> None:
        """The polygons are `sizes` of `corners`."""
        self._vertices, both = vertices, np.vstack([edges, edges[:, ::-1]])
        lengths = length(vertices[both[:, 0]] - vertices[both[:, 1]]) + 1e-30
        self._graph = sparse.csr_matrix((lengths, tuple(both.T)), (len(vertices),) * 2)
        faces = np.repeat(np.arange(len(sizes)), sizes)
        self._faces = sparse.csr_matrix((np.ones(len(corners)), (corners, faces)), (len(vertices), len(sizes)))

    def between(self, start: int, end: int, behind: int = -1) -> list[int] | None:
        """The vertices after `start` up to `end`: along an edge loop if they share one, and else the shortest way.

        No loop is taken back through the vertex `behind`. None if no edges join them.
        """
        distances, before = dijkstra(self._graph, indices=start, return_predecessors=True)
        if not np.isfinite(distances[end]):
            return None
        reach = MOST_DETOUR * distances[end]
        loops = [self._loop(start, first, end, reach) for first in _row(self._graph, start) - {behind}]
        if found := min(filter(None, loops), default=None):
            return found[1]
        path = [end]
        while path[-1] != start:
            path.append(int(before[path[-1]]))
        return path[-2::-1]

    def _loop(self, start: int, first: int, end: int, reach: float) -> tuple[float, list[int]] | None:
        """A loop goes on by the one edge that shares no face with the last."""
        path, way = [start, first], 0.0
        while (way := way + float(length(self._vertices[path[-1]] - self._vertices[path[-2]]))) <= reach:
            if path[-1] == end:
                return way, path[1:]
            beside = _row(self._faces, path[-2]) & _row(self._faces, path[-1])
            onward = [
                number for number in _row(self._graph, path[-1]) - {path[-2]} if not _row(self._faces, number) & beside
            ]
            if len(onward) != 1 or onward[0] == start:
                break
            path += onward
        return None


def _row(matrix: sparse.csr_matrix, index: int) -> set[int]:
    return set(matrix.indices[matrix.indptr[index] : matrix.indptr[index + 1]].tolist())
