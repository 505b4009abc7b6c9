"""Lists of points in other programs' formats: 3D Slicer's, MeshLab's, TPS, Wrap's, and plain tables."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any
from xml.parsers import expat
from xml.sax.saxutils import quoteattr

import numpy as np

from ..errors import InputError
from ..mesh.arrays import Array
from .numbers import AmbiguousNumberError
from .table import GROUPED, NUMBER, LineError, Table, table_text
from .text import legible

MISSING = (np.nan,) * 3
SLICER_SCHEMA = (  # As Slicer itself writes it. Versions before 5.1 refuse any other address.
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/Resources/Schema/"
    "markups-schema-v1.0.3.json#"
)
SLICER_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
PLACED = "2"  # In the first of the two columns that Slicer 5 adds to those, and does not name.
TPS_MISSING = (-1.0,) * 3
UNPLACED = ("undefined", "missing", "preview")  # Slicer's states of a point, but for "defined".
NAME_COLUMNS = ("label", "name", "landmark", "point", "id", "")


@dataclass(frozen=True)
class PointList:
    names: list[str]  # Empty where the file has none.
    positions: Array  # NaN for a point that was not placed.
    system: str = ""  # "LPS" or "RAS", if the file says.
    on_triangles: bool = False  # Each position is Wrap's: a triangle, and the weights of its first two corners.
    descriptions: tuple[str, ...] = ()  # Empty if none has one. SlicerMorph says "Fixed" or "Semi" there.
    measured: Array | None = None  # (P,), for points that a fit has carried.


def _listed(
    rows: list[tuple[Any, Any]], system: str = "", on_triangles: bool = False, descriptions: Sequence[str] = ()
) -> PointList:
    positions = np.array([position for _, position in rows], float).reshape(len(rows), 3)
    described = tuple(legible(str(words)) for words in descriptions) if any(descriptions) else ()
    return PointList([legible(str(name)) for name, _ in rows], positions, system, on_triangles, described)


def read_table(text: str) -> PointList:
    """Slicer's .fcsv is one too, with its columns and its system in comments."""
    declared = re.search(r"^#\s*CoordinateSystem\s*=\s*(\w+)", text, re.MULTILINE | re.IGNORECASE)
    system = {"0": "RAS", "1": "LPS"}.get(declared[1], declared[1].upper()) if declared else ""
    text = re.sub(r"(?m)^#\s*columns\s*=\s*(.*?)[, ]*$", r"\1,slicer status,slicer origin", text)
    if exported := re.match(r'"?label"?([,\t])"?([lr])"?\1"?[pa]"?\1"?s\b"?', text):  # A table that Slicer exported.
        text, system = (
            exported[1].join(["label", *"xyz"]) + text[exported.end() :],
            "LPS" if exported[2] == "l" else "RAS",
        )
    table, rows = Table(text, numbered=True), []
    records = list(table.records())
    column = next((name for name in NAME_COLUMNS if name in table.columns), None)
    for record in records:
        absent = record.cells.get("defined") == "0" or record.cells["x"].upper() in ("NA", "NAN")
        absent |= (record.cells.get("slicer status") or PLACED) != PLACED
        rows.append((record.cells.get(column or "", ""), MISSING if absent else record.position() or MISSING))
    return _listed(
        rows,
        system,
        descriptions=[record.cells.get("desc") or record.cells.get("description", "") for record in records],
    )


def read_json(text: str) -> PointList:
    tree = json.loads(text)
    if isinstance(tree, dict) and "markups" in tree:
        lists = [item for item in tree["markups"] if item.get("controlPoints")]
        if len(lists) != 1:
            raise InputError(f"it holds {len(lists)} lists of points. Save one list on its own.")
        rows = [
            (point.get("label") or "", MISSING if point.get("positionStatus") in UNPLACED else point["position"])
            for point in lists[0]["controlPoints"]
        ]
        return _listed(
            rows,
            lists[0].get("coordinateSystem", "LPS"),
            descriptions=[point.get("description") or "" for point in lists[0]["controlPoints"]],
        )
    entries = list(tree.items()) if isinstance(tree, dict) else [("", item) for item in tree]
    if all(isinstance(item, dict) for _, item in entries):
        return _listed([(item.get("name", name), [item[axis] for axis in "xyz"]) for name, item in entries])
    return _listed(entries, on_triangles=True)


def read_picked_points(text: str) -> PointList:
    rows, parser = [], expat.ParserCreate("utf-8")

    def element(tag: str, given: dict[str, str]) -> None:
        if tag == "point":
            position = [given[axis].replace(",", ".") for axis in "xyz"] if given.get("active") != "0" else MISSING
            rows.append((given.get("name", ""), position))

    def refuse(*_: object) -> None:
        raise InputError("it declares XML entities, which are never expanded. Save it again from MeshLab.")

    parser.StartElementHandler, parser.EntityDeclHandler = element, refuse
    parser.Parse(legible(text).lstrip().encode(), True)
    return _listed(rows)


def read_tps(text: str) -> PointList:
    """The landmarks, and then the points of any curves."""
    counts, scale, rows, marked = list[int](), 1.0, [], []
    for number, line in enumerate(text.split("\n"), 1):
        key, is_setting, value = (part.strip() for part in line.upper().partition("="))
        if key == "LM" or (key == "LM3" and counts):
            raise LineError(number, "it must hold one specimen, in 3D (LM3=). Save the one that is wanted on its own.")
        if key in ("LM3", "POINTS"):
            counts.append(int(value))
        elif key == "SCALE":
            scale = float(value.replace(",", "."))
        elif key and not is_setting:
            cells = key.replace(",", ".").split()
            if len(cells) != 3 or not all(NUMBER.fullmatch(cell) or cell in ("NA", "NAN") for cell in cells):
                raise LineError(number, "this is not three numbers. Mend or remove the line.")
            rows.append([np.nan if cell == "NA" else float(cell) for cell in cells])
            marked += [(number, cell) for cell in key.split() if "," in cell]
    if marked and all(GROUPED.fullmatch(cell) for _, cell in marked):
        raise LineError(marked[0][0], str(AmbiguousNumberError(marked[0][1].encode())))
    if len(rows) != sum(counts):
        raise InputError(f"it announces {sum(counts)} points and holds {len(rows)}. Export or copy it again.")
    return _listed([("", MISSING if tuple(row) == TPS_MISSING else scale * np.array(row)) for row in rows])


def _cells(position: Array, missing: str = "") -> list[str]:
    return [repr(value) for value in position.tolist()] if np.isfinite(position).all() else [missing] * 3


def rows_of(points: PointList) -> list[list[str]]:
    """Name, x, y and z. Points without a name are numbered from 1."""
    pairs = enumerate(zip(points.names, points.positions, strict=True), 1)
    return [[name or str(number), *_cells(position)] for number, (name, position) in pairs]


def _described(points: PointList) -> list[list[str]]:
    return [[*row, words] for row, words in zip_longest(rows_of(points), points.descriptions, fillvalue="")]


def csv_text(points: PointList, _: str) -> str:
    rows = [["name", "x", "y", "z", "description"], *_described(points)]
    rows = [row[: 4 + bool(points.descriptions)] for row in rows]
    if points.measured is not None:
        rows = [[*row, cell] for row, cell in zip(rows, ["measured", *measured_cells(points.measured)], strict=True)]
    return table_text(rows)


def measured_cells(measured: Array) -> list[str]:
    return [f"{value:.2f}" if np.isfinite(value) else "" for value in measured]


def plain_text(points: PointList, _: str) -> str:
    return "".join(" ".join(_cells(position, "NA")) + "\n" for position in points.positions)


def tps_text(points: PointList, specimen: str) -> str:
    return specimens_tps_text({specimen: points.positions})


def specimens_tps_text(specimens: Mapping[str, Array]) -> str:
    """As geomorph reads it. A missing point is NA, since to read -1 as one it drops all that is negative."""
    lines = []
    for name, positions in specimens.items():
        lines += [f"LM3={len(positions)}", *(" ".join(_cells(position, "NA")) for position in positions)]
        lines.append("ID=" + re.sub(r"[=\r\n]", "_", name))  # It looks for "LM=" anywhere in a line.
    return "".join(f"{line}\n" for line in lines)


def fcsv_text(points: PointList, _: str) -> str:
    """As Slicer 5 writes it. It is no table for a spreadsheet, and Slicer would show an apostrophe in the name."""
    head = f"# Markups fiducial file version = 5.0\n# CoordinateSystem = LPS\n# columns = {SLICER_COLUMNS}\n"
    rows = [
        [str(number), x or "0", y or "0", z or "0", *"0001110", name, words, "", PLACED if x else "0", "0"]
        for number, (name, x, y, z, words) in enumerate(_described(points), 1)
    ]
    return head + table_text(rows, guarded=False)


def markups_text(points: PointList, _: str) -> str:
    entries = [
        {
            "label": name,
            "description": words,
            "position": [float(text or 0) for text in place],
            "positionStatus": "defined" if place[0] else "undefined",
        }
        for name, *place, words in _described(points)
    ]
    markups = {"type": "Fiducial", "coordinateSystem": "LPS", "controlPoints": entries}
    return json.dumps({"@schema": SLICER_SCHEMA, "markups": [markups]}, indent=1) + "\n"


def picked_points_text(points: PointList, _: str) -> str:
    lines = [
        f' <point x="{x or 0}" y="{y or 0}" z="{z or 0}" active="{int(bool(x))}" name={quoteattr(name)}/>\n'
        for name, x, y, z in rows_of(points)
    ]
    return f"<!DOCTYPE PickedPoints>\n<PickedPoints>\n{''.join(lines)}</PickedPoints>\n"
