"""Where following the target has crushed, torn or creased the source, and what of the target shows no subject."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ..mesh import topology
from ..mesh.arrays import TINY, Array, apply, dot, length, mean_by, rows, sum_by, unit
from ..mesh.rotations import nearest_rotation
from ..mesh.sampling import Samples, nearest, tree
from .constraints import Embedding
from .deformations.patches.graph import PatchGraph
from .deformations.shape import Shape
from .prepare.source import Source
from .prepare.target import AlignedTarget
from .steps import FINE

GAP = 0.01  # Of the source's size: half the width up to which a scanner may fill a gap.
SURROUNDINGS = 0.03  # Of the source's size.
CRUSHED = 0.5  # A distortion. Most bent joints stay below it.
DENTED = 0.38  # The same, where part of the skin is buried too,
BURIED = 0.06  # by this share.
# For those two: times the median distortion, which says how much the shapes merely differ.
STANDS_OUT = (3.5, 1.5)
# Of the source's size: how far round it all is damaged, and what is distorted a little.
SPREAD = (0.025, 0.06)
SPREADS_TO = 0.7
CRUSHED_REACH = 0.1  # Of the source's size: how far round crushed skin a cap is looked for.
RUINED, RUINED_STANDS_OUT, RUINED_REACH = 0.8, 5.0, 0.07  # The same three, from which it is let go without a cap.
FILLER = "a flat piece, such as a cap or a sheet"
ON_TARGET = 0.004  # Of the source's size.
LARGEST = 0.045  # Of the source's area: more than a hand. A limb that is let go would only return to its old pose.
ENCLOSED = 0.02  # Of the source's area. Less that is cut off by damage belongs to it.
LEAST_FILLER = 0.006  # Of the target's area.
MARGIN = 0.012  # Of the target's size. So much round a filler goes with it.
SAME_FACING = 0.7  # A cosine.
CROWDED = 0.8  # Of its area, to which skin has shrunk.
PLANE = 0.9  # The same, within a cap.
CAP_DEPTH = 0.025  # Of the target's size: how far a cap may bulge.
MOSTLY = 0.55  # The share of a cap that is so plane. A rounded end has a third.
STUMP = 0.2  # The length of a region's mean normal.
FLAT = 0.6  # The length of a region's mean normal. A half sphere has 0.5, and a limb about 0.1.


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
        products = (after / (were * are)[:, None])[:, :, None] * before[:, None] + rows(normals, tails)[
            :, :, None
        ] * rows(source.normals, tails)[:, None]
        labels, weights = graph.labels[tails], weights[tails]
        gaps = apply(
            rows(nearest_rotation(mean_by(labels, products, weights, graph.count)), labels), rows(source.normals, tails)
        ) - rows(normals, tails)
        turns = np.sqrt(mean_by(labels, dot(gaps, gaps), weights, graph.count))
        is_matched = np.bincount(graph.labels, source.areas * source.trust) > 0.3 * graph.areas
        return np.hypot(uneven_strains(graph, edges, np.log(are / were), weights), turns) * is_matched

    @cached_property
    def _samples(self) -> tuple[Embedding, Array, Array]:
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
        (points, places, _), source, graph = self._samples, self.shape.source, self._graph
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
        """Per patch: its distortion with all that is round it, and its distances to the nearest crushed and
        dented one.
        """
        graph, own = self._graph, self._distortions
        centres = mean_by(graph.labels, self.shape.vertices, self.shape.source.areas, graph.count)
        apart = np.maximum(cdist(centres, centres), cdist(graph.centres, graph.centres) / 2)
        around = np.exp(-(np.minimum(apart / SURROUNDINGS, 5) ** 2), dtype=np.float32) * (graph.areas * (own > 0))
        around /= around.sum(axis=1, keepdims=True) + 1e-9
        distortions, usual = around @ own, float(np.median(own[own > 0])) if own.any() else 0
        is_dented = distortions > max(DENTED, STANDS_OUT[1] * usual)
        if is_dented.any():
            is_dented &= around @ self._buried() > BURIED
        is_crushed = distortions > max(CRUSHED, STANDS_OUT[0] * usual)
        return distortions, *(apart[chosen].min(axis=0, initial=np.inf) for chosen in (is_crushed, is_dented))

    @property
    def crushed(self) -> Array:
        """(S,): the vertices far round where the source is crushed. A ball that is pressed flat is sound at its top."""
        return (self._judged[1] < CRUSHED_REACH)[self._graph.labels]

    @cached_property
    def vertices(self) -> Array:
        """(S,): which are damaged."""
        graph, (distortions, to_crushed, gaps) = self._graph, self._judged
        damaged = (gaps < SPREAD[0]) | ((gaps < SPREAD[1]) & (distortions > SPREADS_TO * DENTED))
        if distortions.max() > max(RUINED, RUINED_STANDS_OUT * np.median(distortions)):
            damaged |= to_crushed < RUINED_REACH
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

    def filler(self, sheets: bool = False) -> Array:
        """Which of the target's vertices are on a cap that no sound skin lies on, or with `sheets`, on any flat
        piece.
        """
        source, whole, theirs = self.shape.source, self.target.target, self.target.thinned(FINE[-1].samples)
        (points, places, normals), ours = self._samples, source.samples.thinned(FINE[-1].samples)
        spacing = float(np.sqrt(ours.areas.mean()))
        near = nearest(tree(np.hstack([places, spacing * normals])), theirs.features(spacing), eps=0.5)[1]
        gaps = rows(places, near) - theirs.points
        is_met = (
            (np.abs(dot(gaps, theirs.normals)) < ON_TARGET)
            & (length(gaps) < 2 * spacing)
            & (dot(rows(normals, near), theirs.normals) > 0.7)
        )
        is_bare = (~is_met | self.crushed[points.anchors[near]]) & (theirs.trust > 0)
        chosen, samples = np.zeros(len(is_bare), bool), whole.samples.thinned(FINE[-1].samples)
        if is_bare @ samples.areas > LEAST_FILLER:
            chosen = _flat_regions(samples, is_bare, sheets)
        if chosen.any() and not sheets:  # A flat place that the skin lies on at its ease is the subject's own.
            now = topology.areas_and_normals(self.shape.vertices, source.triangles)[0] / (source.areas + TINY)
            is_strained, caps = (
                ~is_met | (now[points.anchors[near]] < CROWDED * np.median(now)),
                samples.regions(chosen),
            )
            chosen &= mean_by(caps, 1.0 * is_strained, samples.areas, len(caps))[caps] > 0.5
        if not chosen.any():
            return np.zeros(len(whole.trust), bool)
        vertices, spacing = whole.clean.vertices, 2 * np.sqrt(samples.areas.mean())
        near = nearest(
            tree(samples.features(spacing)), np.hstack([vertices, spacing * whole.side * whole.clean.normals]), eps=0.5
        )[1]
        return np.isfinite(nearest(tree(vertices[chosen[near]]), vertices, eps=0.5, distance_upper_bound=MARGIN)[0])


def _flat_regions(samples: Samples, is_bare: Array, sheets: bool) -> Array:
    """The samples of each cap in a bare region: a plane with a sharp edge all round. A sheet need not have either."""
    regions = samples.regions(is_bare)
    areas, chosen = np.bincount(regions, samples.areas * is_bare), np.zeros(len(is_bare), bool)
    facing = sum_by(regions, samples.areas[:, None] * samples.normals, len(areas)) / (areas[:, None] + TINY)
    for region in np.flatnonzero((areas > LEAST_FILLER) & (length(facing) > STUMP)):
        own, direction = regions == region, facing[region]
        if sheets:
            chosen |= own & (length(direction) > FLAT)
            continue
        for cosine in (SAME_FACING, PLANE):  # A stump's sides nearly cancel out, so it faces about as its cap does.
            direction = (samples.areas * own * (samples.normals @ unit(direction) > cosine)) @ samples.normals
        cosines = samples.normals @ unit(direction)
        if not (is_plane := own & (cosines > PLANE)).any():
            continue
        heights = samples.points @ unit(direction)
        pieces = samples.regions((cosines > SAME_FACING) & (np.abs(heights - np.median(heights[is_plane])) < CAP_DEPTH))
        cap = pieces == np.bincount(pieces, samples.areas * is_plane).argmax()
        if samples.areas @ (cap & is_plane) > max(LEAST_FILLER, MOSTLY * (samples.areas @ cap)):
            chosen |= cap
    return chosen
