"""Checks that a PLY file is whole, and moves its vertices at full precision."""

import re
import struct
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array

TYPES = {
    **dict.fromkeys(("char", "int8"), "b"),
    **dict.fromkeys(("uchar", "uint8"), "B"),
    **dict.fromkeys(("short", "int16"), "h"),
    **dict.fromkeys(("ushort", "uint16"), "H"),
    **dict.fromkeys(("int", "int32"), "i"),
    **dict.fromkeys(("uint", "uint32"), "I"),
    **dict.fromkeys(("float", "float32"), "f"),
    **dict.fromkeys(("double", "float64"), "d"),
}
BYTE_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}


@dataclass
class Element:
    name: str
    count: int
    properties: dict[str, list[str]] = field(
        default_factory=dict
    )  # Its type, or for a list the length's and the items'.


class Ply:
    """`vertices` holds the positions at full precision."""

    def __init__(self, data: bytes, name: str) -> None:
        data = data.removeprefix(b"\xef\xbb\xbf")
        end = re.search(rb"end_header[ \t]*\r?\n", data[:100_000])
        if not data.startswith(b"ply") or not end:
            raise InputError(
                f"{name} has no PLY header. Check that it is whole, and that its extension matches its format."
            )
        self._header, self._body = data[: end.end()].decode("latin-1").replace("\r", ""), data[end.end() :]
        try:
            self._order, elements = self._parse_header()
            self._span, self._table = (self._check_binary if self._order else self._check_text)(elements)
            self.vertices = np.column_stack([self._table[axis] for axis in "xyz"]).astype(float)
        except (ValueError, LookupError, OverflowError, struct.error):
            raise InputError(f"{name} is cut short or damaged. Export or copy it again.") from None
        if not len(self.vertices):
            raise InputError(f"{name} has no vertices. Choose a file that holds a mesh or a point cloud.")
        if not (np.abs(self.vertices) < 1e30).all():
            raise InputError(f"{name} has a NaN or infinite coordinate. Remove or repair that vertex.")

    def _parse_header(self) -> tuple[str, list[Element]]:
        orders, elements = [], []
        for words in map(str.split, self._header.split("\n")):
            if words[:1] == ["format"]:
                orders.append(BYTE_ORDERS[words[1]])
            elif words[:1] == ["element"]:
                elements.append(Element(words[1], int(words[2])))
            elif words[:1] == ["property"]:
                elements[-1].properties[words[-1]] = [TYPES[word] for word in words[1 + (words[1] == "list") : -1]]
        if not all(0 <= element.count <= len(self._body) for element in elements):
            raise ValueError("more elements than bytes")
        return orders[0], [element for element in elements if element.count or element.name == "vertex"]

    def _check_text(self, elements: list[Element]) -> tuple[slice, Array]:
        self._lines = lines = [line for line in self._body.splitlines() if line.strip()]
        start, found = 0, []
        for element in elements:
            rows = lines[start : start + element.count]
            if len(rows) < element.count:
                raise ValueError("too few lines")
            if element.name == "vertex":
                values = np.array(b" ".join(rows).split(), float).reshape(element.count, len(element.properties))
                table = values.view([(name, float) for name in element.properties]).ravel()
                found.append((slice(start, start + element.count), table))
            else:
                words, used = rows[-1].split(), 0
                for types in element.properties.values():
                    used += 1 + (int(words[used]) if len(types) > 1 else 0)
                if used > len(words):
                    raise ValueError("short last line")
            start += element.count
        return found[0]

    def _check_binary(self, elements: list[Element]) -> tuple[slice, Array]:
        start, found = 0, []
        for element in elements:
            end = self._end(element, start)
            if element.name == "vertex":
                layout = [(name, self._order + types[0]) for name, types in element.properties.items()]
                found.append((slice(start, end), np.frombuffer(self._body, layout, element.count, start)))
            start = end
        if start > len(self._body):
            raise ValueError("too few bytes")
        return found[0]

    def _end(self, element: Element, start: int) -> int:
        """Where a binary element ends. Rows are walked one by one only if their lists differ in length."""

        def row(at: int) -> tuple[int, list[int]]:
            lengths = []
            for types in element.properties.values():
                if len(types) > 1:
                    lengths.append(at)
                    at += abs(struct.unpack_from(self._order + types[0], self._body, at)[0]) * struct.calcsize(types[1])
                at += struct.calcsize(types[0])
            return int(at), lengths

        if not element.count:
            return start
        first_end, lengths = row(start)
        stride = first_end - start
        end = start + stride * element.count
        if end <= len(self._body) or not lengths:
            rows = np.frombuffer(self._body, np.uint8, end - start, start).reshape(element.count, stride)
            heads = rows[
                :, [min(at - start + byte, stride - 1) for at in lengths for byte in range(self._width(element))]
            ]
            if (heads == heads[0]).all():
                return end
        for _ in range(element.count):
            start = row(start)[0]
        return start

    @staticmethod
    def _width(element: Element) -> int:
        return max((struct.calcsize(types[0]) for types in element.properties.values() if len(types) > 1), default=1)

    def moved(self, shift: Array) -> bytes:
        """The file with `shift` added to every vertex, in double precision."""
        if not shift.any():
            return self._header.encode("latin-1") + self._body
        names = self._table.dtype.names or ()
        table = self._table.astype(
            [(name, self._order + "d" if name in ["x", "y", "z"] else self._table.dtype[name]) for name in names]
        )
        for axis, amount in zip("xyz", shift, strict=True):
            table[axis] += amount
        header = re.sub(r"property +\w+ +([xyz])\b", r"property double \1", self._header).encode("latin-1")
        if self._order:
            return header + self._body[: self._span.start] + table.tobytes() + self._body[self._span.stop :]
        lines = list(self._lines)
        lines[self._span] = [" ".join(f"{value:.17g}" for value in row).encode() for row in table.tolist()]
        return header + b"\n".join(lines) + b"\n"
