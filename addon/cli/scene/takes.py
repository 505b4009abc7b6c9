"""A take in the formats that Blender writes."""

from dataclasses import replace
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Object
from mathutils import Matrix

from ....core import InputError, Result
from ....core.files.formats import GLTF, Y_UP
from ....core.files.gltf_takes import add_take
from ....core.files.mesh_file import MeshFile, origin_of
from ....core.files.timing import Timing
from ....core.mesh.arrays import Array
from ...data import animation, arrays
from ...data.access import active_scene, mesh_of, view_layer
from ...data.copies import plain_copy
from ...scene.baking import slots
from ...scene.baking.dressing import Images
from ...scene.character import family
from ..frames import Frame, Take
from . import clips, looks
from .building import file_of
from .exporting import exporting, shown_file
from .importing import Z_UP_FROM_Y_UP, check_alembic


def _meshes_of(source: Object) -> list[Object]:
    others = (member for member in family.family_of(source) if member.type == "MESH" and mesh_of(member).vertices)
    return [source, *sorted(others, key=lambda member: member.name)]


def shown_shapes(source: Object) -> list[Array]:
    """Of the source and its family, in the world."""
    return [shown_file(mesh)[0].vertices for mesh in _meshes_of(source)]


def mesh_files(source: Object) -> dict[str, MeshFile]:
    """The same meshes, with their materials, by name."""
    copies = {mesh.name: plain_copy(mesh) for mesh in _meshes_of(source)}
    return {
        name: looks.with_materials(file_of(copy), copy, slots.slots_now(copy), Images(), Path())
        for name, copy in copies.items()
    }


def timing_for(timing: Timing, suffix: str) -> Timing:
    """In frames that Blender can play. Its FBX importer adds a frame to every time, so one is taken off."""
    timing = timing.for_gltf() if suffix in GLTF else timing.in_frames()
    first = max(timing.codes[0] - (suffix == ".fbx"), 0)
    return replace(timing, codes=tuple(code - timing.codes[0] + first for code in timing.codes))


def frames_in_scene(timing: Timing, source: Path, suffix: str) -> list[float]:
    """Sets the scene up to play them. Clips that a source has in frames keep their rate, and the take is retimed."""
    scene = active_scene()
    keeps_rate = source.suffix.lower() not in GLTF and bool(bpy.data.actions)
    rate = scene.render.fps / scene.render.fps_base if keeps_rate else timing.rate
    clips.set_rate(rate, suffix)
    frames = [code * rate / timing.rate for code in timing.codes]
    scene.frame_start, scene.frame_end = round(frames[0]), round(frames[-1])
    scene.frame_set(scene.frame_start)
    return frames


def result_of(frame: Frame) -> Result:
    """As much of a posed frame's result as the scene needs."""
    figures = dict.fromkeys(("iterations", "mean_distance", "distance_95", "matched_share", "folds", "seconds"), 0)
    count = len(frame.positions)
    return Result(
        positions=frame.positions,
        pose=frame.pose,
        distances=np.zeros(count),
        stretch=np.ones(count),
        converged=True,
        warnings=(),
        history=(),
        **figures,  # type: ignore[arg-type]
    )


def write_shapes(source: Object, take: Take, timing: Timing, path: Path) -> None:
    """A shape for each frame. `source` is as its file has it, and the scene is not kept."""
    check_alembic(path)
    scene, suffix, first = active_scene(), path.suffix.lower(), next(iter(take))
    meshes = {mesh.name: plain_copy(mesh) for mesh in _meshes_of(source)}
    bpy.data.batch_remove([other for other in bpy.data.objects if other not in meshes.values()])
    upright = np.array(Z_UP_FROM_Y_UP if suffix in Y_UP else Matrix()).round()[:3, :3]
    origins = [origin_of(shape) for shape in first.shapes]  # A take far from the origin keeps its precision.

    def local(frame: Frame) -> list[Array]:
        for (name, mesh), shape in zip(meshes.items(), frame.shapes, strict=True):
            if len(shape) != len(mesh_of(mesh).vertices):
                raise InputError(f'The Mirror modifier of "{name}" merges otherwise in some frames. Apply it.')
        return [shape - origin for shape, origin in zip(frame.shapes, origins, strict=True)]

    for (name, mesh), shape, origin in zip(meshes.items(), local(first), origins, strict=True):
        mesh.name, mesh.location = name, upright @ origin
        arrays.fill(mesh_of(mesh).vertices, "co", shape @ upright.T)
        if first.mirrored:
            mesh_of(mesh).flip_normals()
    frames = [round(code) for code in timing.codes]
    scene.frame_start, scene.frame_end = frames[0], frames[-1]
    clips.set_rate(timing.rate, suffix)
    for place, frame in enumerate(take) if suffix not in GLTF else ():
        for mesh, shape in zip(meshes.values(), local(frame), strict=True):
            if not place:
                mesh.shape_key_add(name="Basis", from_mix=False)
            block = mesh.shape_key_add(name=f"Frame {frames[place]}", from_mix=False)
            arrays.fill(block.points, "co", shape @ upright.T)
            animation.animate(block, dict.fromkeys(frames[max(place - 1, 0) : place + 2], 0.0) | {frames[place]: 1.0})
    scene.frame_set(frames[0])
    view_layer().update()
    with exporting(path) as written:
        _export(written)
        if suffix in GLTF:  # Blender's exporter would take many times as long over the frames.
            add_take(written, [mesh.name for mesh in meshes.values()], map(local, take), timing)


def _export(path: Path) -> None:
    scene, name = active_scene(), str(path)
    if path.suffix == ".abc":
        bpy.ops.wm.alembic_export(
            filepath=name, start=scene.frame_start, end=scene.frame_end, face_sets=True, as_background_job=False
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
        bpy.ops.export_scene.gltf(filepath=name, export_format=kind, use_mesh_vertices=True, export_animations=False)
