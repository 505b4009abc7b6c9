"""Where following the target has crushed, torn or creased the source."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..mesh import topology
from ..mesh.arrays import TINY, Array, apply, dot, length, mean_by, rows
from ..mesh.rotations import nearest_rotation
from ..mesh.sampling import nearest, tree
from .constraints import Embedding
from .deformations.patches.graph import PatchGraph
from .deformations.shape import Shape
from .prepare.source import Source
from .prepare.target import AlignedTarget
from .steps import FINE

# Lengths and areas are shares of the source's.
SURROUNDINGS = 0.03  # Over which a patch's distortion is averaged, so that one eyelid does not count.
ON_TARGET = 0.004
GAP = 0.01  # Half the width up to which a scanner may fill a gap.
BURIED = 0.06  # Of a patch's surroundings: skin in such a filled gap, without which a dent is only detail.
LARGEST = 0.045  # More than a hand. A limb that is let go would only return to its old pose.
ENCLOSED = 0.02  # Less that is cut off by damage belongs to it.
SLIVER = 0.1  # Of the median edge. A shorter one, as scans have, grows manyfold by a move that no one sees.


class Level(NamedTuple):
    """A degree of damage."""

    distortion: float
    stands_out: float  # Times the median distortion, which says how much the two shapes merely differ.
    reach: float


DENTED = Level(0.38, 1.5, reach=0.055)
CRUSHED = Level(0.5, 3.5, reach=0.1)  # A cap is looked for there.
RUINED = Level(0.8, 5.0, reach=0.07)  # It is let go even without one.


def edge_strains(before: Array, after: Array) -> Array:
    """(E,): the logarithm of each edge's stretch, from its lengths."""
    floor = SLIVER * np.median(before) + TINY
    return np.log(np.maximum(after, floor) / np.maximum(before, floor))


def uneven_strains(graph: PatchGraph, edges: Array, strains: Array, weights: Array) -> Array:
    """(K,): per patch, the root mean square of its edges' `strains`, (E,), less a smooth field of growth."""
    labels = graph.labels[edges[:, 0]]
    sizes = graph.smoothed_sizes(np.exp(mean_by(labels, strains, weights, graph.count)))
    return np.sqrt(mean_by(labels, (strains - np.log(sizes)[labels]) ** 2, weights, graph.count))


def _lines_a_gap(source: Source) -> Array:
    """Per sample: whether other skin faces it from close by."""
    samples = source.samples.thinned(FINE[-1].samples)
    opposite = np.hstack([samples.points + GAP * samples.normals, -GAP * samples.normals])
    return np.isfinite(nearest(tree(samples.features(GAP)), opposite, distance_upper_bound=1.2 * GAP)[0])


@dataclass(frozen=True)
class Damage:
    shape: Shape
    target: AlignedTarget

    @property
    def _graph(self) -> PatchGraph:
        return self.shape.source.unmixed.derived(PatchGraph, FINE[-1].patches)

    @cached_property
    def _distortions(self) -> Array:
        """(K,): how far each patch is from a turned and grown copy of itself, in its edges and in its normals."""
        source, graph, normals = self.shape.source, self._graph, self.shape.normals
        weights, edges = source.areas * source.trust + TINY, source.edges[:: len(source.edges) // 20_000 + 1]
        before, after = (
            rows(points, edges[:, 1]) - rows(points, edges[:, 0]) for points in (source.vertices, self.shape.vertices)
        )
        were, are, tails = length(before) + 1e-9, length(after) + 1e-9, edges[:, 0]
        labels, weights, old, new = (
            graph.labels[tails],
            weights[tails],
            rows(source.normals, tails),
            rows(normals, tails),
        )
        products = np.einsum("ni,nj->nij", after / (were * are)[:, None], before) + np.einsum("ni,nj->nij", new, old)
        gaps = apply(rows(nearest_rotation(mean_by(labels, products, weights, graph.count)), labels), old) - new
        turns = np.sqrt(mean_by(labels, dot(gaps, gaps), weights, graph.count))
        is_matched = np.bincount(graph.labels, source.areas * source.trust) > 0.3 * graph.areas
        return np.hypot(uneven_strains(graph, edges, edge_strains(were, are), weights), turns) * is_matched

    @cached_property
    def samples(self) -> tuple[Embedding, Array, Array]:
        """Of the source, with their places and normals."""
        source, count = self.shape.source, FINE[-1].samples
        points = source.embedded_samples(count)
        return (
            points,
            Shape.places(self.shape, points),
            self.shape.turned(points, source.samples.thinned(count).normals),
        )

    def _buried(self) -> Array:
        """(K,): the share of each patch that lines a narrow gap which the target has filled, as between fingers."""
        (points, places, _), source, graph = self.samples, self.shape.source, self._graph
        normals, samples = rows(self.shape.normals, points.anchors), source.samples.thinned(FINE[-1].samples)
        found = self.target.closest(places, normals)
        is_off = (length(found.points - places) > ON_TARGET / 2) | (dot(found.normals, normals) < 0.5)
        return mean_by(
            graph.labels[points.anchors],
            found.trust * (is_off & ~found.rim & source.unmixed.derived(_lines_a_gap)),
            samples.areas * samples.trust,
            graph.count,
        )

    @cached_property
    def _judged(self) -> tuple[Array, Array, Array]:
        """Each (K,): the mean distortion round a patch, and its distances to a crushed and to a dented one."""
        graph, own = self._graph, self._distortions
        centres = mean_by(graph.labels, self.shape.vertices, self.shape.source.areas, graph.count)
        apart = np.maximum(cdist(centres, centres), cdist(graph.centres, graph.centres) / 2)
        around = np.exp(-(np.minimum(apart / SURROUNDINGS, 5) ** 2), dtype=np.float32) * (graph.areas * (own > 0))
        around /= around.sum(axis=1, keepdims=True) + 1e-9
        distortions, usual = around @ own, float(np.median(own[own > 0])) if own.any() else 0
        is_dented = distortions > max(DENTED.distortion, DENTED.stands_out * usual)
        if is_dented.any():
            is_dented &= around @ self._buried() > BURIED
        is_crushed = distortions > max(CRUSHED.distortion, CRUSHED.stands_out * usual)
        return distortions, *(apart[chosen].min(axis=0, initial=np.inf) for chosen in (is_crushed, is_dented))

    @property
    def crushed(self) -> Array:
        """(S,): the vertices far round where the source is crushed. A ball that is pressed flat is sound at its top."""
        return (self._judged[1] < CRUSHED.reach)[self._graph.labels]

    @cached_property
    def vertices(self) -> Array:
        """(S,): which are damaged."""
        graph, (distortions, to_crushed, gaps) = self._graph, self._judged
        damaged = gaps < DENTED.reach
        if distortions.max() > max(RUINED.distortion, RUINED.stands_out * np.median(distortions)):
            damaged |= to_crushed < RUINED.reach
        if not damaged.any():
            return damaged[graph.labels]
        damaged = self._areas_round(~damaged) < ENCLOSED
        return (damaged & (self._areas_round(damaged) < LARGEST))[graph.labels]

    def regions_with(self, chosen: Array) -> Array:
        """(S,): the damaged regions that hold a `chosen` vertex. All of them, if none does."""
        edges = self.shape.source.edges[self.vertices[self.shape.source.edges].all(axis=1)]
        regions = topology.components(edges[:, 0], edges[:, 1], len(chosen))
        return np.isin(regions, regions[chosen & self.vertices]) if (chosen & self.vertices).any() else self.vertices

    def _areas_round(self, chosen: Array) -> Array:
        """(K,): for each patch that is `chosen`, the area of the chosen patches that are joined to it. Otherwise 0."""
        graph = self._graph
        joined = chosen[graph.lower] & chosen[graph.upper]
        pieces = topology.components(graph.lower[joined], graph.upper[joined], graph.count)
        return np.bincount(pieces, graph.areas * chosen)[pieces]
