"""Checks and mends OBJ text, so that Blender's importer keeps every vertex and its number."""

import re
from collections.abc import Iterator

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array
from .text import decode

VERTEX = re.compile(r"^v +(\S+ +\S+ +\S+)", re.MULTILINE)
ELEMENT = re.compile(r"^([fl]) +(.*)", re.MULTILINE)
DECLARED_FACES = re.compile(r"^# *(?:Faces: *(\d+)|(?:\d+ vertices, )(\d+) faces)\s*$", re.MULTILINE)


class Obj:
    """`text` is the file in plain form, `vertices` its positions at full precision."""

    def __init__(self, data: bytes, name: str) -> None:
        text = decode(data).replace("\\\n", " ").replace("\t", " ")
        ends_cleanly = text.rstrip(" ").endswith("\n")
        declared = [int(one or other) for one, other in DECLARED_FACES.findall(text[:2000])]
        self.text = text = re.sub(r"\n +", "\n", "\n" + re.sub(r" #.*", "", text)) + "\n"
        cut_short = InputError(f"{name} is cut short or damaged. Export or copy it again.")

        found = VERTEX.findall(text)
        if not found or "\0" in text:
            raise InputError(f"{name} holds no OBJ vertices. Check that its extension matches its format.")
        try:
            self.vertices = np.array(" ".join(found).split(), float).reshape(-1, 3)
            corners, sizes, is_face = self._elements()
        except (ValueError, OverflowError):
            raise cut_short from None
        if len(found) != text.count("\nv ") + text.count("\nv\n") or (sizes < 2 + is_face).any() or "\nf\n" in text:
            raise cut_short
        if not (np.abs(self.vertices) < 1e30).all():
            raise InputError(f"{name} has a NaN or infinite coordinate. Remove or repair that vertex.")
        if len(corners) and not 0 <= corners.min() <= corners.max() < len(found):
            raise InputError(f"{name} has a face that uses a vertex the file lacks. Export or copy it again.")

        self.has_elements = bool(len(corners))
        self.unused = np.flatnonzero(np.bincount(corners, minlength=len(found)) == 0)
        if len(declared) == 1 and declared[0] > is_face.sum():
            raise cut_short
        # OBJ has no end mark. A last line that is not ended, with vertices left over, is the nearest thing to a sign.
        last = text.rstrip().rpartition("\n")[2].split()
        if not ends_cleanly and (len(self.unused) > 0.01 * len(found) + 8 or _ragged(last)):
            raise InputError(
                f"{name} stops in the middle of a line. Copy it again, or if it is whole, end its last line."
            )

    def _elements(self) -> tuple[Array, Array, Array]:
        """Every face's and line's vertices, from 0; how many each has; and which are faces."""
        found = ELEMENT.findall(self.text)
        body = re.sub(r"/\S*", "", " 0 ".join(corners for _, corners in found) + " 0" * bool(found))
        numbers = np.array(body.split(), np.int64)
        sizes = np.diff(np.flatnonzero(numbers == 0), prepend=-1) - 1
        if len(sizes) != len(found):
            raise ValueError("OBJ counts from 1")
        corners = numbers[numbers != 0]
        if (corners < 0).any():
            points, elements = (
                [match.start() for match in pattern.finditer(self.text)] for pattern in (VERTEX, ELEMENT)
            )
            corners = np.where(corners < 0, corners + 1 + np.repeat(np.searchsorted(points, elements), sizes), corners)
        return corners - 1, sizes, np.array([kind == "f" for kind, _ in found], bool)

    def for_import(self, origin: Array) -> str:
        """The text with `origin` at zero, and a line to each unused vertex, which the importer would otherwise drop."""
        text = with_positions(self.text, self.vertices - origin) if origin.any() else self.text
        if self.has_elements:
            text += "".join(f"l {index + 1} {1 if index else 2}\n" for index in self.unused)
        return text


def _ragged(last_line: list[str]) -> bool:
    """Whether a face's last corner is written differently from its first, as when it was cut."""
    return last_line[0] == "f" and (last_line[1].count("/") != last_line[-1].count("/") or last_line[-1].endswith("/"))


def with_positions(text: str, positions: Array) -> str:
    """The same OBJ with other positions, and without the normals, which no longer hold."""
    lines: Iterator[str] = iter([f"v {x!r} {y!r} {z!r}" for x, y, z in positions.tolist()])
    text = VERTEX.sub(lambda _: next(lines), text)
    if "\nvn " in text:
        text = re.sub(r"\nvn .*", "", text)
        text = ELEMENT.sub(lambda match: re.sub(r"//\S*|(/[^/\s]+)/\S*", r"\1", match[0]), text)
    return text.strip("\n") + "\n"
