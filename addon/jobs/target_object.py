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
    surface, handles = reading.read_target(parts, ignore_group, solver.settings.match_color), list(map(Handle, parts))
    if solver.settings.match_color or not (yield from solver.prepare(thorough)):
        return surface
    read = partial(reading.read_target, [handle.get() for handle in handles], ignore_group)
    return with_colour(read, solver.settings, wanted=True)
