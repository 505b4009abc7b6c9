"""Small pictures of a fit and of its scan, each from two sides. All specimens are turned alike, and to one side."""

import io
from dataclasses import dataclass

import numpy as np
from PIL import Image

from ...core.collection.appraisal import Appraisal
from ...core.collection.scattering import scattered_over
from ...core.inputs import Surface, finite_part, is_finite
from ...core.mesh.arrays import Array, dot
from ...core.mesh.sampling import nearest, tree
from ...core.mesh.topology import areas_and_normals
from ...features.cameras import Camera
from ...features.rendering import CLAY, Dots, render

SIDE = 120  # Pixels.
DOTS = 50_000
MARGIN = 1.08
SHADES, HEATS = 14, 4  # So few keep a thousand rows small.
RED_STRETCH = (np.log(1.3), np.log(2.0))  # From where the fit is tinted, and from where it is fully red.
RED_DISTANCE = (0.005, 0.02)  # The same for the scan, as shares of the fit's size.
BEHIND = 0.05  # Of the picture's side. A point further behind the surface is hidden.
GREY, RED = np.array([228, 224, 216]), np.array([255, 60, 40])
EMPTY, POINT, HIDDEN_POINT, RING = SHADES * HEATS + np.arange(4)
PALETTE = np.vstack(
    [
        *(np.linspace(0.15, 1, SHADES)[:, None] * (GREY + (RED - GREY) * heat) for heat in np.linspace(0, 1, HEATS)),
        [(38, 41, 46), (0, 110, 255), (110, 160, 225), (255, 255, 255)],
    ]
).astype(np.uint8)


@dataclass(frozen=True)
class Thumbnails:
    pixels: Array  # (4, SIDE, SIDE), of the palette: the fit from both sides, and then the scan.
    depths: Array
    projections: Array  # (4, 3, 4): from the scan's coordinates to shares of the side, and to depth.

    def png(self, points: Array) -> bytes:
        """All four in a row, with these points on them."""
        pixels, points = self.pixels.copy(), points[is_finite(points)]
        for image, depths, projection in zip(pixels, self.depths, self.projections, strict=True):
            places = points @ projection[:, :3].T + projection[:, 3]
            places = places[(np.abs(places[:, :2] - 0.5) < 0.5).all(axis=1)]
            columns, lines = (places[:, :2] * SIDE).astype(int).clip(2, SIDE - 3).T
            shown = places[:, 2] < depths[lines, columns] + BEHIND
            image[lines[~shown], columns[~shown]] = HIDDEN_POINT
            marks = ((RING, 2), (POINT, 1)) if len(points) < 100 else ((POINT, 0),)
            for colour, reach in marks:
                for down, right in np.argwhere(np.ones((2 * reach + 1,) * 2)) - reach:
                    if down**2 + right**2 <= reach**2 + 1:
                        image[lines[shown] + down, columns[shown] + right] = colour
        picture, file = Image.fromarray(np.hstack(list(pixels))), io.BytesIO()
        picture.putpalette(PALETTE.tobytes())
        picture.save(file, "PNG")
        return file.getvalue()


def views_of(template: Surface) -> Array:
    """(2, 3, 3): two cameras' axes. The first sees the most vertices, and the second the most of the rest."""
    surface = finite_part(template)
    axes = np.linalg.eigh(np.cov(surface.vertices.T))[1].T  # The thinnest first.
    fronts = np.vstack([axes, -axes])
    facing = (areas_and_normals(surface.vertices, surface.faces)[1] @ fronts.T).clip(0)
    first = int(facing.sum(axis=0).argmax())
    second = int((facing - facing[:, [first]]).clip(0).sum(axis=0).argmax()) if facing.any() else 3
    views = []
    for front in (first, second):
        up = axes[2 if front % 3 != 2 else 1]
        up = up * (1 if up[np.abs(up).argmax()] > 0 else -1)
        views.append(Camera.facing(fronts[front], up, np.zeros(3), 1).axes)
    return np.array(views)


def thumbnails_of(appraisal: Appraisal, target: Surface, views: Array) -> Thumbnails:
    """`views` are in the source's coordinates."""
    fit = scattered_over(Surface(appraisal.skin, appraisal.triangles), DOTS)
    fit_heat = np.interp(np.sqrt(dot(appraisal.stretches[fit.corners], fit.weights)), RED_STRETCH, (0, 1))
    scan = scattered_over(finite_part(target), DOTS)
    missed = appraisal.missed[nearest(tree(appraisal.scan.points), scan.points, eps=1)[1]]
    scan_heat = np.interp(missed / appraisal.size, RED_DISTANCE, (0, 1))
    pictures = []
    for dots, heat in ((fit, fit_heat), (scan, scan_heat)):
        normals = dots.normals
        if normals is None:
            normals = appraisal.normals[nearest(tree(appraisal.skin), dots.points, eps=1)[1]]
        pictures += [_picture(dots.points, normals, heat, axes) for axes in views @ appraisal.turn.T]
    return Thumbnails(*map(np.array, zip(*pictures, strict=True)))


def _picture(points: Array, normals: Array, heat: Array, axes: Array) -> tuple[Array, Array, Array]:
    points, normals = points @ axes.T, normals @ axes.T
    low, high = np.quantile(points[:: len(points) // 3000 + 1], (0.001, 0.999), axis=0)
    centre, width = (low + high) / 2, MARGIN * float((high - low)[:2].max()) or 1.0
    normals *= np.where(normals[:, 2:] > 0, -1, 1)  # An open surface shows its back too.
    colours = np.array([np.ones(len(heat)), 1 - heat]) * [[1], [CLAY[1:].mean()]]
    places, normals, colours = (item.astype(np.float32) for item in ((points - centre).T / width, normals.T, colours))
    picture = render(Dots(places, normals, colours, 0), Camera(np.eye(3), np.zeros(3), 1), SIDE, coloured=True)
    shades = picture.pixels[..., 0]
    heats = 1 - picture.pixels[..., 1] / (CLAY[1] * shades + 1e-9)
    pixels = np.round(heats.clip(0, 1) * (HEATS - 1)) * SHADES + np.round(shades * (SHADES - 1))
    pixels[np.isinf(picture.depths)] = EMPTY
    shift = -centre / width + (0.5, 0.5, 0)
    depths = (np.round(picture.depths * 64) / 64).astype(np.float16)  # So coarse, they take little room.
    return pixels.astype(np.uint8), depths, np.column_stack([axes / width, shift])
