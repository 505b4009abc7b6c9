"""Brings a file into the scene through Blender's importers, so that world space is the file's own coordinates."""

import math
import re
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from mathutils import Matrix

from ...core.errors import InputError
from ...core.files.obj import Obj
from ...core.files.ply import Ply
from ...core.files.signatures import check_signature
from ...core.files.text import encode, read_bytes
from ...core.geometry.arrays import Array
from ..scene import reading
from .arguments import FORMATS
from .console import silence

AS_WRITTEN: dict[str, Any] = {"forward_axis": "Y", "up_axis": "Z"}
Z_UP_FROM_Y_UP = Matrix.Rotation(math.pi / 2, 4, "X")
Y_UP_FORMATS = (".glb", ".gltf", ".fbx")
FAR = 50  # Times its own size. A mesh further from the origin is brought to it, or single precision would blur it.


@dataclass
class Imported:
    objects: list[Any]  # Those with a surface.
    origin: Array = field(default_factory=lambda: np.zeros(3))  # The file's coordinates are world space plus this.
    obj_text: str = ""


def check_format(path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix[1:] not in FORMATS:
        raise InputError(f"{path.name} has no known extension. Use one of: {', '.join(FORMATS)}.")
    return suffix


def import_file(path: Path, object_name: str) -> Imported:
    suffix, data = check_format(path), read_bytes(path)
    before = set(bpy.data.objects)
    imported = Imported([])
    try:
        with silence(), tempfile.TemporaryDirectory() as folder:
            if suffix in (".obj", ".ply"):
                imported = (_import_obj if suffix == ".obj" else _import_ply)(path, data, Path(folder, "mesh" + suffix))
            else:
                check_signature(data, suffix, path.name)
                _import_other(path, suffix)
    except (RuntimeError, OSError) as error:
        cause = str(error).strip().splitlines()[0].removeprefix("Error: ")[:200]
        raise InputError(f"Blender cannot read {path.name} ({cause}). Export or copy it again.") from None

    scene: Any = bpy.context.scene
    new = [one for one in scene.objects if one not in before]
    bpy.context.view_layer.update()  # type: ignore[union-attr]
    if suffix in Y_UP_FORMATS:
        turn(new, Z_UP_FROM_Y_UP.inverted())
    shown = [one for one in new if one.type in reading.SURFACE_TYPES and one.visible_get() and not one.hide_render]
    imported.objects = shown
    if object_name and suffix not in (".obj", ".ply", ".stl"):
        # Blender adds a number to a name that the other file has taken.
        found = [one for one in new if re.fullmatch(re.escape(object_name) + r"(\.\d{3})?", one.name)]
        imported.objects = sorted(found, key=lambda one: one.name)[:1]
    if not imported.objects:
        wanted = f'object "{object_name}"' if object_name else "mesh or point cloud that Blender can read"
        raise InputError(f"{path.name} holds no {wanted}. Check the file{' and the name' * bool(object_name)}.")
    return imported


def turn(objects: list[Any], matrix: Matrix) -> None:
    for one in objects:
        if one.parent is None:
            one.matrix_world = matrix @ one.matrix_world
    bpy.context.view_layer.update()  # type: ignore[union-attr]


def _origin(vertices: Array) -> Array:
    glimpse = vertices[:: len(vertices) // 10_000 + 1]
    centre = np.median(glimpse, axis=0)
    far = np.abs(centre).max() > FAR * np.quantile(np.abs(glimpse - centre), 0.9)
    return centre.astype(np.float32).astype(float) * far


def _only_object(path: Path, vertex_count: int) -> Any:
    found = list(bpy.context.selected_objects or ())
    if len(found) != 1 or found[0].type != "MESH" or len(found[0].data.vertices) != vertex_count:  # type: ignore[union-attr]
        raise InputError(f"Blender could not read all of {path.name}. Export or copy it again.")
    found[0].name = path.stem.encode(errors="replace").decode()
    return found[0]


def _deselect() -> None:
    for one in bpy.context.selected_objects or ():
        one.select_set(False)


def _import_obj(path: Path, data: bytes, temporary: Path) -> Imported:
    parsed = Obj(data, path.name)
    origin = _origin(parsed.vertices)
    text = re.sub(r"\n(o|cstype|curv|surf|p) .*", "", parsed.for_import(origin))
    # The importer looks for materials beside the file, and so for a copy of them that names its images in full.
    text = re.sub(r"\nmtllib +(.*)", lambda match: _copy_materials(path.parent, match[1].strip(), temporary), text)
    temporary.write_bytes(encode(text))
    _deselect()
    bpy.ops.wm.obj_import(filepath=str(temporary), use_split_objects=False, import_vertex_groups=True, **AS_WRITTEN)
    one = _only_object(path, len(parsed.vertices))
    if parsed.has_elements and len(parsed.unused):
        import bmesh

        edges = np.flatnonzero(
            np.isin(reading.array(one.data.edges, "vertices", 2, np.int32), parsed.unused).any(axis=1)
        )
        editable: Any = bmesh.new()
        editable.from_mesh(one.data)
        editable.edges.ensure_lookup_table()
        bmesh.ops.delete(editable, geom=[editable.edges[index] for index in edges], context="EDGES_FACES")
        editable.to_mesh(one.data)
        editable.free()
    return Imported([], origin, parsed.text)


def _copy_materials(folder: Path, name: str, beside: Path) -> str:
    original = folder / name.strip('"')
    if not original.is_file():
        return ""

    def in_full(match: re.Match[bytes]) -> bytes:
        words = match[2].strip().replace(b"\\", b"/").split(b" ")
        for first in range(len(words)):  # Options come first, and the name may hold spaces.
            image = original.parent.absolute() / b" ".join(words[first:]).decode(errors="surrogateescape")
            if image.is_file():
                return b" ".join([match[1], *words[:first], bytes(image)])
        return match[0]

    copy = beside.with_name(f"{len(list(beside.parent.iterdir()))}.mtl")
    copy.write_bytes(re.sub(rb"(?im)^[ \t]*(map_\w+|bump)[ \t]+(.*)", in_full, original.read_bytes()))
    return f"\nmtllib {copy.name}"


def _import_ply(path: Path, data: bytes, temporary: Path) -> Imported:
    parsed = Ply(data, path.name)
    origin = _origin(parsed.vertices)
    temporary.write_bytes(parsed.moved(-origin))
    _deselect()
    bpy.ops.wm.ply_import(filepath=str(temporary), **AS_WRITTEN)
    _only_object(path, len(parsed.vertices))
    return Imported([], origin)


def _import_other(path: Path, suffix: str) -> None:
    name = str(path.absolute())
    if suffix == ".stl":
        bpy.ops.wm.stl_import(filepath=name, **AS_WRITTEN)
    elif suffix == ".fbx":
        bpy.ops.import_scene.fbx(filepath=name)
    elif suffix == ".blend":
        _append_scene(name)
    else:
        bpy.ops.import_scene.gltf(filepath=name)


def _append_scene(name: str) -> None:
    """Append rather than open: the file's text blocks are not run, and its drivers cannot run Python."""
    libraries: Any = bpy.data.libraries
    with libraries.load(name) as (offered, taken):
        taken.scenes = offered.scenes[:]
        taken.objects = [] if offered.scenes else offered.objects[:]
    ours: Any = bpy.context.scene
    theirs = max(taken.scenes, key=lambda scene: len(scene.objects), default=None)
    for one in theirs.objects if theirs else taken.objects:
        ours.collection.objects.link(one)
        if theirs:
            theirs.view_layers[0].update()
            one.hide_set(not one.visible_get(view_layer=theirs.view_layers[0]))
    if theirs:
        ours.frame_set(theirs.frame_current)
    bpy.data.batch_remove(taken.scenes)
