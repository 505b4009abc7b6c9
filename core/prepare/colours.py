"""The brightness of a surface, as dense samples: at its texture's own resolution, and not only at its vertices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse

from ..constraints import Embedding
from ..geometry import mesh
from ..geometry.arrays import TINY, Array, apply, dot, length, rows, unit
from ..geometry.rotations import cofactors
from ..geometry.sampling import nearest, scatter, spatial_order, tree
from ..inputs import Surface, is_finite
from .source import Source

SAMPLE_COUNTS = (64_000, 16_000, 4_000)  # On the source, from the finest level to the coarsest.
SAMPLES_PER_VERTEX = 30  # The most. A coarse mesh cannot follow finer detail.
TARGET_SAMPLES = 250_000  # Of a target's texture.
SMALLEST_FACE = 1 / 16  # Of the mean. Samples are denser on small faces, as round the eyes, but no more so on smaller.
FACE_DENSITY = 0.7  # With 1, every small face would have as many samples as a mean one.
GAUSSIAN_REACH = 10  # Samples.


def has_colour(surface: Surface) -> bool:
    return surface.colors is not None or bool(surface.textures)


def _scattered(surface: Surface, faces: Array, count: int) -> tuple[Array, Array, Array]:
    """About `count` points on these faces, denser on small ones: their faces, weights, and shares of the area."""
    corners = surface.faces[faces]
    order = spatial_order((centres := surface.vertices[corners].mean(axis=1)) - centres.mean(axis=0))
    areas = length(mesh.area_vectors(surface.vertices, corners[order]))
    areas /= areas.sum()
    wanted = areas * np.clip(areas * len(areas), SMALLEST_FACE, 1) ** -FACE_DENSITY
    wanted *= count / wanted.sum()
    picked, weights = scatter(np.diff(np.round(np.cumsum(wanted)).astype(int), prepend=0))
    return faces[order[picked]], weights, areas[picked] / wanted[picked]


def _brightness_at(surface: Surface, faces: Array, weights: Array, shares: Array) -> Array:
    """NaN where a face has no image."""
    if surface.uvs is None:
        assert surface.colors is not None
        return dot(weights, surface.colors[surface.faces[faces]])
    uvs, values = surface.uvs[faces], np.full(len(faces), np.nan)
    sizes = length(mesh.area_vectors(surface.vertices, surface.faces))
    sizes = sizes[faces] / sizes[np.isfinite(sizes)].sum()
    for number, image in enumerate(surface.textures):
        if len(some := np.flatnonzero(uvs[:, 0, 2] == number)):
            corners = uvs[some, :, :2] * image.shape[::-1]
            (a, b), (c, d) = (corners[:, 1] - corners[:, 0]).T, (corners[:, 2] - corners[:, 0]).T
            texels = np.abs(a * d - b * c) / 2 * shares[some] / (sizes[some] + TINY)
            x, y = np.einsum("nk,nkd->dn", weights[some], corners)
            widths = 2 ** np.clip(np.round(np.log2(texels + 1) / 2), 0, 5).astype(int) | 1
            for width in np.unique(widths):  # Each sample is the mean of the texels that it stands for.
                blurred, chosen = ndimage.uniform_filter(image, width), widths == width
                places = [len(image) - 0.5 - y[chosen], x[chosen] - 0.5]
                values[some[chosen]] = ndimage.map_coordinates(blurred, places, order=1, mode="grid-wrap")
    return values


class TargetColour:
    """In the world."""

    def __init__(self, surface: Surface) -> None:
        points, values, finite = surface.vertices, surface.colors, is_finite(surface.vertices)
        if surface.textures:
            faces, weights, shares = _scattered(
                surface, np.flatnonzero(finite[surface.faces].all(axis=1)), TARGET_SAMPLES
            )
            points = np.einsum("nk,nkd->nd", weights, points[surface.faces[faces]])
            values = _brightness_at(surface, faces, weights, shares)
        assert values is not None
        kept = np.flatnonzero(is_finite(points) & np.isfinite(values))
        self._tree, self._values = tree(points[kept]), np.append(values[kept], 0)

    def at(self, points: Array, reach: float) -> Array:
        """NaN where it is further than `reach`."""
        gaps, near = nearest(self._tree, points, k=4, eps=0.3, distance_upper_bound=4 * reach)
        seen, gaps = gaps[:, 0] < reach, np.minimum(gaps, 4 * reach) ** 2
        weights = gaps[:, -1:] * 1.001 - gaps + TINY  # So the height over the surface all but cancels.
        return np.where(seen, dot(weights, self._values[near]) / weights.sum(axis=1), np.nan)


class Level:
    """Samples of the skin at rest, and the filters over them."""

    def __init__(self, points: Embedding, areas: Array, source: Source, finer: "Level | None") -> None:
        self.points, self._rest = points, source.rest_of(points)
        self._normals = unit(points.blend(len(source.vertices)) @ source.normals)
        self.areas, self.spacings, self._apart = areas, np.sqrt(areas), float(np.sqrt(areas.mean()))
        self._tree = tree(np.hstack([self._rest, self._apart * self._normals]))
        self._near, self._weights = self._around(self)
        self._blur = mesh.corner_matrix(self._near, len(points), self._weights)
        self.from_finer = finer and mesh.corner_matrix((found := self._around(finer))[0], len(finer.points), found[1])

    def _around(self, other: "Level") -> tuple[Array, Array]:
        queries = np.hstack([self._rest, other._apart * self._normals])
        gaps, near = nearest(
            other._tree, queries, k=list(range(1, min(GAUSSIAN_REACH, len(other.points)) + 1)), eps=0.3
        )
        weights = np.exp(-((gaps / (gaps[:, -1:] + 1e-9)) ** 2)) + TINY
        return near, weights / weights.sum(axis=1, keepdims=True)

    def blurred(self, values: Array, times: int) -> Array:
        for _ in range(times):
            values = self._blur @ values
        return values

    @cached_property
    def _slopes(self) -> list[sparse.csr_matrix]:
        """Per axis, takes values to their gradient along the skin, by least squares."""
        arms = rows(self._rest, self._near)
        arms -= np.einsum("nk,nkd->nd", self._weights, arms)[:, None]
        arms -= dot(arms, self._normals[:, None])[..., None] * self._normals[:, None]
        weighted = arms * self._weights[..., None]
        spreads = weighted.transpose(0, 2, 1) @ arms + 0.02 * self.areas[:, None, None] * np.eye(3)
        minors = cofactors(spreads)
        factors = apply((minors / dot(minors[:, 0], spreads[:, 0])[:, None, None])[:, None], weighted)
        return [mesh.corner_matrix(self._near, len(arms), factors[..., axis]) for axis in range(3)]

    def gradients(self, values: Array) -> Array:
        return np.column_stack([slope @ values for slope in self._slopes])


@dataclass(frozen=True)
class SourceColour:
    levels: tuple[Level, ...]
    values: Array  # At the finest level's samples. NaN where it has none.

    @staticmethod
    def of(surface: Surface, source: Source) -> "SourceColour":
        slots, levels = source.user_slots[surface.faces], list[Level]()
        shown = np.flatnonzero(np.append(source.seen, False)[slots].all(axis=1))
        share = min(1, SAMPLES_PER_VERTEX * len(source.vertices) / SAMPLE_COUNTS[0])
        for count in SAMPLE_COUNTS:
            faces, weights, shares = _scattered(surface, shown, int(share * count) + 20)
            if not levels:
                values = (
                    _brightness_at(surface, faces, weights, shares)
                    if has_colour(surface)
                    else np.full(len(faces), np.nan)
                )
            levels.append(Level(Embedding(slots[faces], weights), shares, source, levels[-1] if levels else None))
        return SourceColour(tuple(levels), values)
