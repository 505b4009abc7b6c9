"""The mesh formats by their extensions, and what each can do."""

from importlib.util import find_spec
from pathlib import Path

from ..errors import InputError

PLAIN = (".obj", ".ply", ".stl", ".off", ".xyz", ".vtk", ".vtp")  # One still mesh.
USD = (".usd", ".usda", ".usdc", ".usdz")
GLTF = (".glb", ".gltf", ".vrm")
SCENES = (*GLTF, ".fbx", ".abc", ".blend")  # Only Blender reads and writes these.
KNOWN = (*PLAIN, *USD, *SCENES)
ANIMATED = (*USD, ".abc", ".glb", ".gltf", ".fbx", ".blend")
HOLD_MEASURED = (".ply", ".vtp")  # A result in these has the vertex property "measured".
Y_UP = (*GLTF, ".fbx", ".abc")


def listed(suffixes: tuple[str, ...] = KNOWN) -> str:
    return ", ".join(suffix[1:] for suffix in suffixes)


def format_of(path: Path) -> str:
    """Its extension, in small letters. Raises InputError unless that is a known one."""
    if (suffix := path.suffix.lower()) not in KNOWN:
        raise InputError(f"{path.name} has no known extension. Use one of: {listed()}.")
    if suffix in USD and not find_spec("pxr"):
        raise InputError(f"{path.name} needs Pixar's USD library, which is not installed. Run: pip install usd-core")
    return suffix
