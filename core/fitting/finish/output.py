"""Turns a shape of the skin into positions for every one of the user's vertices."""

from ...character.carrying.inner_parts import InnerParts
from ...character.carrying.solids import Solids
from ...character.parts.assembly import Assembly
from ...character.parts.seating import Give, seat
from ...errors import InputError
from ...mesh.analysis.mirror import NOT_SYMMETRIC, Mirror, find_mirror
from ...mesh.arrays import Array, rows
from ...mesh.rotations import Similarity
from ...registration.deformations.shape import Shape
from ...registration.prepare.source import Source
from ...settings import Settings


def _mirror_of(source: Source) -> Mirror | None:
    return find_mirror(source.user_surface.vertices)


class Output:
    painted = True  # It depends on the regions.

    def __init__(self, source: Source, scaling: bool, symmetric: bool) -> None:
        self._source = source
        self._inner = source.derived(InnerParts) if (source.user_slots < 0).any() or source.carried.any() else None
        self._solids = Solids(source, scaling) if source.painted.user_rigid.any() else None
        self._mirror = source.derived(_mirror_of) if symmetric else None
        if symmetric and self._mirror is None:
            raise InputError(NOT_SYMMETRIC)

    def positions(self, shape: Shape, world_from_source: Similarity) -> Array:
        """In the world."""
        source, skin = self._source, shape.vertices
        positions = rows(skin, source.user_slots)
        if self._inner:
            self._inner.carry(positions, skin)
        if self._solids:
            self._solids.enforce(positions)
        positions = world_from_source(self.symmetrised(positions))
        if source.painted.user_pin.any():
            pin = source.painted.user_pin[:, None]
            positions = (1 - pin) * positions + pin * source.painted.pin_places
        return positions

    def seated(
        self, positions: Array, world_from_source: Similarity, give: Give = Give.LYING, model: Array | None = None
    ) -> Array:
        """With eyes, teeth and lashes set as in the source, or in a `model` of it. Symmetric too, if that is asked."""
        source, inverse = self._source, world_from_source.inverse()
        if (source.user_slots < 0).any() and len(source.triangles):
            shaped = source if model is None else source.shaped(inverse(model))
            positions = world_from_source(
                seat(source.unmixed.derived(Assembly), shaped, inverse(positions), give).points
            )
        return self.symmetrised(positions)

    def made_solid(self, positions: Array, world_from_source: Similarity) -> Array:
        """With the rigid parts given their shape again, unless they are pinned."""
        if not self._solids:
            return positions
        self._solids.enforce(own := world_from_source.inverse()(positions))
        free = ((self._source.painted.user_rigid > 0) * (1 - self._source.painted.user_pin))[:, None]
        return positions + free * (world_from_source(own) - positions)

    def shifts(self, moves: Array) -> Array:
        """How far the user's vertices go with small `moves` of the skin. Quick, since nothing is turned."""
        source = self._source
        shifts = rows(moves, source.user_slots)
        if self._inner:
            self._inner.shift(shifts, moves)
        return shifts * (1 - source.painted.user_pin[:, None]) if source.painted.user_pin.any() else shifts

    def symmetrised(self, positions: Array) -> Array:
        return self._mirror.symmetrise(positions) if self._mirror else positions


def output_of(source: Source, settings: Settings) -> Output:
    return source.derived(Output, settings.scaling, settings.symmetric)
