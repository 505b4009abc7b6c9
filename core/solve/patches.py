"""Cuts the skin into connected patches, each of which moves by its own affine map.

A patch's map is a 3x4 matrix [A | p]: a rest point x goes to A (x - centre) + p.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..geometry import mesh
from ..geometry.arrays import TINY, Array, apply, dot, least_by, length, mean_by, rows
from ..prepare.source import MOST_ISLANDS, Source

RELAXATIONS = 1  # Times that seeds move to their patches' middles, which rounds the patches.
FEW_PATCHES = 200  # Up to this many, a narrower band saves less time than the search for it takes.
BLEND_FALLOFF = 6  # Exponent. High enough that a patch's say has faded by the far side of its neighbours.


class Patches:
    """The patches, numbered so that neighbours have close numbers, and the seams between them."""

    def __init__(self, source: Source, wanted: int) -> None:
        self.source = source
        vertices = source.vertices
        labels = _grow(source, wanted)
        self.count = count = int(labels.max()) + 1
        edges = np.concatenate([source.edges, source.bridges])
        cut = edges[labels[edges[:, 0]] != labels[edges[:, 1]]]
        middles = mean_by(labels, vertices, source.importance, count)
        self.labels = labels = _narrow_numbering(labels[cut], middles)[labels]

        self.centres = mean_by(labels, vertices, source.importance, count)
        self.areas = np.bincount(labels, source.areas)
        self.stiffness = np.exp(mean_by(labels, np.log(source.stiffness), source.areas, count))
        self.emphasis = (
            np.bincount(labels, source.importance) / self.areas / (source.importance.sum() / self.areas.sum())
        )
        arms = vertices - rows(self.centres, labels)
        self.seeds = least_by(labels, dot(arms, arms))
        self.radii_squared = np.maximum(mean_by(labels, dot(arms, arms), source.areas, count), self.areas / 7)

        keys, seam = np.unique(mesh.edge_keys(labels[cut[:, 0]], labels[cut[:, 1]], count), return_inverse=True)
        self.lower, self.upper = np.divmod(keys, count)
        areas = source.areas[cut].mean(axis=1)
        # How much of the seam each cut edge crosses: its share of the area over its length.
        widths = areas / np.maximum(length(vertices[cut[:, 0]] - vertices[cut[:, 1]]), np.sqrt(areas) / 4) / 2
        middles = mean_by(seam, vertices[cut].mean(axis=1), widths, len(keys))
        self.lower_arms, self.upper_arms = self.arms(middles, self.lower), self.arms(middles, self.upper)
        self.spans = length(self.lower_arms[:, :3]) + length(self.upper_arms[:, :3])
        self.spans = np.maximum(self.spans, np.sqrt(self.areas.mean()) / 8)
        self.conductance = np.bincount(seam, widths, len(keys)) / self.spans
        one_way = mesh.graph(self.lower, self.upper, count)
        self._neighbours = (one_way + one_way.T + sparse.identity(count)).tocsr()
        self._ends = mesh.summing_matrix(np.concatenate([self.lower, self.upper]), count)

    def sum_at_ends(self, at_lower: Array, at_upper: Array) -> Array:
        """Per patch, the sum of the matrices that its seams hold for it."""
        _, height, width = at_lower.shape
        return (self._ends @ np.concatenate([at_lower, at_upper]).reshape(-1, height * width)).reshape(
            -1, height, width
        )

    def arms(self, points: Array, labels: Array) -> Array:
        """(x - centre, 1): what a patch's 3x4 map is applied to."""
        return np.column_stack([points - rows(self.centres, labels), np.ones(len(points))])

    def at_rest(self) -> Array:
        return np.concatenate([np.tile(np.eye(3), (self.count, 1, 1)), self.centres[:, :, None]], axis=2)

    @cached_property
    def whole_blend(self) -> sparse.csr_matrix:
        return self._blend(np.arange(len(self.labels)))

    def _blend(self, vertices: Array) -> sparse.csr_matrix:
        """(len(vertices), K): the say of its own patch and of that patch's neighbours in each vertex."""
        blend = self._neighbours[self.labels[vertices]]
        sizes = np.diff(blend.indptr)
        arms = np.repeat(rows(self.source.vertices, vertices), sizes, axis=0) - rows(self.centres, blend.indices)
        weights = (1 + dot(arms, arms) / (3 * self.radii_squared[blend.indices])) ** -BLEND_FALLOFF + TINY
        blend.data = weights / np.repeat(np.add.reduceat(weights, blend.indptr[:-1]), sizes)
        return blend

    def _blended(self, maps: Array, vertices: Array | None = None) -> Array:
        """Per vertex, the blend of the maps, each written as x -> A x + b."""
        plain = maps.copy()
        plain[:, :, 3] -= apply(maps[:, :, :3], self.centres)
        blend = self.whole_blend if vertices is None else self._blend(vertices)
        return (blend @ plain.reshape(-1, 12)).reshape(-1, 3, 4)

    def positions(self, maps: Array) -> Array:
        blended = self._blended(maps)
        return apply(blended[:, :, :3], self.source.vertices) + blended[:, :, 3]

    def gradients(self, maps: Array, vertices: Array) -> Array:
        many = len(vertices) > len(self.labels) / 4
        return (rows(self._blended(maps), vertices) if many else self._blended(maps, vertices))[:, :, :3]

    def inherit(self, other: Patches, maps: Array) -> Array:
        """Maps for these patches that give the shape which `maps` give on `other`."""
        if other is self:
            return maps
        blended = other._blended(maps, self.seeds)
        blended[:, :, 3] += apply(blended[:, :, :3], self.centres)
        return blended


def _grow(source: Source, wanted: int) -> Array:
    """Each vertex's patch: that of the nearest seed, along the surface."""
    firsts = np.unique(source.islands, return_index=True)[1]
    seeds = source.spread(wanted)
    if len(firsts) <= MOST_ISLANDS:
        seeds = np.union1d(seeds, np.delete(firsts, source.islands[seeds]))
    for relaxation in range(RELAXATIONS + 1):
        nearest_seeds = csgraph.dijkstra(source.paths, indices=seeds, min_only=True, return_predecessors=True)[2]
        labels = np.searchsorted(seeds, nearest_seeds)
        if relaxation < RELAXATIONS:
            arms = source.vertices - rows(mean_by(labels, source.vertices, source.importance, len(seeds)), labels)
            seeds = np.sort(least_by(labels, np.round(dot(arms, arms), 12)))
    return labels


def _narrow_numbering(links: Array, centres: Array) -> Array:
    """New numbers for the patches that keep the solver's band narrow, since its cost is the width squared."""
    count = len(centres)
    if not len(links):
        return np.arange(count)
    one_way = mesh.graph(links[:, 0], links[:, 1], count)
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
