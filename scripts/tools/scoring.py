"""Scores a fit against a known answer, and loads the cases in ../shared where that folder exists."""

import importlib
import importlib.util
import sys
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from snugfit.core import Landmarks, Surface
from snugfit.core.files.meshes import read_mesh
from snugfit.core.mesh import topology
from snugfit.core.mesh.arrays import Array, length
from snugfit.core.registration.prepare.target import prepare_target
from snugfit.core.work import complete

from .models import Case

SHARED = Path(__file__).resolve().parents[3] / "shared"
NO_SHARED = "needs the ground-truth cases in ../shared, which are not part of the project"


def thousandth(points: Array) -> float:
    """The unit of every score: a thousandth of the bounding box's diagonal."""
    return float(length(np.ptp(points, axis=0))) / 1000


def geometric_mean(values: Any) -> float:
    return float(np.exp(np.log(list(values)).mean()))


def error(case: Case, positions: Array) -> float:
    return float(length(positions[: len(case.truth)] - case.truth)[case.seen].mean()) / thousandth(case.truth)


def closest(points: Array, surface: Surface) -> Array:
    target = complete(prepare_target(surface))
    frame = target.world_from_own
    return frame(target.closest(frame.inverse()(points), candidates=8).points)


def distances(points: Array, surface: Surface) -> Array:
    return length(closest(points, surface) - points)


def score(case: Case, positions: Array) -> dict[str, float]:
    """Error, gap, hidden error and folds, as docs/figures.md defines them."""
    triangles, unit = case.source.faces, thousandth(case.truth)
    hinges = topology.find_hinges(triangles, topology.find_twins(triangles, len(positions)))
    before, true, now = (topology.hinge_angles(shape, hinges) for shape in (case.vertices, case.truth, positions))
    return {
        "error": error(case, positions),
        "gap": float(distances(positions[case.seen], Surface(case.truth, triangles)).mean()) / unit,
        "hidden": 0.0 if case.seen.all() else float(length(positions - case.truth)[~case.seen].mean()) / unit,
        "folds": int((now > np.maximum(before, true) + np.radians(60)).sum()),
    }


def shared_names(group: str = "cases") -> list[str]:
    return sorted(path.parent.name for path in SHARED.glob(f"{group}/*/truth.npz"))


@cache
def shared_scorer() -> Any:
    spec: Any = importlib.util.spec_from_file_location("shared_score", SHARED / "score.py")
    module, wrote, sys.dont_write_bytecode = importlib.util.module_from_spec(spec), sys.dont_write_bytecode, True
    spec.loader.exec_module(module)
    sys.dont_write_bytecode = wrote
    return module


def shared_score(name: str, positions: Array, group: str = "cases") -> dict[str, float]:
    return shared_scorer().score(SHARED / group / name, positions)


def scorer(name: str) -> ModuleType:
    """One of the scripts in ../shared."""
    wrote, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.append(str(SHARED))
    try:
        return importlib.import_module(name)
    finally:
        sys.path.pop()
        sys.dont_write_bytecode = wrote


def read_scan(path: Path) -> Surface:
    file = read_mesh(path, "target")
    return Surface(file.vertices, file.triangles())


def read_landmarks(path: Path) -> Landmarks | None:
    if not path.exists():
        return None
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    return Landmarks(table[:, 0], table[:, 1:])


@cache
def shared_case(name: str, group: str = "cases") -> Case:
    folder = SHARED / group / name
    truth = np.load(folder / "truth.npz")
    vertices, polygons = shared_scorer().read_obj(folder / "source.obj")
    target, landmarks = read_scan(folder / "target.ply"), read_landmarks(folder / "landmarks.csv")
    return Case(vertices, polygons, target, truth["positions"].astype(float), truth["seen"], landmarks)


def shared_curves() -> list[tuple[str, list[int], Array]]:
    """Of curves-blink: each one's name, its path on the source, and its line on the target."""
    rows = [line.split(",") for line in (SHARED / "guided/curves-blink/curves.csv").read_text().splitlines()[1:]]
    return [
        (
            name,
            [int(row[1]) for row in rows if row[0] == name and row[1]],
            np.array([row[2:] for row in rows if row[0] == name and row[2]], float),
        )
        for name in dict.fromkeys(row[0] for row in rows)
    ]
