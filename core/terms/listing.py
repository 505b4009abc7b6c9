"""The terms of a fit."""

from ..prepare.landmarks import Pairs
from .colour import ColourTerm
from .curves import CurveTerm
from .landmarks import LandmarkTerm
from .pins import PinTerm
from .surface import SurfaceTerm
from .term import Term


def list_terms(pairs: Pairs, curves: CurveTerm, colour: ColourTerm) -> tuple[Term, ...]:
    """The first that pulls gives an iteration's distance."""
    return SurfaceTerm(), LandmarkTerm(pairs), PinTerm(), curves, colour
