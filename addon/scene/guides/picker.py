"""Turns rays into landmarks. A ray sees only the object whose turn it is, so the two may overlap."""

from functools import cached_property
from typing import Any

import bpy
import numpy as np
from bpy.types import Object
from mathutils import Vector
from numpy.typing import ArrayLike

from ....core.mesh.arrays import Array, dot, length
from ....core.mesh.index.rays import first_hit
from ...data import reading, skin
from ...data.access import Scan
from ...data.objects import Handle, matrix_of
from . import points
from .listing import PAIRS
from .points import Shape

CLOUD_REACH = 0.01  # Of a point cloud's size: how near a ray must pass to a point.
SAME_PLACE = 0.01  # Of the source's size. A mirror image this near to a landmark is that landmark.
SOURCE, TARGET = "on_source", "on_target"


class Picker:
    def __init__(self, source: Object, target: Scan) -> None:
        self.handles = {SOURCE: Handle(source), TARGET: Handle(target)}
        self.shapes = {SOURCE: Shape.of_source(source), TARGET: Shape.of_target(target, source)}
        shown = reading.positions(source.evaluated_get(bpy.context.evaluated_depsgraph_get()).data)
        if len(shown) != len(self.shapes[SOURCE].vertices):  # A modifier changed the mesh: pick on its cage.
            shown = self.shapes[SOURCE].vertices + reading.key_offsets(source, set())
        self._shown = {SOURCE: shown.astype(float), TARGET: self.shapes[TARGET].vertices}
        self.skin_only = False  # Rays pass through eyeballs and lashes.

    @cached_property
    def _skin(self) -> Array:
        shape = self.shapes[SOURCE]
        return shape.triangles[skin.on_skin(shape.vertices, shape.triangles)[shape.triangles[:, 0]]]

    @property
    def has_islands(self) -> bool:
        return len(self._skin) < len(self.shapes[SOURCE].triangles)

    def skin_surface(self) -> tuple[Array, Array]:
        """In the world."""
        return reading.transform(matrix_of(self.handles[SOURCE].get()), self._shown[SOURCE]), self._skin

    @property
    def pairs(self) -> list[Any]:
        return PAIRS.of(self.handles[SOURCE].get(), self.handles[TARGET].get())

    def waiting(self) -> int | None:
        """The first pair that still lacks its partner on the target."""
        return next(
            (index for index, pair in enumerate(self.pairs) if pair.enabled and not pair.on_target.placed), None
        )

    def click(self, origin: Vector, direction: Vector, mirror: bool) -> bool:
        """Give the waiting pair its partner, or else begin a new pair. False if the ray misses."""
        index = self.waiting()
        if index is not None:
            hit = self.move(index, TARGET, origin, direction)
            if hit and mirror:
                self._offer_mirror(index)
            return hit
        if found := self.cast(SOURCE, origin, direction):
            self._begin(found[0], found[1])
        return bool(found)

    def move(self, index: int, side: str, origin: Vector, direction: Vector) -> bool:
        if found := self.cast(side, origin, direction):
            points.place(getattr(self.pairs[index], side), self.shapes[side], *found)
        return bool(found)

    def on_scan(self, origin: Array, direction: Array) -> Array | None:
        """Where a ray meets the target, in the world."""
        if (found := self.cast(TARGET, Vector(origin.tolist()), Vector(direction.tolist()))) is None:
            return None
        corners, weights, exact = found
        local = np.array(weights) @ self.shapes[TARGET].vertices[corners] if exact is None else np.array(exact)
        return reading.transform(matrix_of(self.handles[TARGET].get()), local)

    def remove(self, index: int) -> None:
        PAIRS.remove(self.handles[SOURCE].get(), [self.pairs[index]])

    def _begin(self, corners: ArrayLike, weights: ArrayLike) -> None:
        pair = PAIRS.add(self.handles[SOURCE].get(), self.handles[TARGET].get())
        points.place(pair.on_source, self.shapes[SOURCE], corners, weights)

    @cached_property
    def mirror(self) -> Any:
        from ....core.mesh.analysis.mirror import find_mirror

        return find_mirror(self.shapes[SOURCE].vertices)

    def _offer_mirror(self, index: int) -> None:
        shape, point = self.shapes[SOURCE], self.pairs[index].on_source
        corners = points.corners_now(point, shape)
        if self.mirror is None or corners is None or (opposite := self.mirror.partners[corners]).min() < 0:
            return
        weights = np.array(point.weights)
        taken = [
            np.array(pair.on_source.weights) @ np.reshape(pair.on_source.corner_positions, (3, 3))
            for pair in self.pairs
        ]
        if length(np.array(taken) - weights @ shape.vertices[opposite]).min() > SAME_PLACE * shape.size:
            self._begin(opposite, weights)

    def cast(self, side: str, origin: Vector, direction: Vector) -> tuple[Any, Any, Any] | None:
        """The corners and weights, and perhaps the exact position, of what a ray in world space hits."""
        obj, shape, shown = self.handles[side].get(), self.shapes[side], self._shown[side]
        to_local = matrix_of(obj).inverted_safe()
        origin, direction = to_local @ origin, (to_local.to_3x3() @ direction).normalized()
        if not len(shape.triangles):
            return _nearest_to_ray(shape, shown, np.array(origin), np.array(direction))
        if side == TARGET and points.is_mesh(obj) and obj.visible_get():
            hit, position, _, _ = obj.ray_cast(origin, direction)  # Blender's own tree, which a large scan needs.
            if hit:
                return [shape.nearest_vertex(position)] * 3, (1, 0, 0), position
            if not obj.modifiers:
                return None
        triangles = self._skin if self.skin_only and side == SOURCE else shape.triangles
        found = first_hit(shown, triangles, np.array(origin), np.array(direction))
        return found and (*found, None)


def _nearest_to_ray(shape: Shape, cloud: Array, origin: Array, direction: Array) -> tuple[Any, Any, Any] | None:
    """Of the front layer of the points near the ray, the nearest to it."""
    depths = (cloud - origin) @ direction
    misses = np.sqrt(np.abs(dot(cloud - origin, cloud - origin) - depths**2))
    reach = CLOUD_REACH * shape.size
    near = np.flatnonzero((misses < reach) & (depths > 0))
    if not len(near):
        return None
    front = near[depths[near] < depths[near].min() + 3 * reach]
    return [int(front[misses[front].argmin()])] * 3, (1, 0, 0), None
