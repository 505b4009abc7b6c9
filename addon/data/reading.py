"""Objects to arrays."""

from dataclasses import dataclass
from typing import Any, cast

import bpy
import numpy as np
from bpy.types import Mesh, Object, ShapeKey

from ...core.errors import InputError
from ...core.inputs import Surface, check_size
from ...core.mesh.arrays import Array
from ..options import SOURCE_GROUPS, Options
from .access import key_blocks, mesh_of
from .arrays import array, positions
from .arrays import corner_vertices as corner_vertices
from .arrays import triangles as triangles
from .look import Look, as_arguments, look_of, splats_of
from .objects import EmptyTargetError
from .parts import Part, shown_parts


def transform(matrix: Any, points: Array) -> Array:
    """In double precision, so that objects far from the origin lose nothing."""
    matrix = np.array(matrix, float)
    with np.errstate(invalid="ignore"):  # A scan may hold infinite points.
        return points @ matrix[:3, :3].T + matrix[:3, 3]


def to_local(obj: Object, points: Array) -> Array:
    return transform(np.linalg.inv(np.array(obj.matrix_world, float)), points)


def group_weights(obj: Object, mesh: Mesh, name: str) -> Array:
    if name not in obj.vertex_groups:
        raise InputError(f'"{obj.name}" has no vertex group "{name}". Pick another, or leave it empty.')
    index, weights = obj.vertex_groups[name].index, np.zeros(len(mesh.vertices))
    for vertex in mesh.vertices:  # Blender offers no bulk access to vertex groups.
        for member in vertex.groups:
            if member.group == index:
                weights[vertex.index] = member.weight
    return np.clip(weights, 0, 1)


def basis(source: Object) -> Array:
    keys = mesh_of(source).shape_keys
    return array(keys.reference_key.points, "co") if keys else positions(source.data)


def key_offsets(source: Object, skipped: set[str]) -> Array:
    """What the shape keys not in `skipped` add to Basis, at their present values."""
    total = np.zeros((len(mesh_of(source).vertices), 3))
    for key in live_keys(source, skipped):
        if key.value:
            total += key.value * offsets_of(source, key)
    return total


def live_keys(source: Object, skipped: set[str]) -> list[ShapeKey]:
    blocks = key_blocks(source)[1:]
    return [key for key in blocks if not key.mute and key.name not in skipped]


def offsets_of(source: Object, key: ShapeKey) -> Array:
    """What this key adds at a value of one."""
    offsets = array(key.points, "co") - array(key.relative_key.points, "co")
    if key.vertex_group in source.vertex_groups:
        offsets *= group_weights(source, mesh_of(source), key.vertex_group)[:, None]
    return offsets


def shown_shape(source: Object, skipped: set[str] | None = None) -> Array:
    """With all its shape keys at their present values, and without modifiers."""
    bpy.context.evaluated_depsgraph_get()  # Keyframes set the values.
    return basis(source) + key_offsets(source, skipped or set())


def oriented(faces: Array, matrix: Any) -> Array:
    return faces[:, ::-1] if np.linalg.det(np.array(matrix)[:3, :3]) < 0 else faces


def read_regions(source: Object, options: Options) -> dict[str, Array]:
    groups = {region: name for region, option in SOURCE_GROUPS.items() if (name := getattr(options, option))}
    return {region: group_weights(source, mesh_of(source), name) for region, name in groups.items()}


@dataclass(frozen=True)
class _Part:
    vertices: Array
    faces: Array
    normals: Array
    groups: Array  # (N, 2): the weights of Ignore and of Skin.
    look: Look


def read_target(targets: list[Any], ignore_group: str = "", coloured: bool = False, skin_group: str = "") -> Surface:
    """What the user sees of these objects, with modifiers and instances, as one surface in world space."""
    if ignore_group and not any(ignore_group in getattr(target, "vertex_groups", ()) for target in targets):
        raise InputError(f'"{targets[0].name}" has no vertex group "{ignore_group}". Pick another, or leave it empty.')
    parts, count = [], 0
    for part in shown_parts(targets):
        check_size("target", count := count + len(part))
        parts.append(_read(part, (ignore_group, skin_group), coloured))
    if not parts:
        raise EmptyTargetError(f'The target "{targets[0].name}" has no surface or points. Pick one that has.')
    starts = np.cumsum([0] + [len(part.vertices) for part in parts])
    columns = [
        (part.vertices, part.faces + start if start else part.faces, part.normals, part.groups)
        for part, start in zip(parts, starts.tolist(), strict=False)
    ]
    vertices, faces, normals, groups = (
        columns[0] if len(parts) == 1 else map(np.concatenate, zip(*columns, strict=True))
    )
    return Surface(
        vertices,
        faces,
        normals=normals if len(normals) == len(vertices) else None,
        ignore=groups[:, 0] if ignore_group else None,
        skin=groups[:, 1] if skin_group else None,
        **as_arguments([(part.look, len(part.vertices), len(part.faces)) for part in parts]),
    )


def _read(part: Part, groups: tuple[str, str], coloured: bool) -> _Part:
    item, data, matrix, is_mesh = part.item, part.data, part.matrix, isinstance(part.data, bpy.types.Mesh)
    vertices, stand_ins = transform(matrix, positions(data)), splats_of(data)
    vertices = vertices if stand_ins is None else vertices[stand_ins]
    faces = corner_vertices(data)[part.corners] if is_mesh else np.zeros((0, 3), np.int32)
    normals, given = np.zeros((0, 3)), data.attributes.get("normal")
    if not len(faces) and given and (given.domain, given.data_type) == ("POINT", "FLOAT_VECTOR"):
        normals = np.nan_to_num(array(given.data, "vector"), posinf=0, neginf=0) @ np.linalg.pinv(
            np.array(matrix)[:3, :3]
        )
    weights = np.zeros((len(vertices), len(groups)))
    for column, name in enumerate(groups):
        if is_mesh and name in item.vertex_groups:
            weights[:, column] = group_weights(item, cast(Mesh, data), name)
    return _Part(vertices, faces, normals, weights, look_of(part) if coloured else Look())
