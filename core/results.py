"""What a fit gives back. Positions and distances are in the target's coordinates and units."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from .geometry.arrays import Array


@dataclass(frozen=True, eq=False)
class Iteration:
    """One step towards the fit."""

    stage: str
    energy: dict[str, float]  # By term, for a source of area one. Comparable within a stage.
    distance: float  # The weighted mean distance from the matched points to the target.
    _positions: Callable[[], Array] = field(repr=False)

    @cached_property
    def positions(self) -> Array:
        """(N, 3), in the source's vertex order."""
        return self._positions()


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A finished fit."""

    positions: Array  # (N, 3), in the source's vertex order.
    converged: bool
    iterations: int
    distances: Array  # (N,): from each vertex to the target.
    stretch: Array  # (N,): edge length now over edge length at rest, with the median as 1.
    mean_distance: float  # Over the vertices that the target covers.
    distance_95: float  # The 95th percentile of the same.
    matched_share: float  # Of the source's outer area.
    folds: int
    seconds: float
    warnings: tuple[str, ...]  # Each names a remedy.
    history: tuple[dict[str, Any], ...]  # The stage, energy and distance of each iteration.
    _state: Any = field(default=(None, None), repr=False)  # What the next frame of a sequence starts from.

    def __getstate__(self) -> dict[str, Any]:
        """A result can be pickled, and so cross processes, but the solver's state stays behind."""
        return vars(self) | {"_state": (None, None)}
