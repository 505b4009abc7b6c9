"""An object's colour as arrays: the images that feed its materials' base colour, or else its colour attribute."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from ...core.errors import InputError
from ...core.files.look import MOST_TEXELS, per_vertex
from ...core.mesh.arrays import Array
from .access import active_scene
from .arrays import array, corner_vertices
from .materials import colour_image


@dataclass
class Look:
    colours: Array | None = None  # Per vertex.
    uvs: Array | None = None  # Per corner of each triangle: u, v, and which of the images, or -1.
    images: list[Array] = field(default_factory=list)


def as_arguments(parts: list[tuple[Look, int, int]]) -> dict[str, Any]:
    """For the Surface that joins these parts, each with its numbers of vertices and triangles. Textures go first."""
    images, uvs = list[Array](), []
    if any(look.images for look, _, _ in parts):
        for look, _, count in parts:
            uvs.append(np.full((count, 3, 3), -1, np.float32) if look.uvs is None else look.uvs.copy())
            uvs[-1][..., 2] += len(images) * (uvs[-1][..., 2] >= 0)
            images += look.images
        return {"uvs": np.concatenate(uvs), "texture": images}
    if all(look.colours is None for look, _, _ in parts):
        return {}
    colours = [np.zeros((count, 3)) if look.colours is None else look.colours for look, count, _ in parts]
    return {"colors": np.concatenate(colours)}


def look_of(item: Any, data: Any) -> Look:
    """`data` is the object's mesh or point cloud."""
    look = _textured(item, data) if getattr(data, "uv_layers", None) and len(data.polygons) else Look()
    attributes = [each for each in data.color_attributes if each.domain in ("POINT", "CORNER")]
    if not look.images and attributes:
        active: Any = getattr(data.color_attributes, "active_color", None)
        attribute = active if active in attributes else attributes[0]
        look.colours = np.nan_to_num(array(attribute.data, "color_srgb", 4)[:, :3], posinf=0, neginf=0)
        if attribute.domain == "CORNER":
            look.colours = per_vertex(look.colours, corner_vertices(data), len(data.vertices))
    return look


def _textured(item: Any, mesh: Any) -> Look:
    corners = array(mesh.loop_triangles, "loops", 3, np.uint32)
    slots = array(mesh.loop_triangles, "material_index", 1, np.int32).clip(0, max(len(item.material_slots) - 1, 0))
    uvs, images, numbers = np.full((len(corners), 3, 3), -1, np.float32), list[Array](), dict[Any, int]()
    for index, slot in enumerate(item.material_slots):
        node, faces = colour_image(slot.material and slot.material.original), np.flatnonzero(slots == index)
        if node is None or not len(faces):
            continue
        uvs[faces, :, :2] = places = _coordinates(node, mesh)[corners[faces]]
        tiles = 1001 + np.floor(places.mean(axis=1)) @ (1, 10)
        for tile, path in _files(node):
            if (node.image, tile) not in numbers:
                numbers[node.image, tile] = len(images)
                images.append(_pixels(node.image, path, tile))
            uvs[faces[tiles == tile] if tile else faces, :, 2] = numbers[node.image, tile]
    return Look(None, uvs, images) if images else Look()


def _coordinates(node: Any, mesh: Any) -> Array:
    """Per corner, as the node is given them: by a UV Map node, through Mapping nodes, or by the render's UV map."""
    links = node.inputs["Vector"].links
    feed = links[0].from_node if links else None
    if feed and feed.type == "MAPPING" and feed.vector_type == "POINT":
        shift, (_, _, angle), scale = (feed.inputs[name].default_value for name in ("Location", "Rotation", "Scale"))
        turn = np.array([(np.cos(angle), np.sin(angle)), (-np.sin(angle), np.cos(angle))])
        return (_coordinates(feed, mesh) * scale[:2]) @ turn + shift[:2]
    layers = mesh.uv_layers
    layer = layers.get(getattr(feed, "uv_map", "")) or next(
        (layer for layer in layers if layer.active_render), layers[0]
    )
    return np.nan_to_num(array(layer.uv, "vector", 2), posinf=0, neginf=0)


def _files(node: Any) -> Iterator[tuple[int, str]]:
    """Each UDIM tile's number, or 0, and the file to read where the image's own pixels are not the ones shown."""
    image, user = node.image, node.image_user
    path = bpy.path.abspath(image.filepath, library=image.library)
    if image.source == "MOVIE":
        raise InputError(f'Match Color cannot read the movie "{image.name}". Use an image sequence.')
    if image.source == "TILED":
        for index, tile in enumerate(image.tiles):
            row, column = divmod(tile.number - 1001, 10)
            named = path.replace("<UDIM>", str(tile.number)).replace("<UVTILE>", f"u{column + 1}_v{row + 1}")
            yield tile.number, named if index else ""
    elif image.source == "SEQUENCE":
        frame, count = active_scene().frame_current - user.frame_start, max(user.frame_duration, 1)
        frame = 1 + user.frame_offset + (frame % count if user.use_cyclic else min(max(frame, 0), count - 1))
        stem = re.sub(r"\d+(?=\D*$)", lambda digits: f"{frame:0{len(digits[0])}}", Path(path).stem)
        yield 0, str(Path(path).with_stem(stem))
    else:
        yield 0, ""


def pixels_of_file(path: Path) -> Array:
    image = bpy.data.images.load(str(path))
    try:
        return _pixels(image, "", 0)
    finally:
        bpy.data.images.remove(image)


def _pixels(given: Any, path: str, tile: int) -> Array:
    """With the top row first."""
    image = given
    try:
        if packed := next((file for file in given.packed_files if file.tile_number == tile and path), None):
            image = bpy.data.images.new("Snugfit", 1, 1)
            image.pack(data=packed.packed_file.data, data_len=packed.packed_file.size)
            image.source = "FILE"
        elif path:
            image = bpy.data.images.load(path) if Path(path).is_file() else None
        if image is None or not image.size[0]:
            name = Path(path or given.filepath).name or given.name
            raise InputError(
                f"Match Color cannot read the image {name}. Use File > External Data > Find Missing Files."
            )
        if (shrink := max(image.size) / MOST_TEXELS) > 1 and not image.is_dirty:  # A copy would lack what was painted.
            size = [max(int(side / shrink), 1) for side in image.size]
            image = given.copy() if image == given else image
            image.scale(*size)
        pixels = np.empty((*image.size[:][::-1], image.channels), np.float32)
        image.pixels.foreach_get(pixels.ravel())
        pixels = pixels[::-1, :, :3]
        return np.maximum(pixels, 0) ** (1 / 2.2) if image.is_float else pixels  # As 8-bit images and attributes are.
    finally:
        if image not in (None, given):
            bpy.data.images.remove(image)
