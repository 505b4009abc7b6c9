"""One animated file of a take. Each frame's fit leaves its shapes in a small file, from which it is made."""

import io
from collections.abc import Mapping
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Object
from mathutils import Matrix

from ...core.errors import InputError
from ...core.files.atomic import write_whole
from ...core.geometry.arrays import Array
from ..scene.character import family
from ..scene.data import animation, arrays, materials, reading
from ..scene.data.access import active_scene, mesh_of, view_layer
from ..scene.data.copies import plain_copy
from ..scene.data.modifiers import Stack, probe
from ..scene.results.places import is_mirrored
from . import clips
from .exporting import exporting
from .importing import Y_UP_FORMATS, Z_UP_FROM_Y_UP, origin_of
from .looks import image_file

SEEN_THROUGH = {"MIRROR", "ARMATURE"}


def _meshes_of(source: Object) -> list[Object]:
    return [source, *sorted((one for one in family.family_of(source) if one.type == "MESH"), key=lambda one: one.name)]


def save_shapes(path: Path, source: Object, origin: Array) -> None:
    """Of the source and its family as they are shown, in the target file's coordinates."""
    shapes = []
    for thing in _meshes_of(source):
        points = reading.shown_shape(thing)
        if names := Stack(thing, SEEN_THROUGH, points).names:
            with probe(thing, names) as evaluated:
                points = reading.positions(evaluated(points).data)
        shapes.append(reading.transform(thing.matrix_world, points) + origin)
    np.savez(data := io.BytesIO(), *shapes, mirrored=is_mirrored(source))
    write_whole(path, data.getvalue())


def write_take(source: Object, frames: Mapping[int, Path], rate: float, path: Path, folder: Path) -> None:
    """`source` is as its file has it, and the scene is not kept. `folder` is where the file will end up."""
    scene, suffix, numbers = active_scene(), path.suffix.lower(), sorted(frames)
    things = list(map(plain_copy, originals := _meshes_of(source)))
    names = [thing.name for thing in originals]
    for number, (before, frame, after) in enumerate(zip([None, *numbers], numbers, [*numbers[1:], None], strict=False)):
        with np.load(frames[frame]) as saved:
            for index, thing in enumerate(things):
                shape = saved[f"arr_{index}"]
                if len(shape) != len(mesh_of(thing).vertices):
                    raise InputError(
                        f'The Mirror modifier of "{names[index]}" merges otherwise in frame {frame}. Apply it.'
                    )
                if not number:
                    _begin(thing, shape, bool(saved["mirrored"]), suffix)
                block = thing.shape_key_add(name=f"Frame {frame}", from_mix=False)
                arrays.fill(block.points, "co", shape - thing["origin"])
                animation.animate(block, {frame: 1.0} | dict.fromkeys(filter(None, (before, after)), 0.0))
    bpy.data.batch_remove([one for one in bpy.data.objects if one not in things])
    for thing, name in zip(things, names, strict=True):
        thing.name = name
        del thing["origin"]
    scene.frame_start, scene.frame_end = 1, numbers[-1]
    clips.set_rate(rate, suffix)
    scene.frame_set(1)
    view_layer().update()
    with exporting(path) as written:
        _export(written, folder)


def _begin(thing: Object, shape: Array, mirrored: bool, suffix: str) -> None:
    """A take far from the origin keeps its precision, since the object stands there."""
    thing["origin"] = origin = origin_of(shape)
    arrays.fill(mesh_of(thing).vertices, "co", shape - origin)
    if mirrored:
        mesh_of(thing).flip_normals()
    thing.shape_key_add(name="Basis", from_mix=False)
    thing.matrix_world = (Z_UP_FROM_Y_UP if suffix in Y_UP_FORMATS else Matrix()) @ Matrix.Translation(origin.tolist())


def _export(path: Path, folder: Path) -> None:
    scene, name = active_scene(), str(path)
    if path.suffix == ".abc":
        bpy.ops.wm.alembic_export(filepath=name, start=1, end=scene.frame_end, face_sets=True, as_background_job=False)
    elif path.suffix.startswith(".usd"):
        for image in {image for material in bpy.data.materials for image in materials.images_in(material)}:
            if found := image_file(image, path.parent, folder, path.stem):
                image.unpack(method="REMOVE") if image.packed_file else None
                image.filepath_raw = str(found)
        known = bpy.ops.wm.usd_export.get_rna_type().properties  # type: ignore[call-arg]
        options = {"export_textures": False, "export_textures_mode": "PRESERVE", "convert_world_material": False}
        bpy.ops.wm.usd_export(
            filepath=name,
            export_animation=True,
            export_shapekeys=False,
            relative_paths=False,
            **{option: value for option, value in options.items() if option in known},  # type: ignore[arg-type]
        )
    elif path.suffix == ".fbx":
        bpy.ops.export_scene.fbx(
            filepath=name,
            use_mesh_modifiers=False,
            path_mode="COPY",
            embed_textures=True,
            bake_anim_use_all_actions=False,
            bake_anim_use_nla_strips=False,
            bake_anim_simplify_factor=0,
        )
    elif path.suffix == ".blend":
        bpy.ops.wm.save_as_mainfile(filepath=name, copy=True, relative_remap=False)
    else:
        kind = "GLB" if path.suffix == ".glb" else "GLTF_SEPARATE"
        bpy.ops.export_scene.gltf(filepath=name, export_format=kind, export_animation_mode="ACTIVE_ACTIONS")
