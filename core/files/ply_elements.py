"""The layout of a PLY file: its header, and each element's properties as arrays."""

import re
import struct
from dataclasses import dataclass, field

import numpy as np

from ..mesh.arrays import Array, ranges
from .numbers import numbers_by_line
from .text import plain_text, verbatim

TYPES = {
    name: code
    for code, names in {
        "b": "char int8",
        "B": "uchar uint8 byte",
        "h": "short int16",
        "H": "ushort uint16",
        "i": "int int32 long",
        "I": "uint uint32 ulong",
        "q": "int64",
        "Q": "uint64",
        "e": "half float16",
        "f": "float float32",
        "d": "double float64",
    }.items()
    for name in names.split()
}
BYTE_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
MOST_HEADER_BYTES = 1_000_000
END_OF_HEADER = re.compile(rb"(?i)[\r\n][ \t]*end_header[ \t]*(\r\n|\n|\r)")


@dataclass
class Element:
    name: str
    count: int
    types: dict[str, list[str]] = field(default_factory=dict)  # For a list, its length's and then its items'.
    values: dict[str, Array] = field(default_factory=dict)  # A list's items come one after another.
    lengths: dict[str, Array] = field(default_factory=dict)  # Of the lists.


@dataclass
class Header:
    size: int
    order: str = ""
    elements: list[Element] = field(default_factory=list)
    textures: list[str] = field(default_factory=list)


def read_header(data: bytes) -> Header | None:
    """None if there is none. Raises ValueError or LookupError if it makes no sense."""
    end = END_OF_HEADER.search(data, 0, MOST_HEADER_BYTES)
    if not end or data[:100].lstrip()[:3].lower() != b"ply":
        return None
    header = Header(end.end())
    for line in verbatim(data[: end.start()]).split("\n"):
        keyword, *words = line.lower().split() or [""]
        if keyword == "format":
            header.order = BYTE_ORDERS[words[0]]
        elif keyword == "element":
            header.elements.append(Element(words[0], int(words[1])))
        elif keyword == "property":
            kinds, names = (words[1:3], words[3:]) if words[0] == "list" else (words[:1], words[1:])
            known, name = header.elements[-1].types, " ".join(names)
            known[f"{name} {len(known)}" if name in known else name] = [TYPES[kind] for kind in kinds]
        elif keyword == "comment" and words[:1] == ["texturefile"] and words[1:]:
            header.textures.append(line.split(None, 2)[2].strip())
        elif keyword != "comment" and keyword.endswith(("element", "property")) and keyword[0] != "#":
            raise ValueError("a garbled declaration")
    return header


def read_elements(data: bytes, header: Header) -> dict[str, Element]:
    """Raises ValueError, LookupError or struct.error if the body is not all there."""
    elements = [element for element in header.elements if element.count and element.types]
    if not all(0 < element.count <= len(data) for element in elements):
        raise ValueError("more rows than bytes")
    body = _Body(data, header)
    rows = np.cumsum([0] + [element.count for element in elements])
    if len(body.lines) > rows[-1]:
        try:  # A row on each line, where any further values are passed over.
            for element, first, last in zip(elements, rows, rows[1:], strict=False):
                if (body.read(element, body.lines[first:last]) > body.lines[first + 1 : last + 1]).any():
                    raise ValueError("short line")
            return {element.name: element for element in elements}
        except (ValueError, LookupError):
            if (np.diff(body.lines)[: rows[1]] > len(elements[0].types)).any():
                raise
    start = 0
    for element in elements:
        start = int(body.read(element, body.row_starts(element, start))[-1])
    if not header.order and start != body.size:
        raise ValueError("rows that neither fill their lines nor add up")
    return {element.name: element for element in elements}


class _Body:
    """A place is a byte in a binary file, and a number in a text."""

    def __init__(self, data: bytes, header: Header) -> None:
        self._order, self._bytes, self.lines = header.order, memoryview(data)[header.size :], np.zeros(0, int)
        self.size = len(self._bytes)
        if not self._order:
            self._numbers, counts = numbers_by_line(plain_text(bytes(self._bytes)) + b"\n")
            self.lines, self.size = np.concatenate([[0], np.cumsum(counts[counts > 0])]), len(self._numbers)

    def _width(self, kind: str) -> int:
        return struct.calcsize(self._order + kind) if self._order else 1

    def _at(self, kind: str, places: Array) -> Array:
        if not self._order:
            return self._numbers[places]
        count = max(self.size - self._width(kind) + 1, 0)
        return np.ndarray((count,), np.dtype(self._order + kind), self._bytes, strides=(1,))[places]

    def read(self, element: Element, places: Array) -> Array:
        """Fill `element` from rows that start at `places`. Returns where they end."""
        for name, kinds in element.types.items():
            values, places = self._at(kinds[0], places), places + self._width(kinds[0])
            if len(kinds) > 1:
                if not (values >= 0).all() or not values.sum(dtype=float) <= self.size:
                    raise ValueError("impossible lengths")
                element.lengths[name] = lengths = values.astype(np.int64)
                values = self._at(kinds[1], ranges(places, lengths, self._width(kinds[1])))
                places = places + lengths * self._width(kinds[1])
            element.values[name] = values
        return places

    def row_starts(self, element: Element, start: int) -> Array:
        """Rows are walked one by one only if their lists differ in length."""
        steps = [
            (kinds[0], self._width(kinds[0]), self._width(kinds[-1]) * (len(kinds) > 1))
            for kinds in element.types.values()
        ]

        def row(at: int, lists: list[tuple[str, int]] | None = None) -> int:
            for kind, width, item in steps:
                if item:
                    length = (
                        struct.unpack_from(self._order + kind, self._bytes, at)[0] if self._order else self._numbers[at]
                    )
                    if lists is not None:
                        lists.append((kind, at - start))
                    at += abs(int(length)) * item
                at += width
            return at

        lists: list[tuple[str, int]] = []
        stride = row(start, lists) - start
        if start + stride * element.count <= self.size:
            starts = start + stride * np.arange(element.count, dtype=np.int64)
            lengths = (self._at(kind, starts + offset) for kind, offset in lists)
            if all((length == length[0]).all() for length in lengths):
                return starts
        walked = [start]
        for _ in range(element.count - 1):
            walked.append(row(walked[-1]))
        return np.array(walked)
