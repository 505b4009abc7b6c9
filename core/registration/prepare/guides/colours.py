"""The colour of a surface, as dense samples: at its texture's own resolution, and not only at its vertices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse

from ....inputs import Surface, is_finite
from ....mesh import topology
from ....mesh.arrays import TINY, Array, cross, dot, length, rows, unit
from ....mesh.sampling import nearest, scatter, spatial_order, tree
from ...constraints import Embedding
from ..source import Source

SAMPLE_COUNTS = (120_000, 30_000, 7_500)  # On the source, from the finest level to the coarsest.
SAMPLES_PER_VERTEX = 30  # The most. A coarse mesh cannot follow finer detail.
TARGET_SAMPLES = 250_000  # Of a target's texture.
GAUSSIAN_REACH = 10  # Samples.


def has_colour(surface: Surface) -> bool:
    return surface.colors is not None or bool(surface.textures)


def _scattered(surface: Surface, faces: Array, count: int) -> tuple[Array, Array]:
    """About `count` points, spread evenly over these faces: their faces and barycentric weights."""
    corners = surface.faces[faces]
    order = spatial_order((centres := surface.vertices[corners].mean(axis=1)) - centres.mean(axis=0))
    areas = np.cumsum(length(topology.area_vectors(surface.vertices, corners[order])))
    picked, weights = scatter(np.diff(np.round(count * areas / areas[-1]).astype(int), prepend=0))
    return faces[order[picked]], weights


def _colour_at(surface: Surface, faces: Array, weights: Array) -> Array:
    """NaN where a face has no image."""
    if surface.uvs is None:
        assert surface.colors is not None
        return np.einsum("nk,nkc->nc", weights, surface.colors[surface.faces[faces]])
    uvs, values = surface.uvs[faces], np.full((len(faces), 2), np.nan)
    for number, image in enumerate(surface.textures):
        if len(some := np.flatnonzero(uvs[:, 0, 2] == number)):
            corners = uvs[some, :, :2] * image.shape[1::-1]
            (a, b), (c, d) = (corners[:, 1] - corners[:, 0]).T, (corners[:, 2] - corners[:, 0]).T
            texels = np.abs(a * d - b * c) / 2 / np.bincount(faces[some])[faces[some]]
            width = 2 * int(np.sqrt(np.median(texels)) / 2) + 1  # Unblurred, it would alias.
            x, y = np.einsum("nk,nkd->dn", weights[some], corners)
            places = [len(image) - 0.5 - y, x - 0.5]
            for channel in range(2):
                blurred = ndimage.uniform_filter(image[..., channel], width)
                values[some, channel] = ndimage.map_coordinates(blurred, places, order=1, mode="grid-wrap")
    return values


class TargetColour:
    """In the world."""

    def __init__(self, surface: Surface) -> None:
        points, values, finite = surface.vertices, surface.colors, is_finite(surface.vertices)
        if surface.textures:
            faces, weights = _scattered(surface, np.flatnonzero(finite[surface.faces].all(axis=1)), TARGET_SAMPLES)
            points = np.einsum("nk,nkd->nd", weights, points[surface.faces[faces]])
            values = _colour_at(surface, faces, weights)
        assert values is not None
        kept = np.flatnonzero(is_finite(points) & np.isfinite(values[:, 0]))
        self._tree, self._values = tree(points[kept]), np.vstack([values[kept], (0, 0)]).astype(np.float32)

    def at(self, points: Array, reach: float) -> Array:
        """NaN where it is further than `reach`."""
        gaps, near = nearest(self._tree, points, k=4, eps=0.6, distance_upper_bound=4 * reach)
        seen, gaps = gaps[:, :1] < reach, np.minimum(gaps, 4 * reach) ** 2
        weights = gaps[:, -1:] * 1.001 - gaps + TINY  # So the height over the surface all but cancels.
        blend = topology.corner_matrix(near, len(self._values), weights / (weights @ np.ones((4, 1)))).astype(
            np.float32
        )
        return np.where(seen, blend @ self._values, np.nan)


class Level:
    """Samples of the skin at rest, and the filters over them. Single precision halves their time."""

    def __init__(self, points: Embedding, source: Source, finer: "Level | None") -> None:
        self.points, self._rest = points, source.rest_of(points)
        self._normals = unit(points.blend(len(source.vertices)) @ source.normals)
        self.area = float(source.areas @ source.seen) / len(points)
        self.spacing = float(np.sqrt(self.area))
        self._tree = tree(np.hstack([self._rest, self.spacing * self._normals]))
        self._near, self._weights = self._around(self)
        self._blur = topology.corner_matrix(self._near, len(points), self._weights)
        self.from_finer = finer and topology.corner_matrix(
            (found := self._around(finer))[0], len(finer.points), found[1]
        )

    def _around(self, other: "Level") -> tuple[Array, Array]:
        queries = np.hstack([self._rest, other.spacing * self._normals])
        gaps, near = nearest(
            other._tree, queries, k=list(range(1, min(GAUSSIAN_REACH, len(other.points)) + 1)), eps=0.5
        )
        weights = np.exp(-((gaps / other.spacing) ** 2) / 3) + TINY
        return near, (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)

    def blurred(self, values: Array, times: int) -> Array:
        for _ in range(times):
            values = self._blur @ values
        return values

    def spread_to(self, finer: "Level") -> Array:
        """Which of these samples is nearest to each of those."""
        if self not in finer.points.cache:
            queries = np.hstack([finer._rest, self.spacing * finer._normals])
            finer.points.cache[self] = nearest(self._tree, queries, eps=1)[1]
        return finer.points.cache[self]

    @cached_property
    def _slopes(self) -> list[sparse.csr_matrix]:
        """Per axis, takes values to their gradient along the skin, by least squares."""
        first = unit(cross(self._normals, np.eye(3)[np.abs(self._normals).argmin(axis=1)]))
        axes = np.stack([first, cross(self._normals, first)], axis=2).astype(np.float32)
        arms = rows((self._rest / self.spacing).astype(np.float32), self._near) @ axes
        u, v = (array - dot(self._weights, array)[:, None] for array in (arms[..., 0], arms[..., 1]))
        uu, uv, vv = (dot(self._weights, array)[:, None] for array in (u * u + 0.02, u * v, v * v + 0.02))
        scale = self._weights / ((uu * vv - uv**2) * self.spacing)
        along = scale * (vv * u - uv * v), scale * (uu * v - uv * u)
        factors = (along[0] * axes[:, axis, :1] + along[1] * axes[:, axis, 1:] for axis in range(3))
        return [topology.corner_matrix(self._near, len(u), factor) for factor in factors]

    def gradients(self, values: Array) -> Array:
        """(channels, N, 3), of values (N, channels)."""
        return np.stack([(slope @ values).T for slope in self._slopes], axis=2)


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
            faces, weights = _scattered(surface, shown, int(share * count) + 20)
            if not levels:
                values = (
                    _colour_at(surface, faces, weights) if has_colour(surface) else np.full((len(faces), 2), np.nan)
                )
            levels.append(Level(Embedding(slots[faces], weights), source, levels[-1] if levels else None))
        return SourceColour(tuple(levels), values)
