"""Brings a file into the scene, so that world space is the file's own coordinates."""

import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy.types import Object
from mathutils import Matrix

from ...core.errors import InputError
from ...core.files.mesh_file import MeshFile
from ...core.files.meshes import READERS, check_declared_size, read_mesh
from ...core.files.paths import find_named
from ...core.files.signatures import check_signature
from ...core.files.text import read_bytes
from ...core.geometry.arrays import Array
from ..scene.character.placing import is_keyed
from ..scene.data.access import active_scene, view_layer
from ..scene.data.objects import SURFACE_TYPES, parts_of
from . import clips
from .arguments import CACHE_FORMATS
from .building import build_object
from .console import silence
from .motion import Motion, freeze, hold_still, motion_of
from .session import check_format

Z_UP_FROM_Y_UP = Matrix.Rotation(math.pi / 2, 4, "X")
Y_UP_FORMATS = (".glb", ".gltf", ".fbx", ".abc")
FAR = 50  # Times its own size. A mesh further from the origin is brought to it, or single precision would blur it.


@dataclass
class Imported:
    objects: list[Object]  # Those with a surface.
    everything: list[Object]
    origin: Array = field(default_factory=lambda: np.zeros(3))  # The file's coordinates are world space plus this.
    file: MeshFile | None = None  # A source's arrays, if it was an OBJ, PLY or STL.
    referred: list[Path] = field(default_factory=list)  # The images and libraries that Blender found it to use.
    missing: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    motion: Motion | None = None  # A target's, before it was held still.


def import_file(path: Path, object_name: str = "", role: str = "source", look: bool = True, frame: int = 0) -> Imported:
    """Without `look`, a file's UVs, colours and materials may be passed over. A target's frames count from 1."""
    suffix = check_format(path, takes=role == "target")
    if suffix in READERS:
        file = read_mesh(path, role, look)
        origin = origin_of(file.vertices)
        with silence():
            made = [build_object(path.stem, file, origin)]
        view_layer().update()
        return Imported(made, made, origin, file if role == "source" else None, [], file.missing, file.warnings)

    if not object_name:
        check_declared_size(path, role)
    check_signature(read_bytes(path), suffix, path.name)
    before, images_before = set(bpy.data.objects), set(bpy.data.images)
    actions_before, scene, motion = set(bpy.data.actions), active_scene(), None
    timing = scene.render.fps, scene.render.fps_base, scene.frame_start, scene.frame_end
    if suffix in (".glb", ".gltf", ".abc"):
        clips.use_frame_rate(path)
    try:
        with silence():
            frames = _import(str(path.absolute()), suffix)
    except (RuntimeError, OSError) as error:
        cause = str(error).strip().splitlines()[0].removeprefix("Error: ")[:200]
        raise InputError(f"Blender cannot read {path.name} ({cause}). Export or copy it again.") from None
    new = [one for one in active_scene().objects if one not in before]
    view_layer().update()
    if role == "target":
        motion = motion_of(new, frames)
        if motion and suffix in (".glb", ".gltf"):
            motion = replace(motion, rate=scene.render.fps * scene.render.fps_base)
        if motion and (frame or suffix[1:] in CACHE_FORMATS):
            if frame > len(motion.frames):
                raise InputError(f"{path.name} has {len(motion.frames)} frames. Choose one from 1 to that.")
            scene.frame_set(motion.frames[max(frame, 1) - 1])
            freeze(new)
        hold_still(new)
        bpy.data.batch_remove([action for action in set(bpy.data.actions) - actions_before if not action.library])
        scene.render.fps, scene.render.fps_base, scene.frame_start, scene.frame_end = timing
        view_layer().update()
    elif suffix == ".fbx":
        clips.stash_takes(path, new, set(bpy.data.actions) - actions_before)
    if suffix in Y_UP_FORMATS:
        turn(new, Z_UP_FROM_Y_UP.inverted())
    shown = [one for one in new if one.type in SURFACE_TYPES and one.visible_get() and not one.hide_render]
    if object_name:  # Blender adds a number to a name that the other file has taken.
        found = [one for one in new if re.fullmatch(re.escape(object_name) + r"(\.\d{3})?", one.name)]
        shown = parts_of(min(found, key=lambda one: one.name)) if found else []
    if not shown:
        wanted = f'object "{object_name}"' if object_name else "mesh or point cloud that Blender can read"
        raise InputError(f"{path.name} holds no {wanted}. Check the file{' and the name' * bool(object_name)}.")
    referred = [Path(bpy.path.abspath(library.filepath)) for library in bpy.data.libraries]
    for image in set(bpy.data.images) - images_before:
        if image.filepath and (file_path := find_named(bpy.path.abspath(image.filepath), path.parent)):
            referred.append(file_path)
            if not image.packed_file and not image.library:
                image.filepath = str(file_path)
    return Imported(shown, new, referred=referred, motion=motion)


def turn(objects: list[Object], matrix: Matrix) -> None:
    for one in objects:
        if one.parent is None and (is_keyed(one) or one.constraints):  # Either would overrule its own matrix.
            one.parent = bpy.data.objects.new("Root", None)
            one.matrix_parent_inverse = Matrix()
            one.parent.matrix_world = matrix
            active_scene().collection.objects.link(one.parent)
        elif one.parent is None:
            one.matrix_world = matrix @ one.matrix_world
    view_layer().update()


def origin_of(vertices: Array) -> Array:
    glimpse = vertices[:: len(vertices) // 10_000 + 1]
    centre = np.median(glimpse, axis=0)
    far = np.abs(centre).max() > FAR * np.quantile(np.abs(glimpse - centre), 0.9)
    return centre.astype(np.float32).astype(float) * far


def _import(name: str, suffix: str) -> range:
    """Returns the frames that its caches play over."""
    if suffix == ".abc":
        bpy.ops.wm.alembic_import(filepath=name, set_frame_range=True, as_background_job=False)
    elif suffix.startswith(".usd"):
        bpy.ops.wm.usd_import(filepath=name, set_frame_range=True)
    elif suffix == ".fbx":
        bpy.ops.import_scene.fbx(filepath=name)
    elif suffix == ".blend":
        return _append_scene(name)
    else:
        bpy.ops.import_scene.gltf(filepath=name)
    return range(active_scene().frame_start, active_scene().frame_end + 1)


def _append_scene(name: str) -> range:
    """Append rather than open: the file's text blocks are not run, and its drivers cannot run Python."""
    libraries: Any = bpy.data.libraries
    with libraries.load(name) as (offered, taken):
        taken.scenes = offered.scenes[:]
        taken.objects = [] if offered.scenes else offered.objects[:]
    ours = active_scene()
    theirs = max(taken.scenes, key=lambda scene: len(scene.objects), default=None)
    for one in theirs.objects if theirs else taken.objects:
        ours.collection.objects.link(one)
        if theirs:
            theirs.view_layers[0].update()
            one.hide_set(not one.visible_get(view_layer=theirs.view_layers[0]))
    if theirs:
        ours.frame_set(theirs.frame_current)
        ours.render.fps, ours.render.fps_base = theirs.render.fps, theirs.render.fps_base
    frames = range((theirs or ours).frame_start, (theirs or ours).frame_end + 1)
    bpy.data.batch_remove(taken.scenes)
    return frames
