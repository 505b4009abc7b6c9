"""Points of the source that the user has given a place:  sum weight |z - goal|^2."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..constraints import Constraints
from ..geometry.arrays import TINY, length
from ..prepare.landmarks import Pairs
from ..steps import CLICK_ERROR
from .term import View

MOST_INSISTENCE = 30.0  # Times its usual weight.


@dataclass
class LandmarkTerm:
    pairs: Pairs
    name: str = "landmarks"

    def constraints(self, view: View, memory: dict[str, Any]) -> Iterator[Constraints]:
        if not len(self.pairs):
            return
        step, points, goals = view.step, self.pairs.points, view.target.world_from_source.inverse()(self.pairs.goals)
        weights = np.full(len(goals), step.grip)
        if step.slack or step.insists:
            misses = view.shape.places(points) - goals
            goals = goals + np.minimum(step.slack / (length(misses) + TINY), 1)[:, None] * misses
            if step.insists:
                grown = memory.get("insistence", 1) * np.sqrt(length(misses) / CLICK_ERROR)
                memory["insistence"] = np.clip(grown, 1, MOST_INSISTENCE)
                weights *= memory["insistence"]
        yield Constraints(points, goals, weights)
