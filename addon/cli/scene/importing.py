"""Brings a file into the scene, so that world space is the file's own coordinates."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import bpy
from bpy.types import Action, Object
from mathutils import Matrix

from ....core.errors import InputError
from ....core.files.formats import GLTF, Y_UP, format_of
from ....core.files.meshes import check_declared_size
from ....core.files.paths import find_named
from ....core.files.signatures import check_signature
from ....core.files.text import read_bytes
from ....core.files.timing import Timing
from ...data.access import active_scene, view_layer
from ...data.objects import SURFACE_TYPES, parts_of
from ...editing.placing import is_keyed
from ..console import silence
from . import clips
from .motion import moving_frames

Z_UP_FROM_Y_UP = Matrix.Rotation(math.pi / 2, 4, "X")


@dataclass
class Imported:
    objects: list[Object]  # Those with a surface.
    everything: list[Object]
    referred: list[Path] = field(default_factory=list)  # The images and libraries that Blender found it to use.
    actions: list[Action] = field(default_factory=list)
    timing: Timing | None = None  # A target's, if it moves.


def import_file(path: Path, object_name: str = "", role: str = "source", rate: float | None = None) -> Imported:
    """It leaves the scene at the file's frame rate; or for a file that counts in seconds, at `rate` if that is
    given.
    """
    check_alembic(path)
    suffix = format_of(path)
    if not object_name:
        check_declared_size(path, role)
    check_signature(read_bytes(path), suffix, path.name)
    before, images_before = set(bpy.data.objects), set(bpy.data.images)
    actions_before, render, timing = set(bpy.data.actions), active_scene().render, None
    if suffix in (*GLTF, ".abc"):
        clips.use_frame_rate(path, rate)
    try:
        with silence():
            frames = _import(str(path.absolute()), suffix)
    except (RuntimeError, OSError) as error:
        cause = str(error).strip().splitlines()[0].removeprefix("Error: ")[:200]
        raise InputError(f"Blender cannot read {path.name} ({cause}). Export or copy it again.") from None
    new = [obj for obj in active_scene().objects if obj not in before]
    view_layer().update()
    actions = [action for action in set(bpy.data.actions) - actions_before if not action.library]
    if role == "target" and (moving := moving_frames(new, frames)):
        rate = render.fps * render.fps_base if suffix in GLTF else render.fps / render.fps_base
        timing = Timing(tuple(moving), rate, in_seconds=suffix in GLTF)
    elif role == "source" and suffix == ".fbx":
        clips.stash_takes(path, new, set(actions))
    if suffix in Y_UP:
        turn(new, Z_UP_FROM_Y_UP.inverted())
        new = [obj for obj in active_scene().objects if obj not in before]
    shown = [obj for obj in new if obj.type in SURFACE_TYPES and obj.visible_get() and not obj.hide_render]
    if object_name:  # Blender adds a number to a name that the other file has taken.
        found = [obj for obj in new if re.fullmatch(re.escape(object_name) + r"(\.\d{3})?", obj.name)]
        shown = parts_of(min(found, key=lambda obj: obj.name)) if found else []
    if not shown:
        wanted = f'object "{object_name}"' if object_name else "mesh or point cloud that Blender can read"
        raise InputError(f"{path.name} holds no {wanted}. Check the file{' and the name' if object_name else ''}.")
    referred = [Path(bpy.path.abspath(library.filepath)) for library in bpy.data.libraries]
    for image in set(bpy.data.images) - images_before:
        if image.filepath and (file_path := find_named(bpy.path.abspath(image.filepath), path.parent)):
            referred.append(file_path)
            if not image.packed_file and not image.library:
                image.filepath = str(file_path)
    return Imported(shown, new, referred, actions, timing)


def check_alembic(path: Path) -> None:
    if path.suffix.lower() == ".abc" and not getattr(bpy.app.build_options, "alembic", False):
        raise InputError(f"{path.name} needs a Blender that was built with Alembic. Use USD or glTF, or blender.org's.")


def turn(objects: list[Object], matrix: Matrix) -> None:
    for obj in objects:
        if obj.parent is None and (is_keyed(obj) or obj.constraints):  # Either would overrule its own matrix.
            obj.parent = bpy.data.objects.new("Root", None)
            obj.matrix_parent_inverse = Matrix()
            obj.parent.matrix_world = matrix
            active_scene().collection.objects.link(obj.parent)
        elif obj.parent is None:
            obj.matrix_world = matrix @ obj.matrix_world
    view_layer().update()


def _import(name: str, suffix: str) -> range:
    """Returns the frames that its caches play over."""
    if suffix == ".abc":
        bpy.ops.wm.alembic_import(filepath=name, set_frame_range=True, as_background_job=False)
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
    for item in theirs.objects if theirs else taken.objects:
        ours.collection.objects.link(item)
        if theirs:
            theirs.view_layers[0].update()
            item.hide_set(not item.visible_get(view_layer=theirs.view_layers[0]))
    if theirs:
        ours.frame_set(theirs.frame_current)
        ours.render.fps, ours.render.fps_base = theirs.render.fps, theirs.render.fps_base
    frames = range((theirs or ours).frame_start, (theirs or ours).frame_end + 1)
    bpy.data.batch_remove(taken.scenes)
    return frames
