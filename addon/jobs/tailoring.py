"""Takes clothes from one body to another, from arrays to arrays. It needs no Blender."""

import math
from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...core import InputError, Regions, Result, Settings, Surface
from ...core.mesh.arrays import Array
from ..memory import check_memory
from ..options import Options
from .progress import Job, paced
from .solver import Guides, Solver, SourceArrays

if TYPE_CHECKING:
    from ...core.registration.prepare.source import Source
    from ...core.transfer.outfit import Outfit

BETWEEN = "From the old body to the new: {}"


class Clothes(NamedTuple):
    surface: Surface
    rigid: Array | None = None  # Weights.
    owners: Array | None = None  # The number of each vertex's object.


class Refit(NamedTuple):
    positions: Array  # Of the clothes.
    result: Result  # Of the fit between the bodies, with the warnings that concern the clothes.
    outfit: "Outfit"  # On the old body.
    body: "Source"  # The new one.


def refit_clothes(
    clothes: Clothes, old: Surface, new: Surface, guides: Guides, settings: Settings, options: Options
) -> Job[Refit]:
    from ...core.registration.prepare.cache import Preparations
    from ...core.registration.prepare.source import prepare_source
    from ...core.transfer.outfit import Outfit
    from ...core.transfer.refitting import NOT_WORN, refit

    began = perf_counter()
    for surface, name in ((clothes.surface, "clothes have"), (old, "old body has")):
        if not len(surface.faces):
            raise InputError(f"The {name} no faces. Use a mesh that has.")
    check_memory(len(clothes.surface.vertices), len(new.vertices), 1)
    prepared, options = Preparations(), Options(find_features=options.find_features, open_eyes=False)
    solver = Solver(SourceArrays(old), replace(settings, allow_mirror=False), options, preparations=prepared)
    body = yield from paced(prepared.source(old, Regions()), "Preparing", math.inf)
    outfit = Outfit(clothes.surface, body, clothes.rigid, clothes.owners)
    if not outfit.is_near:
        raise InputError(NOT_WORN)
    result = (yield from solver.fit(new, guides, every_shape=False)).result
    # Points have no inside, and under cover the scan is not the skin.
    skin = new if len(new.faces) and not settings.under_cover else Surface(result.positions, old.faces)
    body = yield from paced(prepare_source(skin, Regions()), "Refitting", 1)
    positions = yield from paced(refit(outfit, result, body), "Refitting", 1)
    places = {words: result.places.get(words, outfit.under) for words in result.warnings}
    warnings = tuple(BETWEEN.format(words) for words, at in places.items() if np.isin(at, outfit.under).any())
    notes = tuple(map(BETWEEN.format, result.notes))
    result = replace(result, warnings=warnings, notes=notes, places={}, seconds=perf_counter() - began)
    return Refit(positions, result, outfit, body)
