"""Points that stay on an object's surface, and know when an edit has made them meaningless."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from bpy.types import Mesh, Object
from mathutils import Vector
from numpy.typing import ArrayLike

from ....core.inputs import is_finite
from ....core.mesh.arrays import Array, length
from ...data import reading
from ...data.access import mesh_of
from ...data.guides import StoredPoint
from ...data.objects import matrix_of, parts_of

UNMOVED = 1e-5  # Of the mesh's size.


@dataclass
class Shape:
    """An object's vertices in its own space, and its faces."""

    vertices: Array
    triangles: Array
    connections: Array  # Whatever changes when the topology does, and only then.

    @staticmethod
    def of_source(source: Any) -> "Shape":
        mesh = source.data
        return Shape(reading.basis(source).astype(float), reading.triangles(mesh), reading.corner_vertices(mesh))

    @staticmethod
    def of_target(target: Any, source: Object) -> "Shape":
        surface = reading.read_target(parts_of(target, source))
        # Polygons, not triangles, since how Blender splits one depends on its shape.
        plain = is_mesh(target) and len(mesh_of(target).vertices) == len(surface.vertices)
        connections = reading.corner_vertices(mesh_of(target)) if plain else np.array([len(surface.faces)])
        return Shape(
            reading.transform(np.linalg.inv(np.array(matrix_of(target), float)), surface.vertices),
            surface.faces,
            connections,
        )

    @cached_property
    def topology(self) -> int:
        """0 where there are no faces, since nothing then shows that points kept their order."""
        return zlib.crc32(self.connections.astype("<i4").tobytes()) >> 1 if len(self.triangles) else 0

    @cached_property
    def finite(self) -> Array:
        return np.flatnonzero(is_finite(self.vertices))

    @cached_property
    def size(self) -> float:
        return float(length(np.ptp(self.vertices[self.finite], axis=0)))

    @cached_property
    def _tree(self) -> Any:
        from ....core.mesh.sampling import tree

        return tree(self.vertices[self.finite])

    def nearest_vertex(self, point: ArrayLike) -> int:
        return int(self.finite[self._tree.query(np.array(point))[1]])


def is_mesh(item: object) -> bool:
    return getattr(item, "type", "") == "MESH"


def place(
    point: StoredPoint, shape: Shape, corners: Any, weights: ArrayLike, position: ArrayLike | None = None
) -> None:
    """Tie `point` to three vertices. A `position` off their face is kept as an offset."""
    at = shape.vertices[list(corners)]
    point.corners, point.corner_positions = [int(corner) for corner in corners], at.ravel().tolist()
    point.weights = np.asarray(weights, float).tolist()
    point.offset = (0, 0, 0) if position is None else np.array(position) - np.array(weights) @ at
    point.vertex_count, point.topology, point.placed = len(shape.vertices), shape.topology, True


def place_near(point: StoredPoint, shape: Shape, position: ArrayLike) -> None:
    place(point, shape, [shape.nearest_vertex(position)] * 3, (1, 0, 0), position)


def copy_point(point: StoredPoint, other: StoredPoint) -> None:
    for name in ("placed", "corners", "weights", "offset", "corner_positions", "vertex_count", "topology"):
        setattr(point, name, getattr(other, name))


def corners_now(point: StoredPoint, shape: Shape) -> list[int] | None:
    """The point's vertices in the mesh as it is now, or None if it no longer holds.

    It holds if the topology is unchanged, or if its three vertices are still where they were.
    """
    corners = list(point.corners)
    if shape.topology and (point.vertex_count, point.topology) == (len(shape.vertices), shape.topology):
        return corners
    were = np.array(point.corner_positions).reshape(3, 3)
    tolerance = UNMOVED * (shape.size + np.abs(were).max())
    if max(corners) >= len(shape.vertices) or not length(shape.vertices[corners] - were).max() <= tolerance:
        corners = [shape.nearest_vertex(position) for position in were]
    return corners if length(shape.vertices[corners] - were).max() <= tolerance else None


def local_position(point: StoredPoint, shape: Shape, corners: list[int]) -> Array:
    return np.array(point.weights) @ shape.vertices[corners] + np.array(point.offset)


def drawn_position(point: StoredPoint, item: Any, graph: object) -> Vector:
    """Where to draw it, in world space. Quick enough for every redraw, since it reads three vertices."""
    at = [Vector(point.corner_positions[3 * k : 3 * k + 3]) for k in range(3)]
    if is_mesh(item) and len(vertices := item.evaluated_get(graph).data.vertices) == point.vertex_count:
        at = [vertices[corner].co for corner in point.corners]
    return matrix_of(item) @ sum(
        (weight * co for weight, co in zip(point.weights, at, strict=True)), Vector(point.offset)
    )


def looks_broken(point: StoredPoint, mesh: Mesh) -> bool:
    """A quick sign for the list. The full check, `corners_now`, runs before each fit."""
    if not point.placed or len(mesh.vertices) == point.vertex_count:
        return False
    were = np.reshape(point.corner_positions, (3, 3))
    return max(point.corners) >= len(mesh.vertices) or not np.allclose(
        [mesh.vertices[k].co[:] for k in point.corners], were
    )
