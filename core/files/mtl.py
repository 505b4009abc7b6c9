"""The materials of an OBJ file."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from .mesh_file import Material
from .paths import find_named
from .text import encode, verbatim

IMAGE_STATEMENT = re.compile(r"map_\w+|bump|disp|decal|refl|norm", re.IGNORECASE)
IMAGE_OPTIONS = re.compile(r"(-(imfchan\s+\w|type\s+\w+|[a-z]+(\s+(on|off|[-+]?[\d.]+(e[-+]?\d+)?)(?=\s))+)\s+)*")


def find_libraries(names: list[str], obj: Path) -> tuple[list[Path], list[str]]:
    """The libraries that `mtllib` lines name, then the one named like the OBJ, as in Blender; and those not found."""
    found, missing = [], []
    for name in names:
        for reading in ([name], [name.partition(" #")[0]], name.split()):  # One name with spaces, or several.
            if paths := [path for part in reading if (path := find_named(part, obj.parent))]:
                found += paths
                break
        else:
            missing.append(name)
    if namesake := find_named(f"{obj.stem}.mtl", obj.parent):
        return list(dict.fromkeys([*found, namesake])), []
    return list(dict.fromkeys(found)), missing


def read_library(path: Path, obj_folder: Path) -> tuple[dict[str, Material], list[str]]:
    """The materials by name, and the images that were not found."""
    materials: dict[str, Material] = {}
    material, missing, text = Material(""), [], ""
    with suppress(OSError):
        text = verbatim(path.read_bytes())
    for line in text.split("\n"):
        keyword, rest = [*line.strip().split(None, 1), "", ""][:2]
        if keyword == "newmtl":
            materials[rest] = material = Material(rest)
        elif IMAGE_STATEMENT.fullmatch(keyword):
            options = match[0] if (match := IMAGE_OPTIONS.match(rest)) else ""
            name = rest[len(options) :]
            tries = ((text, folder) for text in (name, name.partition(" #")[0]) for folder in (path.parent, obj_folder))
            if image := next(filter(None, (find_named(*attempt) for attempt in tries)), None):
                material.images[f"{keyword} {options}".strip()] = image
            elif name:
                missing.append(name)
        elif keyword:
            material.statements.append(line.strip())
    return materials, missing


def library_bytes(materials: list[Material], name_of: Callable[[Path], str]) -> bytes:
    lines = []
    for material in materials:
        images = (
            f"{statement} {name_of(image)}" for statement, image in material.images.items() if isinstance(image, Path)
        )
        lines += [f"newmtl {material.name}", *material.statements, *images, ""]
    return encode("\n".join(lines))
