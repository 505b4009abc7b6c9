"""Turns a shape of the skin into positions for every one of the user's vertices."""

from ..deformations.shape import Shape
from ..errors import InputError
from ..geometry.arrays import Array, rows
from ..geometry.mirror import find_mirror
from ..geometry.rotations import Similarity
from ..prepare.source import Source
from .inner_parts import InnerParts
from .solids import Solids


class Output:
    def __init__(self, source: Source, scaling: bool, symmetric: bool) -> None:
        self._source = source
        self._inner = InnerParts(source) if (source.user_slots < 0).any() or source.carried.any() else None
        self._solids = Solids(source, scaling) if source.user_rigid.any() else None
        self._mirror = find_mirror(source.user_surface.vertices) if symmetric else None
        if symmetric and self._mirror is None:
            raise InputError("The source is not mirror-symmetric. Turn Keep Symmetric off, or symmetrise the source.")

    def positions(self, shape: Shape, world_from_source: Similarity) -> Array:
        """In the world."""
        source, skin = self._source, shape.vertices
        positions = rows(skin, source.user_slots)
        if self._inner:
            self._inner.carry(positions, skin)
        if self._solids:
            self._solids.enforce(positions)
        positions = world_from_source(self.symmetrised(positions))
        if source.user_pin.any():
            pin = source.user_pin[:, None]
            positions = (1 - pin) * positions + pin * source.pin_places
        return positions

    def symmetrised(self, positions: Array) -> Array:
        return self._mirror.symmetrise(positions) if self._mirror else positions
