"""What every stage reports after an iteration."""

from collections.abc import Callable
from dataclasses import dataclass

from ..geometry.arrays import Array


@dataclass(frozen=True)
class Step:
    """In the source's own frame. The shape is worked out only for those who ask."""

    stage: str
    energy: dict[str, float]
    distance: float
    positions: Callable[[], Array]  # Of the skin's vertices.
    gradients: Callable[[Array], Array]  # The 3x3 map from rest to now, at the given vertices.
    settled: bool = False  # It moved too little to be worth another.
