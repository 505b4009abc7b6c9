"""Curve files: `curve,vertex,x,y,z`. A curve's rows with a vertex are its path, and those with a position its line."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError
from ..inputs import Curve
from .atomic import write_whole
from .landmark_csv import is_enabled
from .table import DELIMITERS, NUMBER, LineError, Table, cells_of, table_text
from .text import decode, read_bytes

COLUMNS = ("curve", "vertex", "x", "y", "z")
CURVE_NAME = re.compile(r"(?:curve|name|label)|curve[ _.-]?(?:name|id|no|number)")


@dataclass
class CurveRows:
    """A curve as it is stored. Either side may be empty."""

    name: str
    path: list[int] = field(default_factory=list)
    line: list[tuple[float, ...]] = field(default_factory=list)
    enabled: bool = True


def read_curves(path: Path, vertex_count: int) -> list[CurveRows]:
    """The curves of a file made for a source of `vertex_count` vertices."""
    try:
        return parse_curves(decode(read_bytes(path)), vertex_count)
    except LineError as error:
        raise InputError(f"{path.name}, {error}") from None


def to_curves(stored: list[CurveRows]) -> list[Curve]:
    """Those that are switched on."""
    return [Curve(rows.path, rows.line, name=rows.name) for rows in stored if rows.enabled]


def write_curves(path: Path, stored: list[CurveRows]) -> None:
    switches, names = not all(rows.enabled for rows in stored), set[str]()
    table: list[list[object]] = [[*COLUMNS, *(["enabled"] if switches else [])]]
    for curve_rows in stored:
        name = " ".join(curve_rows.name.split()).lstrip('# "') or "Curve"
        while name in names:  # The name is all that tells one curve's rows from another's.
            name += "'"
        names.add(name)
        rows = [[vertex, "", "", ""] for vertex in curve_rows.path] + [
            ["", *map(float, point)] for point in curve_rows.line
        ]
        table += [[name, *row, *([int(curve_rows.enabled)] if switches else [])] for row in rows]
    write_whole(path, table_text(table).encode("utf-8", "replace"))


def parse_curves(text: str, vertex_count: int) -> list[CurveRows]:
    """A row without a name belongs to the curve above it."""
    table = Table(text, _bare_start(text))
    named = [column for column in table.columns if CURVE_NAME.fullmatch(column)]
    if not named or "vertex" not in table.columns:
        raise LineError(table.line, f"these are not the columns of curves. Name them {', '.join(COLUMNS)}.")
    column = "curve" if "curve" in named else named[0]
    found, name = dict[str, CurveRows](), ""
    for record in table.records(least=2):
        if not (name := record.cells.get(column) or name):
            raise LineError(record.line, "the curve has no name. Give it one in the column curve.")
        rows = found.setdefault(name, CurveRows(name))
        try:
            rows.path += [record.vertex("vertex", vertex_count)] if record.cells.get("vertex") else []
            rows.line += filter(None, [record.position()])
            rows.enabled &= is_enabled(record)
        except LineError as error:
            raise LineError(record.line, f'in curve "{name[:60]}", {error.problem}') from None
    if not found:
        raise LineError(1, "the file holds no curves. Give a row for each vertex, and one for each position.")
    return list(found.values())


def _bare_start(text: str) -> tuple[int, str, list[str]] | None:
    """If rows come before any header: the first one's line, its delimiter, and the columns."""
    for number, line in enumerate(text.split("\n"), 1):
        for delimiter in DELIMITERS[:-1]:
            cells = cells_of(line, delimiter)
            numbers = [bool(NUMBER.fullmatch(cell.replace(",", "."))) for cell in cells[1:]]
            if len(cells) == len(COLUMNS) and any(numbers) and numbers == list(map(bool, cells[1:])):
                return number, delimiter, list(COLUMNS)
    return None
