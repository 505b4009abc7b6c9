"""Pairs of real specimens from ../shared, scored by the landmarks that people placed on both."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from snugfit.core import Surface
from snugfit.core.geometry.arrays import Array, length
from snugfit.core.geometry.triangles import closest_on_triangles

from .scoring import SHARED, read_scan, thousandth

SETS = ("animals", "faces", "femurs", "pelvises")


@dataclass(frozen=True)
class Pair:
    source: Surface
    target: Surface
    corners: Array  # Of each of the source's landmarks' triangles.
    weights: Array
    goals: Array

    def landmarks_at(self, positions: Array) -> Array:
        return np.einsum("nk,nkd->nd", self.weights, positions[self.corners])

    def error(self, positions: Array) -> float:
        return float(length(self.landmarks_at(positions) - self.goals).mean()) / thousandth(self.target.vertices)


def pair_names(kind: str) -> list[tuple[str, str]]:
    rows = [line.split() for line in (SHARED / "real" / kind / "pairs.txt").read_text().splitlines()]
    return [(row[0], row[1]) for row in rows if row]


def same_side(source: str, target: str) -> bool:
    return source.endswith("_R") == target.endswith("_R")


@cache
def _specimen(kind: str, name: str) -> tuple[Surface, dict[int, Array]]:
    table = np.loadtxt(SHARED / "real" / kind / f"{name}.csv", delimiter=",", skiprows=1)
    return read_scan(SHARED / "real" / kind / f"{name}.ply"), {int(row[0]): row[1:] for row in table}


def pair(kind: str, source: str, target: str) -> Pair:
    (ours, marks), (theirs, wanted) = _specimen(kind, source), _specimen(kind, target)
    corners, weights, shared = [], [], sorted(marks.keys() & wanted.keys())
    for number in shared:
        point = np.broadcast_to(marks[number], (len(ours.faces), 3))
        places, blends = closest_on_triangles(point, *ours.vertices[ours.faces.T])
        best = length(places - point).argmin()
        corners.append(ours.faces[best])
        weights.append(blends[best])
    return Pair(ours, theirs, np.array(corners), np.array(weights), np.array([wanted[number] for number in shared]))
