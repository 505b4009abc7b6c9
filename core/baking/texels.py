"""Which triangle each texel of a UV tile shows."""

from collections.abc import Iterator

import numpy as np

from ..geometry.arrays import Array, ranges, rows

FIRST_TILE, TILES_ACROSS, LAST_TILE = 1001, 10, 2000
AT_ONCE = 500_000  # Texels.
GLANCE = 256  # Texels along a side, to tell whether islands overlap.
OVERLAPPING = 0.03  # Of the smaller one's texels.


def tiles_of(places: Array) -> Array:
    """The UDIM number of each (u, v), or 0 where there is none."""
    u, v = np.floor(np.nan_to_num(places).clip(-1, 1000)).astype(int).T
    tiles = FIRST_TILE + u + TILES_ACROSS * v
    return tiles * ((u >= 0) & (u < TILES_ACROSS) & (v >= 0) & (tiles <= LAST_TILE))


def corner_of(tile: int) -> Array:
    return np.array(divmod(tile - FIRST_TILE, TILES_ACROSS)[::-1], float)


class Texels:
    """Of the unit square, with the bottom row first. Where triangles overlap, the last one shows."""

    def __init__(self, uvs: Array, size: int) -> None:
        """`uvs` are (T, 3, 2)."""
        self.size, self._corners = size, np.nan_to_num(uvs.astype(float)).clip(-1e3, 1e3) * size - 0.5
        x, y = self._corners.transpose(2, 1, 0)
        first, last = np.ceil(y.min(axis=0)).clip(0, size), np.ceil(y.max(axis=0)).clip(0, size)
        heights = ((last - first) * (x.max(axis=0) > 0) * (x.min(axis=0) < size)).astype(int)
        owners, lines = np.repeat(np.arange(len(heights), dtype=np.int32), heights), ranges(first.astype(int), heights)
        left, right = np.full(len(lines), np.inf), np.full(len(lines), -np.inf)
        for one, other in (0, 1), (1, 2), (2, 0):
            # From its lower end, so that both of an edge's triangles round alike.
            (low, high), up = np.sort([y[one], y[other]], axis=0)[:, owners], (y[one] < y[other])[owners]
            start, end = np.where(up, x[[one, other]][:, owners], x[[other, one]][:, owners])
            cuts = np.flatnonzero((low <= lines) & (lines < high))
            at = start[cuts] + (end - start)[cuts] * (lines - low)[cuts] / (high - low)[cuts]
            left[cuts], right[cuts] = np.minimum(left[cuts], at), np.maximum(right[cuts], at)
        left, right = (np.ceil(one.clip(0, size)).astype(int) for one in (left, right))
        widths, self.faces = np.maximum(right - left, 0), np.full(size * size, -1, np.int32)
        for some in np.array_split(np.arange(len(widths)), widths.sum() // (8 * AT_ONCE) + 1):
            self.faces[ranges(lines[some] * size + left[some], widths[some])] = np.repeat(owners[some], widths[some])
        self.covered = self.faces >= 0
        self.drawn = int(widths.sum())  # More than are covered, where triangles overlap.

    def blocks(self, chosen: Array | None = None) -> Iterator[tuple[Array, Array, Array]]:
        """Some covered texels at a time: their numbers, their triangles, and their barycentric weights."""
        chosen = self.covered if chosen is None else chosen
        for start in range(0, len(chosen), AT_ONCE):
            if len(cells := start + np.flatnonzero(chosen[start : start + AT_ONCE])):
                (ax, bx, cx), (ay, by, cy) = rows(self._corners, faces := self.faces[cells]).transpose(2, 1, 0)
                y, x = np.divmod(cells, self.size)
                twice = (bx - ax) * (cy - ay) - (cx - ax) * (by - ay)
                twice[twice == 0] = np.inf
                b, c = (x - ax) * (cy - ay) - (cx - ax) * (y - ay), (bx - ax) * (y - ay) - (x - ax) * (by - ay)
                yield cells, faces, np.column_stack([1 - (b + c) / twice, b / twice, c / twice])


def sheets_of(uvs: Array, materials: Array) -> Array:
    """A number for each triangle. Materials share a set of images, unless their islands lie on each other."""
    tiles, sheets, taken = np.floor(uvs.mean(axis=1)), np.zeros(len(uvs), int), list[Array]()
    for material in np.argsort(-np.bincount(materials), kind="stable")[: len(np.unique(materials))]:
        own, cells = materials == material, []
        for tile in np.unique(tiles[own], axis=0):
            covered = Texels(uvs[own & (tiles == tile).all(axis=1)] - tile, GLANCE).covered
            cells.append(np.flatnonzero(covered) + GLANCE**2 * int(tile @ (1, 4096)))
        ours = np.concatenate(cells)
        free = (np.isin(ours, one).sum() <= OVERLAPPING * min(len(ours), len(one)) for one in taken)
        sheets[own] = sheet = next((number for number, is_free in enumerate(free) if is_free), len(taken))
        taken[sheet : sheet + 1] = [np.concatenate([ours, *taken[sheet : sheet + 1]])]
    return sheets
