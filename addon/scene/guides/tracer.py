"""Turns rays into curves: first a path along the source's edges, then its line on the target."""

from functools import cached_property
from typing import Any

import numpy as np
from bpy.types import Object
from mathutils import Vector

from ....core.errors import InputError
from ...data import reading
from ...data.access import Scan
from ...data.guides import StoredCurve, StoredPoint, StoredPoints
from . import curves, points
from .listing import CURVES
from .picker import SOURCE, TARGET, Picker


class Tracer(Picker):
    def __init__(self, source: Object, target: Scan) -> None:
        super().__init__(source, target)
        self._name, self._side = "", SOURCE  # Of the curve in hand.
        self._clicks: list[int] = []  # Its side's length before each.
        self._take_waiting()

    @property
    def curves(self) -> list[Any]:
        return CURVES.of(*self._objects)

    @property
    def _objects(self) -> tuple[Any, Any]:
        return self.handles[SOURCE].get(), self.handles[TARGET].get()

    @property
    def in_hand(self) -> Any:
        """The curve that is being drawn. It is found by name, since Undo may have taken it away."""
        return next((curve for curve in self.curves if self._name and curve.name == self._name), None)

    @property
    def side(self) -> str:
        return self._side if self.in_hand else SOURCE

    def add(self, origin: Vector, direction: Vector) -> bool:
        """Draw on to where a ray meets the mesh whose turn it is. False if that adds nothing."""
        if (found := self.cast(side := self.side, origin, direction)) is None:
            return False
        if self.in_hand is None:
            self._name, self._side, self._clicks = curves.add_curve(*self._objects).name, SOURCE, []
        curve, shape = self.in_hand, self.shapes[side]
        if side == TARGET:
            self._clicks.append(len(curve.line))
            points.place(curve.line.add(), shape, *found)
            return True
        path, vertex = curves.path_of(curve, shape), int(found[0][np.argmax(found[1])])
        onward = self._paths.between(path[-1], vertex, [-1, *path][-2]) if path else [vertex]
        if onward:
            self._clicks.append(len(path))
            curves.extend_path(curve, shape, onward)
            if len(path) > 2 and vertex == path[0]:  # A loop is complete.
                self.confirm(mirror=False)
        return bool(onward)

    def confirm(self, mirror: bool) -> bool:
        """End the side in hand, if it has two points."""
        if (curve := self.in_hand) is None or len(self._points(curve)) < 2:
            return False
        if self._side == TARGET and mirror:
            curves.add_mirror_image(*self._objects, curve, self.shapes[SOURCE], self.mirror)
        if self._side == SOURCE:
            self._side, self._clicks = TARGET, []
        else:
            self._take_waiting()
        return True

    def take_back(self) -> bool:
        """The last click."""
        if (curve := self.in_hand) is None or not self._clicks:
            return False
        kept, side = self._clicks.pop(), self._points(curve)
        while len(side) > kept:
            side.remove(len(side) - 1)
        if not curve.path:
            self.delete(curve)
        return True

    def share_line(self, other: StoredCurve, mirror: bool) -> bool:
        """Give the curve in hand the line of another, as where both eyelids go to one."""
        if self.side != TARGET or other == (curve := self.in_hand) or len(other.line) < 2:
            return False
        curve.line.clear()
        for point in other.line:
            points.copy_point(curve.line.add(), point)
        return self.confirm(mirror)

    def move_point(self, curve: StoredCurve, index: int, origin: Vector, direction: Vector) -> None:
        """Of a line, and of every line that shares it."""
        if found := self.cast(TARGET, origin, direction):
            was = _identity(curve.line[index])
            for point in [point for curve in self.curves for point in curve.line if _identity(point) == was]:
                points.place(point, self.shapes[TARGET], *found)

    def delete(self, curve: StoredCurve) -> None:
        CURVES.remove(self._objects[0], [curve])
        if self.in_hand is None:
            self._take_waiting()

    def tidy(self) -> None:
        """A single click is no curve."""
        try:
            CURVES.remove(self._objects[0], [curve for curve in self.curves if len(curve.path) < 2])
        except InputError:  # An object has gone.
            return

    def _points(self, curve: StoredCurve) -> StoredPoints:
        return curve.path if self._side == SOURCE else curve.line

    def _take_waiting(self) -> None:
        waiting = (curve.name for curve in self.curves if curve.enabled and len(curve.line) < 2 <= len(curve.path))
        self._name, self._side, self._clicks = next(waiting, ""), TARGET, []

    @cached_property
    def _paths(self) -> Any:
        from ....core.mesh.analysis.edge_paths import EdgePaths

        mesh = self._objects[0].data
        edges, sizes = (
            reading.array(mesh.edges, "vertices", 2, np.int32),
            reading.array(mesh.polygons, "loop_total", 1, np.int32),
        )
        return EdgePaths(self.shapes[SOURCE].vertices, edges, sizes, reading.corner_vertices(mesh))


def _identity(point: StoredPoint) -> tuple[float, ...]:
    return *point.corners, *point.weights, *point.offset
