"""Format version 3 kept, on the source, how each carried object was before the fit. That can only be put back whole."""

import zlib
from contextlib import ExitStack
from typing import cast

import numpy as np
from bpy.types import Armature, Curve, Object, PropertyGroup
from mathutils import Matrix

from ...core.mesh.arrays import Array
from ..data.access import key_blocks, stored, view_layer
from ..data.normals import turn_over
from ..editing import placing
from ..editing.geometry import Geometry, geometry_of
from ..editing.ties import Ties


def saved(source: Object) -> dict[Object, PropertyGroup]:
    owners = ((source if backup["own"] else backup.object, backup) for backup in stored(source).carried)
    return {obj: backup["state"] for obj, backup in owners if obj and not obj.library}


def carried(source: Object) -> list[Object]:
    return [obj for obj, state in saved(source).items() if state["carried"]]


def forget(source: Object) -> None:
    stored(source).property_unset("carried")


def restore(undo: ExitStack, source: Object) -> list[str]:
    """`undo` gets the way forward again. Returns the names of the objects whose shape had to be left."""
    if not (states := saved(source)):
        return []
    undo.callback(view_layer().update)
    ties, left = Ties(states), []
    for obj, state in states.items():
        placing.remember(undo, obj)
        for name in (*placing.CHANNELS, *placing.DELTAS):
            setattr(obj, name, list(state[name]))
        obj.matrix_parent_inverse = Matrix(np.reshape(state["matrix_parent_inverse"], (4, 4)).T.tolist())
        if (state.get("bones") or state.get("shapes")) and not _reshape(undo, obj, state):
            left.append(obj.name)
        if state.get("flipped"):
            turn_over(undo, obj)
    view_layer().update()
    ties.hold(undo)
    copies = [(backup.object, backup["own"], backup["state"].to_dict()) for backup in stored(source).carried]
    undo.callback(_save, source, copies)
    forget(source)
    return left


def _save(source: Object, copies: list[tuple[Object | None, bool, object]]) -> None:
    for obj, own, state in copies:
        backup = stored(source).carried.add()
        backup.object, backup["own"], backup["state"] = obj, own, state


def _reshape(undo: ExitStack, obj: Object, state: PropertyGroup) -> bool:
    """Whether all of it could be."""
    geometry = cast(Geometry, geometry_of(obj))
    shapes, sizes = list(geometry.shapes()), geometry.sizes()
    if obj.type == "ARMATURE":
        names = list(cast(Armature, obj.data).bones.keys())
        for number, name in enumerate(names):
            if name in state["bones"]:
                head, tail, axis, own_sizes = np.split(np.array(state["bones"][name]), [3, 6, 9])
                shapes[0][3 * number : 3 * number + 3], sizes[3 * number] = (head, tail, head + axis), own_sizes
        geometry.write(undo, shapes, sizes)
        return all(name in state["bones"] for name in names)
    earlier = _shapes(obj, {name: np.array(values) for name, values in state["shapes"].items()})
    fits = [number < len(earlier) and earlier[number].size == now.size for number, now in enumerate(shapes)]
    geometry.write(undo, [earlier[n].reshape(-1, 3) if fits[n] else now for n, now in enumerate(shapes)], sizes)
    return all(fits)


def _shapes(obj: Object, named: dict[str, Array]) -> list[Array]:
    """In the order that its geometry has them. One that is missing is empty."""
    if isinstance(obj.data, Curve):
        rows = [np.zeros(0)]
        for number, spline in enumerate(obj.data.splines):
            columns = [named.get(f"{name} {number}", rows[0]) for name in ("co", "handle_left", "handle_right")]
            bezier = [np.hstack([column.reshape(-1, 3) for column in columns])] if spline.bezier_points else []
            rows += [array.ravel() for array in bezier or [columns[0].reshape(-1, 4)[:, :3]]]
        return [np.concatenate(rows)]
    keys = [f"key {zlib.crc32(block.name.encode())}" for block in key_blocks(obj)] if obj.type == "MESH" else []
    return [named.get(name, np.zeros(0)) for name in keys or ["points"]]
