"""What a mesh file's coordinates mean: which way is up, their unit, and whether they are LPS or RAS."""

import re
from dataclasses import dataclass
from pathlib import Path

from .formats import GLTF, USD, Y_UP
from .text import read_bytes
from .vtp import vtp_system

MARKED_WITHIN = 1000
ANYWHERE = (*GLTF, ".fbx", ".off", ".xyz")  # These hold a mark as a property or at their end, and not in a header.
ATLAS_MARK = "snugfit_deviations"  # The name of an atlas's property, and in other formats a word of their comment.


@dataclass(frozen=True)
class Space:
    system: str = ""  # "LPS" or "RAS", if the file says. 3D Slicer does.
    up: str = "Z"
    metres: float = 1.0  # In one unit. Only USD says.


def marks_of(path: Path) -> bytes:
    """The part of a file in which a comment or a property would be."""
    if path.suffix.lower() in USD:
        from .usd import UsdFile

        return UsdFile(path).comment.encode()
    return read_bytes(path, -1 if path.suffix.lower() in ANYWHERE else MARKED_WITHIN)


def system_of(path: Path) -> str:
    if path.suffix.lower() == ".vtp" and b"SPACE" in read_bytes(path, MARKED_WITHIN):
        return vtp_system(read_bytes(path))
    found = re.search(rb"SPACE=(LPS|RAS)", marks_of(path))
    return found[1].decode() if found else ""


def space_of(path: Path) -> Space:
    if path.suffix.lower() in USD:
        from .usd import UsdFile

        return Space(system_of(path), *UsdFile(path).axes)
    return Space(system_of(path), "Y" if path.suffix.lower() in (*Y_UP, ".obj") else "Z")


def unit_of(path: Path) -> str:
    """Its name, if the file or its format says. 3D Slicer, which marks its files, works in millimetres."""
    space = space_of(path)
    if path.suffix.lower() in (*USD, *GLTF):
        return {1.0: "metres", 0.01: "centimetres", 0.001: "millimetres"}.get(space.metres, "")
    return "millimetres" if space.system else ""
