"""The meshes and clouds that a scan's objects show, with their modifiers and instances."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from bpy.types import Material, Mesh, Object, PointCloud

from ...core.errors import InputError
from ...core.mesh.arrays import Array
from .access import depsgraph, world_of
from .arrays import array, attribute
from .objects import SURFACE_TYPES


@dataclass(frozen=True, eq=False)
class Part:
    item: Object
    data: Mesh | PointCloud
    matrix: Array  # (4, 4), into the world.

    @staticmethod
    def of(obj: Object) -> "Part":
        """Without its modifiers."""
        return Part(obj, cast(Mesh, obj.data), world_of(obj))

    def __len__(self) -> int:
        return len(self.data.vertices if isinstance(self.data, Mesh) else self.data.points)

    @cached_property
    def corners(self) -> Array:
        """(T, 3), of triangles that face the same way in the world."""
        if not isinstance(self.data, Mesh):
            return np.zeros((0, 3), np.uint32)
        corners = array(self.data.loop_triangles, "loops", 3, np.uint32)
        return corners[:, ::-1] if np.linalg.det(self.matrix[:3, :3]) < 0 else corners

    def materials(self) -> Iterator[tuple[Material | None, Array]]:
        """Each with its triangles."""
        slots, indices = self.item.material_slots, np.zeros(len(self.corners), int)
        if (
            isinstance(self.data, Mesh)
            and len(slots) > 1
            and (own := attribute(self.data, "material_index")) is not None
        ):
            indices = own[array(self.data.loop_triangle_polygons, "value", 1, np.int32)].clip(0, len(slots) - 1)
        for index in np.flatnonzero(np.bincount(indices)).tolist():
            material = slots[index].material if slots else None
            yield material and cast(Material, material.original), np.flatnonzero(indices == index)


def shown_parts(targets: list[Object]) -> Iterator[Part]:
    """Those that are not empty. Each is valid only until the next."""
    graph = depsgraph()
    for target in targets:
        if target.mode == "EDIT":
            raise InputError(f'The target "{target.name}" is in Edit Mode. Switch to Object Mode.')
        is_shown = False
        for instance in graph.object_instances:
            shown, owner = instance.object, instance.parent if instance.is_instance else instance.object
            if shown and owner and owner.original == target and shown.type in ("MESH", "POINTCLOUD"):
                part = Part(shown, cast(Mesh, shown.data), np.array(instance.matrix_world, float))
                is_shown |= len(part) > 0
                yield from [part] if len(part) else ()
        if not is_shown and target.type in SURFACE_TYPES:
            yield from _hidden(target, target.evaluated_get(graph))


def _hidden(target: Object, shown: Object) -> Iterator[Part]:
    if not shown.is_evaluated and (target.modifiers or target.parent or getattr(target.data, "shape_keys", None)):
        raise InputError(f'The target "{target.name}" is disabled in viewports. Enable it in the Outliner.')
    matrix = np.array(shown.matrix_world if shown.is_evaluated else target.matrix_basis, float)
    try:
        data = shown.data if isinstance(shown.data, PointCloud) else shown.to_mesh()
        if data and len(part := Part(shown, data, matrix)):
            yield part
    finally:
        shown.to_mesh_clear()
