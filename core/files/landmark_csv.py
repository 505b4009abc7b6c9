"""Landmark files: `vertex,x,y,z`, with optional columns for points on faces and pairs that are switched off."""

from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..inputs import Landmarks
from .atomic import write_whole
from .table import NUMBER, LineError, Record, Table
from .text import decode, read_bytes

REQUIRED = ("vertex", "x", "y", "z")
ON_FACE = ("vertex2", "vertex3", "weight2", "weight3")
SWITCH = {"1": True, "true": True, "yes": True, "": True, "0": False, "false": False, "no": False}
MOST_IDS = 300  # Numbers that all stay below this are taken from some protocol's list, and not from a mesh's vertices.
NO_VERTICES = (
    "this is a list of points, and names no vertex of the source: {}. "
    "If the numbers are the source's vertices, put the header vertex,x,y,z above them. "
    "Otherwise give the source's list too, by --source-landmarks or Import Point List."
)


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
    except LineError as error:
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
    lines = [[*REQUIRED, *(ON_FACE if on_faces else ()), *(["enabled"] if switches else [])]]
    for row in rows:
        weights, corners = zip(*sorted(zip(row.weights, row.corners, strict=True), reverse=True), strict=True)
        position = [repr(float(value)) for value in row.position] if row.position else [""] * 3
        face = [*map(str, corners[1:]), *(f"{weight:.9g}" for weight in weights[1:])]
        lines.append(
            [str(corners[0]), *position, *(face if on_faces else []), *([str(int(row.enabled))] if switches else [])]
        )
    write_whole(path, "".join(",".join(line) + "\n" for line in lines).encode())


def parse_rows(text: str, vertex_count: int) -> list[Row]:
    table = Table(text)
    named = "vertex" in table.columns
    if not named:
        if table.columns[0] in ("x", "y", "z"):
            raise LineError(table.line, NO_VERTICES.format("no column is called vertex"))
        table.columns[0] = "vertex"
    records = list(table.records())
    if not records:
        raise LineError(1, "the file holds no landmarks. Give a row of vertex, x, y, z for each.")
    if not named and _counts_rows([record.number("vertex") for record in records], vertex_count):
        raise LineError(table.line, NO_VERTICES.format("its first column only counts the rows"))
    return [_row(record, vertex_count) for record in records]


def names_vertices(path: Path) -> bool:
    """Whether it is a table with a column called vertex."""
    try:
        return path.suffix.lower() == ".csv" and "vertex" in Table(decode(read_bytes(path))).columns
    except InputError:
        return False


def is_point_list(path: Path, vertex_count: int) -> bool:
    """Whether a table that may have been meant for landmarks plainly names no vertices."""
    try:
        table = Table(decode(read_bytes(path)), numbered=True)
        firsts = [record.cells[table.columns[0]] for record in table.records()]
    except InputError:
        return False
    if "vertex" in table.columns or not firsts:
        return False
    numbers = [float(first) for first in firsts if NUMBER.fullmatch(first)]
    if table.columns[0] in ("x", "y", "z") or len(numbers) <= len(firsts) / 2:
        return True
    return _counts_rows(numbers, vertex_count) or (len(numbers) > 2 and max(numbers) < min(MOST_IDS, vertex_count / 5))


def _counts_rows(numbers: list[float], vertex_count: int) -> bool:
    """Whether these are the numbers of a list's rows, even with some rows deleted or sorted, and not vertices."""
    count, top = len(numbers), max(numbers)
    if count < 2 or len(set(numbers)) < count or top + 1 == count == vertex_count:  # The last is every vertex.
        return False
    return top <= count or (numbers == sorted(numbers) and top < 1.5 * count < vertex_count / 2)


def _row(record: Record, vertex_count: int) -> Row:
    corners, weights = (record.vertex("vertex", vertex_count),) * 3, (1.0, 0.0, 0.0)
    if any(record.cells.get(name) for name in ON_FACE):
        corners = (corners[0], record.vertex("vertex2", vertex_count), record.vertex("vertex3", vertex_count))
        second, third = record.number("weight2"), record.number("weight3")
        weights = (1 - second - third, second, third)
        if min(weights) < -1e-6:
            raise LineError(
                record.line, "the weights are off the face. Keep each at 0 or more, and their sum within 1."
            )
    return Row(corners, weights, record.position(), is_enabled(record), record.line)


def is_enabled(record: Record) -> bool:
    switch = record.cells.get("enabled", "")
    if (enabled := SWITCH.get(switch.lower())) is None:
        raise LineError(record.line, f"enabled is {switch[:30]!r}. Make it 1 or 0.")
    return enabled
