"""UDIM tiles, and which materials can share a set of images."""

import numpy as np

from ...mesh.arrays import Array
from ...mesh.raster import Texels

FIRST_TILE, TILES_ACROSS, LAST_TILE = 1001, 10, 2000
GLANCE = 256  # Texels along a side, to tell whether islands overlap.
OVERLAPPING = 0.03  # Of the smaller one's texels.


def tiles_of(places: Array) -> Array:
    """The UDIM number of each (u, v), or 0 where there is none."""
    u, v = np.floor(np.nan_to_num(places).clip(-1, 1000)).astype(int).T
    tiles = FIRST_TILE + u + TILES_ACROSS * v
    return tiles * ((u >= 0) & (u < TILES_ACROSS) & (v >= 0) & (tiles <= LAST_TILE))


def corner_of(tile: int) -> Array:
    return np.array(divmod(tile - FIRST_TILE, TILES_ACROSS)[::-1], float)


def sheets_of(uvs: Array, materials: Array) -> Array:
    """A number for each triangle. Materials share a set of images, unless their islands lie on each other."""
    tiles, sheets, taken = np.floor(uvs.mean(axis=1)), np.zeros(len(uvs), int), list[Array]()
    for material in np.argsort(-np.bincount(materials), kind="stable")[: len(np.unique(materials))]:
        own, cells = materials == material, []
        for tile in np.unique(tiles[own], axis=0):
            covered = Texels(uvs[own & (tiles == tile).all(axis=1)] - tile, GLANCE).covered
            cells.append(np.flatnonzero(covered) + GLANCE**2 * int(tile @ (1, 4096)))
        ours = np.concatenate(cells)
        free = (np.isin(ours, array).sum() <= OVERLAPPING * min(len(ours), len(array)) for array in taken)
        sheets[own] = sheet = next((number for number, is_free in enumerate(free) if is_free), len(taken))
        taken[sheet : sheet + 1] = [np.concatenate([ours, *taken[sheet : sheet + 1]])]
    return sheets
