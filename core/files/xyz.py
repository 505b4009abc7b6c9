"""Reads and writes XYZ point clouds: a line for each point, with any normal and colour after its position."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..mesh.arrays import length
from .mesh_file import MeshFile, cut_short, unit_colours
from .numbers import numbers_by_line, rows_text
from .text import plain_text

FIRST_ROW = re.compile(rb"(?mi)^[ \t]*(?:(?:[+-]?[\d.][\d.,e+-]*|nan)(?:[ \t,;]+|$)){3,}$")
TITLE_BYTES = 10_000  # Within which the rows begin, after any title, count or names of columns.


def read_xyz(data: bytes, path: Path, look: bool = True) -> MeshFile:
    """Three further columns are a normal if they have a length of one, and otherwise a colour."""
    text = plain_text(data).replace(b'"', b"") + b"\n"
    if not (first := FIRST_ROW.search(text, 0, TITLE_BYTES)):
        raise InputError(f"{path.name} holds no rows of x, y and z. Check that its extension matches its format.")
    try:
        values, counts = numbers_by_line(text[first.start() :].replace(b";", b" "))
    except InputError:
        raise
    except ValueError:
        raise cut_short(path.name) from None
    widths = counts[counts > 0]
    if len(odd := np.flatnonzero((counts > 0) & (counts != widths[0]))) or widths[0] < 3:
        line = text.count(b"\n", 0, first.start()) + 1 + (odd[0] if len(odd) else 0)
        raise InputError(f"{path.name}, line {line}: it has other columns than the rest. Mend or remove the line.")
    table = values.reshape(len(widths), -1)
    titles = re.findall(rb"[a-z]+", text[: first.start()].strip().rpartition(b"\n")[2].lower())
    axes = (
        [titles.index(axis) for axis in (b"x", b"y", b"z")]
        if {b"x", b"y", b"z"} <= set(titles) and len(titles) == table.shape[1]
        else [0, 1, 2]
    )
    mesh, further = MeshFile(table[:, axes]), np.nan_to_num(np.delete(table, axes, axis=1), posinf=0, neginf=0)
    further = further[:, further.shape[1] % 3 :]  # An intensity comes first.
    for triple in np.split(further, range(3, further.shape[1], 3), axis=1) if further.size else ():
        if abs(np.median(length(triple.clip(-9, 9))) - 1) < 0.01 and triple.min() < 0:
            mesh.per_vertex.setdefault("normal", triple)
        elif look and triple.min() >= 0:
            mesh.per_vertex.setdefault("colour", unit_colours(triple))
    return mesh.checked(path.name)


def xyz_bytes(mesh: MeshFile, comment: str = "") -> bytes:
    """The vertices alone, at full precision."""
    return (rows_text([mesh.vertices]) + (f"# {comment}\n" if comment else "")).encode()
