"""Takes a source's family along with its fit, and leaves on each object what was done to it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from bpy.types import Object

from ....core.inputs import Regions
from ....core.mesh.arrays import Array, apply
from ...data import normals
from ...data.access import view_layer
from ...data.modifiers import Stack, mirror_of
from ...data.reading import transform
from ...editing import placing
from ...editing.geometry import Moves, geometry_of
from ...editing.ties import Ties
from . import changes, clearing, family, seams
from .bones import BoneCarrier
from .changes import Change, Role
from .clothes import keep_in_order
from .moving import Moved, affine, glimpse, piece_of, shaped, solid_motion
from .parts import Parts, may_be_part
from .planning import Plan, Request, Skin, Stand, follows_by_itself, has_vertex_parent
from .skeletons import Carry

if TYPE_CHECKING:
    from ....core.character.parts.seating import Give


@contextmanager
def carrying(undo: ExitStack, source: Object, request: Request) -> Iterator["Carrying"]:
    """Call `move`, `bones.move` and `move_rest` on what it gives, in that order."""
    planes = (mirror.mirror_object for obj in (source, *request.chosen) if (mirror := mirror_of(obj)))
    empties = {plane for plane in planes if plane and plane.type == "EMPTY" and not plane.library}
    objs = dict.fromkeys([source, *family.family_of(source), *request.chosen, *empties, *changes.changed_by(source)])
    undo.callback(view_layer().update)
    with placing.evaluated(objs):
        plan = Plan(source, request, list(objs))
        plan.take_out_the_fit(undo)
        yield Carrying(undo, source, request, plan, empties)


class Carrying:
    def __init__(self, undo: ExitStack, source: Object, request: Request, plan: Plan, planes: set[Object]) -> None:
        self._undo, self._source, self._request, self._planes, self._plan = undo, source, request, planes, plan
        self.warnings, self.onward = plan.warnings, plan.onward
        self._skin = (plan.present if self.onward else plan.cleared)[source].skin
        self._placements = {obj: placing.placement_of(obj) for obj in plan.objs}
        self._moved = Moved(Ties(plan.objs), dict(plan.staying))
        self.bones = BoneCarrier(undo, plan, self._moved)
        self.further: dict[Object, Array] = {}  # Where the request's skins go, in the world.
        self._first_part = changes.first_free_part()
        for obj in self._plan.objs:
            placing.remember(undo, obj)

    def _with_the_source(self, start: Stand) -> Array:
        return self._moved.worlds[self._source] @ np.linalg.inv(start.skin.world) @ start.world

    def move(self, motion: Array | None, stride: float) -> None:
        """With a mirror or bones, objects take the fit's rigid `motion`, so that their axes keep their meaning.

        It starts from the template, or if this goes `onward`, from the present shape. With None, the source stays where
        it stood. `stride` is how much larger the character becomes.
        """
        source, mirror = self._source, mirror_of(self._source)
        self._moved.stride, self._moves = stride, bool(self.bones.rigs) or mirror is not None
        world = self._plan.present[source].world if motion is None else self._skin.world
        self._moved.worlds[source] = motion @ world if motion is not None and self._moves else world
        self._moved.worlds |= {rig: self._with_the_source(self._plan.starts[rig]) for rig in self.bones.rigs}
        if mirror and (plane := mirror.mirror_object) in self._planes:
            self._moved.worlds[plane] = self._with_the_source(
                (self._plan.present if self.onward else self._plan.cleared)[plane]
            )
        self._moved.placed = {source, *self.bones.rigs, *({mirror.mirror_object} & self._planes if mirror else ())}
        unscaled = (obj for obj in self._plan.roles if obj == source or self._plan.reshapes(obj))
        self._paths = {
            obj: self._path_stride() * placing.path_scale(obj, self._plan.cleared[obj].world)
            for obj in unscaled
            if self._plan.roles[obj] in (Role.SOURCE, Role.CARRIED) and (self._moves or obj != source)
        }
        self._total_stride = {
            rig: self.bones.lengthen(rig, self._first_part + self._plan.objs.index(rig)) for rig in self.bones.rigs
        }
        with placing.at_rest(self._plan.everything):
            placing.place(self._undo, {obj: self._moved.worlds[obj] for obj in self._moved.placed}, self._paths)
            self._stack = Stack(source, {"MIRROR"}, self._request.rest)

    def _path_stride(self) -> float:
        earlier = self._plan.taken.changes.get(self._source)
        return earlier.stride if self.onward and earlier else self._moved.stride

    def _cage(self, shape: Array) -> Array:
        own = self._stack.cage(shape)
        like = [self._skin.surface.vertices[: len(own)], *(self._plan.cleared[obj].points for obj in self.further)]
        return seams.closed([own, *self.further.values()], like)

    def carry_to(self, shape: Array) -> dict[Skin, Carry]:
        """For this shape of the source, as it stands now."""
        cage, mirrored = self._cage(shape), self._request.mirrored
        return {
            skin: (self._parts if self._parts and skin is self._skin else skin).carry_to(
                cage, mirrored != skin.mirrored
            )
            for skin in {start.skin for start in self._plan.starts.values()}
        }

    @cached_property
    def _parts(self) -> Parts | None:
        pieces = [
            piece_of(obj, start)
            for obj, start in self._plan.starts.items()
            if start.skin is self._skin
            and obj in self._plan.solids
            and len(start.points)
            and may_be_part(obj)
            and obj not in self._request.skins
        ]
        return Parts(self._skin, pieces) if pieces else None

    @property
    def has_parts(self) -> bool:
        return bool(self._parts)

    def on_its_parts(self, shape: Array, give: "Give", regions: Regions) -> Array:
        """This shape of the source, with its lids on the eyeballs and its lips round the teeth."""
        assert self._parts
        mirrored = self._request.mirrored != self._skin.mirrored
        cage = self._parts.skin_on_them(self._cage(shape), mirrored, give, regions)
        *further, own = np.split(cage[::-1], np.cumsum([len(array) for array in self.further.values()][::-1]))
        self.further = {obj: points[::-1] for obj, points in zip(self.further, further[::-1], strict=True)}
        return self._stack.uncaged(own[::-1])

    def evenly(self) -> tuple[Array, dict[Skin, Carry]]:
        """A first guess for a posed source: a shape that has only grown, and what carries to it."""
        from ....core.mesh.rotations import best_similarity

        start = self._skin.surface.vertices[: len(self._request.rest)]
        growth = self._moved.stride * (-1 if self._request.mirrored != self._skin.mirrored else 1)
        shape = growth * transform(np.linalg.inv(self._skin.world), start)

        def carry_from(skin: Skin) -> Carry:
            mirrored = self._request.mirrored != skin.mirrored
            whole = best_similarity(
                skin.surface.vertices[: len(cage := self._stack.cage(shape))], cage, mirrored=mirrored
            )
            return lambda points: (whole(points), np.tile(whole.matrix[:3, :3], (len(points), 1, 1)))

        return shape, {skin: carry_from(skin) for skin in {start.skin for start in self._plan.starts.values()}}

    def move_rest(self, shape: Array) -> None:
        """All but the bones. What is not carried stays where it was, even if its parent has moved."""
        starts = {obj: start for obj, start in self._plan.starts.items() if obj not in self._moved.placed}
        carried = self._carried(starts, self.carry_to(shape) if starts else {})
        following = (obj for obj in starts if starts[obj].skin is self._skin and self._plan.solids.get(obj) == [])
        clothes = {obj: (starts[obj].points, carried[obj][0]) for obj in following if obj not in self._request.skins}
        keep_in_order(self._skin, self._parts, clothes, self._moved.stride)
        self._moved.worlds |= {obj: self._world_for(obj, *carried[obj], shape) for obj in starts}
        moving = {
            obj for obj in self._moved.worlds if obj not in self._moved.placed or self._plan.roles[obj] == Role.CARRIED
        }
        held = {obj for obj in moving if family.hangs_from_vertices(obj)}
        with placing.at_rest(self._plan.everything):
            for obj in held & starts.keys():
                placing.turn_about_vertices(
                    obj, self._moved.worlds[obj] @ np.linalg.pinv(self._plan.cleared[obj].world)
                )
            placing.place(self._undo, {obj: self._moved.worlds[obj] for obj in moving - held}, self._paths)
            for obj in starts:
                if self._plan.reshapes(obj) and len(starts[obj].points) and not self._is_deformed(obj):
                    self._reshape(obj, *carried[obj])
        self._moved.ties.hold(self._undo)
        self._record(shape)

    def _is_deformed(self, obj: Object) -> bool:
        """Whether a modifier adds the fit to it, so that its own points must stay."""
        waits = not self._request.applied and follows_by_itself(obj, self._source)
        return waits or any(cage in self._plan.roles for cage in family.modifier_objects(obj, "MESH_DEFORM"))

    def _carried(self, starts: dict[Object, Stand], carries: dict[Skin, Carry]) -> dict[Object, tuple[Array, Array]]:
        """The places and turns of each object's points, or of its origin. All are carried at once, which is quicker."""
        asked = {}
        for obj, start in starts.items():
            origin = (start.world[:3, 3] if start.anchor is None else start.anchor)[None]
            has_points = obj in self._plan.solids and len(start.points)
            asked[obj] = (start.points if self._plan.reshapes(obj) else glimpse(start.points)) if has_points else origin
        found: dict[Object, tuple[Array, Array]] = {}
        for skin, carry in carries.items():
            if objs := [obj for obj in starts if starts[obj].skin is skin]:
                ends = np.cumsum([len(asked[obj]) for obj in objs])[:-1]
                places, turns = (np.split(array, ends) for array in carry(np.vstack([asked[obj] for obj in objs])))
                found |= {obj: (places[number], turns[number]) for number, obj in enumerate(objs)}
        return found

    def _world_for(self, obj: Object, places: Array, turns: Array, shape: Array) -> Array:
        from ....core.mesh.rotations import best_similarity

        start = self._plan.starts[obj]
        if obj in self._planes or self._plan.reshapes(obj):
            if self._moves or self._request.mirrored or not (obj in self._planes or mirror_of(obj)):
                return self._with_the_source(start)
            return best_similarity(start.skin.surface.vertices, self._cage(shape), scale=1).matrix @ start.world
        if obj in self._plan.solids:
            cleared = self._plan.cleared[obj]
            turn = turns if start.turns is None else turns @ np.reshape(start.turns, (-1, 3, 3))[0]
            return solid_motion(cleared.points, places, turn) @ cleared.world
        if start.anchor is not None and not has_vertex_parent(obj):  # Its location is at most an offset.
            return affine(turns[0], np.zeros(3)) @ start.world
        return affine(turns[0] @ start.world[:3, :3], places[0])

    def _reshape(self, obj: Object, places: Array, turns: Array) -> None:
        start, geometry, places, turns = self._plan.starts[obj], shaped(obj), places.copy(), turns.copy()
        for part in self._plan.solids[obj]:
            motion = solid_motion(start.points[part], glimpse(places[part]), turns[part])
            places[part], turns[part] = transform(motion, start.points[part]), motion[:3, :3]
        turns = (turns if start.turns is None else turns @ start.turns) @ self._plan.cleared[obj].world[:3, :3]
        if obj.type == "MESH":
            normals.bind(self._undo, obj)
        shapes = list(geometry.shapes())
        stack = Stack(obj, {"MIRROR"} if obj.type == "MESH" else set(), shapes[0])
        self._moved.turns[obj] = np.linalg.inv(stack.matrix[:3, :3]) @ turns
        self._moved.before[obj] = shapes[0], geometry.sizes()
        sizes = geometry.sizes() * np.cbrt(np.abs(np.linalg.det(self._moved.turns[obj])))[:, None]
        geometry.write(self._undo, [stack.uncaged(places + apply(turns, shape - shapes[0])) for shape in shapes], sizes)
        if self._is_flipped(obj):
            normals.turn_over(self._undo, obj)

    def _is_flipped(self, obj: Object) -> bool:
        return obj.type == "MESH" and obj in self._moved.turns and bool(np.linalg.det(self._moved.turns[obj][0]) < 0)

    def _record(self, shape: Array) -> None:
        source, undo = self._source, self._undo
        parts = {
            obj: self._first_part + number for number, obj in enumerate(self._plan.objs) if obj in self._plan.roles
        }
        frames = np.array(
            [(self._plan.cleared[obj].world, self._moved.worlds.get(obj, np.eye(4))) for obj in self._plan.objs]
        )
        frames[1:] = np.linalg.inv(frames[0]) @ frames[1:]
        for obj, part in parts.items():
            parent = parts.get(obj.parent, changes.parent_part(obj)) if obj.parent else changes.NO_PARENT
            change = Change(self._plan.roles[obj], part, parent, self._placements[obj], placing.placement_of(obj))
            change = replace(change, stride=self._total_stride.get(obj, 1.0), flipped=self._is_flipped(obj))
            if obj == source:
                change = replace(change, frames=frames, stride=self._path_stride())
            changes.record(undo, obj, source, replace(change, folded=placing.fold_for_now(obj, change.before)))
            geometry = geometry_of(obj)
            if geometry and (obj in self._moved.turns or not family.why_fixed(obj, True)) and change.role != Role.LEFT:
                now = geometry.points()
                before = self._moved.before[obj][0] if obj in self._moved.turns else now
                geometry.record(undo, Moves.of(part, before, now, self._moved.turns.get(obj)))
        clearing.set_followed(undo, source, shape)
