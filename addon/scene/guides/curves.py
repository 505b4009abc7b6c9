"""The curves of a source and a target: making, checking, reusing, importing and exporting them."""

from pathlib import Path
from typing import Any

import numpy as np
from bpy.types import Object

from ....core.errors import InputError
from ....core.files.curve_csv import CurveRows, read_curves, to_curves, write_curves
from ....core.inputs import Curve
from ....core.mesh.arrays import Array
from ...data import reading
from ...data.access import Scan, mesh_of, stored
from ...data.guides import StoredCurve, StoredPoints
from ...data.objects import matrix_of
from ...editing.keys import FORMAT_VERSION
from . import points
from .listing import CURVES
from .points import Shape


def selected(source: Object, target: Scan) -> Any:
    """The list's selected curve, or else its last."""
    if not (chosen := CURVES.selected(source, target)):
        raise InputError("There are no curves. Draw one first.")
    return chosen[0]


def add_curve(source: Object, target: Scan, name: str = "") -> Any:
    """A new empty curve. It makes earlier references to curves invalid."""
    taken = {curve.name for curve in CURVES.of(source, target)}
    names = ([name] if name else []) + [
        f"{name or 'Curve'} {number}" for number in range(1 + bool(name), len(taken) + 3)
    ]
    curve = CURVES.add(source, target)
    curve.name = next(name for name in names if name not in taken)
    stored(source).format_version = FORMAT_VERSION
    return curve


def extend_path(curve: StoredCurve, shape: Shape, vertices: list[int]) -> None:
    for vertex in vertices:
        points.place(curve.path.add(), shape, [vertex] * 3, (1, 0, 0))


def path_of(curve: StoredCurve, shape: Shape) -> list[int]:
    return [corners[0] for corners in _corners(curve, curve.path, shape)]


def _corners(curve: StoredCurve, side: StoredPoints, shape: Shape) -> list[list[int]]:
    found = [corners for point in side if (corners := points.corners_now(point, shape))]
    if len(found) < len(side):
        raise InputError(f'A mesh was edited, so curve "{curve.name}" no longer holds. Draw it again, or delete it.')
    return found


def _rows(source: Object, target: Scan, chosen: list[Any]) -> list[CurveRows]:
    """As a file has them, in the target's own space."""
    if not chosen:
        return []
    ours, theirs, rows = Shape.of_source(source), Shape.of_target(target, source), []
    for curve in chosen:
        tied = zip(curve.line, _corners(curve, curve.line, theirs), strict=True)
        line = [tuple(points.local_position(point, theirs, corners)) for point, corners in tied]
        rows.append(CurveRows(curve.name, path_of(curve, ours), line, curve.enabled))
    return rows


def read_stored(source: Object, target: Scan) -> list[Curve]:
    """Those that are switched on, in the world."""
    found = to_curves(_rows(source, target, [curve for curve in CURVES.of(source, target) if curve.enabled]))
    for curve in found:
        curve.line = reading.transform(matrix_of(target), curve.line)
    return found


def export_curves(source: Object, target: Scan, path: Path) -> None:
    if not (rows := _rows(source, target, CURVES.of(source, target))):
        raise InputError("There are no curves to export. Draw one first.")
    write_curves(path, rows)


def import_curves(source: Object, target: Scan, path: Path, source_only: bool) -> int:
    """Add a file's curves to those already there. Returns how many."""
    ours, theirs = Shape.of_source(source), Shape.of_target(target, source)
    rows = read_curves(path, len(ours.vertices))
    if lacking := [row.name for row in rows if len(set(row.path)) < 2]:
        raise InputError(f'Curve "{lacking[0]}" has no path on the source. Give it two or more vertices, or remove it.')
    for row in rows:
        curve = add_curve(source, target, row.name)
        curve.enabled = row.enabled
        extend_path(curve, ours, row.path)
        for position in () if source_only else row.line:
            points.place_near(curve.line.add(), theirs, position)
    return len(rows)


def add_selected_edges(source: Object, target: Scan) -> int:
    """A curve without a line for each chain of selected edges. Returns how many."""
    from ....core.mesh.analysis.edge_paths import chains

    edges = mesh_of(source).edges
    chosen: Array = reading.array(edges, "vertices", 2, np.int32)[reading.array(edges, "select", 1, bool)]
    if not (paths := chains(chosen)):
        cause = "The selected edges branch" if paths is None else "The source has no selected edges"
        raise InputError(f"{cause}. In Edit Mode, select a path or a loop of its edges.")
    shape = Shape.of_source(source)
    for path in paths:
        extend_path(add_curve(source, target), shape, path)
    return len(paths)


def add_mirror_image(source: Object, target: Scan, curve: StoredCurve, shape: Shape, mirror: Any) -> bool:
    """The opposite path, without a line. False if there is none, or it is a curve already."""
    opposite = mirror.partners[path_of(curve, shape)].tolist() if mirror else [-1]
    known = ({point.corners[0] for point in item.path} for item in CURVES.of(source, target))
    if min(opposite) < 0 or set(opposite) in known:
        return False
    extend_path(add_curve(source, target, f"{curve.name} mirrored"), shape, opposite)
    return True


def reuse_paths(source: Object, target: Scan) -> None:
    if not (indices := CURVES.reusable(source, target)):
        raise InputError("The source has no curves for another target. Draw some, or import a file.")
    every = stored(source).curves
    for index in indices:
        curve = add_curve(source, target, every[index].name)
        for point in every[index].path:
            points.copy_point(curve.path.add(), point)
