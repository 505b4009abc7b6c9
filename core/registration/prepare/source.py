"""The source, made ready once for any number of targets.

Its skin is what the solver moves. The rest (inner parts, crumbs, loose vertices) is carried along.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...errors import InputError
from ...inputs import Regions, ShapeKeys, Surface, region_weights
from ...mesh import topology
from ...mesh.analysis.geodesics import Geodesics
from ...mesh.arrays import Array, across, length, rows
from ...mesh.index.closest import SurfaceIndex
from ...mesh.index.visibility import visible
from ...mesh.sampling import Samples, nearest, tree
from ...mesh.solving.membrane import Membrane
from ...work import Work
from ..constraints import Embedding
from .clean import Clean, clean
from .cover import cover, emphasis

CRUMB = 0.02  # Of the largest piece's area. A smaller piece is carried, like an eyelash or a button.
MOSTLY_HIDDEN = 0.5  # Of its own area. A piece with less in view is an inner part.
LIP_DEPTH = 0.02  # Of the source's size. Hidden skin this near to what shows may come into view, as lips part.
POCKET_DEPTHS = (0.02, 0.08)  # Between these, hidden skin passes from hanging on the lips to moving with the head.
HIDDEN_EMPHASIS = 0.5  # What is never matched needs few patches.
HOLDING_PIN = 0.8  # A lighter pin only blends the result. A heavier one also holds its neighbours.
STIFFEST = 100.0  # Times the plain stiffness, where Stiffness or Rigid is painted fully.
OCCLUDERS = 20_000  # Samples that stand in the way of the view.
MOST_ISLANDS = 24  # With more than this, islands are joined to all their neighbours, as a cloud is.
BRIDGE = 1000.0  # The length of a link between islands, so that patches cross it only when they must.

Derived = TypeVar("Derived")


def prepare_source(surface: Surface, regions: Regions) -> Work["Source"]:
    whole = yield from clean(surface, "source")
    emphases = yield from emphasis(whole)
    samples, _ = yield from cover(whole, np.ones(len(whole.vertices)), emphases)
    yield
    seen = visible(whole.vertices, whole.normals, samples.thinned(OCCLUDERS, evenly=True))
    yield
    source = Source(surface, regions, whole, samples, seen, emphases)
    yield
    return source


class Painted:
    """The user's regions. Arrays are per skin vertex, unless named `user_`."""

    def __init__(self, source: "Source", regions: Regions, pin_places: Array) -> None:
        weights = {name: region_weights(regions, name, len(source.user_slots)) for name in vars(regions)}
        self.user_pin, self.user_rigid, self.pin_places = weights["pin"], weights["rigid"], pin_places  # In the world.
        self.pin, self.dont_match = source.on_skin(self.user_pin), source.on_skin(weights["dont_match"])
        self.hold = np.interp(self.pin, (HOLDING_PIN, 1), (0, 1)) ** 2
        self.pinned = bool(self.hold.max() > 0.5)  # Then the source as a whole must stay too.
        self.stiffness = STIFFEST ** source.on_skin(np.maximum(weights["stiffness"], self.user_rigid))
        self.asked = source.seen * (1 - self.dont_match) * (1 - self.hold)  # How far each is to be matched.
        if not self.asked.any():
            raise InputError("All of the source is pinned or set to Don't Match. Free some of its vertices.")


class Source:
    """Arrays are per skin vertex, in the source's own frame, unless named `user_`."""

    _unmixed: "Source | None"

    def __init__(
        self, surface: Surface, regions: Regions, whole: Clean, samples: Samples, seen: Array, emphases: Array
    ) -> None:
        self._derived: dict[tuple[Any, ...], Any] = {}
        self.world_from_own = whole.world_from_own
        self.user_surface = surface
        self.user_vertices = whole.world_from_own.inverse()(surface.vertices)

        on_skin = _skin(whole, seen)
        skin = np.flatnonzero(on_skin)
        renumber = np.append(np.where(on_skin, np.cumsum(on_skin) - 1, -1), -1)
        self.user_slots = renumber[whole.slots]  # Each of the user's vertices' skin vertex; -1 for the rest.
        self.representatives = whole.originals[skin]  # One of the user's vertices for each of the skin's.
        self.user_welds, self.whole_normals = whole.slots, whole.normals  # As `user_slots`, for inner parts too.
        self.user_pieces = np.append(whole.pieces, -1)[whole.slots]

        self.vertices, self.normals = rows(whole.vertices, skin), rows(whole.normals, skin)
        self.areas, self.islands = whole.areas[skin], np.unique(whole.pieces[skin], return_inverse=True)[1]
        self.triangles = renumber[whole.triangles[on_skin[whole.triangles[:, 0]]]]
        self.twins = whole.twins if on_skin.all() else topology.find_twins(self.triangles, len(skin))
        self.rim = whole.rim[skin]
        self.edges = renumber[whole.cloud_edges[on_skin[whole.cloud_edges[:, 0]]]]
        if len(self.triangles):
            self.edges = topology.unique_edges(*topology.half_edges(self.triangles), len(skin))
        self.bridges = _bridges(self.vertices, self.islands)

        in_view = np.flatnonzero(seen[skin])
        depths = np.zeros(len(skin))
        if 0 < len(in_view) < len(skin):
            depths = csgraph.dijkstra(self.paths, indices=in_view, min_only=True, limit=POCKET_DEPTHS[1])
        seen[skin] = depths <= LIP_DEPTH
        self.carried = np.interp(np.minimum(depths, 1), POCKET_DEPTHS, (0, 1))
        self.importance = self.areas * np.where(seen, emphases, HIDDEN_EMPHASIS)[skin]
        samples = samples.subset(np.flatnonzero((on_skin & seen)[samples.anchors]))
        self.seen, self._samples = seen[skin], replace(samples, anchors=renumber[samples.anchors])
        self.has_outside = whole.has_outside
        self._paint(regions, surface.vertices)
        self.keys: ShapeKeys | None = None
        self.mix, self._unmixed = np.zeros(0), None  # The keys' weights; and if any are mixed in, the source without.

    def _paint(self, regions: Regions, pin_places: Array) -> None:
        self.painted = Painted(self, regions, pin_places)
        self.trust = self.painted.asked  # `sparing` lowers it.

    def repainted(self, regions: Regions, pin_places: Array) -> "Source":
        """With other regions. It shares what has been derived, except by classes marked `painted`."""
        other = copy(self)
        vars(other).pop("samples", None)
        other._derived = {key: made for key, made in self._derived.items() if not hasattr(key[0], "painted")}
        other._paint(regions, pin_places)
        other._unmixed = self._unmixed and self._unmixed.repainted(regions, pin_places)
        return other

    def sparing(self, spared: Array) -> "Source":
        """With these vertices, (S,) from 0 to 1, no longer matched."""
        other = copy(self)
        vars(other).pop("samples", None)
        other.trust, other._unmixed = self.trust * (1 - spared), self._unmixed and self._unmixed.sparing(spared)
        return other

    def with_keys(self, keys: ShapeKeys | None) -> "Source":
        if keys is None:
            return self
        other = copy(self)
        other.keys, other.mix, other._derived = keys, np.zeros(len(keys.names)), dict(self._derived)
        return other

    @property
    def unmixed(self) -> "Source":
        return self._unmixed or self

    @property
    def shape_weights(self) -> dict[str, float]:
        return dict(zip(self.keys.names, self.mix.tolist(), strict=True)) if self.keys else {}

    def mixed(self, weights: Array) -> "Source":
        """With this mix of its shape keys as its rest shape."""
        plain = self.unmixed
        assert plain.keys is not None
        offsets = np.einsum("k,knd->nd", weights.astype(np.float32), plain.keys.offsets)
        other = self.shaped(plain.user_vertices + offsets @ plain.world_from_own.rotation / plain.world_from_own.scale)
        other.mix = weights
        return other

    def shaped(self, user_vertices: Array) -> "Source":
        """With another rest shape. Its samples and patches stay the unmixed one's."""
        plain, other = self.unmixed, copy(self.unmixed)
        other.user_vertices, other.vertices = user_vertices, rows(user_vertices, plain.representatives)
        other._derived, other._unmixed = {}, plain
        if len(plain.triangles):
            other.normals = topology.areas_and_normals(other.vertices, plain.triangles)[1]
        vars(other).pop("rest_creases", None)
        return other

    def normals_of(self, samples: Samples) -> Array:
        if self._unmixed is None:
            return samples.normals
        return samples.normals + rows(self.normals - self._unmixed.normals, samples.anchors)

    def on_skin(self, weights: Array) -> Array:
        """The user's weights on the skin's vertices. Of vertices welded together the heaviest counts."""
        gathered, painted = np.zeros(len(self.vertices) + 1), np.flatnonzero(weights)
        np.maximum.at(gathered, self.user_slots[painted], weights[painted])
        return gathered[:-1]

    @cached_property
    def samples(self) -> Samples:
        return replace(self._samples, trust=self.trust[self._samples.anchors])

    def derived(self, make: Callable[..., Derived], *arguments: object) -> Derived:
        """`make(self, *arguments)`, worked out once."""
        if (key := (make, *arguments)) not in self._derived:
            self._derived[key] = make(self, *arguments)
        return self._derived[key]

    def embedded_samples(self, count: int) -> Embedding:
        return self.unmixed.derived(
            _embed_keyed_samples if self.keys and len(self.triangles) else _embed_samples, count
        )

    @cached_property
    def part_faces(self) -> Array:
        """The user's triangles that are not the skin's."""
        return (faces := self.real_faces)[across(np.maximum, self.user_slots[faces]) < 0]

    @property
    def real_faces(self) -> Array:
        """The user's triangles, without those that are only a point."""
        return (faces := self.user_surface.faces)[(faces[:, 0] != faces[:, 1]) | (faces[:, 0] != faces[:, 2])]

    @cached_property
    def every_vertex(self) -> Embedding:
        return Embedding.at_vertices(np.arange(len(self.vertices)))

    def rest_of(self, points: Embedding) -> Array:
        if points.rest is None:
            return points.blend(len(self.vertices)) @ self.vertices
        if self._unmixed is None:
            return points.rest
        return points.rest + points.blend(len(self.vertices)) @ (self.vertices - self._unmixed.vertices)

    @cached_property
    def sum_faces(self) -> sparse.csc_matrix:
        """Sums each vertex's faces."""
        return topology.corner_matrix(self.triangles, len(self.vertices)).T

    @cached_property
    def geodesics(self) -> Geodesics:
        return Geodesics(self.samples.thinned(Geodesics.SAMPLES), self.vertices, self.triangles)

    @cached_property
    def paths(self) -> sparse.csr_matrix:
        """The length of every edge, both ways, for walking over the skin."""
        ends = np.concatenate([self.edges, self.bridges])
        lengths = length(rows(self.vertices, ends[:, 0]) - rows(self.vertices, ends[:, 1])) + 1e-12
        lengths[len(self.edges) :] += BRIDGE
        one_way = topology.graph(ends[:, 0], ends[:, 1], len(self.vertices), lengths)
        return (one_way + one_way.T).tocsr()

    @cached_property
    def hinges(self) -> Array:
        """The edges at which a fold can be told: those between two faces that have an area."""
        twins = self.twins.copy()
        flat = np.repeat(length(topology.area_vectors(self.vertices, self.triangles)) < 1e-14, 3)
        twins[flat | flat[twins]] = topology.OPEN
        return topology.find_hinges(self.triangles, twins)

    @cached_property
    def rest_creases(self) -> Array:
        return self.creases(self.vertices)

    def membrane(self, zone: Array) -> Membrane:
        return Membrane(self.vertices, self.edges, self.areas, zone)

    def creases(self, positions: Array) -> Array:
        return topology.hinge_angles(positions, self.hinges)


def _embed_samples(source: Source, count: int) -> Embedding:
    samples = source.samples.thinned(count)
    return Embedding.at_vertices(samples.anchors, samples.points)


def _embed_keyed_samples(source: Source, count: int) -> Embedding:
    """Shape keys move each sample as they move its face. By one vertex, the noise would shrink every weight."""
    samples = source.samples.thinned(count)
    return embed_on_faces(source, samples.points, samples.anchors)


def embed_on_faces(source: Source, points: Array, anchors: Array) -> Embedding:
    """Each by its closest point, which is near its anchor."""
    owners = np.zeros(len(source.vertices), int)
    owners[source.triangles] = np.arange(len(source.triangles))[:, None]
    closest = source.derived(skin_index).walked(points, owners[anchors])
    return Embedding(source.triangles[closest.faces], closest.weights, points)


def skin_index(source: Source) -> SurfaceIndex:
    return SurfaceIndex(source.vertices, source.triangles, source.normals, source.twins)


def _skin(whole: Clean, seen: Array) -> Array:
    """Which vertices belong to pieces that are large and in view."""
    sizes, shown = np.bincount(whole.pieces, whole.areas), np.bincount(whole.pieces, whole.areas * seen)
    skin = (sizes >= CRUMB * sizes.max()) & (shown >= MOSTLY_HIDDEN * sizes)
    skin[shown.argmax()] = True
    return skin[whole.pieces]


def _bridges(vertices: Array, islands: Array) -> Array:
    """(B, 2): links that make the islands one graph, so that one without matches follows the others."""
    links = [np.zeros((0, 2), int)]
    if islands.max() >= MOST_ISLANDS:
        near = nearest(tree(vertices), vertices, k=8)[1]
        pairs = topology.unique_edges(np.repeat(np.arange(len(vertices)), 8), near.ravel(), len(vertices))
        links.append(pairs[islands[pairs[:, 0]] != islands[pairs[:, 1]]])
        islands = topology.components(islands[links[1][:, 0]], islands[links[1][:, 1]], islands.max() + 1)[islands]
    ranks = np.argsort(np.argsort(-np.bincount(islands), kind="stable"))[islands]
    for rank in range(1, min(ranks.max(), MOST_ISLANDS) + 1):
        joined = np.flatnonzero(ranks < rank)
        joining = np.flatnonzero(ranks == rank if rank < MOST_ISLANDS else ranks >= rank)
        gaps, partners = nearest(tree(vertices[joined]), vertices[joining], eps=0.5)
        closest = np.argsort(gaps)[: 8 if rank < MOST_ISLANDS else None]
        links.append(np.column_stack([joining[closest], joined[partners[closest]]]))
    return np.concatenate(links)
