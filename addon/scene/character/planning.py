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


def follows_by_itself(obj: Object, source: Object) -> bool:
    """Hair on the source's surface follows its shape keys, until those are applied."""

    def deforms(tree: NodeTree | None) -> bool:
        kind = "GeometryNodeDeformCurvesOnSurface"  # In Blender 5.3, a group of its essentials takes its place.
        return tree is not None and (
            tree.name.startswith("Sample Surface Deformation")
            or any(node.bl_idname == kind or deforms(getattr(node, "node_tree", None)) for node in tree.nodes)
        )

    attached = getattr(obj.data, "surface", None) == source
    return attached and any(
        deforms(getattr(modifier, "node_group", None)) for modifier in obj.modifiers if modifier.show_viewport
    )


def waits_for_apply(source: Object, objs: Iterable[Object]) -> bool:
    return any(follows_by_itself(obj, source) for obj in objs)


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
    """`everything` is the source and then its family. Nothing in the scene changes before `take_out_the_fit`."""

    def __init__(self, source: Object, request: Request, everything: list[Object]) -> None:
        self._source, self._request, self.everything = source, request, everything
        self.warnings: list[str] = []
        self.objs = [obj for obj in everything if self._is_ours(obj)]
        followed = clearing.followed_shape(source, reading.shown_shape(source))
        self.onward = request.onward and followed is not None
        self.present = self._stands(request.rest if followed is None else followed, request.was_mirrored)
        self._was_fitted = followed is not None
        self.roles = {source: Role.SOURCE}
        self.starts: dict[Object, Stand] = {}  # Of those that are carried.
        self.staying: dict[Object, Array] = {}  # The world matrices of those that are left.
        self.solids: dict[Object, list[Array]] = {}

    def take_out_the_fit(self, undo: ExitStack) -> None:
        """Take any earlier fit out of the scene, and then decide where each object is carried from."""
        self.taken = clearing.take_out(undo, self._source, of_strides=not self.onward)
        self.cleared = self._stands(self._request.rest, False) if self._was_fitted or self.taken.any else self.present
        self._adopt(undo, self._was_fitted)
        self._choose(self._was_fitted)

    def _is_ours(self, obj: Object) -> bool:
        other, wanted = changes.source_of(obj), obj in self._request.chosen and stored(obj).carry_as != "LEAVE"
        if other not in (None, self._source) and obj == self._source:
            self.warnings.append(f'"{obj.name}" stays as the fit of "{other.name}" left it, even if that is cleared.')
            return True
        reason = family.why_fixed(obj, reshaped=False) if obj.library else ""
        if other not in (None, self._source):
            reason = f'holds the fit of "{other.name}". Apply or Clear that'
        if reason and wanted:
            self.warnings.append(f'"{obj.name}" was not carried along, since it {reason}, and fit again.')
        return not reason

    def _stands(self, shape: Array, mirrored: bool) -> dict[Object, Stand]:
        source, objs = self._source, self.objs
        posed = {obj: Skeleton.of(obj) for obj in objs if obj.type == "ARMATURE"}
        with placing.at_rest(self.everything, constrained=True):
            origins = {obj: world_of(obj)[:3, 3] for obj in objs}
        with placing.at_rest(self.everything):
            stack = Stack(source, {"MIRROR"}, shape)
            faces = reading.oriented(shown_triangles(source), source.matrix_world)
            faces = stack.joined(faces[:, ::-1] if mirrored else faces, len(shape))
            cages = [stack.cage(shape)]
            for obj in self._request.skins:
                theirs = reading.oriented(shown_triangles(obj), obj.matrix_world) + sum(map(len, cages))
                faces = np.vstack([faces, theirs[:, ::-1] if mirrored else theirs])
                cages.append(transform(world_of(obj), reading.basis(obj)))
            skin, stands = Skin(world_of(source), Surface(seams.closed(cages), faces), mirrored), {}
            for obj in objs:
                world, geometry = world_of(obj), geometry_of(obj) if obj != source else None
                held = not np.allclose(origins[obj], world[:3, 3], 1e-5, 1e-5 * np.abs(world[:3, :3]).max())
                anchor = origins[obj] if held or has_vertex_parent(obj) else None
                points = transform(world, geometry.points()) if geometry else np.zeros((0, 3))
                stands[obj] = Stand(skin, world, anchor, points, posed.get(obj))
        return stands

    def _adopt(self, undo: ExitStack, was_fitted: bool) -> None:
        """What has joined the family since the last fit, and was made for the template, stays there without the fit."""
        new = [obj for obj in self.objs[1:] if was_fitted and obj not in self.taken.changes]
        worlds = {obj: self.present[obj].world for obj in new if not self._is_on_the_fit(obj)}
        if worlds := {obj: world for obj, world in worlds.items() if self.present[obj].anchor is None}:
            with placing.at_rest(self.everything):
                placing.place_for_good(undo, worlds)
            self.cleared |= {obj: replace(self.present[obj], skin=self.cleared[obj].skin) for obj in worlds}

    def _is_on_the_fit(self, obj: Object) -> bool:
        present = self.present[obj]
        places = present.points if len(present.points) else present.world[None, :3, 3]
        return present.skin.distance(places) < self.cleared[obj].skin.distance(places)

    def _choose(self, was_fitted: bool) -> None:
        """Where each object is carried from, if it is."""
        chosen, reshaped, riding = set(self._request.chosen), set[ID | None](), set[Object]()
        bound = {other for obj in chosen for other in family.modifier_objects(obj, "SURFACE_DEFORM")}
        for obj in sorted(self.objs, key=hierarchy.depths(self.objs).__getitem__):
            if obj == self._source:
                continue
            if riding.intersection(hierarchy.holders(obj)):  # What holds it follows by itself, and so does it.
                riding.add(obj)
                continue
            role, start = self._start_of(obj, was_fitted)
            was_carried = obj in self.taken.changes and self.taken.changes[obj].role != Role.LEFT
            wanted = obj in chosen and stored(obj).carry_as != "LEAVE"
            if self._request.applied:
                wanted = was_carried or (wanted and (role == Role.ADDED or not was_fitted))
            deformed = obj in bound or bool(family.modifier_objects(obj, "SURFACE_DEFORM"))
            if len(start.points) and obj.type != "ARMATURE" and start.anchor is None:
                extent = np.ptp(start.skin.surface.vertices, axis=0).max()
                self.solids[obj] = (
                    [] if deformed or obj in self._request.skins else solids.solid_parts(obj, start.points, extent)
                )
            reason = family.why_fixed(obj, self.reshapes(obj) and not was_carried) if wanted else ""
            if reason:
                self.warnings.append(f'"{obj.name}" was not carried along, since it {reason}, and fit again.')
            if not wanted or reason:
                self.roles[obj] = Role.LEFT
                self.staying[obj] = (self.cleared if was_carried else self.present)[obj].world
                continue
            self.roles[obj], self.starts[obj] = role, start
            if start.anchor is not None and obj.type != "ARMATURE":
                riding.add(obj)
            if self.reshapes(obj):  # Of objects that have come to share their data, one reshapes it for all.
                self.starts[obj] = replace(start, points=start.points[:0]) if obj.data in reshaped else start
                reshaped.add(obj.data)

    def _start_of(self, obj: Object, was_fitted: bool) -> tuple[Role, Stand]:
        present, cleared, earlier = self.present[obj], self.cleared[obj], self.taken.changes.get(obj)
        role = earlier.role if earlier else None
        if not was_fitted or (role == Role.CARRIED and (not self.onward or follows_by_itself(obj, self._source))):
            return Role.CARRIED, cleared
        turns = present.world[:3, :3] @ np.linalg.pinv(cleared.world[:3, :3])
        present = replace(present, turns=self.taken.turns.get(obj, turns))
        if role in (Role.CARRIED, Role.ADDED):
            return role, present
        if role is None and self._is_on_the_fit(obj):
            return Role.ADDED, present
        return Role.CARRIED, replace(present, skin=cleared.skin)

    def reshapes(self, obj: Object) -> bool:
        """Whether its data changes, and not only its place."""
        if obj in self.solids:
            was_reshaped = self.onward and obj in self.taken.reshaped  # As when another was joined into it.
            return len(self.solids[obj]) != 1 or mirror_of(obj) is not None or was_reshaped
        return obj.type == "ARMATURE"


def has_vertex_parent(obj: Object) -> bool:
    return obj.parent is not None and obj.parent_type.startswith("VERTEX")
