"""Mesh files by their extension: reading those that need no Blender, and what can be told of any from its header."""

import json
import mmap
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ..errors import InputError
from ..inputs import check_size, is_finite, left_out_warning
from ..missing_vertices import missing_note, with_missing_placed
from .formats import GLTF, USD, format_of
from .mesh_file import MeshFile
from .mtl import find_libraries, read_library
from .numbers import AmbiguousNumberError
from .obj import declared_count, read_obj
from .off import read_off
from .paths import find_named
from .ply import read_ply
from .ply_elements import MOST_HEADER_BYTES, read_header
from .stl import declared_triangles, read_stl
from .text import as_utf8, decode, plain_text, read_bytes, verbatim
from .vtk import read_vtk
from .vtp import read_vtp
from .xyz import read_xyz

READERS = {
    ".obj": read_obj,
    ".ply": read_ply,
    ".stl": read_stl,
    ".off": read_off,
    ".xyz": read_xyz,
    ".vtk": read_vtk,
    ".vtp": read_vtp,
}
DAMAGED = (ValueError, LookupError, TypeError, AttributeError, OSError)  # The reader proper names the fault.


def read_mesh(path: Path, role: str, look: bool = True, name: str = "") -> MeshFile:
    """A "source" or "target". In a USD stage, `name` chooses the prim."""
    if format_of(path) in USD:
        from .usd import UsdFile

        return without_nan(UsdFile(path, name).mesh(role, look), path, role)
    check_declared_size(path, role)
    data = read_bytes(path)
    try:
        return without_nan(READERS[path.suffix.lower()](data, path, look), path, role)
    except AmbiguousNumberError as error:
        text = plain_text(data)
        found = re.search(rb"(?<![\d.])%s(?!\d)" % re.escape(error.word), text)
        line = text.count(b"\n", 0, found.start() if found else 0) + 1
        raise InputError(f"{path.name}, line {line}: {error}") from None


def without_nan(mesh: MeshFile, path: Path, role: str) -> MeshFile:
    """A target loses its NaN points, with a warning. A source's get a place, with a note."""
    check_size(role, len(mesh.vertices))
    finite = is_finite(mesh.vertices)
    if finite.all():
        return mesh
    if not finite.any():
        raise InputError(f"Each vertex of {path.name} has a NaN or infinite coordinate. Export or copy it again.")
    if role == "source":
        placed = with_missing_placed(mesh.vertices, mesh.triangles())
        return replace(mesh, vertices=placed, notes=[missing_note(~finite)])
    mesh.warnings.append(left_out_warning(int((~finite).sum())))
    return mesh.finite_part()


def check_declared_size(path: Path, role: str) -> None:
    """Refuse a file whose header shows it to be too large, before the rest is read."""
    suffix, start, count = path.suffix.lower(), read_bytes(path, MOST_HEADER_BYTES), 0
    with suppress(*DAMAGED):
        if suffix == ".obj":
            count = declared_count(start, "vertices")
        elif suffix == ".ply" and (header := read_header(as_utf8(start))):
            count = max(element.count for element in header.elements if element.name == "vertex")
        elif suffix == ".stl":  # A surface has at least half as many vertices as triangles.
            count = declared_triangles(start, path.stat().st_size) // 2 * (b"\0" in start)
        elif suffix in (".off", ".vtk") and (found := re.search(rb"(?:OFF|\nPOINTS)\s*(\d+)", start[:2000])):
            count = int(found[1])
        elif suffix in GLTF:  # Of several meshes only one may be wanted, so the smallest counts.
            tree = gltf_tree(path)
            places = ({part["attributes"]["POSITION"] for part in mesh["primitives"]} for mesh in tree["meshes"])
            count = min(sum(int(tree["accessors"][index]["count"]) for index in indices) for indices in places)
    check_size(role, count)


def gltf_tree(path: Path) -> Any:
    start = read_bytes(path, 20)
    if start.startswith(b"glTF"):
        return json.loads(read_bytes(path, 20 + int.from_bytes(start[12:16], "little"))[20:])
    return json.loads(decode(read_bytes(path)))


def referred_files(path: Path) -> list[Path]:
    """The material libraries, images and buffers that a file names, and that exist. Not a .blend's."""
    suffix, names, found = path.suffix.lower(), [], []
    with suppress(*DAMAGED), path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if suffix == ".obj":
            text = as_utf8(data[:]) if b"\0" in data[:8] else data
            found = find_libraries(
                [verbatim(name).strip() for name in re.findall(rb"mtllib[ \t]([^\r\n]*)", text)], path
            )[0]
            materials = [material for library in found for material in read_library(library, path.parent)[0].values()]
            found += [image for material in materials for image in material.images.values() if isinstance(image, Path)]
        elif suffix == ".ply" and (header := read_header(as_utf8(data[:MOST_HEADER_BYTES]))):
            names = header.textures
        elif suffix == ".fbx":
            for match in re.finditer(rb"File[nN]ameS(....)", data, re.DOTALL):
                names.append(verbatim(data[match.end() : match.end() + min(int.from_bytes(match[1], "little"), 4096)]))
        elif suffix in USD:
            from .usd import UsdFile

            found = UsdFile(path).referred_files() if format_of(path) != ".usdz" else []
        elif suffix in GLTF:
            tree = gltf_tree(path)
            uris = [entry.get("uri", "data:") for kind in ("buffers", "images") for entry in tree.get(kind, ())]
            names = [unquote(uri) for uri in uris if not uri.startswith("data:")]
    return found + [one for name in names if (one := find_named(name, path.parent))]
