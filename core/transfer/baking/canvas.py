"""The source as it is baked onto. Each texel finds its place on the scan once, and every map is looked up there."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from ...mesh import topology
from ...mesh.arrays import Array, across, length, mean_by, number_rows, ranges, rows
from ...mesh.raster import Texels
from ...mesh.solving.inpainting import Inpainting
from .looks import (
    COLOUR,
    DISPLACEMENT,
    EMISSION,
    GREYS,
    MASK,
    NORMAL,
    USUAL,
    Corners,
    ScanLook,
    Spots,
    crossed,
    dots,
    normalised,
    srgb,
)
from .spreading import Spreading
from .survey import Sight, Survey

MOST_CUTS, MOST_PROBES = 64, 400_000  # Along a triangle's side; and in all.
SAGGING = 0.25  # Of its longest side: how far a flat triangle may be from a curved scan.
PLAIN_BEYOND = 0.02  # Of the scan's size, from what was seen.
FLAT = np.array([[0.5], [0.5], [1.0]], np.float32)


@dataclass(frozen=True)
class Sheet:
    """The triangles of the source, in the world."""

    vertices: Array
    triangles: Array
    baked: Array  # (T,): only these count.
    corners: Array  # (T, 3): of the `frames`.
    frames: Array  # (C, 7): a tangent, a normal and a handedness, as a normal map is read by them.
    measured: Array  # Per vertex.


class Canvas:
    """Its vertices are welded, so that nothing stops at a seam."""

    def __init__(self, sheet: Sheet, survey: Survey, look: ScanLook | None, texel: float, plain: bool) -> None:
        """`texel` is about how large one is. What is far from all that was seen is `plain`, or else filled smoothly."""
        welds, self._survey, self._look = number_rows(sheet.vertices), survey, look
        vertices, measured = np.zeros((welds.max() + 1, 3)), np.zeros(welds.max() + 1)
        vertices[welds], measured[welds], triangles = sheet.vertices, sheet.measured, welds[sheet.triangles]
        measured, vertices = measured * survey.lies_on(vertices), survey.frame.inverse()(vertices)
        normals = topology.areas_and_normals(vertices, triangles[sheet.baked])[1]
        measured = mean_by(
            triangles.ravel(), measured[triangles].mean(axis=1).repeat(3), np.ones(triangles.size), len(measured)
        )
        self._rays = Corners(np.column_stack([vertices, normals, measured]), triangles)
        self._frames, self.kinds = Corners(sheet.frames, sheet.corners), look.kinds if look else [COLOUR]
        probes = self._probe(vertices[triangles], sheet.baked, texel / survey.frame.scale)
        rays = probes(self._rays)
        self._starts = survey.starts(rays[:3], normalised(rays[3:6]))
        self._fill = Corners(self._filled(vertices, triangles, sheet.baked, probes, plain), triangles)

    def _probe(self, corners: Array, baked: Array, texel: float) -> Spots:
        """A grid on each triangle. A texel starts from where the probe of its cell came down."""
        self._sides = sides = across(np.maximum, length(corners - corners[:, [1, 2, 0]])) * baked
        spacing = max(2 * self._survey.spacing, 2 * texel, float(np.sqrt(sides @ sides / MOST_PROBES)))
        spacing = min(spacing, PLAIN_BEYOND / 2)
        self._cuts = cuts = (np.ceil(sides / spacing).clip(1, MOST_CUTS) * baked).astype(np.int32)
        lines, owners = ranges(0 * cuts, cuts), np.repeat(np.arange(len(cuts)), cuts)
        counts = cuts[owners] - lines
        faces, self._firsts = np.repeat(owners, counts), np.cumsum(whole := cuts * (cuts + 1) // 2) - whole
        b, c = (np.array([np.repeat(lines, counts), ranges(0 * counts, counts)]) + 1 / 3) / cuts[faces]
        return Spots(faces, np.array([1 - b - c, b, c], np.float32))

    def _sight(self, spots: Spots) -> Sight:
        cuts, rays = self._cuts[spots.faces], spots(self._rays)
        line = (spots.weights[1] * cuts).astype(np.int32).clip(0, cuts - 1)
        along = (spots.weights[2] * cuts).astype(np.int32).clip(0, cuts - 1 - line)
        starts = self._starts[self._firsts[spots.faces] + line * cuts - line * (line - 1) // 2 + along]
        sight = self._survey.look(rays[:3], normalised(rays[3:6]), starts, SAGGING * self._sides[spots.faces])
        return sight._replace(seen=sight.seen & (rays[6] > 0.5))

    def _values(self, sight: Sight, kinds: list[str]) -> dict[str, Array]:
        """As their images hold them, from 0 to 1; but the normals are in the world."""
        if self._look and sight.spots:
            found = self._look.at(sight.spots, kinds)
        else:
            grey = np.full(sight.normals.shape, USUAL[COLOUR], np.float32)
            found = {COLOUR: grey if sight.colours is None else sight.colours, NORMAL: sight.normals}
        return {kind: srgb(found[kind]) if kind in (COLOUR, EMISSION) else found[kind] for kind in kinds}

    def _filled(self, vertices: Array, triangles: Array, baked: Array, probes: Spots, plain: bool) -> Array:
        """(V, K): all maps' values for the texels that see nothing, smoothly from those that do."""
        sight = self._sight(probes)
        found = self._values(sight, self.kinds)
        # Such as the alpha of an image that has none.
        self.kinds = [
            kind for kind in found if kind == COLOUR or (np.abs(found[kind] - USUAL[kind]) * sight.seen).max() > 0.01
        ]
        values = np.vstack([*(found[kind] for kind in self.kinds), np.ones(len(sight.seen))]).T
        blend = topology.corner_matrix(rows(triangles, probes.faces), len(vertices), probes.weights.T**2)
        sums = blend.T @ (values * sight.seen[:, None])
        if not (known := sums[:, -1] > 0.3 * (blend.T @ values[:, -1])).any():
            return np.full((len(vertices), values.shape[1] - 1), 0.5)
        means = sums[:, :-1] / (sums[:, -1:] + ~known[:, None])
        edges = topology.unique_edges(*topology.half_edges(triangles[baked]), len(vertices))
        if plain:
            tails, heads = edges.T
            paths = topology.graph(tails, heads, len(vertices), length(vertices[tails] - vertices[heads]))
            is_far = csgraph.dijkstra(paths, False, np.flatnonzero(known), min_only=True) > PLAIN_BEYOND
            means[is_far], known = np.median(values[sight.seen, :-1], axis=0), known | is_far
        return Inpainting(vertices, edges, known)(means)

    def bake(self, texels: Texels, displacement: bool, maps: dict[str, Array]) -> Iterator[float]:
        """Yields how far it is. It fills the `maps`, each (texels, K): bytes, but for the displacement."""
        count, seen = len(texels.faces), np.zeros(len(texels.faces), bool)
        widths = {kind: 1 if kind in GREYS else 3 for kind in self.kinds}
        maps |= {kind: np.full((count, width), 128, np.uint8) for kind, width in widths.items()}
        maps[NORMAL] = np.tile(_bytes(FLAT), (count, 1))
        maps |= {DISPLACEMENT: np.zeros((count, 1), np.float32)} if displacement else {}
        for cells, faces, weights in texels.blocks():
            yield 0.8 * cells[0] / count
            sight = self._sight(spots := Spots(faces, np.ascontiguousarray(weights.T, np.float32)))
            found, seen[cells] = self._values(sight, [*self.kinds, NORMAL]), sight.seen
            found[NORMAL] = self._in_tangent_space(spots, found[NORMAL], sight.normals)
            if len(unseen := np.flatnonzero(~sight.seen)):
                plain = np.split(spots.some(unseen)(self._fill), np.cumsum([*widths.values()])[:-1])
                for kind, values in zip([*widths, NORMAL], [*plain, FLAT], strict=True):
                    found[kind][:, unseen] = values
            for kind, values in found.items():
                maps[kind][cells] = _bytes(values)
            if displacement:
                maps[DISPLACEMENT][cells, 0] = sight.heights * sight.seen
        yield 0.8
        spreading = Spreading(texels.covered, seen)
        for values in maps.values():
            yield 0.9
            spreading.spread(values)
        maps[MASK] = spreading.with_margins(np.uint8(255) * (texels.covered & ~seen)[:, None])

    def _in_tangent_space(self, spots: Spots, normals: Array, outwards: Array) -> Array:
        """A scan that is inside out gives the same as one that is not."""
        frames = spots(self._frames)
        tangents, ours, hands = normalised(frames[:3]), normalised(frames[3:6]), np.sign(frames[6])
        normals = normals * np.where(dots(normals, outwards) < 0, np.float32(-1), np.float32(1))
        axes = tangents, hands * crossed(ours, tangents), ours
        return 0.5 + 0.5 * normalised(np.stack([dots(normals, axis) for axis in axes]))


def _bytes(values: Array) -> Array:
    return (255 * values.clip(0, 1) + 0.5).astype(np.uint8).T
