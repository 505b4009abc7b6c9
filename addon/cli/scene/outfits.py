"""Refits an outfit's file in an empty scene, and writes it with the new body's rig."""

import argparse
import re
from pathlib import Path
from typing import cast

import bpy
from bpy.types import Armature, Object

from ....core import InputError, Settings
from ....core.files.formats import SCENES, Y_UP, format_of
from ....core.files.landmark_csv import read_rows, to_landmarks
from ....core.files.mesh_file import MeshFile, joined
from ....core.files.paths import identity
from ....core.fitting.report import Report
from ...data import reading
from ...data.access import active_scene, mesh_of
from ...data.modifiers import make_mirror_real
from ...data.skin import area_of
from ...jobs import finishing
from ...jobs.progress import Job
from ...jobs.refit import refit_objects
from ...options import Options
from ...scene.baking.dressing import Images
from ...scene.character import family
from . import looks
from .exporting import shown_file, write_scene
from .importing import Z_UP_FROM_Y_UP, turn
from .loading import empty_scene, load


def write_outfit(
    given: argparse.Namespace, settings: Settings, options: Options, path: Path, inputs: list[Path]
) -> Job[tuple[Report, MeshFile | None]]:
    """For a format that needs no Blender nothing is written, and the clothes are returned."""
    with empty_scene():
        clothes, warnings = load(given.source, given.source_object, "source", inputs)
        is_dressed = identity(given.source) == identity(given.body) and not given.source_object
        old = _body(load(given.body, given.body_object, "source", inputs)[0], given.body)
        if is_dressed:  # The file holds the body too.
            clothes = [obj for obj in clothes if not _is_same(obj, old)]
        parts = load(given.target, given.target_object, "target", inputs)[0]
        is_character = any(map(family.armatures_of, parts))
        new = _body(parts, given.target) if is_character or len(parts) == 1 else _gathered("New Body", parts)
        marks = to_landmarks(read_rows(given.landmarks, len(mesh_of(old).vertices))) if given.landmarks else None
        outfit = _gathered(given.source.name, clothes)
        report = yield from refit_objects(outfit, old, new, settings, options, given.follow_keys, marks)
        clothes = [obj for obj in clothes if obj.type == "MESH" and mesh_of(obj).vertices]
        report["warnings"] += warnings + finishing.apply_fit(clothes[0])
        if format_of(path) not in SCENES:
            files = [
                looks.with_materials((each := shown_file(obj))[0], obj, each[1], Images(), path.parent)
                for obj in clothes
            ]
            return report, joined(files)
        _leave_only(clothes, parts if format_of(path) == ".blend" else [], format_of(path) in Y_UP)
        write_scene(path)
    return report, None


def _is_same(one: Object, other: Object) -> bool:
    return one.type == "MESH" and reading.basis(one).tobytes() == reading.basis(other).tobytes()


def _body(objects: list[Object], path: Path) -> Object:
    """The largest mesh. In these files a pose is only the first frame of some clip."""
    if not (meshes := [obj for obj in objects if obj.type == "MESH"]):
        raise InputError(f"{path.name} holds no mesh. Give the body as one.")
    for rig in family.armatures_of(body := max(meshes, key=area_of)):
        cast(Armature, rig.data).pose_position = "REST"
    return body


def _gathered(name: str, objects: list[Object]) -> bpy.types.Collection:
    active_scene().collection.children.link(collection := bpy.data.collections.new(name))
    for obj in objects:
        collection.objects.link(obj)
    return collection


def _leave_only(clothes: list[Object], body: list[Object], y_up: bool) -> None:
    """And their rig."""
    kept = {*clothes, *body, *(rig for obj in clothes for rig in family.armatures_of(obj))}
    kept |= {above for obj in kept for above in family.ancestors(obj) if above.type != "MESH"}
    worlds = {obj: obj.matrix_world.copy() for obj in kept if obj.parent and obj.parent not in kept}
    bpy.data.batch_remove([obj for obj in bpy.data.objects if obj not in kept])
    for obj, world in worlds.items():
        obj.matrix_world = world
    for obj in kept:
        if obj.type == "ARMATURE":
            obj.name = re.sub(r"\.\d{3}$", "", obj.name)  # The old rig had its name.
            cast(Armature, obj.data).pose_position = "POSE"
        elif y_up and obj.type == "MESH":
            make_mirror_real(obj)
    if y_up:
        turn(list(kept), Z_UP_FROM_Y_UP)
