"""Reads and writes OFF files: a count of vertices and of faces, and then a line for each."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..mesh.arrays import ranges
from .mesh_file import MeshFile, cut_short, unit_colours
from .numbers import COMMENT, columns, numbers_by_line, rows_text
from .text import plain_text

# The letters before OFF say what follows each position. ModelNet's files have no line end after it.
HEADER = re.compile(rb"\s*(?:(ST)?(C)?(N)?(C)?OFF)?\s*(\d+)[ \t]+(\d+)[^\n]*\n", re.IGNORECASE)


def read_off(data: bytes, path: Path, look: bool = True) -> MeshFile:
    text = plain_text(data) + b"\n"
    if not (header := HEADER.match(text := COMMENT.sub(b"", text) if b"#" in text else text)):
        raise InputError(f"{path.name} has no header of a 3D OFF file in text. Check that its extension is right.")
    has_uvs, has_colours, has_normals = header[1], header[2] or header[4], header[3]
    count, faces = int(header[5]), int(header[6])
    try:
        values, counts = numbers_by_line(text[header.end() :])
    except InputError:
        raise
    except ValueError:
        raise cut_short(path.name) from None
    counts = counts[counts > 0]
    if len(counts) < count + faces or counts[:count].min(initial=3) < 3:
        raise cut_short(path.name)
    starts, per_vertex = (
        (np.cumsum(counts) - counts)[count : count + faces],
        (values[: counts[:count].sum()], counts[:count]),
    )
    if not ((values[starts] >= 0) & (values[starts] < counts[count : count + faces])).all():
        raise cut_short(path.name)
    sizes = values[starts].astype(int)
    corners = np.nan_to_num(values[ranges(starts + 1, sizes)], nan=-1).clip(-1, count).astype(int)
    mesh = MeshFile(columns(*per_vertex, 0, 3), sizes, corners)
    if has_normals:
        mesh.per_vertex["normal"] = np.nan_to_num(columns(*per_vertex, 3, 3))
    if has_colours and look:
        mesh.per_vertex["colour"] = unit_colours(columns(*per_vertex, 6 if has_normals else 3, 3))
    if has_uvs and look and count:
        mesh.per_corner["uv"] = columns(*per_vertex, counts[0] - 2, 2).take(corners, axis=0, mode="clip")
    return mesh.checked(path.name)


def off_bytes(mesh: MeshFile, comment: str = "") -> bytes:
    """At full precision. The `comment` comes last, since many readers take none before the counts."""
    colours = mesh.per_vertex.get("colour")
    table = (
        [mesh.vertices]
        if colours is None
        else [mesh.vertices, np.insert(np.round(255 * colours), 3, 255, 1).astype(int)]
    )
    faces = (" ".join(map(str, [len(face), *face.tolist()])) + "\n" for face in np.split(mesh.corners, mesh.starts)[1:])
    header = f"{'OFF' if colours is None else 'COFF'}\n{len(mesh.vertices)} {len(mesh.sizes)} 0\n"
    return (header + rows_text(table) + "".join(faces) + (f"# {comment}\n" if comment else "")).encode()
