"""The terms of a fit."""

from ..prepare.source import Source
from ..prepare.target import Target
from .colour import ColourTerm
from .curves import CurveTerm
from .features import FeatureTerm
from .landmarks import LandmarkTerm
from .pins import PinTerm
from .surface import SurfaceTerm
from .term import Request, Term
from .tether import TetherTerm

TERMS: tuple[type[Term], ...] = (
    SurfaceTerm,
    LandmarkTerm,
    PinTerm,
    TetherTerm,
    CurveTerm,
    FeatureTerm,
    ColourTerm,
)  # The first gives the distance.


def list_terms(request: Request, source: Source, target: Target, earlier: tuple[Term, ...] = ()) -> tuple[Term, ...]:
    known = {type(term): term for term in earlier}
    return tuple(kind.of(request, source, target, known.get(kind)) for kind in TERMS)
