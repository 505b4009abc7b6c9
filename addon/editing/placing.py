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
def evaluated(objs: Iterable[Object]) -> Iterator[None]:
    """Blender keeps no world matrix up to date for what is disabled, or in an excluded collection."""
    shelf = active_scene().collection.objects
    with ExitStack() as after:
        after.callback(view_layer().update)
        shelved = set(shelf)
        for obj in [obj for obj in objs if not obj.library and not obj.visible_get()]:
            if obj not in shelved:
                shelf.link(obj)
                after.callback(shelf.unlink, obj)
            if obj.hide_viewport:
                assign(after, obj, "hide_viewport", False)
        view_layer().update()
        yield


@contextmanager
def at_rest(objs: Iterable[Object], constrained: bool = False) -> Iterator[None]:
    """Without poses; and unless `constrained`, without the constraints that are no kind of parenting."""
    with ExitStack() as after:
        after.callback(view_layer().update)
        for obj in objs:
            if obj.type == "ARMATURE" and not cast(Armature, obj.data).library:
                assign(after, obj.data, "pose_position", "REST")
            for constraint in () if constrained or obj.library else obj.constraints:
                if constraint.type != "CHILD_OF":
                    assign(after, constraint, "mute", True)
        view_layer().update()
        yield


def placement_of(obj: Object) -> Array:
    return np.concatenate([np.array(obj.matrix_parent_inverse).ravel(), *(getattr(obj, name) for name in DELTAS)])


def set_placement(obj: Object, placement: Array) -> None:
    inverse, *deltas = np.split(placement, [16, 19, 22, 26])
    obj.matrix_parent_inverse = Matrix(inverse.reshape(4, 4).tolist())
    for name, values in zip(DELTAS, deltas, strict=True):
        setattr(obj, name, values.tolist())


def remember(undo: ExitStack, obj: Object) -> None:
    """So that a failure puts it back where it stands now."""
    parent, placement = obj.parent, placement_of(obj)
    channels = {name: getattr(obj, name)[:] for name in CHANNELS}

    def put_back() -> None:
        if obj.parent != parent:
            obj.parent = parent
        set_placement(obj, placement)
        for name, values in channels.items():
            setattr(obj, name, values)

    undo.callback(put_back)


def is_same(first: Array, second: Array) -> bool:
    """For two world matrices, within what single precision can tell."""
    size = np.abs(second[:3, :3]).max()
    gaps = np.abs(first - second)[:3]
    return bool(gaps[:, :3].max() <= 2e-6 * size and gaps[:, 3].max() <= 5e-7 * (np.abs(second[:3, 3]).max() + size))


def place(undo: ExitStack, worlds: Mapping[Object, Array], paths: Mapping[Object, float] = {}) -> None:
    """Give each its world matrix. An animated location's path turns along, and takes any scale given in `paths`."""
    depth = depths(worlds)
    for _, level in groupby(sorted(worlds, key=depth.__getitem__), key=depth.__getitem__):
        moved = [_place(undo, obj, worlds[obj], paths.get(obj)) for obj in level]
        if any(moved):
            view_layer().update()


def path_scale(obj: Object, world: Array) -> float:
    """With this world matrix, how far it goes for one unit of its location."""
    return float(np.cbrt(abs(np.linalg.det(world) / (np.linalg.det(np.array(obj.matrix_basis, float)) or 1))))


def place_for_good(undo: ExitStack, worlds: Mapping[Object, Array]) -> None:
    """As `place`, but by location, rotation and scale where those can hold it."""
    placements = {obj: placement_of(obj) for obj in worlds}
    for obj in worlds:
        remember(undo, obj)
    place(undo, worlds)
    for obj, placement in placements.items():
        fold(obj, placement)
    view_layer().update()


def _place(undo: ExitStack, obj: Object, world: Array, path: float | None) -> bool:
    now, basis, travels = world_of(obj), np.array(obj.matrix_basis, float), animation.moves(obj, "location")
    own = np.array(obj.matrix_parent_inverse, float) @ basis if obj.parent else basis
    if (is_same(now, world) and not (travels and path)) or not np.linalg.det(now):
        return False
    wanted = own @ np.linalg.solve(now, world)
    if obj.parent is None and (travels or obj.rotation_mode == "AXIS_ANGLE"):  # Deltas cannot do either.
        obj.parent = _root(undo, obj)
    if obj.parent:
        if travels and path:
            growth = path_scale(obj, world) / path
            obj.delta_scale = np.array(obj.delta_scale) * growth
            basis = basis @ np.diag([growth] * 3 + [1])
        obj.matrix_parent_inverse = Matrix((wanted @ np.linalg.inv(basis)).tolist())
        return True
    linear = wanted[:3, :3] @ np.linalg.inv(basis[:3, :3])
    growth, euler = np.cbrt(np.linalg.det(linear)), obj.delta_rotation_euler
    turn = Matrix((linear / growth).tolist()).to_quaternion()
    obj.delta_location = np.array(obj.delta_location) + wanted[:3, 3] - basis[:3, 3]
    obj.delta_rotation_quaternion = turn @ obj.delta_rotation_quaternion
    obj.delta_rotation_euler = (turn @ euler.to_quaternion()).to_euler(euler.order)
    obj.delta_scale = np.array(obj.delta_scale) * (1 if abs(growth - 1) < 1e-6 else growth)
    return True


def turn_about_vertices(obj: Object, motion: Array) -> None:
    """A vertex parent moves it already. With one vertex `motion` must turn and scale it, and with three only scale."""
    linear = motion[:3, :3] if obj.parent_type == "VERTEX" else np.cbrt(abs(np.linalg.det(motion))) * np.eye(3)
    obj.matrix_parent_inverse = Matrix(linear.tolist()).to_4x4() @ obj.matrix_parent_inverse


def is_keyed(obj: Object) -> bool:
    return any(animation.moves(obj, name, or_holds=True) for name in CHANNELS)


def fold(obj: Object, placement: Array) -> None:
    """Give it this placement, and stay put by its location, rotation and scale; unless those are animated."""
    if is_keyed(obj) or is_root(obj.parent):
        return
    earlier, channels = placement_of(obj), {name: getattr(obj, name)[:] for name in CHANNELS}
    if np.array_equal(earlier, placement):
        return
    wanted = np.array(obj.matrix_basis, float)
    if obj.parent:
        wanted = np.linalg.pinv(placement[:16].reshape(4, 4)) @ earlier[:16].reshape(4, 4) @ wanted
    set_placement(obj, placement)
    obj.matrix_basis = Matrix(wanted.tolist())
    if not np.allclose(np.array(obj.matrix_basis)[:3, :3], wanted[:3, :3], 0, 1e-5 * np.abs(wanted[:3, :3]).max()):
        set_placement(obj, earlier)  # It is sheared, which only a parent inverse can hold.
        for name, values in channels.items():
            setattr(obj, name, values)


def fold_for_now(obj: Object, placement: Array) -> Array:
    """Blender's Apply Transforms throws off the children of an object with a delta transform, so a parent gets none.

    Returns its location, rotation and scale before and after, for `unfold`; or nothing.
    """
    if obj.parent or not obj.children:
        return np.zeros((2, 0))
    before = _channels_of(obj)
    fold(obj, placement)
    return np.array([before, _channels_of(obj)])


def unfold(obj: Object, folded: Array, before: Array, after: Array) -> None:
    """Takes `fold_for_now` back exactly, unless the user has moved it since."""
    untouched = folded.size and np.array_equal(_channels_of(obj), folded[1]) and not obj.parent
    if untouched and np.array_equal(placement_of(obj), before) and not is_keyed(obj):
        for name, values in zip(CHANNELS, np.split(folded[0], [3, 6, 10, 14]), strict=True):
            setattr(obj, name, values.tolist())
        set_placement(obj, after)


def _channels_of(obj: Object) -> Array:
    return np.concatenate([getattr(obj, name) for name in CHANNELS])


def is_root(obj: Object | None) -> bool:
    """Whether it is an Empty that a fit made, and that the user has put to no other use."""
    return bool(
        obj
        and obj.get(ROOT_MARK)
        and obj.matrix_basis == Matrix()
        and not (obj.parent or obj.animation_data or obj.constraints)
    )


def _root(undo: ExitStack, child: Object) -> Object:
    root = bpy.data.objects.new(f"{child.name} Root", None)
    undo.callback(bpy.data.objects.remove, root)
    root[ROOT_MARK] = True
    child.users_collection[0].objects.link(root)
    return root


def remove_idle_roots() -> None:
    parents = {obj.parent for obj in bpy.data.objects}
    bpy.data.batch_remove([obj for obj in bpy.data.objects if is_root(obj) and obj not in parents])
