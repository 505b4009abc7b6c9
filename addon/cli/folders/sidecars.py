"""The files that lie beside a mesh under its own name: landmarks, curves, and lists of points."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from ....core.files.landmark_csv import is_point_list, names_vertices
from ....core.files.points import WRITERS

POINT_ENDINGS = (".mrk.json", ".fcsv", ".pp", ".tps", ".csv", ".xyz", ".txt", ".json")  # The least ambiguous first.
LONGEST_LIST = 50_000  # Bytes: some thousand points.
PASSED_OVER = "{name} is a plain list of points, and did not guide the fit."


@dataclass(frozen=True)
class GuideFiles:
    landmarks: Path | None = None
    curves: Path | None = None
    passed_over: Path | None = None

    @property
    def files(self) -> list[Path]:
        return list(filter(None, (self.landmarks, self.curves, self.passed_over)))

    @property
    def notes(self) -> list[str]:
        return [PASSED_OVER.format(name=self.passed_over.name)] if self.passed_over else []


def _beside(mesh: Path, endings: Iterable[str], middle: str = "") -> list[Path]:
    """For each ending, in small letters or else in capitals."""
    spellings = ([mesh.with_name(mesh.stem + middle + case) for case in (ending, ending.upper())] for ending in endings)
    return [found for paths in spellings if (found := next(filter(Path.is_file, paths), None)) and found != mesh]


def _first(paths: list[Path]) -> Path | None:
    return next(iter(paths), None)


def is_sidecar(path: Path, stems: Collection[str]) -> bool:
    """Whether it is a list for a mesh with one of these `stems`. A large .xyz is a cloud of its own."""
    found = re.fullmatch(
        rf"(.*?)(\.landmarks|\.curves|\.points)?({'|'.join(map(re.escape, POINT_ENDINGS))})", path.name, re.I
    )
    if found and found[3].lower() == ".xyz":
        return bool(found[2]) or (found[1] in stems and path.stat().st_size < LONGEST_LIST)
    return bool(found and found[1] in stems)


def point_files(mesh: Path) -> list[Path]:
    return [path for path in _beside(mesh, POINT_ENDINGS) if not names_vertices(path)]


def guides_for_a_batch(scan: Path, vertex_count: int, are_lists: bool, has_landmarks: bool) -> GuideFiles:
    """With `are_lists`, the source has a list of its own to pair them with."""
    kinds, curves = (*WRITERS, ".json") if are_lists else (".csv",), _first(_beside(scan, [".csv"], ".curves"))
    named, plain = (_first(_beside(scan, kinds, middle) if has_landmarks else []) for middle in (".landmarks", ""))
    if plain and not named and not are_lists and is_point_list(plain, vertex_count):
        return GuideFiles(None, curves, plain)
    return GuideFiles(named or plain, curves)


def guides_for_a_collection(scan: Path, may_be_lists: bool, has_landmarks: bool) -> GuideFiles:
    """A list under the scan's plain name is someone's measurement of it, and never a guide."""
    named = _beside(scan, POINT_ENDINGS if may_be_lists else [".csv"], ".landmarks")
    named += filter(names_vertices, _beside(scan, [".csv"]))
    return GuideFiles(_first(named if has_landmarks else []), _first(_beside(scan, [".csv"], ".curves")))
