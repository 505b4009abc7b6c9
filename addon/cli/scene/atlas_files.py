"""Writes an atlas's object, and nothing else of the scene, to a file."""

from dataclasses import replace
from pathlib import Path

import bpy
from bpy.types import Object

from ....core.files.formats import SCENES, Y_UP
from ....core.files.space import ATLAS_MARK, Space
from ....core.files.writing import write_mesh
from ...data import reading
from ...data.access import active_scene, mesh_of, panel, view_layer
from .building import file_of
from .exporting import write_scene
from .importing import Z_UP_FROM_Y_UP, turn


def write_atlas(atlas: Object, path: Path, folder: Path, stem: str, space: Space, smooth: bool) -> None:
    """The scene is not kept. With flat faces, glTF would give each its own vertices, so they may be made `smooth`."""
    suffix, mesh = path.suffix.lower(), mesh_of(atlas)
    bpy.data.batch_remove([obj for obj in bpy.data.objects if obj != atlas])
    atlas.name = mesh.name = mesh.name.removesuffix(".001")
    view_layer().update()
    if suffix not in SCENES:
        file = file_of(atlas)
        write_mesh(
            path,
            replace(file, vertices=reading.transform(atlas.matrix_world, file.vertices)),
            folder,
            stem,
            space=space,
            mark=ATLAS_MARK,
        )
        return
    if smooth:
        mesh.shade_smooth()
    if suffix in Y_UP:
        turn([atlas], Z_UP_FROM_Y_UP)
    if space.system == "RAS":
        (atlas if suffix == ".fbx" else active_scene())["SPACE"] = f"SPACE={space.system}"
    if suffix == ".blend":
        panel().source, panel().use_shapes = atlas, len(reading.live_keys(atlas, set())) > 0
    write_scene(path)
