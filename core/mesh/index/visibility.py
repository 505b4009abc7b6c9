"""Finds what a scanner could never see: teeth, eye sockets, the inside of the mouth."""

import numpy as np

from ..arrays import Array, rows
from ..sampling import Samples
from .rays import axes_along

VIEWS = 24  # Directions to look from, spread over the sphere.
PIXEL = 0.014  # Of the surface's size: wide enough that the samples of one layer leave no gaps.
DEPTH = 1.5 * PIXEL  # How far behind the nearest sample in its pixel a point still belongs to that layer.
FACING = 0.3  # Cosine. A surface seen more obliquely than this counts as not seen.
SIGHTINGS = 2  # Views that must show a point, since one may be a chance gap between samples.
MOST_PIXELS = 512  # Along one side, for long thin surfaces.


def even_views(count: int) -> Array:
    """Directions that are spread over the sphere. Far-apart ones come first, which settles most points early."""
    heights = (2 * np.arange(count) + 1) / count - 1
    angles = np.arange(count) * np.pi * (3 - np.sqrt(5))
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])[np.arange(count) * 7 % count]


def visible(points: Array, normals: Array, surface: Samples) -> Array:
    """Whether the front of each oriented point shows from outside, with `surface` in the way."""
    reach = np.sqrt(3) * max(np.abs(points).max(), np.abs(surface.points).max())
    pixel = max(PIXEL, 2 * reach / MOST_PIXELS)
    side = int(2 * reach / pixel) + 2

    def project(what: Array, axes: Array) -> tuple[Array, Array]:
        x, y, depth = axes @ what.T
        return ((x + reach) / pixel).astype(int) * side + ((y + reach) / pixel).astype(int), depth

    unseen, sightings = np.arange(len(points)), np.zeros(len(points), int)
    for view in even_views(VIEWS):
        axes = axes_along(view).T
        front = np.full(side * side, -2 * reach)
        np.maximum.at(front, *project(surface.points, axes))
        for step in (1, side):  # Growing and then shrinking by a pixel fills those that no sample hit.
            front[:-step] = np.maximum(front[:-step], front[step:])
        for step in (1, side):
            front[step:] = np.minimum(front[step:], front[:-step])
        cells, depths = project(rows(points, unseen), axes)
        cosines = rows(normals, unseen) @ view
        sightings[unseen] += (cosines > FACING) & ((front[cells] - depths) * cosines < DEPTH)
        unseen = unseen[sightings[unseen] < SIGHTINGS]
    return sightings >= SIGHTINGS
