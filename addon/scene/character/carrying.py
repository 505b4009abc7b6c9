"""Takes a source's family along with its fit."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from typing import Any

import numpy as np
from bpy.types import Object
from mathutils import Matrix

from ....core.geometry.arrays import Array, apply, length
from ....core.inputs import Regions, Surface
from ....core.work import complete
from ..data import reading
from ..data.access import mesh_of, stored, view_layer
from ..data.modifiers import Stack, mirror_of
from . import backups, family, rigs

EYE_CENTRE = 0.5  # Of an eyeball's radius. A bone whose head is this near to its centre is the eye's.
Carry = Callable[[Array], tuple[Array, Array]]  # Points in the world to their new places, and their 3x3 maps.


def place(one: Any, world: Array) -> None:
    """Give it this world matrix, in a way that its keyframes do not undo."""
    now = np.array(one.matrix_world, float)
    if np.allclose(now, world, rtol=0, atol=1e-6 * np.abs(world).max()):
        return
    change, basis = world @ np.linalg.pinv(now), np.array(one.matrix_basis, float)
    wanted = basis @ np.linalg.pinv(now) @ world
    animated = one.animation_data and (one.animation_data.action or one.animation_data.drivers)
    if not animated:
        one.matrix_basis = Matrix(wanted.tolist())
    elif one.parent:
        one.matrix_parent_inverse = one.matrix_parent_inverse @ Matrix((wanted @ np.linalg.pinv(basis)).tolist())
    else:
        _, turn, scale = Matrix(change.tolist()).decompose()
        one.delta_location = np.array(one.delta_location) + world[:3, 3] - now[:3, 3]
        one.delta_rotation_quaternion = turn @ one.delta_rotation_quaternion
        euler = one.delta_rotation_euler
        one.delta_rotation_euler = (turn @ euler.to_quaternion()).to_euler(euler.order)
        one.delta_scale = np.array(one.delta_scale) * scale[0]
    view_layer().update()


def _follows_by_itself(one: Any, source: Object) -> bool:
    """Hair on the source's surface follows its shape keys, until those are applied."""

    def deforms(tree: Any) -> bool:
        kind = "GeometryNodeDeformCurvesOnSurface"  # In Blender 5.3, a group of its essentials takes its place.
        return bool(tree) and (
            tree.name.startswith("Sample Surface Deformation")
            or any(node.bl_idname == kind or deforms(getattr(node, "node_tree", None)) for node in tree.nodes)
        )

    attached = one.type == "CURVES" and one.data.surface == source
    return attached and any(deforms(getattr(m, "node_group", None)) for m in one.modifiers if m.show_viewport)


def waits_for_apply(source: Object) -> bool:
    return any(_follows_by_itself(one, source) for one in backups.saved(source))


class Carrying:
    """Made while all is as it was before the fit. Then `move`, `move_bones` and `move_rest` change the scene."""

    def __init__(self, undo: ExitStack, source: Object, rest: Array, chosen: list[Object]) -> None:
        """`rest` is the source's shape, and `chosen` those of its family that are to come along."""
        self._undo, self._source, self.warnings = undo, source, list[str]()
        self._stack = stack = Stack(source, {"MIRROR"}, rest)
        faces = stack.joined(reading.oriented(reading.triangles(mesh_of(source)), source.matrix_world), len(rest))
        self._rest = Surface(stack.cage(rest), faces)
        everyone = [one for one in family.family_of(source) if not one.library]
        planes = (mirror.mirror_object for one in (source, *chosen) if (mirror := mirror_of(one)))
        self._planes = {one for one in planes if one and one != source and one.type == "EMPTY" and not one.library}
        self._order = sorted({source, *everyone, *self._planes}, key=lambda one: len(family.ancestors(one)))
        self._rigs = [rig for rig in family.armatures_of(source) if not rig.data.library]  # type: ignore[union-attr]
        with rigs.at_rest(self._rigs):
            self._worlds = {one: np.array(one.matrix_world, float) for one in (*self._order, *chosen)}
            self._stacks = {one: self._stack_of(one) for one in chosen if one.type in family.SHAPED}
        self._solids: dict[Object, list[Array]] = {}
        self._chosen = [one for one in chosen if stored(one).carry_as != "LEAVE" and self._takes(one)]
        self._states = {one: backups.state_of(one, one in self._chosen and self._reshapes(one)) for one in self._order}
        self._frame = self._loose_frame = np.eye(4)
        undo.callback(view_layer().update)
        for one, state in self._states.items():
            undo.callback(backups.put, one, state)

    def _stack_of(self, one: Object) -> tuple[Stack, Array]:
        """And its points, in the world."""
        shapes = [reading.array(*shape)[:, :3] for shape in backups.shapes_of(one).values()] or [np.zeros((0, 3))]
        local = shapes[0] if one.type == "MESH" else np.vstack(shapes)
        return Stack(one, {"MIRROR"} if one.type == "MESH" else set(), local), reading.transform(
            one.matrix_world, local
        )

    def _takes(self, one: Object) -> bool:
        if one in self._stacks:
            self._solids[one] = family.solid_parts(one, self._stacks[one][1], np.ptp(self._rest.vertices, axis=0).max())
        if reason := family.why_fixed(one, self._reshapes(one)):
            self.warnings.append(f'"{one.name}" was not carried along, since it {reason}, and fit again.')
        return not reason

    def _reshapes(self, one: Object) -> bool:
        """Whether its data changes, and not only its place."""
        if one in self._stacks:
            return len(self._solids[one]) != 1 or self._stacks[one][0].mirrored
        return one.type == "ARMATURE"

    @property
    def has_bones(self) -> bool:
        return any(one.type == "ARMATURE" for one in self._chosen)

    @property
    def is_needed(self) -> bool:
        return bool(self._chosen) or self._stack.mirrored

    def move(self, motion: Array) -> None:
        """With a mirror or bones, the objects take the fit's rigid `motion`, so that their axes keep their meaning."""
        self._loose_frame = motion
        self._frame = motion if self._stack.mirrored or self.has_bones else np.eye(4)
        with rigs.at_rest(self._rigs):
            for one in self._order:
                if one == self._source or one in self._planes or (one in self._chosen and one.type == "ARMATURE"):
                    place(one, (motion if one in self._planes else self._frame) @ self._worlds[one])

    @cached_property
    def _prepared(self) -> Any:
        from ....core.prepare.source import prepare_source

        return complete(prepare_source(self._rest, Regions()))

    def carry_to(self, shape: Array, mirrored: bool) -> Carry:
        """For this shape of the source, as it stands now."""
        from ....core.finish.carry import Carry as Carried

        carried = (
            Carried(self._prepared, Stack(self._source, {"MIRROR"}, shape).cage(shape), mirrored)
            if self._chosen
            else None
        )

        def carry(points: Array) -> tuple[Array, Array]:
            assert carried is not None
            places, linear = carried(points)
            turns, scales = carried.turns_and_scales(linear)
            return places, turns * scales[:, None, None]

        return carry

    def move_bones(self, carry: Carry) -> None:
        solids = [self._stacks[one][1][part] for one in self._chosen for part in self._solids.get(one, ())]
        solids += [
            stack.cage(stack.uncaged(points))[len(points) :]
            for stack, points in (self._stacks[one] for one in self._chosen if self._solids.get(one))
            if stack.mirrored
        ]
        for rig in (one for one in self._chosen if one.type == "ARMATURE" and self._states[one]["bones"]):
            bones, before, after = (
                self._states[rig]["bones"],
                self._worlds[rig],
                np.linalg.inv(np.array(rig.matrix_world)),
            )
            table = np.array(list(bones.values()))
            ends = reading.transform(before, table[:, :6].reshape(-1, 2, 3))
            places, turns = carry(np.concatenate([ends, ends.mean(axis=1, keepdims=True)], axis=1).reshape(-1, 3))
            places, turns = places.reshape(-1, 3, 3)[:, :2], turns[2::3]
            for points in solids:
                (centre, radius), motion = family.ball_of(points), _solid_motion(points, carry)
                eyes = length(ends[:, 0] - centre) < EYE_CENTRE * min(radius, np.ptp(points, axis=0).max())
                places[eyes], turns[eyes] = reading.transform(motion, ends[eyes]), motion[:3, :3]
            turns = after[:3, :3] @ turns @ before[:3, :3]
            sizes = table[:, 9:] * np.cbrt(np.abs(np.linalg.det(turns)))[:, None]
            table = np.hstack([reading.transform(after, places).reshape(-1, 6), apply(turns, table[:, 6:9]), sizes])
            rigs.write_bones(rig, dict(zip(bones, table, strict=True)))
        view_layer().update()

    def move_rest(self, carry: Carry, mirrored: bool, applied: bool = False) -> None:
        """All but the bones. What is not carried stays where it was, even if its parent has moved."""
        with rigs.at_rest(self._rigs):
            for one in self._order:
                world = self._worlds[one]
                if one == self._source or one in self._planes or one.parent_type.startswith("VERTEX"):
                    continue
                if one not in self._chosen:
                    place(one, world)
                elif one in self._stacks and self._reshapes(one):
                    place(one, (self._loose_frame if self._stacks[one][0].mirrored else self._frame) @ world)
                    if applied or not _follows_by_itself(one, self._source):
                        self._reshape(one, carry, mirrored)
                elif one in self._stacks:
                    place(one, _solid_motion(self._stacks[one][1], carry) @ world)
                elif one.type != "ARMATURE":
                    (origin,), (turn,) = carry(world[None, :3, 3])
                    place(one, np.vstack([np.column_stack([turn @ world[:3, :3], origin]), world[3]]))
        backups.save(
            self._source, {one: state | {"carried": one in self._chosen} for one, state in self._states.items()}
        )
        self._undo.callback(backups.forget, self._source)

    def _reshape(self, one: Any, carry: Carry, mirrored: bool) -> None:
        points, world, state = self._stacks[one][1], self._worlds[one], self._states[one]
        if not len(points):
            return
        places, turns = carry(points)
        for part in self._solids[one]:
            motion = _solid_motion(points[part], carry)
            places[part], turns[part] = reading.transform(motion, points[part]), motion[:3, :3]
        shapes, start = {}, 0
        stack = Stack(
            one, {"MIRROR"} if one.type == "MESH" else set(), reading.transform(np.linalg.pinv(world), points)
        )
        for name, (_, _, width) in backups.shapes_of(one).items():
            shapes[name] = shape = state["shapes"][name].reshape(-1, width).copy()
            some, start = slice(start, start + len(shape)), start + len(shape) * (one.type != "MESH")
            offsets = apply(turns[some], reading.transform(world, shape[:, :3]) - points[some])
            shape[:, :3] = stack.uncaged(places[some] + offsets)
        backups.write_shapes(one, shapes)
        if mirrored and one.type == "MESH":
            backups.flip(self._undo, one)
            state["flipped"] = True


def _solid_motion(points: Array, carry: Carry) -> Array:
    from ....core.geometry.rotations import best_similarity

    places, turns = carry(points := points[:: len(points) // 500 + 1])
    return best_similarity(points, places, mirrored=np.linalg.det(turns[0]) < 0).matrix
