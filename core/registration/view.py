"""What a term, and a search for correspondences, see of a fit."""

from dataclasses import dataclass

from ..settings import Settings
from .deformations.shape import Shape
from .prepare.source import Source
from .prepare.target import AlignedTarget
from .steps import Step

Memory = dict[str, object]  # A term's own, from one step to the next. It replaces values, and changes none.


@dataclass(frozen=True)
class View:
    """What a term sees of the fit at one step, all in the source's own frame."""

    source: Source
    target: AlignedTarget
    shape: Shape
    step: Step
    settings: Settings
