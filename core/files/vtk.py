"""Reads and writes VTK's legacy files of polygonal data, in text or binary."""

import re
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np

from ..errors import InputError
from ..mesh.arrays import Array, ranges
from . import numbers
from .mesh_file import MeshFile, cut_short
from .text import as_utf8
from .vtk_data import Cells, PolyData

HEADER = re.compile(rb"\s*# *vtk[^\n]*\n[^\n]*\n\s*(ascii|binary)\s+dataset\s+(\w+)", re.IGNORECASE)
LINE = re.compile(rb"\s*([^\n]*)\n?")
KEYWORD = re.compile(rb"(?im)^[ \t]*(?!nan|inf)[a-z_%]")  # Where a text's numbers end.
TYPES = {
    **{"unsigned_char": "u1", "char": "i1", "signed_char": "i1", "unsigned_short": "u2", "short": "i2"},
    **{"unsigned_int": "u4", "int": "i4", "vtkidtype": "i4", "vtktypeint32": "i4", "vtktypeuint8": "u1"},
    **{"unsigned_long": "u8", "long": "i8", "vtktypeint64": "i8", "vtktypeuint64": "u8", "float": "f4", "double": "f8"},
}
CELLS = {"polygons": "polys", "triangle_strips": "strips", "lines": "lines", "vertices": "verts", "cells": "polys"}
WIDTHS = {"normals": 3, "vectors": 3, "tensors": 9, "global_ids": 1, "pedigree_ids": 1}
FLAT_CELLS = (5, 7, 9)  # VTK's numbers for a triangle, a polygon and a quad. Those below them have no surface.


class _Reader:
    def __init__(self, data: bytes, start: int, is_binary: bool) -> None:
        self._data, self._at, self._is_binary = data, start, is_binary
        self.colour_type = "unsigned_char" if is_binary else "float"

    def words(self, peek: bool = False) -> list[str]:
        """Of the next line, or none at the end. A block of metadata is passed over."""
        line = LINE.match(self._data, self._at)
        assert line
        if line[1].strip().upper() == b"METADATA":
            end = re.compile(rb"\n[ \t\r]*\n|\Z").search(self._data, line.start(1))
            self._at = end.end() if end else len(self._data)
            return self.words(peek)
        self._at = self._at if peek else line.end()
        return line[1][:1000].decode("utf-8", "replace").split()

    def values(self, count: int, kind: str) -> Array:
        if not 0 <= count <= len(self._data):
            raise ValueError("more numbers than bytes")
        if kind.lower() == "string":
            return self._strings(count)
        stored = np.dtype(TYPES[kind.lower()])
        if self._is_binary:
            values = np.frombuffer(self._data, stored.newbyteorder(">"), count, self._at)
            self._at += values.nbytes
            return values.astype(stored)
        end = found.start() if (found := KEYWORD.search(self._data, self._at)) else len(self._data)
        values, self._at = numbers.numbers_by_line(self._data[self._at : end] + b"\n")[0].reshape(count), end
        return values if stored.kind == "f" else values.astype(stored)

    def _strings(self, count: int) -> Array:
        """They are passed over. In binary, the first two bits of each say how many bytes its length takes."""
        for _ in range(count):
            if self._is_binary:
                width = 8 >> (self._data[self._at] >> 6)
                size = int.from_bytes(self._data[self._at : self._at + width], "big") & ((1 << 8 * width - 2) - 1)
                self._at += width + size
            else:
                self._at = self._data.index(b"\n", self._at) + 1
        return np.zeros(count)

    def cells(self, count: int, size: int) -> Cells:
        """From version 5 on, their offsets come apart. Before that, each cell starts with its size."""
        if (next_line := self.words(peek=True)) and next_line[0].lower() == "offsets":
            offsets = self.values(count, self.words()[1])
            return np.diff(offsets).astype(int), self.values(size, self.words()[1]).astype(int)
        values = self.values(size, "int").astype(int)
        if count and size == count * (values[0] + 1) and (values[:: values[0] + 1] == values[0]).all():
            starts = np.arange(0, size, values[0] + 1)
        else:
            listed, walked = values.tolist(), [0]
            for _ in range(count):
                walked.append(walked[-1] + abs(listed[walked[-1]]) + 1)
            starts = np.array(walked[:-1], int)
        if values[starts].min(initial=0) < 0 or values[starts].sum() + count != size:
            raise ValueError("cells that do not add up")
        return values[starts], values[ranges(starts + 1, values[starts])]


def read_vtk(data: bytes, path: Path, look: bool = True) -> MeshFile:
    if not (header := HEADER.match(data := as_utf8(data))):
        raise InputError(f"{path.name} has no VTK header. Check that its extension matches its format.")
    if header[2].upper() not in (b"POLYDATA", b"UNSTRUCTURED_GRID"):
        raise _no_surface(path)
    try:
        with np.errstate(invalid="ignore"):
            polydata = _read_sections(_Reader(data, header.end(), header[1].lower() == b"binary"), path)
            return polydata.mesh(look).checked(path.name)
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError):
        raise cut_short(path.name) from None


def _no_surface(path: Path) -> InputError:
    return InputError(f"{path.name} holds a volume. Extract its surface, and save that as polydata.")


def _read_sections(reader: _Reader, path: Path) -> PolyData:
    data, count, of_points = PolyData(), 0, False
    while words := reader.words():
        keyword, arrays = words[0].lower(), {}
        if keyword == "points":
            data.points = reader.values(3 * int(words[1]), words[2]).reshape(-1, 3)
        elif keyword in CELLS:
            data.cells[CELLS[keyword]] = reader.cells(int(words[1]), int(words[2]))
        elif keyword == "cell_types":
            kinds, (sizes, corners) = reader.values(int(words[1]), "int"), data.cells["polys"]
            if not ((flat := np.isin(kinds, FLAT_CELLS)) | (kinds < min(FLAT_CELLS))).all():
                raise _no_surface(path)
            data.cells["polys"] = sizes[flat], corners[np.repeat(flat, sizes)]
        elif keyword in ("point_data", "cell_data"):
            count, of_points = int(words[1]), keyword == "point_data"
        elif keyword == "field":
            for _ in range(int(words[2])):
                name, width, rows, kind = reader.words()
                arrays[name] = reader.values(int(width) * int(rows), kind).reshape(int(rows), int(width))
        elif keyword == "lookup_table":
            reader.values(4 * int(words[2]), reader.colour_type)
        else:
            arrays[words[1]] = _attribute(reader, keyword, words, count)
            role = {"normals": "normal", "texture_coordinates": "uv", "color_scalars": "colour"}.get(keyword)
            data.roles |= {role: unquote(words[1])} if role and of_points else {}
        data.arrays |= {unquote(name): values for name, values in arrays.items()} if of_points else {}
    return data


def _attribute(reader: _Reader, keyword: str, words: list[str], count: int) -> Array:
    if keyword == "scalars":
        width, kind = int(words[3]) if words[3:] else 1, words[2]
        if reader.words(peek=True)[0].lower() == "lookup_table":
            reader.words()
    elif keyword == "color_scalars":
        width, kind = int(words[2]), reader.colour_type
    else:
        width, kind = (int(words[2]), words[3]) if keyword == "texture_coordinates" else (WIDTHS[keyword], words[2])
    return reader.values(count * width, kind).reshape(count, width)


def vtk_bytes(mesh: MeshFile, comment: str = "") -> bytes:
    """Binary, in double precision, and of version 4.2, which every VTK reads."""
    data = PolyData.of(mesh)
    title = f"# vtk DataFile Version 4.2\nSnugfit {comment}\nBINARY\nDATASET POLYDATA\n"
    sections = [(f"{title}POINTS {len(data.points)} double", data.points.astype(">f8"))]
    for keyword in ("vertices", "lines", "polygons"):
        if cells := data.cells.get(CELLS[keyword]):
            values = np.insert(cells[1], np.cumsum(cells[0]) - cells[0], cells[0]).astype(">i4")
            sections.append((f"{keyword.upper()} {len(cells[0])} {len(values)}", values))
    titles = {"normal": "NORMALS {} float", "colour": "COLOR_SCALARS {} 3", "uv": "TEXTURE_COORDINATES {} 2 float"}
    roles, start = {name: role for role, name in data.roles.items()}, f"POINT_DATA {len(data.points)}\n"
    for name, values in data.arrays.items():
        title = titles.get(roles.get(name, ""), f"FIELD FieldData 1\n{{}} 1 {len(values)} float")
        sections.append(
            (start + title.format(quote(name, errors="replace")), values.astype(values.dtype.newbyteorder(">")))
        )
        start = ""
    return b"".join(title.encode() + b"\n" + values.tobytes() + b"\n" for title, values in sections)
