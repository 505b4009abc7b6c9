"""A mesh file's colours as a Surface takes them."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..mesh.arrays import Array
from .mesh_file import MeshFile, PackedImage

MOST_TEXELS = 2048  # Along a side. The samples that are matched could not show more.


def look_of(file: MeshFile, pixels: Callable[[Path | PackedImage], Array] | None = None) -> dict[str, Any]:
    """Arguments for the Surface of `file.triangles()`: its textures, or else its colours, or nothing.

    Images are read by `pixels`, or else by Pillow.
    """
    paths = [material.colour_image for material in file.materials]
    if "uv" in file.per_corner and (distinct := list(dict.fromkeys(filter(None, paths)))):
        numbers = np.array([distinct.index(path) if path else -1 for path in paths])
        owners = np.repeat(file.per_face.get("material", np.zeros(len(file.sizes), int)), file.sizes)
        uvs = np.column_stack([np.nan_to_num(file.per_corner["uv"]), numbers[owners]])
        for number in np.flatnonzero(numbers >= 0):
            uvs[owners == number, :2] = file.materials[number].placed(uvs[owners == number, :2])
        return {"uvs": uvs[file.triangle_corners()], "texture": list(map(pixels or read_pixels, distinct))}
    if "colour" in file.per_corner:
        return {"colors": per_vertex(file.per_corner["colour"], file.corners, len(file.vertices))}
    return {"colors": file.per_vertex.get("colour")}


def per_vertex(colours: Array, corners: Array, count: int) -> Array:
    """The mean of the corners' colours."""
    sums = np.column_stack([np.bincount(corners, channel, count) for channel in colours.T])
    return sums / np.maximum(np.bincount(corners, minlength=count), 1)[:, None]


def read_pixels(path: Path | PackedImage) -> Array:
    """(H, W, 3) or (H, W), with the top row first."""
    from PIL import Image

    try:
        with Image.open(path if isinstance(path, Path) else io.BytesIO(path.data)) as image:
            image.draft("RGB", (MOST_TEXELS, MOST_TEXELS))  # A JPEG is then decoded at a smaller size.
            plain = image.convert("F") if image.mode[0] in "IF" else image.convert("RGB")
            return np.asarray(plain.reduce(-(-max(image.size) // MOST_TEXELS)))
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        raise InputError(f"The texture {path.name} cannot be read ({error}). Save it as PNG or JPEG.") from None
