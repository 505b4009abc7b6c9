"""Decides which objects a fit carries, and from where.

Any earlier fit is taken out first, so that an object never holds more than one change. Each is then carried from the
template; or, for a fit that goes on from the present shape, from where it stood, with all the user's edits.
"""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from bpy.types import ID, NodeTree, Object

from ....core.inputs import Regions, Surface
from ....core.mesh.arrays import Array
from ....core.work import complete
from ...data import hierarchy, reading
from ...data.access import stored, world_of
from ...data.masks import shown_triangles
from ...data.modifiers import Stack, mirror_of
from ...data.reading import transform
from ...editing import placing
from ...editing.geometry import geometry_of
from ...editing.rigs import Skeleton
from . import changes, clearing, family, seams, solids
from .changes import Role
from .skeletons import Carry

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

    from ....core.registration.prepare.source import Source

GLIMPSE = 500  # Points of an object that stand for all of them.


@dataclass(eq=False)
class Skin:
    """A shape of the source that objects are carried from."""

    world: Array  # The source's.
    surface: Surface
    mirrored: bool

    @cached_property
    def prepared(self) -> "Source":
        from ....core.registration.prepare.source import prepare_source

        return complete(prepare_source(self.surface, Regions()))

    @cached_property
    def _tree(self) -> "cKDTree":
        from ....core.mesh.sampling import tree

        return tree(self.surface.vertices)

    def carry_to(self, cage: Array, mirrored: bool) -> Carry:
        from ....core.character.carrying.carry import Carry as Carried

        carried = Carried(self.prepared, cage, mirrored)

        def carry(points: Array) -> tuple[Array, Array]:
            places, linear = carried(points)
            turns, scales = carried.turns_and_scales(linear)
            return places, turns * scales[:, None, None]

        return carry

    def distance(self, points: Array) -> float:
        return float(np.median(self._tree.query(points[:: len(points) // GLIMPSE + 1])[0]))


@dataclass(frozen=True)
class Stand:
    """Where an object stands, in the world."""

    skin: Skin
    world: Array  # At rest.
    anchor: Array | None  # Where it is held by vertices or by a constraint, if it is.
    points: Array
    skeleton: Skeleton | None
    turns: Array | None = None  # Per point, from how it is without any fit.


def follows_by_itself(thing: Object, source: Object) -> bool:
    """Hair on the source's surface follows its shape keys, until those are applied."""

    def deforms(tree: NodeTree | None) -> bool:
        kind = "GeometryNodeDeformCurvesOnSurface"  # In Blender 5.3, a group of its essentials takes its place.
        return tree is not None and (
            tree.name.startswith("Sample Surface Deformation")
            or any(node.bl_idname == kind or deforms(getattr(node, "node_tree", None)) for node in tree.nodes)
        )

    attached = getattr(thing.data, "surface", None) == source
    return attached and any(deforms(getattr(one, "node_group", None)) for one in thing.modifiers if one.show_viewport)


def waits_for_apply(source: Object, things: Iterable[Object]) -> bool:
    return any(follows_by_itself(thing, source) for thing in things)


@dataclass(frozen=True)
class Request:
    rest: Array  # The source's shape without the fit.
    chosen: list[Object]  # Those of its family that are to come along.
    mirrored: bool  # The new fit is of the mirror image.
    was_mirrored: bool
    onward: bool  # It goes on from the present shape.
    applied: bool = False  # It is for Apply, which carries nothing that was left.
    skins: tuple[Object, ...] = ()  # Further objects of the skin, which were fitted with the source.


class Plan:
    """Making one takes the earlier fit out. `everything` is the source and then its family."""

    def __init__(self, undo: ExitStack, source: Object, request: Request, everything: list[Object]) -> None:
        self._source, self._request, self._all = source, request, everything
        self.warnings: list[str] = []
        self.things = [thing for thing in everything if self._is_ours(thing)]
        followed = clearing.followed_shape(source, reading.shown_shape(source))
        self.onward = request.onward and followed is not None
        self.present = self._stands(request.rest if followed is None else followed, request.was_mirrored)
        self.taken = clearing.take_out(undo, source, of_strides=not self.onward)
        self.cleared = self._stands(request.rest, False) if followed is not None or self.taken.any else self.present
        self.roles = {source: Role.SOURCE}
        self.starts: dict[Object, Stand] = {}  # Of those that are carried.
        self.staying: dict[Object, Array] = {}  # The world matrices of those that are left.
        self.solids: dict[Object, list[Array]] = {}
        self._adopt(undo, followed is not None)
        self._choose(followed is not None)

    def _is_ours(self, thing: Object) -> bool:
        other, wanted = changes.source_of(thing), thing in self._request.chosen and stored(thing).carry_as != "LEAVE"
        if other not in (None, self._source) and thing == self._source:
            self.warnings.append(f'"{thing.name}" stays as the fit of "{other.name}" left it, even if that is cleared.')
            return True
        reason = family.why_fixed(thing, reshaped=False) if thing.library else ""
        if other not in (None, self._source):
            reason = f'holds the fit of "{other.name}". Apply or Clear that'
        if reason and wanted:
            self.warnings.append(f'"{thing.name}" was not carried along, since it {reason}, and fit again.')
        return not reason

    def _stands(self, shape: Array, mirrored: bool) -> dict[Object, Stand]:
        source, things = self._source, self.things
        posed = {thing: Skeleton.of(thing) for thing in things if thing.type == "ARMATURE"}
        with placing.at_rest(self._all, constrained=True):
            origins = {thing: world_of(thing)[:3, 3] for thing in things}
        with placing.at_rest(self._all):
            stack = Stack(source, {"MIRROR"}, shape)
            faces = reading.oriented(shown_triangles(source), source.matrix_world)
            faces = stack.joined(faces[:, ::-1] if mirrored else faces, len(shape))
            cages = [stack.cage(shape)]
            for thing in self._request.skins:
                theirs = reading.oriented(shown_triangles(thing), thing.matrix_world) + sum(map(len, cages))
                faces = np.vstack([faces, theirs[:, ::-1] if mirrored else theirs])
                cages.append(transform(world_of(thing), reading.basis(thing)))
            skin, stands = Skin(world_of(source), Surface(seams.closed(cages), faces), mirrored), {}
            for thing in things:
                world, geometry = world_of(thing), geometry_of(thing) if thing != source else None
                held = not np.allclose(origins[thing], world[:3, 3], 1e-5, 1e-5 * np.abs(world[:3, :3]).max())
                anchor = origins[thing] if held or has_vertex_parent(thing) else None
                points = transform(world, geometry.points()) if geometry else np.zeros((0, 3))
                stands[thing] = Stand(skin, world, anchor, points, posed.get(thing))
        return stands

    def _adopt(self, undo: ExitStack, was_fitted: bool) -> None:
        """What has joined the family since the last fit, and was made for the template, stays there without the fit."""
        new = [thing for thing in self.things[1:] if was_fitted and thing not in self.taken.changes]
        worlds = {thing: self.present[thing].world for thing in new if not self._is_on_the_fit(thing)}
        if worlds := {thing: world for thing, world in worlds.items() if self.present[thing].anchor is None}:
            with placing.at_rest(self._all):
                placing.place_for_good(undo, worlds)
            self.cleared |= {thing: replace(self.present[thing], skin=self.cleared[thing].skin) for thing in worlds}

    def _is_on_the_fit(self, thing: Object) -> bool:
        present = self.present[thing]
        places = present.points if len(present.points) else present.world[None, :3, 3]
        return present.skin.distance(places) < self.cleared[thing].skin.distance(places)

    def _choose(self, was_fitted: bool) -> None:
        """Where each object is carried from, if it is."""
        chosen, reshaped, riding = set(self._request.chosen), set[ID | None](), set[Object]()
        bound = {one for thing in chosen for one in family.modifier_objects(thing, "SURFACE_DEFORM")}
        for thing in sorted(self.things, key=hierarchy.depths(self.things).__getitem__):
            if thing == self._source:
                continue
            if riding.intersection(hierarchy.holders(thing)):  # What holds it follows by itself, and so does it.
                riding.add(thing)
                continue
            role, start = self._start_of(thing, was_fitted)
            was_carried = thing in self.taken.changes and self.taken.changes[thing].role != Role.LEFT
            wanted = thing in chosen and stored(thing).carry_as != "LEAVE"
            if self._request.applied:
                wanted = was_carried or (wanted and (role == Role.ADDED or not was_fitted))
            deformed = thing in bound or bool(family.modifier_objects(thing, "SURFACE_DEFORM"))
            if len(start.points) and thing.type != "ARMATURE" and start.anchor is None:
                extent = np.ptp(start.skin.surface.vertices, axis=0).max()
                self.solids[thing] = (
                    [] if deformed or thing in self._request.skins else solids.solid_parts(thing, start.points, extent)
                )
            reason = family.why_fixed(thing, self.reshapes(thing) and not was_carried) if wanted else ""
            if reason:
                self.warnings.append(f'"{thing.name}" was not carried along, since it {reason}, and fit again.')
            if not wanted or reason:
                self.roles[thing] = Role.LEFT
                self.staying[thing] = (self.cleared if was_carried else self.present)[thing].world
                continue
            self.roles[thing], self.starts[thing] = role, start
            if start.anchor is not None and thing.type != "ARMATURE":
                riding.add(thing)
            if self.reshapes(thing):  # Of objects that have come to share their data, one reshapes it for all.
                self.starts[thing] = replace(start, points=start.points[:0]) if thing.data in reshaped else start
                reshaped.add(thing.data)

    def _start_of(self, thing: Object, was_fitted: bool) -> tuple[Role, Stand]:
        present, cleared, earlier = self.present[thing], self.cleared[thing], self.taken.changes.get(thing)
        role = earlier.role if earlier else None
        if not was_fitted or (role == Role.CARRIED and (not self.onward or follows_by_itself(thing, self._source))):
            return Role.CARRIED, cleared
        turns = present.world[:3, :3] @ np.linalg.pinv(cleared.world[:3, :3])
        present = replace(present, turns=self.taken.turns.get(thing, turns))
        if role in (Role.CARRIED, Role.ADDED):
            return role, present
        if role is None and self._is_on_the_fit(thing):
            return Role.ADDED, present
        return Role.CARRIED, replace(present, skin=cleared.skin)

    def reshapes(self, thing: Object) -> bool:
        """Whether its data changes, and not only its place."""
        if thing in self.solids:
            was_reshaped = self.onward and thing in self.taken.reshaped  # As when another was joined into it.
            return len(self.solids[thing]) != 1 or mirror_of(thing) is not None or was_reshaped
        return thing.type == "ARMATURE"


def has_vertex_parent(thing: Object) -> bool:
    return thing.parent is not None and thing.parent_type.startswith("VERTEX")
