"""A fitter's colours: the source's, which are sampled once, or borrowed from the first target."""

from dataclasses import replace

from .errors import InputError
from .geometry.arrays import Array
from .inputs import Surface
from .prepare.colours import SourceColour, TargetColour, has_colour
from .prepare.source import Source
from .state import Problem
from .terms.colour import ColourTerm


class Palette:
    def __init__(self, surface: Surface, may_borrow: bool) -> None:
        self._surface, self._may_borrow = surface, may_borrow
        self._colour: SourceColour | None = None

    def check(self, target: Surface) -> None:
        lacks = []
        if not has_colour(target):
            lacks.append("Give the target a texture or vertex colors")
        if not (has_colour(self._surface) or self._may_borrow):
            lacks.append("Give the source a texture or vertex colors: fit it to the neutral scan, Bake and Apply")
        if not len(self._surface.faces):
            lacks.append("Give the source faces")
        if lacks:
            raise InputError(f"Match Color needs color on both meshes. {'. '.join(lacks)}. Or turn it off.")

    def term(self, source: Source, target: Surface) -> ColourTerm:
        self.check(target)
        self._colour = self._colour or SourceColour.of(self._surface, source)
        return ColourTerm(self._colour, TargetColour(target))

    def borrow(self, problem: Problem, positions: Array, size: float) -> None:
        """From the target that the source now lies on, at these `positions`, if it has no colour yet."""
        if self._colour and self._may_borrow and not (term := problem.term(ColourTerm)).has_colour:
            skin = positions[problem.source.representatives]
            seen = term.seen_from(self._colour.levels[0].points.blend(len(skin)) @ skin, size, problem.settings.offset)
            self._colour = replace(self._colour, values=seen)
