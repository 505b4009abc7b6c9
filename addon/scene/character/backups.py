"""How the objects that a fit takes along were before it, so that Clear can put them back exactly."""

import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from bpy.types import Object

from ....core.geometry.arrays import Array
from ..data import reading
from ..data.access import stored, view_layer
from . import rigs

PLACING = (
    *("location", "rotation_euler", "rotation_quaternion", "rotation_axis_angle", "scale", "delta_location"),
    *("delta_rotation_euler", "delta_rotation_quaternion", "delta_scale"),
)
State = dict[str, Any]


def shapes_of(one: Any) -> dict[str, tuple[Any, str, int]]:
    """Its sets of points: for each the items, their property, and its width. A mesh's Basis is the first."""
    if one.type == "CURVES":
        return {"points": (one.data.attributes["position"].data, "vector", 3)} if len(one.data.points) else {}
    if one.type == "MESH":
        blocks = one.data.shape_keys.key_blocks if one.data.shape_keys else ()
        keys = {f"key {zlib.crc32(block.name.encode())}": (block.points, "co", 3) for block in blocks}
        return keys | {"points": (one.data.vertices, "co", 3)}
    shapes: dict[str, tuple[Any, str, int]] = {}
    for number, spline in enumerate(one.data.splines if one.type == "CURVE" else ()):
        names = ("co", "handle_left", "handle_right") if spline.bezier_points else ("co",)
        items, width = (spline.bezier_points, 3) if spline.bezier_points else (spline.points, 4)
        shapes |= {f"{name} {number}": (items, name, width) for name in names}
    return shapes


def state_of(one: Any, reshaped: bool) -> State:
    """Where it stands; and if it is to be `reshaped`, its points or bones."""
    state: State = {name: np.array(getattr(one, name), np.float32) for name in PLACING}
    state["matrix_parent_inverse"] = np.array(one.matrix_parent_inverse, np.float32).ravel()
    if reshaped:
        state["shapes"] = {name: reading.array(*shape).ravel() for name, shape in shapes_of(one).items()}
        state["bones"] = rigs.read_bones(one) if one.type == "ARMATURE" else {}
    return state


def put(one: Any, state: State) -> None:
    for name in PLACING:
        setattr(one, name, state[name].tolist())
    one.matrix_parent_inverse = state["matrix_parent_inverse"].reshape(4, 4).T.tolist()
    if state.get("bones"):
        rigs.write_bones(one, state["bones"])
    if state.get("shapes"):
        write_shapes(one, state["shapes"])


def write_shapes(one: Any, shapes: dict[str, Array]) -> None:
    """One whose number of points has changed meanwhile is left as it is."""
    for name, (items, field, width) in shapes_of(one).items():
        if name in shapes and shapes[name].size == width * len(items):
            items.foreach_set(field, np.ascontiguousarray(shapes[name], np.float32).ravel())
    one.data.update_tag()


def save(source: Object, states: dict[Object, State]) -> None:
    forget(source)
    for one, state in states.items():
        backup = stored(source).carried.add()
        backup.object, backup["own"], backup["state"] = None if one == source else one, one == source, state


def saved(source: Object) -> dict[Object, State]:
    def arrays(group: Any) -> Any:
        if hasattr(group, "keys"):
            return {name: arrays(value) for name, value in group.items()}
        return group if isinstance(group, int) else np.array(group)

    owners = ((source if backup["own"] else backup.object, backup) for backup in stored(source).carried)
    return {one: arrays(backup["state"]) for one, backup in owners if one and not one.library}


def forget(source: Object) -> None:
    stored(source).property_unset("carried")


def restore(undo: ExitStack, source: Object) -> None:
    """Put all back as it was before the fit. `undo` gets the way forward again."""
    if not (states := saved(source)):
        return
    undo.callback(view_layer().update)
    undo.callback(save, source, states)
    for one, state in states.items():
        undo.callback(put, one, state_of(one, "shapes" in state))
        put(one, state)
        if state.get("flipped"):
            flip(undo, one)
    forget(source)
    view_layer().update()


def flip(undo: ExitStack, one: Any) -> None:
    one.data.flip_normals()
    undo.callback(one.data.flip_normals)


@contextmanager
def as_before(source: Object) -> Iterator[None]:
    with ExitStack() as after:
        restore(after, source)
        yield
