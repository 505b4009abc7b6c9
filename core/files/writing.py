"""Writes a fitted mesh as OBJ, PLY or STL, with the files that go beside it."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import count
from pathlib import Path

from .mesh_file import Material, MeshFile
from .mtl import library_bytes
from .obj import obj_bytes, with_one_material
from .paths import identity, seen_from
from .ply import ply_bytes
from .stl import stl_bytes

IMAGE_ENDINGS = ("_color.png", "_normal.png")


def side_stem(output: Path, inputs: Iterable[Path]) -> str:
    """How the names of the files beside `output` start: as its own, unless that would make one of them an input."""
    taken = set(map(identity, inputs))
    stems = (output.stem + ("" if n == 0 else "_fit" if n == 1 else f"_fit{n}") for n in count())
    endings = (*IMAGE_ENDINGS, ".mtl")
    return next(stem for stem in stems if not taken & {identity(output.with_name(stem + end)) for end in endings})


def write_mesh(path: Path, mesh: MeshFile, folder: Path, stem: str, baked: bool = False, space: str = "") -> None:
    """`folder` is where the file will end up. If `baked`, its images are beside it. `space` is LPS, RAS or nothing."""
    mark = f"SPACE={space}" * bool(space)
    suffix, (colour, normal) = path.suffix.lower(), (stem + ending for ending in IMAGE_ENDINGS)
    if suffix == ".stl":
        path.write_bytes(stl_bytes(mesh.vertices, mesh.triangles(), mark))
    elif suffix == ".ply":
        path.write_bytes(ply_bytes(mesh, colour * baked, mark))
    else:
        scan = Material("scan", ["Kd 1 1 1"], {"map_Kd": folder / colour, "map_Bump": folder / normal})
        materials = [scan] if baked else mesh.materials
        library = f"{stem}.mtl" if baked or any(one.statements or one.images for one in materials) else ""
        text = re.sub(rb"(?m)^#.*SPACE=(LPS|RAS).*\n", b"", obj_bytes(mesh, library))  # That was the source's.
        path.write_bytes(f"# {mark}\n".encode() * bool(mark) + (with_one_material(text, scan.name) if baked else text))
        if library:
            path.with_name(library).write_bytes(library_bytes(materials, lambda image: seen_from(folder, image)))


def turned_over(mesh: MeshFile) -> MeshFile:
    """With each polygon's corners in the opposite order."""
    order = (2 * mesh.starts + mesh.sizes - 1).repeat(mesh.sizes) - range(len(mesh.corners))
    lines = mesh.text.split(b"\n")
    for index, line in enumerate(lines):
        if line.startswith(b"f "):
            lines[index] = b" ".join([b"f", *line.partition(b"#")[0].split()[:0:-1]])
    per_corner = {name: values[order] for name, values in mesh.per_corner.items()}
    return replace(mesh, corners=mesh.corners[order], per_corner=per_corner, text=b"\n".join(lines))
