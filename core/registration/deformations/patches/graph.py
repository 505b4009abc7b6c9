"""Cuts the skin into connected patches, smaller where it curves."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ....mesh import topology
from ....mesh.arrays import TINY, Array, dot, least_by, length, mean_by, rows
from ....mesh.sampling import stratify
from ....mesh.solving.laplacian import Laplacian, Solve
from ...prepare.source import BRIDGE, MOST_ISLANDS, Source

CELLS = 4000  # Several for each of the finest patches.

SIZE_REACH = 0.08  # Of the source's size: the length over which a field of sizes is smooth.
FEW_PATCHES = 200  # Up to this many, a narrower band saves less time than the search for it takes.
BLEND_FALLOFF = 6  # Exponent. High enough that a patch's say has faded by the far side of its neighbours.


class PatchGraph:
    """The patches, numbered so that neighbours have close numbers, and the seams between them."""

    painted = True  # It depends on the regions.

    def __init__(self, source: Source, wanted: int) -> None:
        self.wanted, self._rest = wanted, source.vertices
        vertices = source.vertices
        labels = _grow(source, wanted)
        self.count = count = int(labels.max()) + 1
        edges = np.concatenate([source.edges, source.bridges])
        cut = edges[labels[edges[:, 0]] != labels[edges[:, 1]]]
        middles = mean_by(labels, vertices, source.importance, count)
        self.labels = labels = _narrow_numbering(labels[cut], middles)[labels]

        self.centres = mean_by(labels, vertices, source.importance, count)
        self.areas = np.bincount(labels, source.areas)
        self.stiffness = np.exp(mean_by(labels, np.log(source.painted.stiffness), source.areas, count))
        self.emphasis = (
            np.bincount(labels, source.importance) / self.areas / (source.importance.sum() / self.areas.sum())
        )
        arms = vertices - rows(self.centres, labels)
        self.seeds = least_by(labels, dot(arms, arms))
        self.radii_squared = np.maximum(mean_by(labels, dot(arms, arms), source.areas, count), self.areas / 7)

        keys, seam = np.unique(topology.edge_keys(labels[cut[:, 0]], labels[cut[:, 1]], count), return_inverse=True)
        self.lower, self.upper = np.divmod(keys, count)
        areas = source.areas[cut].mean(axis=1)
        # How much of the seam each cut edge crosses: its share of the area over its length.
        widths = areas / np.maximum(length(vertices[cut[:, 0]] - vertices[cut[:, 1]]), np.sqrt(areas) / 4) / 2
        middles = mean_by(seam, vertices[cut].mean(axis=1), widths, len(keys))
        self.lower_arms, self.upper_arms = self.arms(middles, self.lower), self.arms(middles, self.upper)
        self.spans = length(self.lower_arms[:, :3]) + length(self.upper_arms[:, :3])
        self.spans = np.maximum(self.spans, np.sqrt(self.areas.mean()) / 8)
        self.conductance = np.bincount(seam, widths, len(keys)) / self.spans
        one_way = topology.graph(self.lower, self.upper, count)
        self._neighbours = (one_way + one_way.T + sparse.identity(count)).tocsr()
        self._ends = topology.summing_matrix(np.concatenate([self.lower, self.upper]), count)

    @cached_property
    def _smoothing(self) -> Solve:
        laplacian = Laplacian(np.column_stack([self.lower, self.upper]), self.count, self.conductance)
        return laplacian.solver(np.arange(self.count), self.areas / SIZE_REACH**2)

    def smoothed_sizes(self, scales: Array) -> Array:
        """(K,): the smooth field that is nearest to the patches' `scales`, in the logarithm."""
        return np.exp(self._smoothing(self.areas / SIZE_REACH**2 * np.log(np.maximum(scales, 1e-3))))

    def sum_at_ends(self, at_lower: Array, at_upper: Array) -> Array:
        """Per patch, the sum of the matrices that its seams hold for it."""
        _, height, width = at_lower.shape
        return (self._ends @ np.concatenate([at_lower, at_upper]).reshape(-1, height * width)).reshape(
            -1, height, width
        )

    def arms(self, points: Array, labels: Array) -> Array:
        """(x - centre, 1): what a patch's 3x4 map is applied to."""
        return np.column_stack([points - rows(self.centres, labels), np.ones(len(points))])

    @cached_property
    def band(self) -> tuple[int, Array, Array]:
        """The width of the equations' band, and where in it the entries of each patch and each seam go."""
        first, reach = self.lower[:, None, None], (self.upper - self.lower)[:, None, None]
        width, (above, beside) = 12 * (int(reach.max(initial=0)) + 1), np.triu_indices(12)
        row, column = np.indices((4, 4)).reshape(2, 1, 1, 16)
        seams = (12 * first + 4 * np.arange(3)[:, None] + row) * width + 12 * reach + column - row
        return width, (12 * np.arange(self.count)[:, None] + above) * width + beside - above, seams

    @cached_property
    def whole_blend(self) -> sparse.csr_matrix:
        return self.blend(np.arange(len(self.labels)))

    def blend(self, vertices: Array) -> sparse.csr_matrix:
        """(len(vertices), K): the say of its own patch and of that patch's neighbours in each vertex."""
        blend = self._neighbours[self.labels[vertices]]
        sizes = np.diff(blend.indptr)
        arms = np.repeat(rows(self._rest, vertices), sizes, axis=0) - rows(self.centres, blend.indices)
        weights = (1 + dot(arms, arms) / (3 * self.radii_squared[blend.indices])) ** -BLEND_FALLOFF + TINY
        blend.data = weights / np.repeat(np.add.reduceat(weights, blend.indptr[:-1]), sizes)
        return blend


class _Cells:
    """Small patches, of which those of every level are made, so that the skin is walked only once."""

    def __init__(self, source: Source) -> None:
        firsts = np.unique(source.islands, return_index=True)[1]
        seeds = stratify(source.importance, CELLS)[0]
        if len(firsts) <= MOST_ISLANDS:
            seeds = np.union1d(seeds, np.delete(firsts, source.islands[seeds]))
        self.labels, count = topology.nearest_seed(source.paths, seeds), len(seeds)
        self.importance, self.islands = np.bincount(self.labels, source.importance), source.islands[seeds]
        self.centres = mean_by(self.labels, source.vertices, source.importance, count)
        tails, heads = self.labels[np.concatenate([source.edges, source.bridges]).T]
        first, second = topology.unique_edges(tails, heads, count).T
        lengths = length(self.centres[first] - self.centres[second]) + BRIDGE * (
            self.islands[first] != self.islands[second]
        )
        self.paths = topology.graph(
            np.append(first, second), np.append(second, first), count, np.tile(lengths + 1e-12, 2)
        )


def _grow(source: Source, wanted: int) -> Array:
    """Each vertex's patch: that of the nearest seed along the surface, once the seeds have moved to their middles."""
    cells = source.derived(_Cells)
    firsts, seeds = np.unique(cells.islands, return_index=True)[1], stratify(cells.importance, wanted)[0]
    if source.islands.max() < MOST_ISLANDS:
        seeds = np.union1d(seeds, np.delete(firsts, cells.islands[seeds]))
    labels = topology.nearest_seed(cells.paths, seeds)
    arms = cells.centres - rows(mean_by(labels, cells.centres, cells.importance, len(seeds)), labels)
    return topology.nearest_seed(cells.paths, np.sort(least_by(labels, np.round(dot(arms, arms), 12))))[cells.labels]


def _narrow_numbering(links: Array, centres: Array) -> Array:
    """New numbers for the patches that keep the solver's band narrow, since its cost is the width squared."""
    count = len(centres)
    if not len(links):
        return np.arange(count)
    one_way = topology.graph(links[:, 0], links[:, 1], count)
    neighbours = ((one_way + one_way.T) > 0).astype(float).tocsr()
    orders = [csgraph.reverse_cuthill_mckee(neighbours, symmetric_mode=True)]
    for start in np.concatenate([centres.argmin(axis=0), centres.argmax(axis=0)]) if count > FEW_PATCHES else ():
        orders.append(csgraph.breadth_first_order(neighbours, start, return_predecessors=False))
    best, best_width = np.arange(count), count
    degrees = np.diff(neighbours.indptr)
    for order in orders:
        numbers = np.argsort(order)
        for _ in range(8):
            width = np.abs(numbers[links[:, 0]] - numbers[links[:, 1]]).max()
            if width < best_width:
                best, best_width = numbers, width
            # Moving each patch midway between its furthest neighbours evens out the widest links.
            around = numbers[neighbours.indices]
            extremes = sum(pick.reduceat(around, neighbours.indptr[:-1]) for pick in (np.minimum, np.maximum))
            numbers = np.argsort(np.argsort(extremes + numbers + neighbours @ numbers / degrees, kind="stable"))
    return best
