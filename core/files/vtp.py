"""Reads and writes VTK's XML files of polygonal data: in text, base64 or raw, and compressed or not."""

import base64
import lzma
import re
import zlib
from itertools import pairwise
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ..errors import InputError
from ..inputs import MOST_TARGET_VERTICES, check_size
from ..mesh.arrays import Array
from . import numbers
from .mesh_file import MeshFile, cut_short, joined
from .text import as_utf8, legible
from .vtk_data import PolyData

APPENDED = re.compile(rb"(<AppendedData[^>]*>)\s*_")
ROLES = {"normal": "Normals", "uv": "TCoords", "colour": "Scalars"}
UNPACKERS = {"vtkZLibDataCompressor": zlib.decompressobj, "vtkLZMADataCompressor": lzma.LZMADecompressor}
MOST_BYTES = 64 * MOST_TARGET_VERTICES  # Of one array, unpacked.
DAMAGED = (ValueError, LookupError, TypeError, OverflowError, ElementTree.ParseError, zlib.error, lzma.LZMAError)


class _File:
    def __init__(self, data: bytes, name: str) -> None:
        data, self._appended, self._is_raw = as_utf8(data), b"", False
        if found := APPENDED.search(data):  # Raw bytes are no XML.
            self._appended, self._is_raw = data[found.end() :], b"raw" in found[1]
            data = data[: found.start()] + b"</VTKFile>"
        if b"<VTKFile" not in data[:2000] or b"<!ENTITY" in data:
            raise InputError(f"{name} is not a .vtp file. Check that its extension matches its format.")
        self.root = ElementTree.fromstring(data.strip(b" \t\r\n\0\x1a"))
        self._order: Literal["<", ">"] = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._count = np.dtype(self.root.get("header_type", "UInt32").lower()).newbyteorder(self._order)
        self._packing = self.root.get("compressor", "")
        if self._packing and self._packing not in UNPACKERS:
            raise InputError(f"{name} is compressed by {self._packing[:40]}. Save it with zlib, or uncompressed.")

    def array(self, element: Element | None) -> Array:
        """(N, K), for K components."""
        if element is None:
            raise LookupError("no such array")
        kind = np.dtype(element.attrib["type"].lower().replace("string", "uint8"))
        if (form := element.get("format", "ascii")) == "ascii":
            values = numbers.numbers_by_line((element.text or "").encode() + b"\n")[0]
            values = values if kind.kind == "f" else values.astype(kind)
        else:
            inline = form == "binary"
            stored = "".join((element.text or "").split()).encode() if inline else self._appended
            data = self._unpacked(memoryview(stored)[int(element.get("offset", 0)) :], self._is_raw and not inline)
            values = np.frombuffer(data, kind.newbyteorder(self._order)).astype(kind)
        return values.reshape(-1, int(element.get("NumberOfComponents", 1)))

    def _unpacked(self, stored: memoryview, is_raw: bool) -> bytes:
        """Counts come first: its size; or its blocks' number, their two sizes, and each one's packed size."""

        def taken(data: memoryview, size: int) -> tuple[bytes, memoryview]:
            letters = size if is_raw else -(-size // 3) * 4
            if not 0 <= letters <= len(data):
                raise ValueError("cut short")
            return (bytes(data[:letters]) if is_raw else base64.b64decode(data[:letters]))[:size], data[letters:]

        width = self._count.itemsize
        first = int(np.frombuffer(taken(stored, width)[0], self._count)[0])
        if not self._packing:  # In base64, some writers encode the count apart.
            is_apart = not is_raw and stored[-(-width // 3) * 4 - 1] == ord("=")
            return taken(taken(stored, width)[1], first)[0] if is_apart else taken(stored, width + first)[0][width:]
        head, stored = taken(stored, (3 + first) * width)
        _, most, _, *sizes = np.frombuffer(head, self._count).tolist()
        if most * (first - 1) > MOST_BYTES or most > MOST_BYTES:
            raise ValueError("too large")
        data, ends = taken(stored, sum(sizes))[0], np.cumsum([0, *sizes]).tolist()
        blocks = (data[start:end] for start, end in pairwise(ends))
        return b"".join(UNPACKERS[self._packing]().decompress(block, max(most, 1)) for block in blocks)  # type: ignore[operator]

    def piece(self, piece: Element) -> PolyData:
        data = PolyData(self.array(piece.find("Points/DataArray")).reshape(int(piece.attrib["NumberOfPoints"]), 3))
        for kind in ("Polys", "Strips", "Lines"):
            if count := int(piece.get(f"NumberOf{kind}", 0)):
                ends, used = (
                    self.array(piece.find(f"{kind}/*[@Name='{name}']")) for name in ("offsets", "connectivity")
                )
                data.cells[kind.lower()] = np.diff(ends.astype(int).reshape(count), prepend=0), used.astype(int).ravel()
        for point_data in piece.findall("PointData"):
            arrays = (element for element in point_data.findall("DataArray") if element.get("type") != "String")
            data.arrays = {element.get("Name", ""): self.array(element) for element in arrays}
            data.roles = {role: name for role, word in ROLES.items() if (name := point_data.get(word))}
        return data


def read_vtp(data: bytes, path: Path, look: bool = True) -> MeshFile:
    try:
        file = _File(data, path.name)
        if not (pieces := file.root.findall("PolyData/Piece")):
            raise InputError(f"{path.name} holds no polydata. Extract its surface, and save that as .vtp.")
        check_size("target", sum(int(piece.attrib["NumberOfPoints"]) for piece in pieces))
        with np.errstate(invalid="ignore"):
            meshes = [file.piece(piece).mesh(look) for piece in pieces if int(piece.attrib["NumberOfPoints"])]
    except InputError:
        raise
    except DAMAGED:
        raise cut_short(path.name) from None
    return joined([mesh.checked(path.name) for mesh in meshes or [MeshFile(np.zeros((0, 3)))]])


def vtp_system(data: bytes) -> str:
    """What 3D Slicer keeps in the field SPACE: "LPS", "RAS", or nothing."""
    try:
        file = _File(data, "")
        return file.array(file.root.find("PolyData/FieldData/*[@Name='SPACE']")).tobytes()[:3].decode()
    except DAMAGED:
        return ""


def vtp_bytes(mesh: MeshFile, comment: str = "", system: str = "") -> bytes:
    """In base64 and double precision."""

    def add(parent: Element, name: str, values: Array) -> None:
        data, kind = (
            values.astype(values.dtype.newbyteorder("<")).tobytes(),
            values.dtype.name.title().replace("Ui", "UI"),
        )
        about = {"type": kind, "Name": legible(name), "NumberOfComponents": str(values.shape[1]), "format": "binary"}
        SubElement(parent, "DataArray", about).text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()

    data, root = PolyData.of(mesh), Element("VTKFile", type="PolyData", version="1.0")
    root.attrib |= {"byte_order": "LittleEndian", "header_type": "UInt64"}
    root.append(ElementTree.Comment(f" Snugfit {comment} "))
    body = SubElement(root, "PolyData")
    if system:
        field = SubElement(SubElement(body, "FieldData"), "Array", type="String", Name="SPACE", NumberOfTuples="1")
        field.attrib["format"], field.text = "ascii", " ".join(map(str, [*system.encode(), 0]))
    piece = SubElement(body, "Piece", NumberOfPoints=str(len(data.points)))
    point_data = SubElement(piece, "PointData", {ROLES[role]: name for role, name in data.roles.items()})
    for name, values in data.arrays.items():
        add(point_data, name, values)
    add(SubElement(piece, "Points"), "Points", data.points.astype(float))
    for kind, (sizes, corners) in data.cells.items():
        piece.attrib[f"NumberOf{kind.title()}"], cells = str(len(sizes)), SubElement(piece, kind.title())
        add(cells, "connectivity", corners.astype(np.int32)[:, None])
        add(cells, "offsets", np.cumsum(sizes).astype(np.int32)[:, None])
    ElementTree.indent(root)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n"
