"""Whether a mesh file is in LPS or in RAS. 3D Slicer notes it in the header of a mesh that it saves."""

import re
from pathlib import Path

from .text import read_bytes

MARKED_WITHIN = 1000
ANYWHERE = (".glb", ".gltf", ".fbx")  # These hold it as a property, and not in a header.


def space_of(path: Path) -> str:
    """ "LPS" or "RAS", or nothing if it does not say."""
    found = re.search(rb"SPACE=(LPS|RAS)", read_bytes(path, -1 if path.suffix.lower() in ANYWHERE else MARKED_WITHIN))
    return found[1].decode() if found else ""
