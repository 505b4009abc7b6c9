"""Spreads a baked map from the texels that were seen to those that were not, and from each island into its margin."""

import numpy as np
from scipy import ndimage

from ...mesh.arrays import Array, rows

MARGIN = 1 / 128  # Of the image's size: how far values spread beyond each UV island.
FADING = 1 / 256  # The same: over which the last that was seen gives way to the fill.
BAND = 512  # Rows at a time.


class Spreading:
    def __init__(self, covered: Array, seen: Array) -> None:
        """Both are per texel of a square."""
        size = round(len(covered) ** 0.5)
        self._unseen, self._nearest, gaps = _nearest(seen, covered & ~seen, 4 * FADING * size)
        self._shares = np.exp(-gaps / (FADING * size))[:, None]
        self._margin, self._edge, _ = _nearest(covered, ~covered, max(MARGIN * size, 2))

    def spread(self, values: Array) -> Array:
        """In place. `values` are (texels, K), and hold the fill where nothing was seen."""
        plain, rounding = rows(values, self._unseen).astype(np.float32), 0.5 * (values.dtype.kind == "u")
        values[self._unseen] = plain + self._shares * (rows(values, self._nearest) - plain) + rounding
        return self.with_margins(values)

    def with_margins(self, values: Array) -> Array:
        values[self._margin] = rows(values, self._edge)
        return values


def _nearest(givers: Array, takers: Array, reach: float) -> tuple[Array, Array, Array]:
    """The takers within `reach` of a giver, the nearest giver of each, and how far that is."""
    size, extra = round(len(givers) ** 0.5), int(reach) + 1
    found = [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.float32))]
    for top in range(0, size, BAND):
        first = max(top - extra, 0)
        band = givers[first * size : (top + BAND + extra) * size].reshape(-1, size)
        if band.any() and len(cells := np.flatnonzero(takers[top * size : (top + BAND) * size]).astype(np.int32)):
            cells += (top - first) * size
            indices = ndimage.distance_transform_edt(~band, return_distances=False, return_indices=True)
            y, x = indices.reshape(2, -1)[:, cells]
            near = (gaps := np.hypot(y - cells // size, x - cells % size, dtype=np.float32)) <= reach
            found.append((first * size + cells[near], (first + y[near]) * size + x[near], gaps[near]))
    cells, nearest, gaps = map(np.concatenate, zip(*found, strict=True))
    return cells, nearest, gaps
