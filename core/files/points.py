"""Point files: reading one against its mesh, writing one, and pairing two into landmarks."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from xml.parsers.expat import ExpatError

import numpy as np

from ..errors import InputError
from ..inputs import Landmarks, Surface, is_finite
from ..mesh.arrays import Array, length
from . import point_formats as formats
from .point_formats import PointList
from .space import system_of
from .table import LineError
from .text import decode, read_bytes

WRITERS = {
    ".csv": formats.csv_text,
    ".txt": formats.plain_text,
    ".xyz": formats.plain_text,
    ".mrk.json": formats.markups_text,
    ".fcsv": formats.fcsv_text,
    ".pp": formats.picked_points_text,
    ".tps": formats.tps_text,
}
OTHER_SYSTEM = np.array([-1.0, -1, 1])  # From LPS to RAS, and back.
OFF_THE_MESH = 0.05  # Of its diagonal. A landmark further from it was not placed on it.
OUT_OF_REACH = 0.5  # The same, from its bounding box, for a point that is only carried.


@dataclass(frozen=True)
class Backdrop:
    """The mesh that a list belongs to, in its file's coordinates. Its polygons are split as fans, in their order."""

    surface: Surface
    path: Path | None = None

    @cached_property
    def system(self) -> str:
        return system_of(self.path) if self.path else ""

    @cached_property
    def _points(self) -> Array:
        return self.surface.vertices[is_finite(self.surface.vertices)]

    @cached_property
    def box(self) -> Array:
        return np.array([self._points.min(axis=0), self._points.max(axis=0)])

    def closest(self, points: Array) -> tuple[Array, Array, Array]:
        """The corners and weights of the closest points, and their distances as shares of the diagonal."""
        from ..mesh.index.closest import SurfaceIndex
        from ..mesh.sampling import tree

        vertices, faces, diagonal = self.surface.vertices, self.surface.faces, length(np.ptp(self.box, axis=0))
        if not 0 < len(faces) < 10**6 or len(self._points) < len(vertices):  # So dense that the nearest vertex will do.
            gaps, found = tree(self._points).query(points)
            corners = np.flatnonzero(is_finite(vertices))[found, None].repeat(3, axis=1)
            return corners, np.tile([1.0, 0, 0], (len(points), 1)), gaps / diagonal
        closest = SurfaceIndex(vertices, faces).near(points, np.inf)[1]
        return faces[closest.faces], closest.weights, length(closest.points - points) / diagonal


def ending_of(path: Path) -> str:
    """The extension by which it would be written."""
    if ending := next((writer for writer in WRITERS if path.name.lower().endswith(writer)), None):
        return ending
    raise InputError(f"{path.name} has no extension that points are written in. Use one of: {', '.join(WRITERS)}.")


def ending_like(given: Path) -> str:
    """The format that a list came in, unless that is one that is only read."""
    return next((writer for writer in WRITERS if given.name.lower().endswith(writer)), ".csv")


def parse_points(path: Path) -> PointList:
    data = read_bytes(path)
    # A carriage return at the end of a cell, which Slicer keeps from a file of another system, ends no line.
    text = decode(re.sub(rb"\r+(?=,)", b"", data) if b"\n" in data else data)
    readers = {".tps": formats.read_tps, ".pp": formats.read_picked_points, ".json": formats.read_json}
    try:
        reader = formats.read_json if text.lstrip().startswith(("[", "{")) else formats.read_table  # Wrap's .txt.
        points = readers.get(path.suffix.lower(), reader)(text)
    except InputError as error:
        raise InputError(f"{path.name}{',' if isinstance(error, LineError) else ':'} {error}") from None
    except (ValueError, LookupError, TypeError, AttributeError, ExpatError, RecursionError, OverflowError):
        raise InputError(f"{path.name} is damaged, or is no list of points. Export or copy it again.") from None
    if not is_finite(points.positions).any():
        raise InputError(f"{path.name} holds no points. Place some, and save it again.")
    if points.system not in ("", "LPS", "RAS"):
        raise InputError(f"{path.name} is in {points.system[:20]} coordinates. Save it in LPS or RAS.")
    return points


def read_points(path: Path, mesh: Backdrop, on_surface: bool) -> PointList:
    """In the mesh's coordinates. Landmarks must lie `on_surface`; other points only in or round it."""
    points = parse_points(path)
    positions, placed = points.positions, is_finite(points.positions)
    if points.on_triangles:
        faces, u, v = positions.T
        if not (
            (faces == np.round(faces)) & (faces >= 0) & (faces < len(mesh.surface.faces)) & (abs(u + v - 0.5) < 0.51)
        ).all():
            raise InputError(
                f"{path.name} names triangles or weights that its mesh lacks. Use the mesh that it was made on."
            )
        corners = mesh.surface.vertices[mesh.surface.faces[faces.astype(int)]]
        positions = np.einsum("kn,nkd->nd", np.array([u, v, 1 - u - v]), corners)
    elif points.system and points.system != (mesh.system or "LPS"):
        # Before version 4.11, Slicer saved meshes in RAS too, and did not always say so.
        ways = [positions * OTHER_SYSTEM] + ([positions] if not mesh.system else [])
        positions = min(ways, key=lambda item: np.median(mesh.closest(item[placed])[2]))
    gaps, (low, high) = mesh.closest(positions[placed])[2], mesh.box
    beyond = length(positions[placed] - np.clip(positions[placed], low, high)) / length(high - low)
    astray = np.median(gaps) > 2 * OFF_THE_MESH and np.median(beyond) > 0
    if (far := gaps > OFF_THE_MESH if on_surface else (beyond > OUT_OF_REACH) | astray).any():
        first = np.flatnonzero(placed)[far][0]
        cause = "Check that it was made on this mesh, in the same units"
        if np.median(mesh.closest(positions[placed] * OTHER_SYSTEM)[2]) < min(OFF_THE_MESH, np.median(gaps)) / 4:
            cause = "With x and y negated they fit, so one file is in LPS and the other in RAS. Save both in LPS"
        raise InputError(
            f"{far.sum()} of the points in {path.name} lie far from their mesh, "
            f"as {points.names[first] or f'number {first + 1}'} does. {cause}."
        )
    return replace(points, positions=positions, system="", on_triangles=False)


def in_system_of(mesh: Path, points: PointList) -> PointList:
    """In the coordinates of a mesh for which they were written."""
    is_other = points.system and points.system != (system_of(mesh) or "LPS")
    return replace(points, positions=points.positions * OTHER_SYSTEM if is_other else points.positions, system="")


def points_bytes(path: Path, points: PointList, mesh: Backdrop) -> bytes:
    """Of points in this mesh's coordinates, in the format of `path`."""
    if (ending := ending_of(path)) in (".fcsv", ".mrk.json") and mesh.system == "RAS":
        points = replace(points, positions=points.positions * OTHER_SYSTEM)
    return WRITERS[ending](points, mesh.path.stem if mesh.path else "").encode("utf-8", "replace")


def _comparable(ours: list[str], theirs: list[str]) -> tuple[list[str], list[str]]:
    """Both in one letter case, unless that is all that tells two names apart, as an upper tooth's M1 from a
    lower's m1.
    """
    folded = [
        [" ".join(unicodedata.normalize("NFC", name).casefold().split()) for name in names] for names in (ours, theirs)
    ]
    is_safe = all(len(set(plain)) == len(set(names)) for plain, names in zip(folded, (ours, theirs), strict=True))
    return (folded[0], folded[1]) if is_safe else (ours, theirs)


def partners(ours: list[str], theirs: list[str]) -> list[int]:
    """For each of the source's points, its place in the target's list: by name if both have the same, else by order."""
    if len(ours) != len(theirs):
        raise InputError(
            f"The source's list has {len(ours)} points and the target's {len(theirs)}. Give both the same points."
        )
    spelled, (ours, theirs) = theirs, _comparable(ours, theirs)
    places = {name: place for place, name in enumerate(theirs)}
    if all(ours) and len(places) == len(ours) and places.keys() == set(ours):
        return [places[name] for name in ours]
    moved = [
        name for place, name in enumerate(ours) if name and not name.isdigit() and places.get(name, place) != place
    ]
    if moved and len(places) == len(ours):
        odd = next(own for own, name in zip(spelled, theirs, strict=True) if name not in ours)
        raise InputError(f'The two lists are in another order, and "{odd}" is only in the target\'s. Name both alike.')
    return list(range(len(ours)))


def leading(lists: list[PointList]) -> int:
    """Which the others should follow: the first of the commonest length, with names if any has them."""
    counts = Counter(len(points.names) for points in lists)
    ranks = [(counts[len(points.names)], len(points.names), any(points.names)) for points in lists]
    return ranks.index(max(ranks))


def in_order_of(names: list[str], points: PointList) -> Array:
    """Their positions, with a row for each of these `names`. A named list may lack some, which are then NaN."""
    names, own = _comparable(names, points.names)
    places = {name: place for place, name in enumerate(own)}
    is_subset = "" not in places and len(places) == len(points.names) and places.keys() < set(names)
    if is_subset and len(set(names)) == len(names):
        return np.vstack([points.positions, formats.MISSING])[[places.get(name, -1) for name in names]]
    if len(names) != len(points.names):
        raise InputError(
            f"It has {len(points.names)} points, where {len(names)} are expected. Give all the same points."
        )
    return points.positions[partners(names, own)]


def paired(ours: PointList, source: Backdrop, theirs: PointList) -> Landmarks:
    goals = theirs.positions[partners(ours.names, theirs.names)]
    both = np.flatnonzero(is_finite(ours.positions) & is_finite(goals))
    corners, weights, _ = source.closest(ours.positions[both])
    return Landmarks(corners, goals[both], weights, numbers=both + 1)
