"""Blender's images as arrays."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy.types import Image, ShaderNodeTexImage

from ...core.errors import InputError
from ...core.mesh.arrays import Array
from ...core.transfer.baking.looks import Picture
from .access import active_scene


def pictures_of(node: ShaderNodeTexImage, most: float) -> dict[int, Picture]:
    """By UDIM number, or one under 0; with no more than `most` pixels along a side."""
    assert node.image
    return {tile: _picture(node.image, path, tile, most) for tile, path in _files(node.image, node)}


def picture_of_file(path: Path, most: float) -> Picture:
    image = bpy.data.images.load(str(path))
    try:
        return _picture(image, "", 0, most)
    finally:
        bpy.data.images.remove(image)


def as_seen(picture: Picture) -> Array:
    """(H, W, 3), with the top row first, and about as 8-bit images and colour attributes are."""
    pixels = picture.pixels[::-1, :, :3]
    return pixels / np.float32(255) if pixels.dtype == np.uint8 else np.maximum(pixels, 0) ** (1 / 2.2)


def _files(image: Image, node: ShaderNodeTexImage) -> Iterator[tuple[int, str]]:
    """Each UDIM tile's number, or 0, and the file to read where the image's own pixels are not the ones shown."""
    path, user = bpy.path.abspath(image.filepath, library=image.library), node.image_user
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


def _picture(given: Image, path: str, tile: int, most: float) -> Picture:
    image: Any = given  # Or None, for a file that is missing.
    try:
        if packed := next((file.packed_file for file in given.packed_files if file.tile_number == tile and path), None):
            image = bpy.data.images.new("Snugfit", 1, 1)
            image.pack(data=packed.data, data_len=packed.size)
            image.source = "FILE"
        elif path:
            image = bpy.data.images.load(path) if Path(path).is_file() else None
        if image is None or not (size := np.array(image.size))[0]:
            name = Path(path or given.filepath).name or given.name
            raise InputError(f"Snugfit cannot read the image {name}. Use File > External Data > Find Missing Files.")
        if size.max() > most and not image.is_dirty:  # A copy would lack what was painted.
            size = np.maximum(size * most // size.max(), 1).astype(int)
            image = given.copy() if image == given else image
            image.scale(*size.tolist())
        pixels = np.empty((size[1], size[0], image.channels), np.float32)
        image.pixels.foreach_get(pixels.ravel())
        if image.channels < 4:
            pixels = np.dstack(
                [pixels[..., [0, 0, 0]] if image.channels < 3 else pixels, np.ones(pixels.shape[:2], "f")]
            )
        if image.is_float:
            if given.alpha_mode in ("STRAIGHT", "PREMUL"):  # Blender keeps floats multiplied by their alpha.
                pixels[..., :3] /= np.where(pixels[..., 3:] > 0, pixels[..., 3:], 1)
            return Picture(pixels, False)
        pixels *= 255
        pixels += 0.5
        return Picture(pixels.astype(np.uint8), "srgb" in getattr(given.colorspace_settings, "name", "").lower())
    finally:
        if image is not None and image != given:
            bpy.data.images.remove(image)
