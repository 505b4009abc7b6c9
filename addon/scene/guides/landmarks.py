"""The landmark pairs of a source and a target: checking, reusing, importing and exporting them."""

from pathlib import Path
from typing import Any

import numpy as np
from bpy.types import Object
from mathutils import Matrix

from ....core.errors import InputError
from ....core.files.landmark_csv import Row, read_rows, to_landmarks, write_rows
from ....core.files.mesh_file import MeshFile
from ....core.files.points import Backdrop, partners, read_points
from ....core.inputs import Landmarks, Surface, is_finite
from ...data import reading
from ...data.access import Scan, mesh_of, stored
from ...data.objects import matrix_of
from . import points
from .listing import PAIRS
from .points import Shape


def rows_of(source: Object, target: Scan) -> list[Row | None]:
    """Each pair as a file has it, in the target's own space; None for one that an edit has broken."""
    pairs = PAIRS.of(source, target)
    if not pairs:
        return []
    ours, theirs = Shape.of_source(source), Shape.of_target(target, source)
    rows: list[Row | None] = []
    for pair in pairs:
        corners, position = points.corners_now(pair.on_source, ours), None
        if pair.on_target.placed and (far := points.corners_now(pair.on_target, theirs)):
            position = tuple(points.local_position(pair.on_target, theirs, far))
        holds = corners and (position or not pair.on_target.placed)
        rows.append(Row(tuple(corners or ()), tuple(pair.on_source.weights), position, pair.enabled) if holds else None)
    return rows


def _sound_rows(source: Object, target: Scan, only_enabled: bool) -> list[Row]:
    rows, pairs = rows_of(source, target), PAIRS.of(source, target)
    broken = [str(n) for n, pair in enumerate(pairs, 1) if rows[n - 1] is None and (pair.enabled or not only_enabled)]
    if broken:
        raise InputError(
            f"A mesh was edited, so landmark {', '.join(broken)} no longer holds. "
            f"Place it again, or {'switch it off' if only_enabled else 'delete it'}."
        )
    return [row or Row((0, 0, 0), (1, 0, 0), None, False) for row in rows]


def in_world(rows: list[Row], matrix: Matrix) -> Landmarks | None:
    """Landmarks from rows whose positions `matrix` takes to world space."""
    landmarks = to_landmarks(rows)
    if landmarks is not None:
        landmarks.positions = reading.transform(matrix, landmarks.positions)
    return landmarks


def read_landmarks(source: Object, target: Scan) -> Landmarks | None:
    return in_world(_sound_rows(source, target, only_enabled=True), matrix_of(target))


def export_pairs(source: Object, target: Scan, path: Path) -> None:
    if not (rows := _sound_rows(source, target, only_enabled=False)):
        raise InputError("There are no landmarks to export. Pick some first.")
    write_rows(path, rows)


def import_pairs(source: Object, target: Scan, path: Path, source_only: bool) -> int:
    """Add a file's pairs to those already there. Returns how many."""
    ours, theirs = Shape.of_source(source), Shape.of_target(target, source)
    rows = read_rows(path, len(ours.vertices))
    for row in rows:
        pair = PAIRS.add(source, target)
        pair.enabled = row.enabled
        points.place(pair.on_source, ours, row.corners, row.weights)
        if row.position and not source_only:
            points.place_near(pair.on_target, theirs, row.position)
    return len(rows)


def reuse_source_halves(source: Object, target: Scan) -> None:
    indices = PAIRS.reusable(source, target)
    if not indices:
        raise InputError("The source has no landmarks for another target. Pick some, or import a file.")
    for index in indices:
        points.copy_point(PAIRS.add(source, target).on_source, stored(source).landmarks[index].on_source)


def import_points(source: Object, target: Any, path: Path, on_source: bool) -> int:
    """A list on the source begins pairs. One on the target, in its own space, completes those that wait."""
    obj, shape = (source, Shape.of_source(source)) if on_source else (target, Shape.of_target(target, source))
    faces = shape.triangles
    if points.is_mesh(obj) and len(mesh_of(obj).vertices) == len(shape.vertices):  # Wrap numbers them as fans.
        sizes = reading.array(mesh_of(obj).polygons, "loop_total", 1, np.int32)
        faces = MeshFile(shape.vertices, sizes, reading.corner_vertices(mesh_of(obj))).triangles()
    listed = read_points(path, backdrop := Backdrop(Surface(shape.vertices, faces)), on_surface=True)
    placed = is_finite(listed.positions)
    if on_source:
        corners, weights, _ = backdrop.closest(np.where(placed[:, None], listed.positions, shape.vertices[0]))
        for name, *point, enabled in zip(listed.names, corners, weights, placed.tolist(), strict=True):
            pair = PAIRS.add(source, target)
            pair.name, pair.enabled = name, enabled
            points.place(pair.on_source, shape, *point)
        return len(placed)
    if not (waiting := [pair for pair in PAIRS.of(source, target) if not pair.on_target.placed]):
        raise InputError("No point on the source waits for a partner. Import the source's list first.")
    for pair, partner in zip(waiting, partners([pair.name for pair in waiting], listed.names), strict=True):
        if placed[partner]:
            points.place_near(pair.on_target, shape, listed.positions[partner])
        pair.enabled &= bool(placed[partner])
    return len(placed)
