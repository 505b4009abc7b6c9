"""The terms of a fit."""

from ..prepare.landmarks import Pairs
from .landmarks import LandmarkTerm
from .pins import PinTerm
from .surface import SurfaceTerm
from .term import Term


def list_terms(pairs: Pairs) -> tuple[Term, ...]:
    """The first that pulls gives an iteration's distance."""
    return SurfaceTerm(), LandmarkTerm(pairs), PinTerm()
