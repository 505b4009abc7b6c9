"""The benchmark's parts on real specimens and on bodies whose scans fuse, with MeshMonk beside them."""

import importlib.util
from time import perf_counter
from typing import Any

import numpy as np

from snugfit.core import Surface, fit
from snugfit.core.mesh.arrays import Array
from snugfit.core.mesh.rotations import Similarity, best_similarity

from . import scoring, specimens
from .scoring import geometric_mean


def meshmonk_fit(source: Surface, target: Surface, alignment: Similarity) -> tuple[Array, float] | None:
    """Its positions and its seconds, if it is installed: aligned for it, and scaled to a diagonal of 200."""
    if not importlib.util.find_spec("meshmonk"):
        return None
    import meshmonk
    import trimesh

    vertices = alignment(source.vertices)
    scale = 0.2 / scoring.thousandth(vertices)
    meshes = [
        trimesh.Trimesh(v * scale, f, process=False)
        for v, f in ((vertices, source.faces), (target.vertices, target.faces))
    ]
    began = perf_counter()
    found: Any = meshmonk.pyramid_register(*meshes)
    return np.asarray(found.aligned_features, float)[:, :3] / scale, perf_counter() - began


def real() -> None:
    if not scoring.shared_names():
        return print(f"This {scoring.NO_SHARED}.")
    print("| Source | Target | error | crossings | warned | MeshMonk's error | times as fast |\n" + "|---" * 7 + "|")
    ratios = []
    for kind in specimens.SETS:
        errors, speeds = [], []
        for names in specimens.pair_names(kind):
            pair, same = specimens.pair(kind, *names), specimens.same_side(*names)
            result = fit(pair.source, pair.target)
            error, beside = pair.error(result.positions), " | "
            if same and (peer := meshmonk_fit(pair.source, pair.target, pair.alignment())):
                ratios.append(error / pair.error(peer[0]))
                speeds.append(peer[1] / result.seconds)
                beside = f"{pair.error(peer[0]):.2f} | {speeds[-1]:.1f}"
            if same:
                errors.append(error)
            cells = f"{error:.2f} | {result.crossings} | {'yes' if result.warnings else ''}"
            print(f"| {' | '.join(names)} | {cells} | {beside} |", flush=True)
        speed = f"{geometric_mean(speeds):.1f}" if speeds else ""
        print(f"| {kind}, geometric mean | | {geometric_mean(errors):.2f} | | | | {speed} |")
    if ratios:
        print(f"The error is {geometric_mean(ratios):.2f} of MeshMonk's (geometric mean of {len(ratios)} pairs).")
    return None


def hard() -> None:
    print("| Case | error | folds | crossings | warned | MeshMonk's error |\n" + "|---" * 6 + "|")
    for name in scoring.shared_names("hard"):
        case = scoring.shared_case(name, "hard")
        result, peer = (
            fit(case.source, case.target),
            meshmonk_fit(case.source, case.target, best_similarity(case.vertices, case.truth)),
        )
        got, beside = (
            scoring.shared_score(name, result.positions, "hard"),
            f"{scoring.error(case, peer[0]):.2f}" if peer else "",
        )
        cells = f"{got['error']:.2f} | {got['folds']} | {result.crossings} | {'yes' if result.warnings else ''}"
        print(f"| {name} | {cells} | {beside} |")
