"""Writes a fitted mesh as OBJ, PLY or STL, with the files that go beside it."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import count
from pathlib import Path

from .mesh_file import MeshFile
from .mtl import library_bytes
from .obj import obj_bytes, with_own_materials
from .paths import identity, seen_from
from .ply import ply_bytes
from .stl import stl_bytes

BESIDE = r"(\.mtl|(_\w+)?_(color|normal|mask|displacement)(\.\d{4})?\.(png|exr))"  # How a result's other files end.


def side_stem(output: Path, inputs: Iterable[Path]) -> str:
    """How the names of the files beside `output` start: as its own, unless that would make one of them an input."""
    taken = set(map(identity, inputs))
    beside = output.parent.iterdir() if output.parent.is_dir() else ()
    names = [one.name for one in beside if one.name.lower().startswith(output.stem.lower()) and identity(one) in taken]
    stems = (output.stem + ("" if n == 0 else "_fit" if n == 1 else f"_fit{n}") for n in count())
    return next(stem for stem in stems if not any(re.fullmatch(re.escape(stem) + BESIDE, name, re.I) for name in names))


def write_mesh(path: Path, mesh: MeshFile, folder: Path, stem: str, textured: bool = False, space: str = "") -> None:
    """`folder` is where the file will end up. `space` is LPS, RAS or nothing.

    If it is `textured`, its UVs or materials are new, and are written wherever the format has room.
    """
    mark, suffix = f"SPACE={space}" * bool(space), path.suffix.lower()
    if suffix == ".stl":
        path.write_bytes(stl_bytes(mesh.vertices, mesh.triangles(), mark))
    elif suffix == ".ply":
        maps = [one.images.get("map_Kd") for one in mesh.materials * textured]
        path.write_bytes(
            ply_bytes(mesh, [seen_from(folder, one) if one else "" for one in maps] if textured else None, mark)
        )
    else:
        library = f"{stem}.mtl" * any(one.statements or one.images for one in mesh.materials)
        text = re.sub(rb"(?m)^#.*SPACE=(LPS|RAS).*\n", b"", obj_bytes(mesh, library))  # That was the source's.
        path.write_bytes(f"# {mark}\n".encode() * bool(mark) + (with_own_materials(text, mesh) if textured else text))
        if library:
            path.with_name(library).write_bytes(library_bytes(mesh.materials, lambda image: seen_from(folder, image)))


def turned_over(mesh: MeshFile) -> MeshFile:
    """With each polygon's corners in the opposite order."""
    order = (2 * mesh.starts + mesh.sizes - 1).repeat(mesh.sizes) - range(len(mesh.corners))
    lines = mesh.text.split(b"\n")
    for index, line in enumerate(lines):
        if line.startswith(b"f "):
            lines[index] = b" ".join([b"f", *line.partition(b"#")[0].split()[:0:-1]])
    per_corner = {name: values[order] for name, values in mesh.per_corner.items()}
    return replace(mesh, corners=mesh.corners[order], per_corner=per_corner, text=b"\n".join(lines))
