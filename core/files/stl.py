"""Reads and writes STL files. Corners in one place are one vertex, numbered as they first occur, as in Blender."""

import itertools
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..mesh.arrays import Array, cross, number_rows, unit
from .mesh_file import MeshFile, cut_short
from .numbers import numbers_by_line
from .text import as_utf8, plain_text

FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("extra", "<u2")])
VERTEX_PATTERNS = (rb"vertex(.*)", rb"vertex[ \t]+(\S+[ \t]+\S+[ \t]+\S+)")  # The quick one needs a line to itself.
HEADER = 84  # Bytes, of which the last four count the triangles.


def declared_triangles(start: bytes, size: int) -> int:
    """How many the header of a binary file of `size` bytes counts, if there is room for them; otherwise 0."""
    count = int.from_bytes(start[80:HEADER], "little")
    return count if HEADER + FACET.itemsize * count <= size else 0


def read_stl(data: bytes, path: Path, look: bool = True) -> MeshFile:
    count = declared_triangles(data, len(data))
    is_text = re.match(rb"(?i)\s*(#.*\s*)*(solid|facet)", start := as_utf8(data[:400])) and b"\0" not in start.rstrip(
        b"\0"
    )
    spellings: Array | slice = slice(None)
    if count and (HEADER + FACET.itemsize * count == len(data) or not is_text):
        corners = np.frombuffer(data, FACET, count, HEADER)["corners"].reshape(-1, 3)
    elif is_text:
        corners, spellings = _text_corners(plain_text(data), path.name)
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
        indices = ranks[numbers][spellings]
        mesh = MeshFile(corners[firsts[order]].astype(float), np.full(len(indices) // 3, 3), indices)
    return mesh.checked(path.name)


def _text_corners(text: bytes, name: str) -> tuple[Array, Array]:
    """Each spelling of a corner once, since most occur six times; and which of them each corner has."""
    text = text[loop.start() :] if (loop := re.search(rb"(?i)loop", text)) else b""
    if b"V" in text or b"L" in text:
        text = text.lower()
    if not re.search(rb"(?i)end\s*solid", text[text.rfind(b"loop") :]):
        raise cut_short(name)
    for pattern in VERTEX_PATTERNS:
        numbers: defaultdict[bytes, int] = defaultdict(itertools.count().__next__)
        spellings = np.fromiter(map(numbers.__getitem__, re.findall(pattern, text)), int)
        try:
            values, counts = numbers_by_line(b"\n".join([*numbers, b""]))
        except InputError:
            raise
        except ValueError:
            continue
        if (counts == 3).all() and len(spellings) % 3 == 0:
            return values.reshape(-1, 3), spellings
    raise cut_short(name)


def stl_bytes(mesh: MeshFile, comment: str = "") -> bytes:
    corners = mesh.vertices[mesh.triangles()]
    facets = np.zeros(len(corners), FACET)
    facets["corners"] = corners
    facets["normal"] = unit(cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    return f"Snugfit {comment}".strip().encode().ljust(80, b"\0") + len(facets).to_bytes(4, "little") + facets.tobytes()
