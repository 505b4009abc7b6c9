"""Tables of coordinates as people and spreadsheets save them: any delimiter, a title, decimal commas."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..errors import InputError
from . import numbers
from .numbers import AmbiguousNumberError

DELIMITERS = ("\t", ";", ",", "|", " ")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
GROUPED = re.compile(numbers.GROUPED.decode())
UNIT = re.compile(r"\s*[(\[][^\])]*[\])]")
AXIS = re.compile(r"(?:(?:p|t|pos|position|point|coord|target|world)[ _.-]?)?([xyz])(?:[ _.-](?:[mc]?m|pos|coord\w*))?")
VERTEX = re.compile(r"(?:source[ _-]?)?(?:v|vtx|vert|vertex)(?:[ _-]?(?:id|idx|index|number|no))?")
# Full-width letters, odd spaces and the minus sign. Subscripts stay, since they tell one tooth's name from another's.
FORMULA = re.compile(r"'* *[=+@\t\r-]")  # How a cell starts that a spreadsheet would work out, and not show.
PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: ord("-"), 0xFEFF: None}
PLAIN |= dict.fromkeys([0xA0, *range(0x2000, 0x200B), 0x202F, 0x3000], ord(" "))


class LineError(InputError):
    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line}: {problem}")
        self.problem = problem


@dataclass(frozen=True)
class Record:
    """One row, by its columns' names."""

    line: int
    cells: dict[str, str]

    def number(self, name: str) -> float:
        text = self.cells.get(name, "").replace(",", ".")
        if not NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise LineError(self.line, f"{name} is {self.cells.get(name, '')[:30]!r}. Make it a plain number.")
        return float(text)

    def vertex(self, name: str, count: int) -> int:
        value, text = self.number(name), self.cells[name]
        if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text) or not value.is_integer():
            raise LineError(self.line, f"{name} is {text}. Make it a whole number, with no separators.")
        if not 0 <= value < count:
            raise LineError(
                self.line,
                f"the source has vertices 0 to {count - 1}, not {value:.0f}. Use a file made for this source.",
            )
        return int(value)

    def position(self) -> tuple[float, ...] | None:
        return tuple(self.number(axis) for axis in "xyz") if any(self.cells.get(axis) for axis in "xyz") else None


class Table:
    """`columns` has x, y and z. Without a header they are the last three, and those before them have no name."""

    def __init__(self, text: str, bare: tuple[int, str, list[str]] | None = None, numbered: bool = False) -> None:
        """If no header comes first, `bare` gives the line at which rows begin, their delimiter and their columns.

        In a `numbered` table, a name may start with #.
        """
        self._numbered = numbered
        self.columns: list[str] = []
        text = unicodedata.normalize("NFC", text).translate(PLAIN)
        lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
        for index, (self.line, line) in enumerate(lines):
            if bare and self.line >= bare[0]:
                self._lines, (_, self._delimiter, self.columns) = lines[index:], bare
                return
            if self._read_header(line):
                self._lines = lines[index + 1 :]
                first = next((line for _, line in self._lines if not _is_comment(line)), "")
                if line.startswith("#") and len(self._cells(first)) < 3:  # A comment need not be delimited as its rows.
                    self._delimiter = max(DELIMITERS, key=lambda text: len(cells_of(first, text)) == len(self.columns))
                if len(self.columns) == 3 and sum(map(bool, self._cells(first))) == 4:  # R leaves its row names bare.
                    self.columns = ["", *self.columns]
                return
            if not _is_comment(line) and self._read_first_row(line):
                self._lines = lines[index:]
                return
        raise LineError(1, "found neither a header with x, y and z nor a row of numbers. Is it the right file?")

    def _cells(self, line: str) -> list[str]:
        return cells_of(line, self._delimiter)

    def _read_header(self, line: str) -> bool:
        for self._delimiter in DELIMITERS:
            self.columns = self._names(line)
            if {"x", "y", "z"} <= set(self.columns):
                if any(
                    self.columns.count(name) > 1 for name in self.columns if re.match(r"[xyz]$|vertex|weight", name)
                ):
                    raise LineError(self.line, "a column is named twice. Remove one of the two.")
                return True
        return False

    def _names(self, line: str) -> list[str]:
        names = self._cells(UNIT.sub("", line.lstrip("#/")).lower())
        for index, name in enumerate(names):
            axis = AXIS.fullmatch(name)
            plain = axis[1] if axis else "vertex" if VERTEX.fullmatch(name) else name
            names[index] = name if plain in names else plain
        return names

    def _read_first_row(self, line: str) -> bool:
        for self._delimiter in DELIMITERS:
            cells = [cell.lower() for cell in self._cells(line) if cell]
            if sum(bool(NUMBER.fullmatch(cell.replace(",", "."))) for cell in cells) >= max(len(cells) - 1, 3):
                self.columns = ([""] if len(cells) > 3 else []) + ["x", "y", "z"]
                return True
            # Read as a title, an unknown header would let its columns be taken in the wrong order.
            axes = len(cells) == 4 and all(any(axis in (cell[0], cell[-1]) for cell in cells) for axis in "xyz")
            if len(cells) >= 4 and (self._delimiter != " " or axes):
                raise LineError(self.line, "these are not known columns. Name them vertex, x, y and z.")
        return False

    def _is_remark(self, line: str) -> bool:
        """A whole row whose name starts with #, as "#2" does, is none."""
        if not _is_comment(line):
            return False
        cells = dict(zip(self.columns, self._cells(line), strict=False))
        named = self.columns[0] not in ("x", "y", "z", "vertex") and re.fullmatch(r"#\w[^#]*|#", self._cells(line)[0])
        whole = all(NUMBER.fullmatch(cells.get(axis, "?").replace(",", ".") or "0") for axis in "xyz")
        return not (named and whole and self._numbered)

    def records(self, least: int | None = None) -> Iterator[Record]:
        """Rows may end early, but not before x, y and z, or before `least` cells."""
        records = list(self._records(least))
        marked = [(row, row.cells[axis]) for row in records for axis in "xyz" if "," in row.cells.get(axis, "")]
        if marked and all(GROUPED.fullmatch(cell) for _, cell in marked):  # Real decimals would have a 0,5 or a 1,25.
            raise LineError(marked[0][0].line, str(AmbiguousNumberError(marked[0][1].encode())))
        return iter(records)

    def _records(self, least: int | None) -> Iterator[Record]:
        columns, marks = self.columns, set()
        least = least or 1 + max(columns.index(axis) for axis in "xyz")
        for number, line in self._lines:
            cells = self._cells(line)
            if self._is_remark(line) or ("x" in line.lower() and {"x", "y", "z"} <= set(self._names(line))):
                continue
            if any(cells[len(columns) :]) or len(cells) < least:
                raise LineError(
                    number,
                    f"it has {len(cells)} values, but there are {len(columns)} columns. "
                    "Give each one value; with decimal commas, separate them by semicolons.",
                )
            values = dict(zip(columns, map(_unguarded, cells), strict=False))
            decimals = "".join(values.get(name, "") for name in ("x", "y", "z", "weight2", "weight3"))
            marks |= {mark for mark in ".," if mark in decimals}
            if len(marks) > 1:
                raise LineError(
                    number, "points and commas are mixed in the numbers. Use one, as the decimal mark only."
                )
            yield Record(number, values)


def _is_comment(line: str) -> bool:
    return line.lstrip(' "').startswith("#")


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def table_text(rows: Iterable[Iterable[object]], guarded: bool = True, line_end: str = "\n") -> str:
    """As CSV. If `guarded`, text that starts like a formula gets an apostrophe before it, which reading takes off."""

    def guard(cell: object) -> object:
        risky = guarded and isinstance(cell, str) and FORMULA.match(cell) and not NUMBER.fullmatch(cell)
        return f"'{cell}" if risky else cell

    csv.writer(text := io.StringIO(), lineterminator=line_end).writerows(map(guard, row) for row in rows)
    return text.getvalue()


def cells_of(line: str, delimiter: str) -> list[str]:
    try:
        line = line.strip() if delimiter == " " else line
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]
