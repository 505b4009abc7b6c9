"""Reads a target's objects and the guides that the source keeps for it."""

from functools import partial

from bpy.types import Object

from ...core import Surface
from ..data import reading
from ..data.access import Scan
from ..data.objects import Handle
from ..scene.guides import curves
from ..scene.guides.landmarks import read_landmarks
from .progress import Job
from .solver import Guides, Solver, with_colour


def read_guides(source: Object, target: Scan) -> Guides:
    return Guides(read_landmarks(source, target), curves.read_stored(source, target))


def read_target(solver: Solver, parts: list[Object], ignore_group: str, thorough: bool = False) -> Job[Surface]:
    """As one surface.

    Its colour is read only if the fit has a use for it, since a large image takes as long as a fit.
    """
    read = partial(reading.read_target, ignore_group=ignore_group, skin_group=solver.options.skin_group)
    surface, handles = read(parts, coloured=solver.settings.match_color), list(map(Handle, parts))
    if solver.settings.match_color or not (yield from solver.prepare(thorough)):
        return surface
    parts = [handle.get() for handle in handles]
    return with_colour(lambda coloured: read(parts, coloured=coloured), solver.settings, wanted=True)
