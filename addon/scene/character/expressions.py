"""How the source's family moves with each of its blendshapes."""

import numpy as np
from bpy.types import Object

from ....core.inputs import Regions, Surface
from ....core.mesh.arrays import Array, length
from ...data import reading
from ...data.access import mesh_of, stored, world_of
from ...data.masks import shown_triangles
from ...data.modifiers import Stack
from ...editing import placing
from . import family, parts, solids
from .planning import Skin

UNSTIRRED = 1e-5  # Of the source's extent. An object that moves less needs no key.


class Expressions:
    """From the source's shape `rest`. If the head is `still` in all of them, so are its eyeballs and upper teeth."""

    def __init__(self, source: Object, objs: list[Object], rest: Array, regions: Regions, still: bool) -> None:
        objs = [obj for obj in objs if family.has_own_shape(obj) and stored(obj).carry_as != "LEAVE"]
        fixed = {obj: reason for obj in objs if (reason := family.why_fixed(obj, reshaped=True) or _why_keyless(obj))}
        self.warnings = [
            f'"{obj.name}" got no shape keys, since it {why}, and try again.' for obj, why in fixed.items()
        ]
        self._regions, self._still = regions, still
        with placing.evaluated(objs), placing.at_rest([*family.armatures_of(source), *objs]):
            self._stack = stack = Stack(source, {"MIRROR"}, rest)
            faces = stack.joined(reading.oriented(shown_triangles(source), source.matrix_world), len(rest))
            skin = Skin(world_of(source), Surface(stack.cage(rest), faces), False)
            pieces = {obj: parts.Piece.of(obj, world_of(obj), reading.basis(obj)) for obj in objs}
            self._stacks = {obj: Stack(obj, {"MIRROR"}, reading.basis(obj)) for obj in objs if obj not in fixed}
        self._parts = parts.Parts(skin, [piece for obj, piece in pieces.items() if parts.may_be_part(obj)])
        self._points = {obj: pieces[obj].points[: len(mesh_of(obj).vertices)] for obj in self._stacks}
        self._extent = np.ptp(skin.surface.vertices, axis=0).max()

    def of(self, shape: Array) -> tuple[Array, dict[Object, Array]]:
        """This shape of the source with its parts seated, and the shape of each object that it moves."""
        from ....core.character.parts.seating import Give
        from ....core.mesh.rotations import best_similarity

        cage, shapes = self._stack.cage(shape), {}
        if self._parts.in_the_head:
            cage = self._parts.skin_on_them(
                cage, False, Give.FRESH if self._parts else Give.LYING, self._regions, self._still
            )
            shape = self._stack.uncaged(cage)
        carry = self._parts.carry_to(cage, False, self._still) if self._points else None
        for obj, points in self._points.items():
            assert carry
            places = carry(points)[0]
            for part in solids.solid_parts(obj, points, self._extent):
                places[part] = best_similarity(points[part], places[part], scale=1)(points[part])
            if length(places - points).max() > UNSTIRRED * self._extent:
                shapes[obj] = self._stacks[obj].uncaged(places)
        return shape, shapes


def _why_keyless(obj: Object) -> str:
    keys = mesh_of(obj).shape_keys
    return "has absolute shape keys. Tick Relative" if keys and not keys.use_relative else ""
