"""The source as it is baked onto: what each texel sees of the scan, and the colour of those that see nothing."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from ...mesh import topology
from ...mesh.arrays import Array, cross, dot, number_rows, rows, unit
from ...mesh.raster import Texels
from ...mesh.solving.inpainting import Inpainting
from .survey import Survey

MARGIN = 1 / 128  # Of the image's size: how far values spread beyond each UV island.
FADING = 1 / 256  # The same: over which the last that was seen gives way to the fill.
GLANCES = 512  # Along a side. Whether a mesh is seen is asked no more densely.
FLAT, GREY = (0.5, 0.5, 1.0), (0.5, 0.5, 0.5)


@dataclass
class Tile:
    """Arrays are per texel."""

    seen: Array
    heights: Array | None = None
    colours: Array | None = None
    normals: Array | None = None


class Canvas:
    """In the world. Its vertices are welded, so that nothing stops at a seam."""

    def __init__(self, vertices: Array, triangles: Array, baked: Array) -> None:
        """Only the `baked` triangles count."""
        welds = number_rows(vertices)
        self._vertices, self._triangles = np.zeros((welds.max() + 1, 3)), welds[triangles]
        self._vertices[welds] = vertices
        self._normals = topology.areas_and_normals(self._vertices, self._triangles[baked])[1]
        self._edges = topology.unique_edges(*topology.half_edges(self._triangles[baked]), len(self._vertices))
        self._sums = np.zeros((len(self._vertices), 4))  # Of the colours that were seen round each, and their weight.
        self._fill: Array | None = None

    def _blend(self, faces: Array, weights: Array) -> sparse.csr_matrix:
        return topology.corner_matrix(rows(self._triangles, faces), len(self._vertices), weights)

    def glance(self, survey: Survey, uvs: Array, texels: Texels) -> Tile:
        """Only which texels are seen."""
        if texels.size <= GLANCES:
            return Tile(self.survey(survey, texels).seen)
        coarse = Texels(uvs, GLANCES)
        if not coarse.covered.any():
            return Tile(texels.covered.copy())
        seen, cells = self.survey(survey, coarse).seen[_nearest(coarse.covered)[1]], np.arange(texels.size)
        cells = cells * GLANCES // texels.size
        return Tile(seen.reshape(GLANCES, -1)[cells[:, None], cells].ravel() & texels.covered)

    def survey(self, survey: Survey, texels: Texels, frames: Array | None = None) -> Tile:
        """With `frames`, (T, 3, 7) of each corner's tangent, normal and handedness, also colours and normals."""
        count = len(texels.faces)
        seen, heights = np.zeros(count, bool), np.zeros(count, np.float32)
        colours, normals = (np.zeros((count * (frames is not None), 3), np.float32) for _ in range(2))
        for cells, faces, weights in texels.blocks():
            blend = self._blend(faces, weights)
            sight = survey.look(blend @ self._vertices, unit(blend @ self._normals))
            seen[cells], heights[cells] = sight.seen, sight.heights
            if frames is not None:
                colours[cells] = GREY if sight.colours is None else sight.colours
                frame = np.einsum("nk,nkd->nd", weights, rows(frames, faces))
                tangents, ours = unit(frame[:, :3]), unit(frame[:, 3:6])
                axes = tangents, np.sign(frame[:, 6:]) * cross(ours, tangents), ours
                normals[cells] = 0.5 + 0.5 * unit(np.column_stack([dot(sight.normals, axis) for axis in axes]))
        return Tile(seen, heights) if frames is None else Tile(seen, heights, colours, normals)

    def note(self, texels: Texels, seen: Array, colours: Array) -> None:
        """The colours that a tile has seen, for the fill of all tiles."""
        step = max(texels.size // 1024, 1)
        some = np.zeros((texels.size,) * 2, bool)
        some[::step, ::step] = True
        for cells, faces, weights in texels.blocks(seen & some.ravel()):
            values = np.column_stack([rows(colours, cells), np.ones(len(cells))])
            self._sums += self._blend(faces, weights.clip(1e-3) ** 2).T @ values

    def filled(self, texels: Texels, seen: Array, colours: Array) -> Array:
        """In place, once all tiles have been noted."""
        if self._fill is None:
            known = self._sums[:, 3] > 0
            means = np.where(known[:, None], self._sums[:, :3] / (self._sums[:, 3:] + ~known[:, None]), GREY)
            self._fill = Inpainting(self._vertices, self._edges, known)(means) if known.any() else means
        plain = np.zeros_like(colours)
        beside = ndimage.binary_dilation((texels.covered & ~seen).reshape(texels.size, -1), np.ones((3, 3))).ravel()
        for cells, faces, weights in texels.blocks(beside & texels.covered):
            plain[cells] = self._blend(faces, weights) @ self._fill
        Spreading(texels, seen, beside).spread(colours, plain)
        return colours


class Spreading:
    """From the texels that were seen to those that were not, and from each island into its margin."""

    def __init__(self, texels: Texels, seen: Array, beside: Array | None = None) -> None:
        """If only those `beside` an unseen one have a plain value, only those are spread."""
        self._unseen, self._outside = np.flatnonzero(texels.covered & ~seen), ~texels.covered
        self._nearest, self._shares = self._unseen, np.zeros((len(self._unseen), 1), np.float32)
        if len(self._unseen) and (givers := seen if beside is None else seen & beside).any():
            gaps, self._nearest = _nearest(givers, self._unseen)
            self._shares = np.exp(-gaps / (FADING * texels.size), dtype=np.float32)[:, None]
        self._margin = self._edge = np.zeros(0, int)
        if texels.covered.any():
            gaps, edge = _nearest(texels.covered, outside := np.flatnonzero(self._outside))
            within = gaps <= max(MARGIN * texels.size, 2)
            self._margin, self._edge = outside[within], edge[within]

    def spread(self, values: Array, plain: Array | tuple[float, ...]) -> Array:
        """In place. `values` are (texels, K), and fade into the `plain` ones."""
        here, there = (
            plain[array] if isinstance(plain, np.ndarray) else plain for array in (self._unseen, self._nearest)
        )
        values[self._unseen] = here + self._shares * (values[self._nearest] - there)
        values[self._outside] = GREY if isinstance(plain, np.ndarray) else plain
        return self.with_margins(values)

    def with_margins(self, values: Array) -> Array:
        values[self._margin] = values[self._edge]
        return values


def _nearest(chosen: Array, cells: Array | None = None) -> tuple[Array, Array]:
    """For these cells of a square, or all: how far the nearest chosen one is, and its number."""
    size = round(len(chosen) ** 0.5)
    cells = np.arange(len(chosen)) if cells is None else cells
    found = ndimage.distance_transform_edt(~chosen.reshape(size, -1), return_distances=False, return_indices=True)
    y, x = found.reshape(2, -1)[:, cells]
    return np.hypot(y - cells // size, x - cells % size, dtype=np.float32), y * size + x
