"""The benchmark's part on taking clothes to another body."""

from time import perf_counter

import numpy as np

from snugfit.addon.jobs.progress import finish
from snugfit.addon.jobs.solver import Guides
from snugfit.addon.jobs.tailoring import Clothes, refit_clothes
from snugfit.addon.options import Options
from snugfit.core import Settings, Surface, fit
from snugfit.core.mesh import topology
from snugfit.core.mesh.arrays import Array, length

from . import models, scoring
from .benchmark_character import under_skin

GARMENTS, STUDS, STUD_RADIUS = ("tights", "skirt"), 12, 6.0  # In thousandths of the diagonal.


def together(surfaces: list[Surface]) -> Surface:
    starts = np.cumsum([0, *(len(surface.vertices) for surface in surfaces)])
    faces = [surface.faces + start for surface, start in zip(surfaces, starts, strict=False)]
    return Surface(np.vstack([surface.vertices for surface in surfaces]), np.vstack(faces))


def refitted(clothes: Surface, old: Surface, new: Surface) -> Array:
    options = Options(find_features=False)
    return finish(refit_clothes(Clothes(clothes), old, new, Guides(), Settings(), options)).positions


def _wardrobe() -> tuple[models.Case, list[Surface], list[Array]]:
    """The garments, and then studs on the first; and where MakeHuman puts the garments."""
    case = scoring.shared_case("character-heavy", "guided")
    parts = np.load(scoring.SHARED / "guided/character-heavy/character.npz")
    worn = [Surface(parts[name], parts[f"{name}_quads"]) for name in GARMENTS]
    normals, (ball, faces) = topology.areas_and_normals(worn[0].vertices, worn[0].faces)[1], models.scan_sphere(60)
    radius = STUD_RADIUS * scoring.thousandth(case.vertices)
    seats = np.random.default_rng(0).choice(len(normals), STUDS, replace=False)
    worn += [Surface(worn[0].vertices[seat] + radius * (normals[seat] + ball), faces) for seat in seats]
    return case, worn, [parts[f"true_{name}"] for name in GARMENTS]


def refit_figures(own_topology: bool) -> dict[str, float]:
    case, worn, truths = _wardrobe()
    new = Surface(case.truth, case.source.faces) if own_topology else case.target
    positions = refitted(together(worn), case.source, new)
    pieces = np.split(positions, np.cumsum([len(piece.vertices) for piece in worn[:-1]]))
    figures = {
        name: length(ours - theirs).mean() / scoring.thousandth(case.truth)
        for name, ours, theirs in zip(GARMENTS, pieces, truths, strict=False)
    }
    figures["inside, %"] = 100 * under_skin(positions, new.vertices, new.faces) / len(positions)
    ball = worn[-1].vertices - worn[-1].vertices.mean(axis=0)
    axes = [np.linalg.svd(np.linalg.lstsq(ball, stud - stud.mean(axis=0), rcond=None)[0])[1] for stud in pieces[2:]]
    return figures | {"stud": max(each[0] / each[2] for each in axes)}


def refit() -> None:
    if not scoring.shared_names():
        return print(scoring.NO_SHARED)
    for name, own in (("Onto the scan", False), ("Onto the true body in its own topology", True)):
        print(f"{name}: {', '.join(f'{what} {value:.3g}' for what, value in refit_figures(own).items())}.")
    case, (tights, skirt, *studs), _ = _wardrobe()
    dense = []
    for garment, rounds in ((tights, 2), (skirt, 3), (Surface(1.01 * skirt.vertices, skirt.faces), 2)):
        for _ in range(rounds):
            garment = Surface(*models.subdivided(garment.faces, garment.vertices)[::-1])
        dense.append(garment)
    clothes, ratios = together(dense + studs), []
    for _ in range(3):
        began = perf_counter()
        refitted(clothes, case.source, case.target)
        ratios.append((perf_counter() - began) / fit(case.source, case.target).seconds)
    return print(
        f"An outfit of {len(clothes.vertices):,} vertices takes {np.median(ratios):.2f} times the bodies' fit."
    )
