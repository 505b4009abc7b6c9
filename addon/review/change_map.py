"""The colours of a comparison, and its picture with a legend."""

import io

import numpy as np

from ...core.inputs import Surface, is_finite
from ...core.mesh.arrays import Array, unit

# From inwards to outwards. They stay readable without telling red from green.
DIVERGING = np.array([(5, 48, 130), (90, 160, 210), (242, 242, 242), (235, 135, 95), (150, 10, 30)]) / 255
UNMEASURED = np.array([0.45, 0.45, 0.45])
SIDE, MARGIN, LEGEND = 640, 24, 110  # Pixels.
TOP = 0.995  # Of the measured vertices, whose distances the scale covers.


def range_of(distances: Array, measured: Array, noise: float) -> float:
    """A round distance for the ends of the scale. Noise alone stays pale."""
    top = max(float(np.quantile(np.abs(distances[measured > 0]), TOP)), 8 * noise)
    decade = 10.0 ** np.floor(np.log10(top))
    return float(next(step * decade for step in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if step * decade >= top))


def colours_of(shares: Array, measured: Array | float = 1.0) -> Array:
    """sRGB, for `shares` of the scale's range, from -1 to 1."""
    stops = np.linspace(-1, 1, len(DIVERGING))
    colours = np.column_stack([np.interp(shares, stops, channel) for channel in DIVERGING.T])
    return np.where(np.reshape(measured, (-1, 1)) > 0, colours, UNMEASURED)


def picture_of(surface: Surface, colours: Array, top: float, units: str) -> bytes:
    """A PNG from all round. A side that shows only the surface's back is left out."""
    from PIL import Image, ImageDraw, ImageFont

    from ...core.mesh.topology import area_vectors, areas_and_normals
    from ...features.cameras import Camera
    from .thumbnails import views_of

    faces = surface.faces[is_finite(surface.vertices)[surface.faces].all(axis=1)]
    points = np.where(is_finite(surface.vertices)[:, None], surface.vertices, surface.vertices[faces[0, 0]])
    front, vectors = Camera(views_of(surface)[0], np.zeros(3), 1), area_vectors(points, faces)
    sides = [front.turned(yaw).axes for yaw in (0, 90, 180, 270)]
    shown = np.array([(-vectors @ axes[2]).clip(0).sum() for axes in sides])
    extent = max(np.ptp(points @ axes[:2].T, axis=0).max() for axes in sides)
    normals = areas_and_normals(points, faces)[1]
    views = [
        _view(points @ axes.T / extent, faces, normals @ axes.T, colours)
        for axes, area in zip(sides, shown, strict=True)
        if area > 0.2 * shown.max()
    ]
    width = max(sum(view.shape[1] + MARGIN for view in views) + MARGIN, 560)
    height = max(len(view) for view in views) + 2 * MARGIN
    picture = Image.new("RGB", (width, height + LEGEND), "white")
    left = (width - sum(view.shape[1] + MARGIN for view in views) + MARGIN) // 2
    for view in views:
        picture.paste(Image.fromarray(view), (left, (height - len(view)) // 2))
        left += view.shape[1] + MARGIN
    pen, font, left = ImageDraw.Draw(picture), ImageFont.load_default(16), width // 2 - 240
    bar = np.round(255 * colours_of(np.linspace(-1, 1, 480))).astype(np.uint8)
    picture.paste(Image.fromarray(np.tile(bar, (18, 1, 1))), (left, height + 26))
    pen.text((width / 2, height), f"Signed distance, in {units}", "black", font, "ma")
    for share in (-1, -0.5, 0, 0.5, 1):
        pen.text((left + 240 * (1 + share), height + 48), f"{share * top:+g}" if share else "0", "black", font, "ma")
    for place, words, anchor in ((0, "inwards", "la"), (240, "grey: not measured", "ma"), (480, "outwards", "ra")):
        pen.text((left + place, height + 74), words, "#555", font, anchor)
    picture.save(file := io.BytesIO(), "PNG", compress_level=1)
    return file.getvalue()


def _view(points: Array, faces: Array, normals: Array, colours: Array) -> Array:
    """Cropped. The `points` span one at most, with Y down and Z away."""
    from ...core.mesh.raster import Texels

    points, pixels = points - points.min(axis=0), np.full((SIDE * SIDE, 3), 255, np.uint8)
    faces = faces[np.argsort(-points[faces, 2].sum(axis=1))]  # The nearest is drawn last.
    light = unit(np.array([-0.3, -0.4, -0.87]))
    lit = colours * (0.5 + 0.5 * np.abs(normals @ light))[:, None]
    for cells, some, weights in Texels(points[faces, :2], SIDE).blocks():
        pixels[cells] = (255 * np.einsum("nk,nkd->nd", weights, lit[faces[some]])).clip(0, 255)
    right, bottom = np.ceil(points.max(axis=0)[:2] * SIDE).astype(int).clip(1)
    return pixels.reshape(SIDE, SIDE, 3)[:bottom, :right]
