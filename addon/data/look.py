"""An object's colour as a fit takes it: the images that feed its materials' colour, or else its colour attribute."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from bpy.types import Mesh, PointCloud

from ...core.files import splats
from ...core.files.look import MOST_TEXELS, per_vertex
from ...core.mesh.arrays import Array
from ...core.transfer.baking.looks import COLOUR, Texture
from .arrays import array, attribute, corner_vertices
from .materials import colour_image
from .parts import Part
from .pictures import as_seen
from .shading import Shading, UnreadableError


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


def look_of(part: Part) -> Look:
    look = _textured(part, part.data) if isinstance(part.data, Mesh) and part.data.uv_layers else Look()
    return look if look.images else Look(point_colours(part.data))


def point_colours(data: Mesh | PointCloud) -> Array | None:
    """sRGB, (N, 3): of its active colour attribute, or of its splats."""
    if (stand_ins := splats_of(data)) is not None:
        return splats.colours_of(np.column_stack([attribute(data, name) for name in splats.HARMONICS]))[stand_ins]  # type: ignore[misc]
    if not (attributes := [each for each in data.color_attributes if each.domain in ("POINT", "CORNER")]):
        return None
    active: Any = getattr(data.color_attributes, "active_color", None)
    active = active if active in attributes else attributes[0]
    colours = np.nan_to_num(array(active.data, "color_srgb", 4)[:, :3], posinf=0, neginf=0)
    return (
        per_vertex(colours, corner_vertices(data), len(data.vertices))
        if isinstance(data, Mesh) and active.domain == "CORNER"
        else colours
    )


def splats_of(data: Mesh | PointCloud) -> Array | None:
    """The stand-in of each point, if they are Gaussian splats."""
    is_splats = all(name in data.attributes for name in splats.HARMONICS) and not getattr(data, "polygons", None)
    return splats.stand_ins(opacity) if is_splats and (opacity := attribute(data, "opacity")) is not None else None


def _textured(part: Part, mesh: Mesh) -> Look:
    shading, images = Shading(mesh, corners := part.corners, part.matrix), list[Array]()
    uvs, numbers = np.full((len(corners), 3, 3), -1, np.float32), dict[object, dict[int, int]]()
    for material, faces in part.materials():
        try:
            values = list(shading.channel(material, COLOUR).upstream())
        except UnreadableError:  # Only contrast is matched, so the image will do without what is done to it.
            values = [shading.texture(node)] if (node := colour_image(material)) else []
        if not (texture := next((value for value in values if isinstance(value, Texture)), None)):
            continue
        places = texture.uvs_at_corners(faces)
        uvs[faces, :, :2] = places = places.clip(0, 1) if texture.extension in ("EXTEND", "CLIP") else places
        if texture.name not in numbers:
            pictures = texture.load(MOST_TEXELS)
            numbers[texture.name] = {tile: len(images) + index for index, tile in enumerate(pictures)}
            images += map(as_seen, pictures.values())
        tiles = 1001 + np.floor(places.mean(axis=1)) @ (1, 10)
        for tile, number in numbers[texture.name].items():
            uvs[faces[tiles == tile] if tile else faces, :, 2] = number
    return Look(None, uvs, images) if images else Look()
