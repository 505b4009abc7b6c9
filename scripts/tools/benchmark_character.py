"""The benchmark's part on carrying a character's bones, eyes and clothes."""

import tracemalloc
from time import perf_counter

import numpy as np

from snugfit.core import Result, fit
from snugfit.core.mesh.arrays import Array, dot, length
from snugfit.core.mesh.index.closest import SurfaceIndex
from snugfit.core.mesh.rotations import best_similarity

from . import models, scoring


def under_skin(points: Array, skin: Array, triangles: Array) -> int:
    near, closest = SurfaceIndex(skin, triangles).near(points, np.inf)
    return int((dot(points[near] - closest.points, closest.normals) < 0).sum())


def character_figures() -> tuple[Result, dict[str, float]]:
    case = scoring.shared_case("character-heavy", "guided")
    parts, result = np.load(scoring.SHARED / "guided/character-heavy/character.npz"), fit(case.source, case.target)
    figures = {}
    for name in ("ends", "left_eye", "right_eye", "tights", "skirt"):
        rest = parts[name].reshape(-1, 3).astype(float)
        carried = result.carry(rest)
        carried = best_similarity(rest, carried)(rest) if "eye" in name else carried
        figures[name] = length(carried - parts[f"true_{name}"].reshape(-1, 3)).mean() / scoring.thousandth(case.truth)
    figures["under before"] = under_skin(parts["tights"], case.vertices, case.source.faces)
    figures["under after"] = under_skin(result.carry(parts["tights"]), result.positions, case.source.faces)
    return result, figures


def character() -> None:
    case = models.generated_cases()["animal-bent"]
    if scoring.shared_names():
        case = scoring.shared_case("character-heavy", "guided")
        print(", ".join(f"{name} {value:.3g}" for name, value in character_figures()[1].items()))
    random, unit = np.random.default_rng(0), scoring.thousandth(case.vertices)
    points = random.choice(case.vertices, 10**6) + random.normal(0, 10 * unit, (10**6, 3))
    shares, peaks = [], []
    for _ in range(3):
        result, began = fit(case.source, case.target), perf_counter()
        result.carry(points[: 10**5])
        shares.append((perf_counter() - began) / result.seconds)
    for count in (10**5, 10**6):
        tracemalloc.start()
        result.carry(points[:count])
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    print(f"100,000 points cost {np.median(shares):.2f} of a fit and {peaks[0]:.0f} MB; a million, {peaks[1]:.0f} MB.")
