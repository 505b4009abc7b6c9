"""Which triangle each pixel of a square image shows."""

from collections.abc import Iterator

import numpy as np

from .arrays import Array, ranges, rows

AT_ONCE = 32_768  # Texels.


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
        for former, latter in (0, 1), (1, 2), (2, 0):
            # From its lower end, so that both of an edge's triangles round alike.
            (low, high), up = np.sort([y[former], y[latter]], axis=0)[:, owners], (y[former] < y[latter])[owners]
            start, end = np.where(up, x[[former, latter]][:, owners], x[[latter, former]][:, owners])
            cuts = np.flatnonzero((low <= lines) & (lines < high))
            at = start[cuts] + (end - start)[cuts] * (lines - low)[cuts] / (high - low)[cuts]
            left[cuts], right[cuts] = np.minimum(left[cuts], at), np.maximum(right[cuts], at)
        left, right = (np.ceil(array.clip(0, size)).astype(int) for array in (left, right))
        widths, self.faces = np.maximum(right - left, 0), np.full(size * size, -1, np.int32)
        for some in np.array_split(np.arange(len(widths)), widths.sum() // (64 * AT_ONCE) + 1):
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
