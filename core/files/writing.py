"""Writes a mesh in a format that needs no Blender, with the files that go beside it."""

import hashlib
import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from .formats import USD
from .mesh_file import MeshFile, PackedImage
from .mtl import library_bytes
from .obj import obj_bytes, with_own_materials
from .off import off_bytes
from .paths import identity, seen_from
from .ply import ROUNDING, ply_bytes
from .space import ATLAS_MARK, Space
from .stl import stl_bytes
from .vtk import vtk_bytes
from .vtp import vtp_bytes
from .xyz import xyz_bytes

BLURRED = (
    "STL holds single precision, so this far from the origin its vertices are up to {:.2g} off. "
    "Write OBJ, PLY or VTP, which keep their precision."
)
MAPS = "color|normal|mask|displacement|roughness|metallic|occlusion|emission|alpha"
BESIDE = rf"(\.mtl|(_\w+)?_({MAPS})(\.\d{{4}})?\.(png|exr))"  # How a result's other files end.


def side_stem(output: Path, inputs: Iterable[Path]) -> str:
    """How the names of the files beside `output` start: as its own, unless that would make one of them an input."""
    taken = set(map(identity, inputs))
    beside = output.parent.iterdir() if output.parent.is_dir() else ()
    names = [
        path.name for path in beside if path.name.lower().startswith(output.stem.lower()) and identity(path) in taken
    ]
    stems = (output.stem + ("" if n == 0 else "_fit" if n == 1 else f"_fit{n}") for n in count())
    return next(stem for stem in stems if not any(re.fullmatch(re.escape(stem) + BESIDE, name, re.I) for name in names))


def write_mesh(
    path: Path,
    mesh: MeshFile,
    folder: Path,
    stem: str,
    textured: bool = False,
    space: Space = Space(),  # noqa: B008
    mark: str = "",
) -> list[str]:
    """`folder` is where the file will end up, and a `mark` goes into its comment. Returns warnings.

    If it is `textured`, its UVs or materials are new, and are written wherever the format has room.
    """
    comment, suffix = f"SPACE={space.system} {mark}".strip() if space.system else mark, path.suffix.lower()
    if suffix in (*USD, ".obj") or (suffix == ".ply" and textured):
        mesh = unpacked(mesh, path.parent, folder, stem)
    if suffix in USD:
        from .usd_writing import write_usd

        write_usd(path, {path.stem: mesh}, folder, space, comment)
    elif suffix == ".obj":
        _write_obj(path, mesh, folder, stem, textured, comment)
    elif suffix == ".ply":
        maps = [
            seen_from(folder, image) if isinstance(image := material.colour_image, Path) else ""
            for material in mesh.materials
        ]
        path.write_bytes(ply_bytes(mesh, maps if textured else None, comment))
    elif suffix == ".vtp":
        path.write_bytes(vtp_bytes(mesh, mark, space.system))
    else:
        path.write_bytes(
            {".stl": stl_bytes, ".off": off_bytes, ".xyz": xyz_bytes, ".vtk": vtk_bytes}[suffix](mesh, comment)
        )
    error = np.abs(mesh.vertices - mesh.vertices.astype(np.float32)).max() if suffix == ".stl" else 0
    return [BLURRED.format(error)] if error > ROUNDING * np.ptp(mesh.vertices, axis=0).max() else []


def _write_obj(path: Path, mesh: MeshFile, folder: Path, stem: str, textured: bool, comment: str) -> None:
    library = f"{stem}.mtl" if any(material.statements or material.images for material in mesh.materials) else ""
    text = obj_bytes(mesh, library)
    text = re.sub(rb"(?m)^#.*(SPACE=(LPS|RAS)|%s).*\n" % ATLAS_MARK.encode(), b"", text)  # Those were the source's.
    text = with_own_materials(text, mesh) if textured or not mesh.text else text
    path.write_bytes((f"# {comment}\n".encode() if comment else b"") + text)
    if library:
        path.with_name(library).write_bytes(library_bytes(mesh.materials, lambda image: seen_from(folder, image)))


def unpacked(mesh: MeshFile, staging: Path, folder: Path, stem: str) -> MeshFile:
    """With each packed image written into `staging`, and named by where it will end up in `folder`."""

    def file_of(image: Path | PackedImage) -> Path:
        if isinstance(image, Path):
            return image
        name = f"{stem}_{hashlib.sha256(image.data).hexdigest()[:8]}{Path(image.name).suffix}"
        (staging / name).write_bytes(image.data)
        return folder / name

    materials = [
        replace(material, images={word: file_of(image) for word, image in material.images.items()})
        for material in mesh.materials
    ]
    return replace(mesh, materials=materials)
