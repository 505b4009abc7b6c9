"""Eyes, teeth and lashes that are objects of their own. They are seated as if they were islands of the source."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from bpy.types import Object

from ....core.inputs import Regions, Surface
from ....core.mesh.arrays import Array
from ...data import reading
from ...data.access import mesh_of, stored
from ...data.modifiers import Stack
from ...data.reading import transform
from . import family
from .planning import Skin
from .skeletons import Carry

if TYPE_CHECKING:
    from ....core.character.parts.seating import Give

SAME_POINT = 1e-9  # Of the source's size.


class Piece(NamedTuple):
    """A mesh in the world, with its mirror image if it has one."""

    points: Array
    faces: Array

    @staticmethod
    def of(obj: Object, world: Array, local: Array) -> "Piece":
        stack = Stack(obj, {"MIRROR"}, local)
        points = (
            transform(world @ np.linalg.pinv(stack.matrix), stack.cage(local))
            if stack.mirrored
            else transform(world, local)
        )
        return Piece(points, stack.joined(reading.triangles(mesh_of(obj)), len(local)))


def may_be_part(obj: Object) -> bool:
    return family.has_own_shape(obj) and stored(obj).carry_as in ("AUTO", "RIGID")


def joined(pieces: list[Piece]) -> Surface | None:
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    faces = [piece.faces + start for piece, start in zip(pieces, starts, strict=False)]
    return Surface(np.vstack([piece.points for piece in pieces]), np.vstack(faces)) if pieces else None


class Parts:
    def __init__(self, skin: Skin, pieces: list[Piece]) -> None:
        from ....core.character.parts.assembly import Assembly

        self._skin, self._others = skin, joined(pieces)
        self._assembly = assembly = Assembly(skin.prepared, self._others)
        self._seated = np.setdiff1d(np.arange(assembly.count, len(assembly.rest)), assembly.rooted)

    def __bool__(self) -> bool:
        return bool(len(self._seated))

    @property
    def in_the_head(self) -> bool:
        """Whether there are any, as objects or as islands."""
        return bool(self._assembly.eyes or self._assembly.jaws)

    def seated_in(self, points: Array) -> bool:
        """Whether any of an object's points is a part's."""
        assert self._others
        return bool(np.isin(points[:, 0], self._others.vertices[self._seated - self._assembly.count, 0]).any())

    def skin_on_them(self, cage: Array, mirrored: bool, give: "Give", regions: Regions, still: bool = False) -> Array:
        """This shape of the source, in the world, as it is once it has given way."""
        from ....core.character.parts.seating import Give, seat_in_world

        source = self._skin.prepared.repainted(regions, cage)
        for other_give in (give, Give.LYING):  # Twice, so that the parts are found again where they now are.
            cage = seat_in_world(self._assembly, source, cage, mirrored, other_give, still).points[: len(cage)]
        return cage

    def carry_to(self, cage: Array, mirrored: bool, still: bool = False) -> Carry:
        """The parts' own points go where they are seated, and all others where the skin takes them."""
        from ....core.character.parts.seating import Give, seat_in_world
        from ....core.mesh.sampling import nearest, tree

        plain, source = self._skin.carry_to(cage, mirrored), self._skin.prepared
        if self._others is None or not self:
            return plain
        seated = seat_in_world(self._assembly, source, cage, mirrored, Give.NONE, still)
        known = tree(self._others.vertices[self._seated - self._assembly.count])

        def carry(points: Array) -> tuple[Array, Array]:
            gaps, found = nearest(known, points, distance_upper_bound=SAME_POINT * source.world_from_own.scale)
            ours, places, turns = np.isfinite(gaps), np.empty((len(points), 3)), np.empty((len(points), 3, 3))
            members = self._seated[found[ours]]
            places[ours], turns[ours] = seated.points[members], seated.maps[members].reshape(-1, 3, 4)[:, :, :3]
            places[~ours], turns[~ours] = plain(points[~ours])
            return places, turns

        return carry
