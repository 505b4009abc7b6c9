"""Carries teeth, eyeballs, the inside of the mouth and loose vertices along with the skin around them."""

import numpy as np

from ...mesh.arrays import Array, rows
from ...mesh.skinning import skinned
from ...registration.prepare.source import Source
from .carriers import Far


class InnerParts:
    def __init__(self, source: Source) -> None:
        shares = np.append(source.carried, 1.0)[source.user_slots]
        self._indices = np.flatnonzero(shares)
        self._shares, self._rest = shares[self._indices, None], source.user_vertices[self._indices]
        self._far = Far(source, self._rest, np.zeros(len(self._rest)))  # It is smooth, so teeth are not dented.

    def carry(self, positions: Array, skin: Array) -> None:
        """Put the inner parts among the user's `positions` where the `skin` takes them."""
        self._blend(positions, skinned(self._far.maps(skin), self._rest))

    def shift(self, shifts: Array, moves: Array) -> None:
        """Put among the user's `shifts` how far the inner parts go with small `moves` of the skin."""
        self._blend(shifts, self._far.shifts(moves))

    def _blend(self, values: Array, carried: Array) -> None:
        values[self._indices] = self._shares * carried + (1 - self._shares) * rows(values, self._indices)
