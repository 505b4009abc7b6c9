"""What a term is."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

from ..constraints import Constraints
from ..deformations.shape import Shape
from ..prepare.source import Source
from ..prepare.target import AlignedTarget
from ..settings import Settings
from ..steps import Step


@dataclass(frozen=True)
class View:
    """What a term sees of the fit at one step, all in the source's own frame."""

    source: Source
    target: AlignedTarget
    shape: Shape
    step: Step
    settings: Settings


class Term(Protocol):
    name: str  # Of its energy.

    def constraints(self, view: View, memory: dict[str, Any]) -> Iterable[Constraints | None]:
        """None is a pause. What it puts into `memory` comes back next step; it replaces values, and changes none."""
