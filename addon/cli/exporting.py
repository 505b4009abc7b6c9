"""Writes the fitted object to a file, in the target file's coordinates."""

import re
from pathlib import Path
from typing import Any

import bpy
from mathutils import Matrix

from ...core.errors import InputError
from ...core.files.obj import Obj, with_positions
from ...core.files.ply import Ply
from ...core.files.text import encode
from ...core.geometry.arrays import Array
from ..scene import reading
from .console import silence
from .importing import AS_WRITTEN, Y_UP_FORMATS, Z_UP_FROM_Y_UP, turn

HOLD_KEYS = (".blend", ".glb", ".gltf")
IMAGE_NAMES = ("color", "normal")


def export_file(
    path: Path, fitted: Any, positions: Array, origin: Array, obj_text: str, images: tuple[Any, ...]
) -> None:
    """`positions` are the fit in world space, and `obj_text` the source's own file if that was an OBJ."""
    suffix = path.suffix.lower()
    written = path.with_suffix(suffix)  # Some exporters add their extension to one in capitals.
    layer: Any = bpy.context.view_layer
    layer.update()
    for one in layer.objects:
        one.select_set(one == fitted)
    layer.objects.active = fitted
    try:
        with silence():
            if suffix in HOLD_KEYS:
                _export_animated(written, fitted, origin)
            else:
                _export_still(written, fitted, positions, origin, obj_text)
                for image, name in zip(images, IMAGE_NAMES, strict=False):
                    path.with_name(f"{path.stem}_{name}.png").write_bytes(image.packed_file.data)
                if images and suffix == ".obj":
                    _write_obj_material(written)
    except RuntimeError as error:
        cause = str(error).strip().splitlines()[0][:200]
        raise InputError(
            f"Blender cannot write {path.name} ({cause}). Check the disk, or try another format."
        ) from None
    if written.exists():
        written.replace(path)


def _place(fitted: Any, origin: Array, suffix: str) -> None:
    root = fitted
    while root.parent:
        root = root.parent
    turn([root], (Z_UP_FROM_Y_UP if suffix in Y_UP_FORMATS else Matrix()) @ Matrix.Translation(origin.tolist()))


def _export_animated(path: Path, fitted: Any, origin: Array) -> None:
    scene: Any = bpy.context.scene
    scene.frame_end = max(record.frame for record in fitted.data.snugfit.made_keys)
    scene.frame_set(scene.frame_end)
    _place(fitted, origin, path.suffix)
    if path.suffix == ".blend":
        bpy.ops.wm.save_as_mainfile(filepath=str(path), copy=True, relative_remap=False)
    else:
        kind: Any = "GLB" if path.suffix == ".glb" else "GLTF_SEPARATE"
        bpy.ops.export_scene.gltf(filepath=str(path), export_format=kind, use_selection=True, export_morph_normal=False)


def _export_still(path: Path, fitted: Any, positions: Array, origin: Array, obj_text: str) -> None:
    fitted.shape_key_clear()
    fitted.modifiers.clear()
    if path.suffix != ".fbx":
        mirrored = fitted.matrix_world.is_negative
        fitted.animation_data_clear()
        fitted.constraints.clear()
        fitted.parent, fitted.matrix_world = None, Matrix()
        if mirrored:
            fitted.data.flip_normals()
    fitted.data.vertices.foreach_set("co", reading.to_local(fitted, positions).astype("f4").ravel())
    fitted.data.update()
    chosen: dict[str, Any] = {"filepath": str(path), "export_selected_objects": True, **AS_WRITTEN}
    if path.suffix == ".obj":
        # The source's own text keeps its groups, materials and order, and Blender would write only six decimals.
        if not obj_text:
            bpy.ops.wm.obj_export(export_materials=False, export_normals=False, **chosen)
            obj_text = Obj(path.read_bytes(), path.name).text
        path.write_bytes(encode(with_positions(obj_text, positions + origin)))
    elif path.suffix == ".ply":
        bpy.ops.wm.ply_export(
            export_uv=False, export_normals=False, export_attributes=False, **chosen
        )  # Either would split vertices.
        path.write_bytes(Ply(path.read_bytes(), path.name).moved(origin))
    elif path.suffix == ".stl":
        _place(fitted, origin, path.suffix)
        bpy.ops.wm.stl_export(**chosen)
    else:
        _place(fitted, origin, path.suffix)
        bpy.ops.export_scene.fbx(
            filepath=str(path), use_selection=True, bake_anim=False, path_mode="COPY", embed_textures=True
        )


def _write_obj_material(path: Path) -> None:
    library = path.with_suffix(".mtl")
    library.write_bytes(
        encode(f"newmtl scan\nKd 1 1 1\nmap_Kd {path.stem}_color.png\nmap_Bump {path.stem}_normal.png\n")
    )
    body = re.sub(rb"(?m)^(mtllib|usemtl) .*\n", b"", path.read_bytes())
    path.write_bytes(encode(f"mtllib {library.name}\nusemtl scan\n") + body)
