"""A mesh, hair, a curve or an armature as rows of points, each of which keeps what a fit did to it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import cast

import numpy as np
from bpy.types import Armature, Curve, Curves, Mesh, Object

from ...core.mesh.arrays import Array, length
from ..data import arrays, normals
from . import rigs

# Blender takes attributes through sorting, joining and subdividing. A new point gets zeros, which are no change.
PART = ".snugfit_part"
VECTORS = tuple(f".snugfit_{name}" for name in ("before", "after", "x", "y", "z"))
PROPERTY = "snugfit_change"  # On a bone or a curve, which have no attributes.
BEFORE, AFTER, TURN = slice(1, 4), slice(4, 7), slice(7, 16)
SHORTEST_BONE = 4e-6  # Blender deletes a shorter one.


@dataclass(frozen=True)
class Moves:
    """Per point, in the object's space: its part, or 0; where it was and where it went; how it turned and grew."""

    table: Array  # (N, 16), with the identity taken off each turn.

    @staticmethod
    def of(part: int, before: Array, after: Array, turns: Array | None = None) -> Moves:
        table = np.zeros((len(before), 16))
        table[:, 0], table[:, BEFORE], table[:, AFTER] = part, before, after
        if turns is not None:
            table[:, TURN] = (turns - np.eye(3)).reshape(-1, 9)
        return Moves(table)

    @property
    def parts(self) -> Array:
        return self.table[:, 0].astype(int)

    @property
    def before(self) -> Array:
        return self.table[:, BEFORE]

    @property
    def after(self) -> Array:
        return self.table[:, AFTER]

    def turns(self, chosen: Array) -> Array:
        return self.table[chosen, TURN].reshape(-1, 3, 3) + np.eye(3)


class Geometry:
    """In the object's own space."""

    def __init__(self, obj: Object) -> None:
        self.obj = obj

    def points(self) -> Array:
        return next(self.shapes()).astype(float)

    def shapes(self) -> Iterator[Array]:
        """Its points, and then those of each of its shape keys."""
        raise NotImplementedError

    def sizes(self) -> Array:
        """(N, K): the radii and the like that go with each point."""
        raise NotImplementedError

    def moves(self) -> Moves | None:
        raise NotImplementedError

    def write(self, undo: ExitStack, shapes: list[Array], sizes: Array) -> None:
        undo.callback(self._write, list(self.shapes()), self.sizes())
        self._write(shapes, sizes)

    def record(self, undo: ExitStack, moves: Moves | None) -> None:
        undo.callback(self._record, self.moves())
        self._record(moves)

    def _write(self, shapes: list[Array], sizes: Array) -> None:
        raise NotImplementedError

    def _record(self, moves: Moves | None) -> None:
        raise NotImplementedError


class _Attributed(Geometry):
    """A mesh, or hair."""

    @property
    def _data(self) -> Mesh | Curves:
        return cast(Mesh | Curves, self.obj.data)

    def shapes(self) -> Iterator[Array]:
        if keys := getattr(self._data, "shape_keys", None):
            return (arrays.array(block.points, "co") for block in keys.key_blocks)
        return iter([arrays.positions(self._data)])

    def sizes(self) -> Array:
        radii = arrays.attribute(self._data, "radius") if self.obj.type == "CURVES" else None
        return np.zeros((len(arrays.positions(self._data)), 0)) if radii is None else radii[:, None]

    def moves(self) -> Moves | None:
        if (parts := arrays.attribute(self._data, PART)) is None:
            return None
        before, after, *turns = (arrays.attribute(self._data, name) for name in VECTORS)
        columns = (after if before is None else before, after, *turns)
        return Moves(
            np.column_stack([parts, *(np.zeros((len(parts), 3)) if column is None else column for column in columns)])
        )

    def _write(self, shapes: list[Array], sizes: Array) -> None:
        keys = getattr(self._data, "shape_keys", None)
        for block, shape in zip(keys.key_blocks if keys else (), shapes, strict=False):
            arrays.fill(block.points, "co", shape)
        if len(sizes):
            arrays.set_attribute(self._data, "position", shapes[0])
        if sizes.size:
            arrays.set_attribute(self._data, "radius", sizes[:, 0])
        normals.refresh(self._data) if isinstance(self._data, Mesh) else self._data.update_tag()

    def _record(self, moves: Moves | None) -> None:
        columns = np.split(moves.table[:, 1:], 5, axis=1) if moves else [None] * 5
        arrays.set_attribute(self._data, PART, moves.parts if moves else None)
        for name, values in zip(VECTORS, columns, strict=True):
            needed = values is not None and (name in VECTORS[:2] or values.any())
            arrays.set_attribute(self._data, name, values if needed else None)


class _Splines(Geometry):
    @property
    def _data(self) -> Curve:
        return cast(Curve, self.obj.data)

    def _rows(self) -> list[list[tuple[object, str]]]:
        """For the curve and for each of its keys: what holds each point, and under what name."""
        own = [point for spline in self._data.splines for point in (*spline.bezier_points, *spline.points)]
        keyed = [list(block.data) for block in self._data.shape_keys.key_blocks] if self._data.shape_keys else []
        names = ("co", "handle_left", "handle_right")
        return [
            [(point, name) for point in points for name in names if hasattr(point, name)] for points in (own, *keyed)
        ]

    def shapes(self) -> Iterator[Array]:
        for rows in self._rows():
            yield np.array([getattr(point, name)[:3] for point, name in rows], float).reshape(-1, 3)

    def sizes(self) -> Array:
        return np.array([getattr(point, "radius", 1) for point, _ in self._rows()[0]], float).reshape(-1, 1)

    def moves(self) -> Moves | None:
        """Points keep no identity here, so where they are no longer in their order each takes the nearest's."""
        from ...core.mesh.sampling import tree

        if not (values := self._data.get(PROPERTY)):
            return None
        moves, points = Moves(np.reshape(values, (-1, 16))), self.points()
        gaps, nearest = tree(moves.after).query(points)
        if len(points) == len(moves.table):
            reordered = (gaps == 0) & (points != moves.after).any(axis=1)
            nearest = np.where(reordered, nearest, np.arange(len(points)))
        return Moves(moves.table[nearest])

    def _write(self, shapes: list[Array], sizes: Array) -> None:
        old = self.sizes()
        for rows, shape in zip(self._rows(), shapes, strict=True):
            growths = (sizes / np.where(old, old, 1))[:, 0].tolist()
            for _ in range(2):  # Setting a point or a handle may turn the other handle.
                for (point, name), place in zip(rows, shape.tolist(), strict=True):
                    getattr(point, name)[:3] = place
            for (point, name), growth in zip(rows, growths, strict=True):
                if name == "co" and hasattr(point, "radius"):
                    point.radius *= growth
        self._data.update_tag()

    def _record(self, moves: Moves | None) -> None:
        self._data.pop(PROPERTY, None)
        if moves and len(moves.table):
            self._data[PROPERTY] = moves.table.ravel().tolist()


class _Bones(Geometry):
    """Three points to a bone: its head, its tail, and the end of its Z axis."""

    @property
    def _data(self) -> Armature:
        return cast(Armature, self.obj.data)

    def shapes(self) -> Iterator[Array]:
        ends = [(bone.head_local, bone.tail_local, np.array(bone.matrix_local)[:3, 2]) for bone in self._data.bones]
        heads, tails, axes = np.array(ends, float).reshape(-1, 3, 3).transpose(1, 0, 2)
        yield np.stack([heads, tails, heads + length(tails - heads)[:, None] * axes], axis=1).reshape(-1, 3)

    def sizes(self) -> Array:
        sizes = [[getattr(bone, name) for name in rigs.SIZES] for bone in self._data.bones]
        return np.reshape(sizes, (-1, len(rigs.SIZES))).repeat(3, axis=0)

    def moves(self) -> Moves | None:
        """A bone that was added since goes with the tail of its parent."""
        rows: dict[str, Array] = {}
        for bone in self._data.bones:  # Parents come first.
            inherited = rows[bone.parent.name][[1, 1, 1]] if bone.parent else np.zeros((3, 16))
            rows[bone.name] = np.reshape(bone[PROPERTY], (3, 16)) if bone.get(PROPERTY) else inherited
        return Moves(np.vstack(list(rows.values()))) if any(row.any() for row in rows.values()) else None

    def _write(self, shapes: list[Array], sizes: Array) -> None:
        heads, tails, sides = shapes[0].reshape(-1, 3, 3).transpose(1, 0, 2)
        tails = tails + 2 * SHORTEST_BONE * (length(tails - heads) < SHORTEST_BONE)[:, None]
        axes = (sides - heads) / (length(sides - heads)[:, None] + 1e-30)
        table = np.hstack([heads, tails, axes, sizes[::3]])
        rigs.write_bones(self.obj, dict(zip(self._data.bones.keys(), table, strict=True)))

    def _record(self, moves: Moves | None) -> None:
        for number, bone in enumerate(self._data.bones):
            bone.pop(PROPERTY, None)
            if moves:
                bone[PROPERTY] = moves.table[3 * number : 3 * number + 3].ravel().tolist()


def geometry_of(obj: Object) -> Geometry | None:
    """If its points can move one by one."""
    kinds = {"MESH": _Attributed, "CURVES": _Attributed, "CURVE": _Splines, "SURFACE": _Splines, "ARMATURE": _Bones}
    return kinds[obj.type](obj) if obj.type in kinds else None
