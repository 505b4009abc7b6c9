"""Carries teeth, eyeballs, the inside of the mouth and loose vertices along with the skin around them.

Each of a few carriers among them takes the similarity that best fits the motion of the outer skin,
weighted by nearness (moving least squares). A similarity cannot crush, and needs no normal to be right.
"""

import numpy as np
from scipy.spatial.distance import cdist

from ..geometry.arrays import TINY, Array, apply, dot, rows
from ..geometry.mesh import corner_matrix
from ..geometry.rotations import nearest_rotation
from ..geometry.sampling import nearest, stratify, tree
from ..prepare.source import Source

HANDLES = 1000  # Outer vertices from which carriers take their motion.
SOFTENING = 0.03  # Of the source's size. Handles nearer than this count about alike.
CARRIER_SPACING = 0.02  # Of the source's size.
MOST_CARRIERS = 1500  # Each costs a small decomposition per iteration.
NEAREST = 8  # Carriers blended for each point.


class InnerParts:
    def __init__(self, source: Source) -> None:
        shares = np.append(source.carried, 1.0)[source.user_slots]
        self._indices = np.flatnonzero(shares)
        self._shares, self._rest = shares[self._indices, None], source.user_vertices[self._indices]
        carriers = _carriers(self._rest)

        outer = source.areas * (source.carried == 0)
        self._handles, factors = stratify(outer, HANDLES)
        self._handle_rest = source.vertices[self._handles]
        squares = cdist(carriers, self._handle_rest, "sqeuclidean") + SOFTENING**2
        weights = outer[self._handles] * factors * (squares.min(axis=1, keepdims=True) / squares) ** 3
        self._weights = weights / weights.sum(axis=1, keepdims=True)
        self._centres = self._weights @ self._handle_rest
        self._spreads = self._weights @ dot(self._handle_rest, self._handle_rest) - dot(self._centres, self._centres)

        distances, near = nearest(tree(carriers), self._rest, k=list(range(1, min(NEAREST, len(carriers)) + 1)))
        # The weight falls to nothing at the furthest carrier, so the motion is continuous where the set changes.
        weights = (1.001 - distances / (distances[:, -1:] + TINY)) ** 2
        self._blend = corner_matrix(near, len(carriers), weights / weights.sum(axis=1, keepdims=True))

    def carry(self, positions: Array, skin: Array) -> None:
        """Put the inner parts among the user's `positions` where the `skin` takes them."""
        now = rows(skin, self._handles)
        centres = self._weights @ now
        products = (self._weights @ (now[:, :, None] * self._handle_rest[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)
        # The small identity settles the turn where the handles lie in a line or at one point.
        products += 1e-9 * np.eye(3) - centres[:, :, None] * self._centres[:, None]
        linear = nearest_rotation(products)
        linear *= ((linear * products).sum(axis=(1, 2)) / (self._spreads + 3e-9))[:, None, None]
        shifts = centres - apply(linear, self._centres)
        carried = apply((self._blend @ linear.reshape(-1, 9)).reshape(-1, 3, 3), self._rest) + self._blend @ shifts
        positions[self._indices] = self._shares * carried + (1 - self._shares) * rows(positions, self._indices)

    def shift(self, shifts: Array, moves: Array) -> None:
        """Put among the user's `shifts` how far the inner parts go with small `moves` of the skin."""
        moved = np.flatnonzero((handles := rows(moves, self._handles)).any(axis=1))
        carried = self._blend @ (self._weights[:, moved] @ handles[moved])
        shifts[self._indices] = self._shares * carried + (1 - self._shares) * rows(shifts, self._indices)


def _carriers(points: Array) -> Array:
    """The centres of the grid cells that hold a point."""
    spacing = CARRIER_SPACING
    while True:
        cells = np.round(points / spacing + 0.137)
        cells = rows(cells, np.unique(cells @ [1.0, np.pi, np.e], return_index=True)[1])
        if len(cells) <= MOST_CARRIERS:
            return (cells - 0.137) * spacing
        spacing *= 1.5
