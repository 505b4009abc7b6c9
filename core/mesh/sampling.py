"""Evenly spread samples, with no randomness and no dependence on the order of the input."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import blas
from scipy.spatial import cKDTree

from .arrays import TINY, Array, dot, in_blocks, length, rows
from .rotations import Similarity
from .topology import components

THREADED_FROM = 4000  # Queries. Below this, starting threads costs more than it saves.
NEARLY_CLOSED = 0.08  # A surface's opening, up to which it counts as closed.
ADJOINING = 10  # The samples that count as each one's neighbours.
BALL_LIKE = 0.2  # Of the mean distance from the centre: its standard deviation.


def tree(points: Array) -> cKDTree:
    """A k-d tree, built the quick way. With compact nodes, approximate matches would be a little worse."""
    return cKDTree(points, balanced_tree=False, compact_nodes=False)


def nearest(points_tree: cKDTree, queries: Array, **options: object) -> tuple[Array, Array]:
    """Distances and indices, on all cores where that pays."""
    return points_tree.query(queries, workers=-1 if len(queries) >= THREADED_FROM else 1, **options)


def all_dots(first: Array, second: Array) -> Array:
    """`first @ second.T` in single precision, through SciPy, since Blender's NumPy may have no fast BLAS."""
    return blas.sgemm(1.0, second.T, first.T, trans_a=True).T


def squared_distances(first: Array, second: Array) -> Array:
    """(M, N), between the rows of (M, D) and (N, D): as one product, so small ones are rough and may be negative."""
    ours, theirs = (
        (first, dot(first, first), np.ones(len(first))),
        (-2 * second, np.ones(len(second)), dot(second, second)),
    )
    return all_dots(np.column_stack(ours), np.column_stack(theirs))


def spatial_order(points: Array) -> Array:
    """The order of the points along a Morton curve, so that neighbours in space are neighbours in memory."""
    # The odd margin keeps planes of symmetry off the borders of cells, where rounding would decide.
    reach = np.abs(points).max() * 1.0137 + 1e-9
    return np.argsort(in_blocks(partial(_morton_codes, reach), points)[0])


def _morton_codes(reach: float, points: Array) -> tuple[Array]:
    cells = ((points / reach + 1.00713) * (2**20 / 1.01)).astype(np.int64)
    for shift, mask in (
        (32, 0x1F00000000FFFF),
        (16, 0x1F0000FF0000FF),
        (8, 0x100F00F00F00F00F),
        (4, 0x10C30C30C30C30C3),
        (2, 0x1249249249249249),
    ):
        cells |= cells << shift
        cells &= mask
    return (cells[:, 0] | cells[:, 1] << 1 | cells[:, 2] << 2,)


def evenly(weights: Array, count: int) -> Array:
    """`count` indices, in order and with repeats, that each stand for the same weight."""
    totals = np.cumsum(weights)
    return np.searchsorted(totals, (np.arange(count) + 0.4871) * (totals[-1] / count))


def stratify(importance: Array, count: int) -> tuple[Array, Array]:
    """Pick up to `count` of a spatially ordered list, in proportion to `importance`.

    Returns their indices, and factors that turn each one's own area into the area it stands for.
    """
    hits, stride = evenly(importance, count), importance.sum() / count
    firsts = np.flatnonzero(np.diff(hits, prepend=-1))
    return hits[firsts], np.diff(firsts, append=count) * stride / importance[hits[firsts]]


def scatter(counts: Array) -> tuple[Array, Array]:
    """`counts[f]` points on triangle f, its centre first. Returns their faces and barycentric weights."""
    faces = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    rank = np.arange(len(faces)) - np.repeat(np.cumsum(counts) - counts, counts)
    weights = np.full((len(faces), 3), 1 / 3)
    later = np.flatnonzero(rank)
    # Steps by powers of the plastic number fill a square evenly; its far half is folded back.
    square = (1 / 3 + rank[later, None] * np.array([0.7548776662466927, 0.5698402909980532])) % 1
    square = np.where(square.sum(axis=1, keepdims=True) > 1, 1 - square, square)
    weights[later] = np.column_stack([1 - square.sum(axis=1), square])
    return faces, weights


@dataclass(frozen=True)
class Samples:
    """Oriented points that stand for a surface, in spatial order."""

    points: Array
    normals: Array
    areas: Array
    importance: Array  # Area, raised where the surface curves.
    trust: Array  # 0 to 1: how much a match here counts.
    rim: Array  # Whether the surface ends here.
    anchors: Array  # A vertex beside each sample.
    _thinned: dict[tuple[int, bool], Samples] = field(default_factory=dict, init=False, repr=False)

    def features(self, normal_weight: float) -> Array:
        """Position and normal together, (N, 6): the space in which matches are sought."""
        return np.hstack([self.points, normal_weight * self.normals])

    @cached_property
    def opening(self) -> float:
        """The length of the mean normal: 0 if closed, 0.2 for a head without a neck, 0.5 for a mask, 1 if flat."""
        return float(np.linalg.norm(self.areas @ self.normals) / (self.areas.sum() + TINY))

    @property
    def closed(self) -> bool:
        return self.opening < NEARLY_CLOSED

    @cached_property
    def is_round(self) -> bool:
        """So like a ball that it lies fairly well on itself at any turn."""
        radii = length(self.points - np.average(self.points, axis=0, weights=self.areas))
        return bool(
            np.cov(radii, aweights=self.areas, ddof=0) < (BALL_LIKE * np.average(radii, weights=self.areas)) ** 2
        )

    @cached_property
    def places(self) -> cKDTree:
        return tree(self.points)

    @cached_property
    def margins(self) -> Array:
        """Each sample's distance from the rim, or infinity if there is none."""
        if not self.rim.any():
            return np.full(len(self.points), np.inf)
        return nearest(tree(self.points[self.rim]), self.points, eps=0.7)[0]

    @cached_property
    def curvatures(self) -> Array:
        """About the mean curvature round each sample: positive on a bump."""
        near = self._adjoining(self.points)
        steps, turns = (rows(values, near) - values[:, None] for values in (self.points, self.normals))
        return np.einsum("nki,nki->n", steps, turns) / (np.einsum("nki,nki->n", steps, steps) + TINY)

    def _adjoining(self, points: Array) -> Array:
        return nearest(self.places, points, k=list(range(1, min(ADJOINING, len(self.points)) + 1)))[1]

    def regions(self, chosen: Array) -> Array:
        """(N,): a label for each sample. Those that are `chosen` share one if they adjoin."""
        some = np.flatnonzero(chosen)
        near = self._adjoining(self.points[some])
        tails, heads = some.repeat(near.shape[1]), near.ravel()
        joined = chosen[heads] & (dot(rows(self.normals, tails), rows(self.normals, heads)) > -0.3)
        return components(tails[joined], heads[joined], len(chosen))

    def moved(self, motion: Similarity) -> Samples:
        areas = self.areas * motion.scale**2
        return replace(self, points=motion(self.points), normals=motion.turn(self.normals), areas=areas)

    def subset(self, picked: Array, factors: Array | float = 1.0) -> Samples:
        """The samples `picked`. The one nearest to each point of the rim takes over as rim."""
        points, normals = rows(self.points, picked), rows(self.normals, picked)
        areas, importance = self.areas[picked] * factors, self.importance[picked] * factors
        subset = Samples(points, normals, areas, importance, self.trust[picked], self.rim[picked], self.anchors[picked])
        edge = np.flatnonzero(self.rim)
        if len(edge) and len(picked) < len(self.points):
            spacing = np.sqrt(areas.mean())
            queries = np.hstack([rows(self.points, edge), spacing * rows(self.normals, edge)])
            subset.rim[tree(subset.features(spacing)).query(queries)[1]] = True
        return subset

    def thinned(self, count: int, evenly: bool = False) -> Samples:
        """About `count` samples: by area if `evenly`, otherwise more where the surface curves."""
        if (count, evenly) not in self._thinned:
            self._thinned[count, evenly] = self.subset(*stratify(self.areas if evenly else self.importance, count))
        return self._thinned[count, evenly]
