"""Reads and writes STL files. Corners in one place are one vertex, numbered as they first occur, as in Blender."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array, cross, number_rows, unit
from .mesh_file import MeshFile, cut_short
from .numbers import numbers_by_line
from .text import narrow, plain_text

FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("extra", "<u2")])
HEADER = 84  # Bytes, of which the last four count the triangles.


def declared_triangles(start: bytes, size: int) -> int:
    """How many the header of a binary file of `size` bytes counts, if there is room for them; otherwise 0."""
    count = int.from_bytes(start[80:HEADER], "little")
    return count if HEADER + FACET.itemsize * count <= size else 0


def read_stl(data: bytes, path: Path, look: bool = True) -> MeshFile:
    count = declared_triangles(data, len(data))
    is_text = re.match(rb"(?i)\s*(#.*\s*)*(solid|facet)", start := narrow(data[:400])) and b"\0" not in start.rstrip(
        b"\0"
    )
    if count and (HEADER + FACET.itemsize * count == len(data) or not is_text):
        corners = np.frombuffer(data, FACET, count, HEADER)["corners"].reshape(-1, 3)
    elif is_text:
        corners = _text_corners(plain_text(data).lower(), path.name)
    elif b"\0" not in data[:HEADER]:
        raise InputError(f"{path.name} is not a .stl file. Check that its extension matches its format.")
    elif len(data) > HEADER and not any(data[80:HEADER]) and (len(data) - HEADER) % FACET.itemsize == 0:
        corners = np.frombuffer(data, FACET, -1, HEADER)["corners"].reshape(-1, 3)  # Its writer never counted.
    else:
        raise cut_short(path.name)
    with np.errstate(invalid="ignore"):
        numbers = number_rows(corners + np.float32(0))
        firsts = np.full(numbers.max(initial=-1) + 1, len(numbers))
        firsts[numbers[::-1]] = np.arange(len(numbers))[::-1]
        order = np.argsort(firsts)
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order))
        mesh = MeshFile(corners[firsts[order]].astype(float), np.full(len(corners) // 3, 3), ranks[numbers])
    return mesh.checked(path.name)


def _text_corners(text: bytes, name: str) -> Array:
    found = re.findall(rb"vertex[ \t]+(\S+[ \t]+\S+[ \t]+\S+)", text[text.find(b"loop") :])
    try:
        values = numbers_by_line(b"\n".join([*found, b""]))[0]
    except ValueError:
        raise cut_short(name) from None
    if len(values) != 3 * len(found) or len(found) % 3 or not re.search(rb"end\s*solid", text[text.rfind(b"loop") :]):
        raise cut_short(name)
    with np.errstate(over="ignore"):
        return values.reshape(-1, 3).astype(np.float32)


def stl_bytes(vertices: Array, triangles: Array) -> bytes:
    facets, corners = np.zeros(len(triangles), FACET), vertices[triangles]
    facets["corners"] = corners
    facets["normal"] = unit(cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    return b"Snugfit".ljust(80, b"\0") + len(facets).to_bytes(4, "little") + facets.tobytes()
