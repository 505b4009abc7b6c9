"""The mesh of an outfit, and a coarser one that stands in for it where it is much finer than a body."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..mesh import topology
from ..mesh.arrays import Array, across, dot, least_by, length, mean_by, number_rows, ranges, rows

# Lengths are shares of the body's size, which for a person is about 1.3 m.
SMALL, SMALL_IF_CLOSED = 0.05, 0.12  # A piece that spans less is hard.
CELL, MOST_VERTICES = 0.012, 15_000  # Of a mesh with more, those that share a cell become one.


@dataclass(frozen=True)
class Cloth:
    points: Array
    triangles: Array
    edges: Array
    areas: Array
    pieces: Array
    hardness: Array  # 1 where it must keep its shape.

    @staticmethod
    def of(points: Array, triangles: Array, rigid: Array) -> "Cloth":
        """A button or a plate is hard by itself. A shoe or a glove is larger, or open."""
        count, (tails, heads) = len(points), topology.half_edges(triangles)
        edges, areas = topology.unique_edges(tails, heads, count), topology.areas_and_normals(points, triangles)[0]
        pieces = topology.components(edges[:, 0], edges[:, 1], count)
        # In a closed piece each edge has two faces.
        is_open = np.bincount(pieces[tails], minlength=pieces.max() + 1) < 2 * np.bincount(
            pieces[edges[:, 0]], minlength=pieces.max() + 1
        )
        is_small = _spans(points, pieces) < np.where(is_open, SMALL, SMALL_IF_CLOSED)
        return Cloth(points, triangles, edges, areas + 1e-12, pieces, np.maximum(rigid, is_small[pieces]))

    @cached_property
    def solids(self) -> Array:
        """Numbers the connected parts of what is at all hard."""
        inside = self.edges[(self.hardness[self.edges] > 0).all(axis=1)]
        return topology.components(inside[:, 0], inside[:, 1], len(self.points))

    def coarser(self) -> tuple["Cloth", Array, sparse.csr_matrix]:
        """With the vertices that it keeps, and the weights by which each of ours follows those."""
        count = len(self.points)
        if count <= MOST_VERTICES:
            return self, np.arange(count), sparse.identity(count, format="csr")
        sizes = np.minimum(CELL, _spans(self.points, self.pieces) / 4 + 1e-9)[self.pieces]
        cells = number_rows(np.column_stack([np.floor(self.points / sizes[:, None]), self.hardness > 0]))
        inside = self.edges[cells[self.edges[:, 0]] == cells[self.edges[:, 1]]]  # So that no gap is crossed.
        labels = topology.components(inside[:, 0], inside[:, 1], count)
        middles = mean_by(labels, self.points, self.areas, few := labels.max() + 1)
        kept, triangles = least_by(labels, length(self.points - rows(middles, labels))), labels[self.triangles]
        triangles = triangles[across(np.logical_and, triangles != triangles[:, [1, 2, 0]])]
        tails, heads = labels[self.edges].T
        edges = topology.unique_edges(tails[tails != heads], heads[tails != heads], few)
        areas = np.bincount(labels, self.areas)
        coarse = Cloth(self.points[kept], triangles, edges, areas, self.pieces[kept], self.hardness[kept])

        rings = topology.graph(edges[:, 0], edges[:, 1], few)
        rings = (rings + rings.T + sparse.identity(few)).tocsr()
        counts = np.diff(rings.indptr)[labels]
        ours, theirs = np.repeat(np.arange(count), counts), rings.indices[ranges(rings.indptr[labels], counts)]
        arms = (rows(self.points, ours) - rows(coarse.points, theirs)) / (1.4 * sizes[ours, None])
        weights = (1 - dot(arms, arms)).clip(0) ** 3 + 1e-6 * (theirs == labels[ours])
        weights /= np.bincount(ours, weights)[ours]
        return coarse, kept, sparse.csr_matrix((weights, theirs, np.append(0, np.cumsum(counts))), (count, few))


def _spans(points: Array, pieces: Array) -> Array:
    spans, middles = np.zeros(count := pieces.max() + 1), mean_by(pieces, points, np.ones(len(points)), count)
    np.maximum.at(spans, pieces, 2 * length(points - rows(middles, pieces)))
    return spans
