"""The benchmark's part on measuring change, on real femurs that are changed by a known amount."""

from time import perf_counter

import numpy as np

from snugfit.core import Surface, fit
from snugfit.core.collection.comparing import UNLIKE, Comparison, compare
from snugfit.core.mesh import topology
from snugfit.core.mesh.arrays import Array, dot, falling, length, mean_by, number_rows
from snugfit.core.mesh.index.closest import SurfaceIndex
from snugfit.core.one_thread import one_thread
from snugfit.core.work import complete

from . import models, scoring

FEMURS = {"tuning": ("z001_L", "z009_R"), "checking": ("z013_L", "z023_L", "z027_L")}


def femur(name: str) -> Surface:
    return scoring.read_scan(scoring.SHARED / f"real/femurs/{name}.ply")


def rescanned(vertices: Array, faces: Array, noise: float = 0.0, seed: int = 1) -> Surface:
    """With other vertices and triangles on the same surface, and turned."""
    finer, points = models.subdivided(*models.subdivided(faces, vertices))
    cell = 0.8 * length(vertices[faces[:, 0]] - vertices[faces[:, 1]]).mean()
    labels = number_rows(np.floor(models.turn(seed + 1).apply(points) / cell))
    points, finer = mean_by(labels, points, np.ones(len(points)), labels.max() + 1), labels[finer]
    closest = SurfaceIndex(vertices, faces).near(points, np.inf)[1]
    points = closest.points + np.random.default_rng(seed).normal(0, noise, (len(points), 1)) * closest.normals
    return Surface(models.turn(seed).apply(points) + 70, finer[(finer != finer[:, [1, 2, 0]]).all(axis=1)])


def compared(first: Surface, second: Surface | None, stable: Array | None = None) -> Comparison:
    with one_thread():
        return complete(compare(first, second, stable))


def along(bone: Surface) -> tuple[Array, Array]:
    """Its long axis, and each vertex's place on that from 0 to 1."""
    axis = np.linalg.eigh(np.cov(bone.vertices.T))[1][:, -1]
    places = bone.vertices @ axis
    return axis, (places - places.min()) / np.ptp(places)


def volume(vertices: Array, faces: Array) -> float:
    return float(dot(vertices[faces[:, 0]] - vertices[0], topology.area_vectors(vertices, faces)).sum() / 3)


def change_figures(bone: Surface, noise: float = 0.0) -> dict[str, float]:
    (axis, places), points, faces = along(bone), bone.vertices, bone.faces
    normals = topology.areas_and_normals(points, faces)[1]
    swelling, dent = (
        height * np.exp(-((length(points - points[np.abs(places - place).argmin()]) / 15) ** 2))
        for height, place in ((3, 0.45), (-1.5, 0.8))
    )
    after = rescanned(points + (swelling + dent)[:, None] * normals, faces, noise)
    began = perf_counter()
    found, seconds = compared(bone, after), perf_counter() - began
    misses, is_changed = np.abs(found.signed_distances - swelling - dent), np.abs(swelling + dent) > 0.3
    figures = {"mean miss": misses.mean(), "miss where changed": misses[is_changed].mean()}
    true = volume(points + swelling[:, None] * normals, faces) - volume(points, faces)
    figures |= {"volume gained, over the true": found.figures["volume_gained"] / true}
    longer = [
        compared(bone, rescanned(points + np.outer(8 * falling(-way, (-0.85, -0.6)), sign * axis), faces, noise))
        for way, sign in ((places, 1), (1 - places, -1))
    ]
    halves = (
        np.abs(each.signed_distances)[half].mean()
        for each, half in zip(longer, (places < 0.5, places > 0.5), strict=True)
    )
    figures["8 mm longer: other half"] = max(halves)
    figures["warnings"] = sum(len(each.warnings) for each in (found, *longer))
    return figures | {"time over a fit": seconds / fit(bone, after).seconds}


def change() -> None:
    if not scoring.shared_names():
        return print(scoring.NO_SHARED)
    for number, (half, noise) in enumerate((half, noise) for half in FEMURS for noise in (0.0, 0.1)):
        every = [change_figures(femur(name), noise) for name in FEMURS[half]]
        if not number:
            print(f"| Half | noise, mm | {' | '.join(every[0])} |\n" + "|---" * (2 + len(every[0])) + "|")
        print(
            f"| {half} | {noise} | {' | '.join(f'{np.mean([one[name] for one in every]):.2g}' for name in every[0])} |"
        )
    names = [name for half in FEMURS.values() for name in half]
    warned = [UNLIKE in compared(femur(one), femur(other)).warnings for one in names for other in names if one < other]
    return print(f"{sum(warned)} of {len(warned)} pairs of different people's femurs are warned of.")
