"""Puts models into a Blender scene, and takes pictures of them."""

from pathlib import Path
from typing import Any

import bpy
import numpy as np
from mathutils import Vector

from snugfit.core.files.formats import SCENES, format_of
from snugfit.core.files.meshes import read_mesh
from snugfit.core.mesh.arrays import Array

OPERATORS: Any = bpy.ops.snugfit  # type: ignore[attr-defined]


def empty_scene() -> Any:
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    return bpy.context.scene


def add_object(name: str, vertices: Array, polygons: Any = (), uvs: Array | None = None) -> Any:
    mesh: Any = bpy.data.meshes.new(name)
    mesh.from_pydata(vertices.tolist(), [], [[int(corner) for corner in face] for face in polygons])
    if uvs is not None:
        mesh.uv_layers.new().data.foreach_set("uv", uvs.astype(np.float32).ravel())
    obj = bpy.data.objects.new(name, mesh)
    scene: Any = bpy.context.scene
    scene.collection.objects.link(obj)
    return obj


def paint(obj: Any, colours: Array) -> None:
    attribute = obj.data.color_attributes.new("Color", "FLOAT_COLOR", "POINT")
    attribute.data.foreach_set("color_srgb", np.insert(colours, 3, 1, axis=1).astype(np.float32).ravel())


def shown(obj: Any) -> Array:
    """The vertices as the viewport has them, in world space."""
    vertices = obj.evaluated_get(bpy.context.evaluated_depsgraph_get()).data.vertices
    local = np.empty(3 * len(vertices), np.float32)
    vertices.foreach_get("co", local)
    matrix = np.array(obj.matrix_world, float)
    return local.reshape(-1, 3) @ matrix[:3, :3].T + matrix[:3, 3]


def add_wires(obj: Any, thickness: float) -> None:
    """Show the mesh's edges in a render."""
    for name, colour in (("Skin", (0.95, 0.62, 0.35, 1)), ("Wire", (0.12, 0.06, 0.03, 1))):
        obj.data.materials.append(bpy.data.materials.new(name))
        obj.data.materials[-1].diffuse_color = colour
    wires = obj.modifiers.new("Wires", "WIREFRAME")
    wires.thickness, wires.use_replace, wires.material_offset, wires.use_even_offset = thickness, False, 1, False


def add_label(words: str, place: Any, size: float) -> None:
    """Upright, and read from -Y."""
    text: Any = bpy.data.curves.new(words, "FONT")
    text.body, text.size, text.align_x = words, size, "CENTER"
    label: Any = bpy.data.objects.new(words, text)
    label.location, label.rotation_euler.x = place, np.pi / 2
    scene: Any = bpy.context.scene
    scene.collection.objects.link(label)


def render(path: Path, centre: Any, towards_camera: Any, width: float, pixels: tuple[int, int]) -> None:
    """An orthographic picture with Z up, `width` scene units across."""
    scene: Any = bpy.context.scene
    if scene.camera is None:
        scene.camera = bpy.data.objects.new("Camera", bpy.data.cameras.new("Camera"))
        scene.collection.objects.link(scene.camera)
    camera, direction = scene.camera, Vector(towards_camera).normalized()
    camera.location, camera.rotation_euler = (
        Vector(centre) + 3 * width * direction,
        direction.to_track_quat("Z", "Y").to_euler(),
    )
    camera.data.type, camera.data.ortho_scale = "ORTHO", width
    camera.data.clip_start, camera.data.clip_end = width, 5 * width
    scene.world = scene.world or bpy.data.worlds.new("World")
    scene.world.color, scene.view_settings.view_transform = (0.03, 0.03, 0.035), "Standard"
    scene.render.engine, scene.render.filepath = "BLENDER_WORKBENCH", str(path)
    scene.render.resolution_x, scene.render.resolution_y = pixels
    bpy.ops.render.render(write_still=True)


def import_any(path: Path, role: str = "source") -> list[bpy.types.Object]:
    """The meshes of a file of any format, in its own coordinates."""
    from snugfit.addon.cli.scene.building import build_object
    from snugfit.addon.cli.scene.importing import import_file

    if format_of(path) in SCENES:
        return import_file(path, role=role).objects
    return [build_object(path.stem, read_mesh(path, role), np.zeros(3))]
