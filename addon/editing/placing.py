"""Moves whole objects without touching their location, rotation and scale, which stay the user's to edit and to key.

The move goes into the parent inverse, or without a parent into the delta transform. Those are an object's placement.
The one exception is `fold_for_now`.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import groupby
from typing import cast

import bpy
import numpy as np
from bpy.types import Armature, Object
from mathutils import Matrix

from ...core.mesh.arrays import Array
from ..data import animation
from ..data.access import active_scene, view_layer, world_of
from ..data.hierarchy import depths
from ..data.transaction import assign

DELTAS = ("delta_location", "delta_rotation_euler", "delta_rotation_quaternion", "delta_scale")
CHANNELS = ("location", "rotation_euler", "rotation_quaternion", "rotation_axis_angle", "scale")
ROOT_MARK = "snugfit_root"  # On an Empty that a fit made, to turn the path of an object that has no parent.


@contextmanager
def evaluated(things: Iterable[Object]) -> Iterator[None]:
    """Blender keeps no world matrix up to date for what is disabled, or in an excluded collection."""
    shelf = active_scene().collection.objects
    with ExitStack() as after:
        after.callback(view_layer().update)
        shelved = set(shelf)
        for thing in [thing for thing in things if not thing.library and not thing.visible_get()]:
            if thing not in shelved:
                shelf.link(thing)
                after.callback(shelf.unlink, thing)
            if thing.hide_viewport:
                assign(after, thing, "hide_viewport", False)
        view_layer().update()
        yield


@contextmanager
def at_rest(things: Iterable[Object], constrained: bool = False) -> Iterator[None]:
    """Without poses; and unless `constrained`, without the constraints that are no kind of parenting."""
    with ExitStack() as after:
        after.callback(view_layer().update)
        for thing in things:
            if thing.type == "ARMATURE" and not cast(Armature, thing.data).library:
                assign(after, thing.data, "pose_position", "REST")
            for constraint in () if constrained or thing.library else thing.constraints:
                if constraint.type != "CHILD_OF":
                    assign(after, constraint, "mute", True)
        view_layer().update()
        yield


def placement_of(thing: Object) -> Array:
    return np.concatenate([np.array(thing.matrix_parent_inverse).ravel(), *(getattr(thing, name) for name in DELTAS)])


def set_placement(thing: Object, placement: Array) -> None:
    inverse, *deltas = np.split(placement, [16, 19, 22, 26])
    thing.matrix_parent_inverse = Matrix(inverse.reshape(4, 4).tolist())
    for name, values in zip(DELTAS, deltas, strict=True):
        setattr(thing, name, values.tolist())


def remember(undo: ExitStack, thing: Object) -> None:
    """So that a failure puts it back where it stands now."""
    parent, placement = thing.parent, placement_of(thing)
    channels = {name: getattr(thing, name)[:] for name in CHANNELS}

    def put_back() -> None:
        if thing.parent != parent:
            thing.parent = parent
        set_placement(thing, placement)
        for name, values in channels.items():
            setattr(thing, name, values)

    undo.callback(put_back)


def is_same(one: Array, other: Array) -> bool:
    """For two world matrices, within what single precision can tell."""
    size = np.abs(other[:3, :3]).max()
    gaps = np.abs(one - other)[:3]
    return bool(gaps[:, :3].max() <= 2e-6 * size and gaps[:, 3].max() <= 5e-7 * (np.abs(other[:3, 3]).max() + size))


def place(undo: ExitStack, worlds: Mapping[Object, Array], paths: Mapping[Object, float] = {}) -> None:
    """Give each its world matrix. An animated location's path turns along, and takes any scale given in `paths`."""
    depth = depths(worlds)
    for _, level in groupby(sorted(worlds, key=depth.__getitem__), key=depth.__getitem__):
        moved = [_place(undo, thing, worlds[thing], paths.get(thing)) for thing in level]
        if any(moved):
            view_layer().update()


def path_scale(thing: Object, world: Array) -> float:
    """With this world matrix, how far it goes for one unit of its location."""
    return float(np.cbrt(abs(np.linalg.det(world) / (np.linalg.det(np.array(thing.matrix_basis, float)) or 1))))


def place_for_good(undo: ExitStack, worlds: Mapping[Object, Array]) -> None:
    """As `place`, but by location, rotation and scale where those can hold it."""
    placements = {thing: placement_of(thing) for thing in worlds}
    for thing in worlds:
        remember(undo, thing)
    place(undo, worlds)
    for thing, placement in placements.items():
        fold(thing, placement)
    view_layer().update()


def _place(undo: ExitStack, thing: Object, world: Array, path: float | None) -> bool:
    now, basis, travels = world_of(thing), np.array(thing.matrix_basis, float), animation.moves(thing, "location")
    own = np.array(thing.matrix_parent_inverse, float) @ basis if thing.parent else basis
    if (is_same(now, world) and not (travels and path)) or not np.linalg.det(now):
        return False
    wanted = own @ np.linalg.solve(now, world)
    if thing.parent is None and (travels or thing.rotation_mode == "AXIS_ANGLE"):  # Deltas cannot do either.
        thing.parent = _root(undo, thing)
    if thing.parent:
        if travels and path:
            growth = path_scale(thing, world) / path
            thing.delta_scale = np.array(thing.delta_scale) * growth
            basis = basis @ np.diag([growth] * 3 + [1])
        thing.matrix_parent_inverse = Matrix((wanted @ np.linalg.inv(basis)).tolist())
        return True
    linear = wanted[:3, :3] @ np.linalg.inv(basis[:3, :3])
    growth, euler = np.cbrt(np.linalg.det(linear)), thing.delta_rotation_euler
    turn = Matrix((linear / growth).tolist()).to_quaternion()
    thing.delta_location = np.array(thing.delta_location) + wanted[:3, 3] - basis[:3, 3]
    thing.delta_rotation_quaternion = turn @ thing.delta_rotation_quaternion
    thing.delta_rotation_euler = (turn @ euler.to_quaternion()).to_euler(euler.order)
    thing.delta_scale = np.array(thing.delta_scale) * (1 if abs(growth - 1) < 1e-6 else growth)
    return True


def turn_about_vertices(thing: Object, motion: Array) -> None:
    """A vertex parent moves it already. With one vertex `motion` must turn and scale it, and with three only scale."""
    linear = motion[:3, :3] if thing.parent_type == "VERTEX" else np.cbrt(abs(np.linalg.det(motion))) * np.eye(3)
    thing.matrix_parent_inverse = Matrix(linear.tolist()).to_4x4() @ thing.matrix_parent_inverse


def is_keyed(thing: Object) -> bool:
    return any(animation.moves(thing, name, or_holds=True) for name in CHANNELS)


def fold(thing: Object, placement: Array) -> None:
    """Give it this placement, and stay put by its location, rotation and scale; unless those are animated."""
    if is_keyed(thing) or is_root(thing.parent):
        return
    earlier, channels = placement_of(thing), {name: getattr(thing, name)[:] for name in CHANNELS}
    if np.array_equal(earlier, placement):
        return
    wanted = np.array(thing.matrix_basis, float)
    if thing.parent:
        wanted = np.linalg.pinv(placement[:16].reshape(4, 4)) @ earlier[:16].reshape(4, 4) @ wanted
    set_placement(thing, placement)
    thing.matrix_basis = Matrix(wanted.tolist())
    if not np.allclose(np.array(thing.matrix_basis)[:3, :3], wanted[:3, :3], 0, 1e-5 * np.abs(wanted[:3, :3]).max()):
        set_placement(thing, earlier)  # It is sheared, which only a parent inverse can hold.
        for name, values in channels.items():
            setattr(thing, name, values)


def fold_for_now(thing: Object, placement: Array) -> Array:
    """Blender's Apply Transforms throws off the children of an object with a delta transform, so a parent gets none.

    Returns its location, rotation and scale before and after, for `unfold`; or nothing.
    """
    if thing.parent or not thing.children:
        return np.zeros((2, 0))
    before = _channels_of(thing)
    fold(thing, placement)
    return np.array([before, _channels_of(thing)])


def unfold(thing: Object, folded: Array, before: Array, after: Array) -> None:
    """Takes `fold_for_now` back exactly, unless the user has moved it since."""
    untouched = folded.size and np.array_equal(_channels_of(thing), folded[1]) and not thing.parent
    if untouched and np.array_equal(placement_of(thing), before) and not is_keyed(thing):
        for name, values in zip(CHANNELS, np.split(folded[0], [3, 6, 10, 14]), strict=True):
            setattr(thing, name, values.tolist())
        set_placement(thing, after)


def _channels_of(thing: Object) -> Array:
    return np.concatenate([getattr(thing, name) for name in CHANNELS])


def is_root(thing: Object | None) -> bool:
    """Whether it is an Empty that a fit made, and that the user has put to no other use."""
    return bool(
        thing
        and thing.get(ROOT_MARK)
        and thing.matrix_basis == Matrix()
        and not (thing.parent or thing.animation_data or thing.constraints)
    )


def _root(undo: ExitStack, child: Object) -> Object:
    root = bpy.data.objects.new(f"{child.name} Root", None)
    undo.callback(bpy.data.objects.remove, root)
    root[ROOT_MARK] = True
    child.users_collection[0].objects.link(root)
    return root


def remove_idle_roots() -> None:
    parents = {thing.parent for thing in bpy.data.objects}
    bpy.data.batch_remove([thing for thing in bpy.data.objects if is_root(thing) and thing not in parents])
