"""Points of the source that the user has given a place:  sum weight |z - goal|^2."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np

from ...inputs import landmark_corners
from ...mesh.arrays import TINY, Array, length
from ..constraints import Constraints
from ..doubt import Doubt
from ..prepare.guides.landmarks import Pairs, misplaced, tie_landmarks
from ..prepare.source import Source
from ..prepare.target import Target
from ..steps import CLICK_ERROR
from ..view import Memory, View
from .term import Outcome, Request, Term

MOST_INSISTENCE = 30.0  # Times its usual weight.


def slackened(goals: Array, places: Array, slack: Array | float) -> Array:
    """Goals that pull only until the points are this near."""
    return goals + np.minimum(slack / (length(places - goals) + TINY), 1)[:, None] * (places - goals)


@dataclass
class LandmarkTerm(Term):
    pairs: Pairs
    name: str = "landmarks"
    left_out: frozenset[bytes] = frozenset()  # As the user gave them, so that no setting can make them new ones.
    reasons: tuple[Doubt, ...] = ()

    def __post_init__(self) -> None:
        self.places_the_source = bool(len(self.pairs))

    @classmethod
    def of(cls, request: Request, source: Source, target: Target, earlier: Self | None) -> Self:
        """Only the first landmarks of a live fit are judged. What the user then moves or adds is meant."""
        marks, source = request.landmarks, source.unmixed
        pairs, reasons = tie_landmarks(marks, source, target, request.settings, request.has_side, judge=earlier is None)
        if marks is None or not len(marks):
            return cls(pairs)
        keys = [row.tobytes() for row in np.hstack([*landmark_corners(marks), marks.positions])]
        if earlier is None:
            used = np.isin(marks.numbers, pairs.numbers)
            return cls(pairs, left_out=frozenset(compress(keys, ~used)), reasons=tuple(reasons))
        used = np.array([key not in earlier.left_out for key in keys])
        same = (~used).sum() == len(earlier.left_out)
        reasons = list(earlier.reasons) if same else misplaced(marks.numbers[~used], landmark_corners(marks)[0][~used])
        return cls(pairs.subset(used), left_out=frozenset(compress(keys, ~used)), reasons=tuple(reasons))

    def doubts(self, outcome: Outcome) -> tuple[Doubt, ...]:
        return self.reasons

    def constraints(self, view: View, memory: Memory) -> Iterator[Constraints]:
        if not len(self.pairs):
            return
        step, points, goals = view.step, self.pairs.points, view.target.world_from_source.inverse()(self.pairs.goals)
        weights = np.full(len(goals), step.guide_weight)
        if step.slack or step.insists:
            misses = (places := view.shape.places(points)) - goals
            goals = slackened(goals, places, step.slack)
            if step.insists:
                so_far = np.asarray(memory.get("insistence", 1))
                grown = (so_far if so_far.size == len(goals) else 1) * np.sqrt(length(misses) / CLICK_ERROR)
                memory["insistence"] = insistence = np.clip(grown, 1, MOST_INSISTENCE)
                weights *= insistence
        yield Constraints(points, goals, weights)
