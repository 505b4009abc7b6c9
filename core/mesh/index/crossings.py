"""Finds the triangles of a mesh that pass through each other, with a tree of boxes that is walked level by level.

A box's corner is four 15-bit numbers in one 64-bit word, so that one subtraction compares them all. Three are its
place. The fourth makes two boxes miss each other unless one of them holds a triangle that is asked about.
"""

import numpy as np

from ...work import Work
from ..arrays import Array, cross, dot, rows

STEPS = 2**15 - 1
ASKED = np.array([0, 0, 0, 1], np.uint16).view(np.uint64)[0]
GUARDS = np.uint64(0x8000_8000_8000_8000)
PAIRS_AT_ONCE = 60_000
MOST_PAIRS = 500  # Per triangle. Only a mesh that is crushed to a heap has more, and then the count falls short.


def tree_order(centres: Array) -> Work[Array]:
    """Each leaf's triangle, or -1. On a level of m nodes, those from m/2 on are the siblings of those before."""
    count = len(centres)
    size = 1 << max(count - 1, 1).bit_length()
    slots = np.arange(size, dtype=np.int64) * count // size  # On Windows, NumPy 1 counts in 32 bits.
    order, places = np.arange(size, dtype=np.int32)[None], np.ascontiguousarray(centres[slots].T, np.float32)
    while (width := order.shape[1]) > 1:
        yield
        glimpse = places.take(order[:, :: max(width // 8, 1)].T, axis=1)
        axes = (glimpse.max(axis=1) - glimpse.min(axis=1)).argmax(axis=0)
        ranks = np.argpartition(places.ravel().take(order + (axes * size)[:, None]), width // 2, axis=1)
        order = np.take_along_axis(order, ranks, axis=1)
        order = np.concatenate([order[:, : width // 2], order[:, width // 2 :]])
    return np.where(np.diff(slots, prepend=-1) > 0, slots, -1)[order.ravel()].astype(np.int32)


class BoxTree:
    """For a mesh that moves a little between questions."""

    def __init__(self, triangles: Array, order: Array, points: Array) -> None:
        self._triangles, self._order, self._corners = triangles, order, np.ascontiguousarray(triangles.T)
        self._leaves = np.empty(len(triangles), np.int32)
        self._leaves[order[order >= 0]] = np.flatnonzero(order >= 0)
        some = np.ascontiguousarray(points.T).take(self._corners[0], axis=1)
        self._origin, self._step = some.min(axis=1), float(np.ptp(some, axis=1).max()) / STEPS + 1e-300
        self._lows, self._highs = np.full((len(order), 4), STEPS, np.uint16), np.zeros((len(order), 4), np.uint16)
        cells = _words(self._cells(points))
        self._enclose(self._leaves, *(cells.take(corner).view(np.uint16).reshape(-1, 4) for corner in self._corners))

    def _enclose(self, leaves: Array, a: Array, b: Array, c: Array) -> None:
        _words(self._lows)[leaves] = _words(np.minimum(np.minimum(a, b), c))
        _words(self._highs)[leaves] = _words(np.maximum(np.maximum(a, b), c)) | ASKED

    def crossing(self, points: Array, moved: Array | None = None) -> Work[Array]:
        """(K, 2): the pairs that cross and share no vertex. After the first time, ask about the `moved` triangles."""
        if moved is not None:
            self._lows[:, 3], self._highs[:, 3] = 1, 0
            self._enclose(self._leaves[moved], *(self._cells(rows(points, item)) for item in self._corners[:, moved]))
        lows, highs = [self._lows], [self._highs]
        while (half := len(lows[0]) // 2) > 0:
            lows.insert(0, np.minimum(lows[0][:half], lows[0][half:]))
            highs.insert(0, np.maximum(highs[0][:half], highs[0][half:]))
        boxes = [(_words(low), _words(high) | GUARDS) for low, high in zip(lows, highs, strict=True)]

        nothing = np.zeros(0, np.int32)
        found, budget = [np.zeros((0, 2), np.int32)], MOST_PAIRS * (len(self._triangles) + 100)
        pending = [(0, nothing, nothing, True)]  # Pairs of nodes that overlap; and whether siblings are yet to join.
        while pending and budget > 0:
            level, first, second, siblings = pending.pop()
            budget -= len(first)
            if len(first) > PAIRS_AT_ONCE:
                half = len(first) // 2
                pending += [(level, first[:half], second[:half], False), (level, first[half:], second[half:], siblings)]
                budget += len(first)
            elif level == len(boxes) - 1:
                found.append(self._pierced(points, self._order[first], self._order[second]))
                yield
            else:
                count, (low, high) = 1 << level, boxes[level + 1]
                own = np.flatnonzero(highs[level][:, 3]).astype(np.int32) if siblings else nothing
                first = np.concatenate([first, first, first + count, first + count, own])
                second = np.concatenate([second, second + count, second, second + count, own + count])
                near = (high.take(first) - low.take(second)) & (high.take(second) - low.take(first)) & GUARDS == GUARDS
                pending.append((level + 1, first.compress(near), second.compress(near), siblings))
        return np.concatenate(found)

    def _cells(self, points: Array) -> Array:
        cells = np.zeros((len(points), 4), np.uint16)
        cells[:, :3] = np.clip((points - self._origin) / self._step, 0, STEPS - 1)
        return cells

    def _pierced(self, points: Array, former: Array, latter: Array) -> Array:
        ours, theirs = ([corner.take(side) for corner in self._corners] for side in (former, latter))
        apart = (former >= 0) & (latter >= 0)
        for corner in ours:
            apart &= (corner != theirs[0]) & (corner != theirs[1]) & (corner != theirs[2])
        kept = np.flatnonzero(apart)
        first, second = ([rows(points, corner.take(kept)) for corner in side] for side in (ours, theirs))
        for _ in range(2):  # Each must have corners on both sides of the other's plane.
            heights = _heights(first, second)
            astride = np.flatnonzero((np.minimum.reduce(heights) < 0) & (np.maximum.reduce(heights) > 0))
            second, first = ([rows(corner, astride) for corner in side] for side in (first, second))
            kept = kept[astride]
        kept = kept[_pierces(first, second) | _pierces(second, first)] if len(kept) else kept
        return np.column_stack([former[kept], latter[kept]])


def _words(corners: Array) -> Array:
    return corners.view(np.uint64)[:, 0]


def _heights(first: list[Array], second: list[Array]) -> list[Array]:
    """Of the first triangles' corners above the second ones' planes. Within rounding of the plane is 0."""
    normals = cross(second[1] - second[0], second[2] - second[0])
    rounding = 1e-9 * dot(normals, normals) ** 0.75
    return [height * (np.abs(height) > rounding) for height in (dot(corner - second[0], normals) for corner in first)]


def _pierces(first: list[Array], second: list[Array]) -> Array:
    """Whether an edge of each first triangle passes through the inside of each second one."""
    heights, starts = np.array(_heights(first, second)), np.array(first)
    arms = np.array(second)[:, None] - starts
    turns = dot(cross(arms, arms[[1, 2, 0]]), starts[[1, 2, 0]] - starts)
    return ((heights * heights[[1, 2, 0]] < 0) & ((turns > 0).all(axis=0) | (turns < 0).all(axis=0))).any(axis=0)
