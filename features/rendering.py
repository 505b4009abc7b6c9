"""Pictures of a mesh or a cloud. Both are drawn as dense dots, so the cost goes by the pixels and not by the faces."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse

from ..core.mesh import topology
from ..core.mesh.arrays import Array, cross, length, rows, unit
from ..core.mesh.sampling import scatter, tree
from ..core.registration.prepare.guides.appearance import Appearance
from .cameras import Camera

CLAY = np.array([0.92, 0.74, 0.64], np.float32)  # The models know skin best.
BACKGROUND = 0.25
LIGHT = unit(np.array([0.15, -0.45, -1], np.float32))  # From above the viewer.
AMBIENT = 0.2
DOTS_PER_PIXEL = 2.0
MOST_DOTS = 400_000
MOST_ELEMENTS = 1_500_000  # Of more faces or points, only some are drawn.
LEAST_LIMB = 0.25  # Of what is in view. A smaller piece is a fragment of a broken scan, or a cuff.
LAYER = 6.0  # Pixels. What lies further behind the nearest dot is hidden by it, however steep the surface is.
SHADOW = 0.35  # How much darker a pixel is for each pixel that it lies behind those round it.


@dataclass(frozen=True)
class Dots:
    points: Array  # (3, N), in single precision, as the others are.
    normals: Array
    colours: Array | None
    grain: float  # The distance between a cloud's points, over which its pictures are blurred.


@dataclass(frozen=True)
class Picture:
    camera: Camera
    pixels: Array
    depths: Array  # As the camera projects them; infinite where there is nothing.

    def onto_surface(self, points: Array) -> Array:
        """What these points of the picture show. Where that is nothing, they lie level with the nearest thing."""
        side, shown = len(self.depths), np.isfinite(self.depths)
        columns, lines = (points[:, :2] * side).astype(int).clip(0, side - 1).T
        depths = self.depths[lines, columns]
        if len(missed := np.flatnonzero(np.isinf(depths))) and shown.any():
            edge = np.argwhere(shown & _spread(np.logical_or, ~shown))
            nearest = edge[tree(edge).query(np.column_stack([lines, columns])[missed])[1]]
            depths[missed] = self.depths[nearest[:, 0], nearest[:, 1]]
        return self.camera.lift(np.column_stack([points[:, :2], np.nan_to_num(depths, posinf=0)]))

    def framing(self, middle: Array, up: Array, side: float) -> Camera:
        """A camera on a part of it, which turns about the surface there."""
        return replace(self.camera.framing(middle, up, side), centre=self.onto_surface(middle[None])[0])


class Sitter:
    """A surface to take pictures of, in its own frame. Its elements are faces, or a cloud's points."""

    def __init__(self, appearance: Appearance) -> None:
        self._appearance, surface = appearance, appearance.surface
        self._points, self._normals = appearance.points.astype(np.float32), appearance.normals.astype(np.float32)
        count = len(self._points) if appearance.is_cloud else len(surface.faces)
        some = np.arange(count)
        if count > MOST_ELEMENTS:
            some = np.sort(np.random.default_rng(0).choice(count, MOST_ELEMENTS, replace=False))
        if appearance.is_cloud:
            self._elements = some[appearance.areas[some] > 0]
            self.centres, self.areas = self._points[self._elements], appearance.areas[self._elements]
            self._radii = np.sqrt(self.areas / 2)
        else:
            self._elements = some[(appearance.areas[surface.faces[some]] > 0).all(axis=1)]
            corners = [rows(self._points, item) for item in surface.faces[self._elements].T]
            self.centres = (corners[0] + corners[1] + corners[2]) / np.float32(3)
            self.areas = length(cross(corners[1] - corners[0], corners[2] - corners[0])) / 2
            self._radii = np.maximum.reduce([length(corner - self.centres) for corner in corners])
        self.areas = self.areas * (count / len(some))
        self.has_colour = surface.colors is not None or bool(surface.textures)

    def dots(self, centre: Array, radius: float, pixel: float, limb: Array | None = None) -> Dots:
        """Enough for pixels of this size, within a ball. With a point of a `limb`, other limbs are left out."""
        reaches = length(self.centres - centre.astype(np.float32))
        near = np.flatnonzero(reaches < radius + self._radii)
        if limb is not None and len(near) and not self._appearance.is_cloud:
            corners = self._appearance.welds[rows(self._appearance.surface.faces, self._elements[near])]
            pieces = topology.components(*topology.half_edges(corners), corners.max() + 1)[corners[:, 0]]
            own = pieces == pieces[length(rows(self.centres, near) - limb).argmin()]
            if self.areas[near] @ own > LEAST_LIMB * self.areas[near].sum():
                near = near[own | ~np.isin(pieces, pieces[reaches[near] > radius])]
        wanted = np.minimum(self.areas[near], 4 * radius**2) * (DOTS_PER_PIXEL / pixel**2)
        totals = np.cumsum(wanted * min(1, MOST_DOTS / (wanted.sum() + 1)), dtype=float)
        picked, weights = scatter(np.diff(np.round(totals).astype(int), prepend=0))
        picked, weights = near[picked], weights.astype(np.float32)
        if self._appearance.is_cloud:
            return self._discs(picked, weights)
        faces = self._elements[picked]
        blend = topology.corner_matrix(rows(self._appearance.surface.faces, faces), len(self._points), weights)
        colours = self._colours(faces, weights, blend) if self.has_colour else None
        return Dots(_columns(blend @ self._points), _columns(unit(blend @ self._normals)), colours, 0)

    def _discs(self, picked: Array, weights: Array) -> Dots:
        own, radii = self._elements[picked], self._radii[picked]
        normals = rows(self._normals, own)
        first = unit(cross(normals, np.eye(3, dtype=np.float32)[np.abs(normals).argmin(axis=1)]))
        # The weights are even on a triangle, which these lay evenly on a disc.
        reach, angles = (1 - weights[:, 0]) * radii, 2 * np.pi * weights[:, 1] / (1 - weights[:, 0] + 1e-9)
        arms = first * (reach * np.cos(angles))[:, None] + cross(normals, first) * (reach * np.sin(angles))[:, None]
        colours = self._appearance.surface.colors
        return Dots(
            _columns(rows(self._points, own) + arms),
            _columns(normals),
            None if colours is None else _levelled(rows(colours, own)),
            float(np.median(radii)) if len(radii) else 0,
        )

    def _colours(self, faces: Array, weights: Array, blend: sparse.csr_matrix) -> Array | None:
        surface = self._appearance.surface
        if surface.uvs is None:
            return _levelled(blend @ surface.colors)
        uvs, values = rows(surface.uvs, faces), np.full((len(faces), 2), np.nan, np.float32)
        places = np.einsum("nk,nkd->nd", weights, uvs[:, :, :2]) % 1
        for number, image in enumerate(surface.textures):
            some = np.flatnonzero(uvs[:, 0, 2] == number)
            columns, lines = ((places[some] * image.shape[1::-1]).astype(int) % image.shape[1::-1]).T
            values[some] = image[-1 - lines, columns]
        return _levelled(values)


def _columns(values: Array) -> Array:
    return np.ascontiguousarray(values.T, np.float32)


def _levelled(colours: Array) -> Array | None:
    """Red and the rest, at any scale, as bright as clay. What has no colour is clay."""
    known = np.isfinite(colours[:, 0])
    if not known.any() or (bright := np.quantile(colours[known][::7].max(axis=1), 0.9)) <= 0:
        return None
    return _columns(np.where(known[:, None], colours * (CLAY[0] / bright), (CLAY[0], CLAY[1:].mean())))


def render(dots: Dots, camera: Camera, side: int, coloured: bool = False) -> Picture:
    axes, scale = camera.axes.astype(np.float32), np.float32(side / camera.width)
    x, y, z = np.einsum("ij,jn->in", scale * axes, dots.points)
    for along, shift in zip((x, y, z), scale * axes @ camera.centre - (side / 2, side / 2, 0), strict=True):
        along -= np.float32(shift)
    facing = np.einsum("j,jn->n", -axes[2], dots.normals)
    seen = np.flatnonzero((facing > -0.1) & (x > 0) & (x < side) & (y > 0) & (y < side))
    cells, z = y[seen].astype(np.int32) * side + x[seen].astype(np.int32), z[seen]

    # The nearest dot is written last. A gap between dots shows what is behind, and closing the depths finds those.
    far, order = np.float32(1e4), np.argsort((-8 * z).clip(-32000, 32000).astype(np.int16), kind="stable")
    front = np.full(side * side, far)
    front[cells[order]] = z[order]
    front = _spread(np.maximum, _spread(np.minimum, front.reshape(side, side)))
    kept = np.flatnonzero(z - front.ravel()[cells] < 2 / np.maximum(facing[seen], 2 / LAYER) - 1.4)
    seen, cells, z = seen[kept], cells[kept], z[kept]

    shades = AMBIENT + (1 - AMBIENT) * np.maximum(np.einsum("j,jn->n", LIGHT @ axes, dots.normals.take(seen, 1)), 0)
    colours = dots.colours if coloured else None
    values = [shades] if colours is None else list(colours.take(seen, 1) * (0.3 + 0.7 * shades))
    sums = [np.bincount(cells, item, side * side).astype(np.float32).reshape(side, side) for item in (None, z, *values)]
    counts, depths, *channels = (array + 0.1 * _spread(np.add, array) for array in sums)
    shown, counts = (front < far) & (counts > 0), counts + 1e-9
    depths = np.where(shown, depths / counts, 0)
    width = max(side // 32, 3) | 1
    around = ndimage.uniform_filter(depths, width) / (ndimage.uniform_filter(shown.astype(np.float32), width) + 1e-6)
    light = shown / (counts * (1 + SHADOW * (depths - around).clip(0, LAYER)))
    channels = [channel * light for channel in channels]
    if (blur := dots.grain * float(scale) / 2) > 0.5:
        channels = [ndimage.gaussian_filter(channel, blur) for channel in channels]
    rest = channels[-1] * np.float32(1 if colours is None else 1 / CLAY[1:].mean())
    red = channels[0] * (CLAY[0] if colours is None else 1)
    pixels = np.stack(
        [array + np.float32(BACKGROUND) * ~shown for array in (red, CLAY[1] * rest, CLAY[2] * rest)], axis=2
    )
    return Picture(camera, np.minimum(pixels, 1), np.where(shown, depths / side, np.inf))


def _spread(operation: np.ufunc, image: Array) -> Array:
    """Over each pixel and its eight neighbours."""
    for first, second in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        before, image = image, image.copy()
        operation(image[first], before[second], out=image[first])
        operation(image[second], before[first], out=image[second])
    return image
