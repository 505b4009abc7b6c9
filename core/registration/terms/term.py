"""What a term is."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Self

from ...inputs import Curve, Landmarks, Surface
from ...mesh.arrays import Array
from ...settings import Settings
from ..constraints import Constraints
from ..doubt import Doubt
from ..prepare.guides.features import Finding
from ..prepare.source import Source
from ..prepare.target import Target
from ..steps import Stage
from ..view import Memory, View

HasSide = Callable[[bool], bool]  # Whether the source is of one side: surely, or else as far as is quickly told.


def no_side(surely: bool) -> bool:
    return False


@dataclass(frozen=True)
class Request:
    """What the caller has asked for, checked."""

    source: Surface
    target: Surface
    settings: Settings
    landmarks: Landmarks | None = None
    curves: tuple[Curve, ...] = ()
    borrows: bool = False  # What the source lacks may be taken from its first target.
    lasting: Memory = field(default_factory=dict)  # By term: what it keeps for all of a fitter's targets.
    finding: Finding | None = None  # If features are to be found.
    has_side: HasSide = no_side


@dataclass(frozen=True)
class Outcome:
    """What a term sees of a finished fit."""

    positions: Array  # Of the user's vertices, in the world.
    size: float
    settings: Settings
    set_aside: bool  # The term's own steps were taken back.


class Term:
    """Only `name` and `constraints` must be given."""

    name: str  # Of its energy.
    places_the_source = False  # The user has said by it where the source belongs.
    slides_the_skin = False  # It may move a source that already lies on the target.

    @classmethod
    def check(cls, request: Request) -> None:
        """Raise InputError if it cannot serve. This comes before any work."""

    @classmethod
    def of(cls, request: Request, source: Source, target: Target, earlier: Self | None) -> Self:
        """In a live fit, `earlier` is the term for the request before."""
        return cls()

    def constraints(self, view: View, memory: Memory) -> Iterable[Constraints | None]:
        """None is a pause."""
        raise NotImplementedError

    def own_steps(self, tracking: bool) -> Stage:
        """Steps for its sake, between the patches and the vertices. Unless it `accepts` them, they are taken back."""
        return ()

    def accepts(self, memory: Memory) -> bool:
        return True

    def doubts(self, outcome: Outcome) -> Iterable[Doubt]:
        return ()

    def notes(self, outcome: Outcome) -> Iterable[str]:
        return ()

    def learn(self, outcome: Outcome) -> None:
        """Keep something for the fitter's later targets."""
