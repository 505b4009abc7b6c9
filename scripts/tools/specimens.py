"""Pairs of real specimens from ../shared or the public sets, scored by the landmarks that people placed on both."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.sparse import csgraph

from snugfit.core import Surface
from snugfit.core.mesh import topology
from snugfit.core.mesh.arrays import Array, length
from snugfit.core.mesh.index.triangles import closest_on_triangles
from snugfit.core.mesh.rotations import Similarity, best_similarity
from snugfit.core.mesh.sampling import tree

from .scoring import SHARED, read_scan, thousandth

SETS = ("animals", "faces", "femurs", "pelvises")
PUBLIC = Path(os.environ.get("SNUGFIT_PUBLIC", SHARED.with_name("public")))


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

    def rms(self, positions: Array) -> float:
        """In the target's units."""
        return float(np.sqrt(np.mean(length(self.landmarks_at(positions) - self.goals) ** 2)))

    def geodesic_error(self, positions: Array) -> float:
        """As papers give it for FAUST: along the target's edges, in hundredths of the root of its area."""
        vertices, nearest = self.target.vertices, tree(self.target.vertices)
        tails, heads = topology.unique_edges(*topology.half_edges(self.target.faces), len(vertices)).T
        edges = topology.graph(tails, heads, len(vertices), length(vertices[tails] - vertices[heads]))
        paths = csgraph.dijkstra(edges, False, nearest.query(self.goals)[1])
        reached = paths[np.arange(len(paths)), nearest.query(self.landmarks_at(positions))[1]]
        return float(100 * reached.mean() / np.sqrt(length(topology.area_vectors(vertices, self.target.faces)).sum()))

    def alignment(self) -> Similarity:
        """The true one."""
        return best_similarity(self.landmarks_at(self.source.vertices), self.goals)


def _folder(kind: str, public: bool) -> Path:
    return (PUBLIC if public else SHARED / "real") / kind


def has(kind: str, public: bool = False) -> bool:
    return (_folder(kind, public) / "pairs.txt").exists()


def pair_names(kind: str, public: bool = False) -> list[tuple[str, str]]:
    rows = [line.split() for line in (_folder(kind, public) / "pairs.txt").read_text().splitlines()]
    return [(row[0], row[1]) for row in rows if row]


def same_side(source: str, target: str) -> bool:
    return source.endswith("_R") == target.endswith("_R")


@cache
def _specimen(folder: Path, name: str) -> tuple[Surface, dict[int, Array]]:
    table = np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1)
    return read_scan(folder / f"{name}.ply"), {int(row[0]): row[1:] for row in table}


def pair(kind: str, source: str, target: str, public: bool = False) -> Pair:
    (ours, marks), (theirs, wanted) = (_specimen(_folder(kind, public), name) for name in (source, target))
    corners, weights, shared = [], [], sorted(marks.keys() & wanted.keys())
    centres = tree(ours.vertices[ours.faces].mean(axis=1))
    for number in shared:
        near = ours.faces[centres.query(marks[number], k=min(200, len(ours.faces)))[1]]
        point = np.broadcast_to(marks[number], (len(near), 3))
        places, blends = closest_on_triangles(point, *ours.vertices[near.T])
        best = length(places - point).argmin()
        corners.append(near[best])
        weights.append(blends[best])
    return Pair(ours, theirs, np.array(corners), np.array(weights), np.array([wanted[number] for number in shared]))
