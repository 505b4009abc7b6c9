"""Landmark files: `vertex,x,y,z`, with optional columns for points on faces and pairs that are switched off."""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..inputs import Landmarks
from .atomic import write_whole
from .text import decode, read_bytes

REQUIRED = ("vertex", "x", "y", "z")
ON_FACE = ("vertex2", "vertex3", "weight2", "weight3")
SWITCH = {"1": True, "true": True, "yes": True, "": True, "0": False, "false": False, "no": False}
DELIMITERS = ("\t", ";", ",", "|", " ")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    corners: tuple[int, ...]
    weights: tuple[float, ...]
    position: tuple[float, ...] | None  # None for a source half that has no partner yet.
    enabled: bool = True
    line: int = 0


def read_rows(path: Path, vertex_count: int) -> list[Row]:
    """The rows of a file made for a source of `vertex_count` vertices."""
    try:
        return parse_rows(decode(read_bytes(path)), vertex_count)
    except _WrongLineError as error:
        raise InputError(f"{path.name}, {error}") from None


def to_landmarks(rows: list[Row]) -> Landmarks | None:
    """The complete pairs that are switched on, numbered as in the file."""
    used = {number: row for number, row in enumerate(rows, 1) if row.enabled and row.position}
    if not used:
        return None
    corners, positions, weights = zip(*((row.corners, row.position, row.weights) for row in used.values()), strict=True)
    return Landmarks(corners, positions, weights, numbers=list(used))


def write_rows(path: Path, rows: list[Row]) -> None:
    """Optional columns are written only if some row needs them."""
    on_faces, switches = any(max(row.weights) < 1 for row in rows), not all(row.enabled for row in rows)
    lines = [[*REQUIRED, *ON_FACE * on_faces, *["enabled"] * switches]]
    for row in rows:
        weights, corners = zip(*sorted(zip(row.weights, row.corners, strict=True), reverse=True), strict=True)
        position = [repr(float(value)) for value in row.position] if row.position else [""] * 3
        face = [*map(str, corners[1:]), *(f"{weight:.9g}" for weight in weights[1:])]
        lines.append([str(corners[0]), *position, *face * on_faces, *[str(int(row.enabled))] * switches])
    write_whole(path, "".join(",".join(line) + "\n" for line in lines).encode())


class _WrongLineError(InputError):
    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line}: {problem}")


def parse_rows(text: str, vertex_count: int) -> list[Row]:
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\ufeff", "")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    delimiter, columns, lines = _layout(lines)
    rows, marks = [], set()
    for number, line in lines:
        cells = _cells(line, delimiter)
        if line.lstrip(' "').startswith("#") or [cell.lower() for cell in cells[: len(columns)]] == columns:
            continue
        if any(cells[len(columns) :]) or len(cells) <= max(columns.index(name) for name in REQUIRED):
            raise _WrongLineError(
                number,
                f"it has {len(cells)} values, but there are {len(columns)} columns. "
                "Give vertex, x, y and z; with decimal commas, separate them by semicolons.",
            )
        values = dict(zip(columns, cells, strict=False))
        marks |= {mark for name in (*REQUIRED[1:], *ON_FACE[2:]) for mark in ".," if mark in values.get(name, "")}
        if len(marks) > 1:
            raise _WrongLineError(
                number, "points and commas are mixed in the numbers. Use one, as the decimal mark only."
            )
        rows.append(_row(values, number, vertex_count))
    if not rows:
        raise _WrongLineError(1, "the file holds no landmarks. Give a row of vertex, x, y, z for each.")
    return rows


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        line = line.strip() if delimiter == " " else line
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _layout(lines: list[tuple[int, str]]) -> tuple[str, list[str], list[tuple[int, str]]]:
    """The delimiter, the columns' names, and the lines below the title and the header."""
    for index, (number, line) in enumerate(lines):
        for delimiter in DELIMITERS:
            names = [cell.lower() for cell in _cells(line.lstrip("#"), delimiter)]
            if set(REQUIRED) <= set(names):
                if any(names.count(name) > 1 for name in (*REQUIRED, *ON_FACE)):
                    raise _WrongLineError(number, "a column is named twice. Remove one of the two.")
                return delimiter, names, lines[index + 1 :]
        for delimiter in DELIMITERS:
            cells = [cell.lower() for cell in _cells(line, delimiter) if cell]
            if sum(bool(NUMBER.fullmatch(cell.replace(",", "."))) for cell in cells) >= max(len(cells) - 1, 3):
                return delimiter, list(REQUIRED), lines[index:]
            # Read as a title, an unknown header would let its columns be taken in the wrong order.
            if len(cells) >= 4 and delimiter != " " and cells[1:] != list(REQUIRED[1:]) and not line.startswith("#"):
                raise _WrongLineError(number, "these are not known columns. Name them vertex, x, y and z.")
    raise _WrongLineError(1, "found neither the header vertex,x,y,z nor a row of four numbers. Is it a landmark file?")


def _row(values: dict[str, str], line: int, vertex_count: int) -> Row:
    def number(name: str) -> float:
        text = values.get(name, "").replace(",", ".")
        if not NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise _WrongLineError(line, f"{name} is {values.get(name, '')[:30]!r}. Make it a plain number.")
        return float(text)

    def vertex(name: str) -> int:
        value = number(name)
        if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", values[name]) or not value.is_integer():
            raise _WrongLineError(line, f"{name} is {values[name]}. Make it a whole number, with no separators.")
        if not 0 <= value < vertex_count:
            raise _WrongLineError(
                line,
                f"the source has vertices 0 to {vertex_count - 1}, not {value:.0f}. Use a file made for this source.",
            )
        return int(value)

    corners, weights = (vertex("vertex"),) * 3, (1.0, 0.0, 0.0)
    if any(values.get(name) for name in ON_FACE):
        corners = (corners[0], vertex("vertex2"), vertex("vertex3"))
        weights = (1 - number("weight2") - number("weight3"), number("weight2"), number("weight3"))
        if min(weights) < -1e-6:
            raise _WrongLineError(line, "the weights are off the face. Keep each at 0 or more, and their sum within 1.")
    if (enabled := SWITCH.get(values.get("enabled", "").lower())) is None:
        raise _WrongLineError(line, f"enabled is {values['enabled'][:30]!r}. Make it 1 or 0.")
    position = tuple(number(axis) for axis in "xyz") if any(values[axis] for axis in "xyz") else None
    return Row(corners, weights, position, enabled, line)
