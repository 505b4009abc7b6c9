"""Points of the source that the user has given a place:  sum weight |z - goal|^2."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np

from ...inputs import landmark_corners
from ...mesh.arrays import TINY, Array, length
from ..constraints import Constraints, Embedding
from ..deformations.shape import Shape
from ..doubt import Doubt
from ..prepare.guides.landmarks import Pairs, misplaced, tie_landmarks
from ..prepare.source import Source
from ..prepare.target import Target
from ..steps import CLICK_ERROR
from ..view import Memory, View
from .term import Outcome, Request, Term

MET = 2.5 * CLICK_ERROR  # Of the source's size. A landmark that ends further off is named.
MOST_LISTED = 40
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
    on_source: Embedding | None = None  # The pairs' points, as blends of the user's vertices.

    def __post_init__(self) -> None:
        self.places_the_source = bool(len(self.pairs))

    @classmethod
    def of(cls, request: Request, source: Source, target: Target, earlier: Self | None) -> Self:
        """Only the first landmarks of a live fit are judged. What the user then moves or adds is meant."""
        marks, source = request.landmarks, source.unmixed
        pairs, reasons = tie_landmarks(marks, source, target, request.settings, request.has_side, judge=earlier is None)
        if marks is None or not len(marks):
            return cls(pairs)
        on_source = Embedding(*landmark_corners(marks))
        keys = [row.tobytes() for row in np.hstack([*landmark_corners(marks), marks.positions])]
        if earlier is None:
            used = np.isin(marks.numbers, pairs.numbers)
        else:
            used = np.array([key not in earlier.left_out for key in keys])
            same, pairs = (~used).sum() == len(earlier.left_out), pairs.subset(used)
            reasons = list(earlier.reasons) if same else misplaced(marks.numbers[~used], on_source.corners[~used])
        return cls(
            pairs, left_out=frozenset(compress(keys, ~used)), reasons=tuple(reasons), on_source=on_source.subset(used)
        )

    def _unmet(self, outcome: Outcome) -> Doubt | None:
        """Names every landmark that the result does not meet."""
        if self.on_source is None or not len(self.pairs):
            return None
        places = self.on_source.blend(len(outcome.positions)) @ outcome.positions
        if not (unmet := length(places - self.pairs.goals) > MET * outcome.size).any():
            return None
        numbers, settings = np.sort(self.pairs.numbers[unmet]), outcome.settings
        named = ", ".join(map(str, numbers[:MOST_LISTED])) + (
            f" and {len(numbers) - MOST_LISTED:,} more" if len(numbers) > MOST_LISTED else ""
        )
        words = (
            f"Landmark {named} could not be met, and was"
            if len(numbers) == 1
            else f"Landmarks {named} could not be met, and were"
        )
        if not settings.bends:
            remedy = "The source is not bent, so it can only come near."
        elif settings.symmetric:
            remedy = "Place both sides alike, or turn Keep Symmetric off."
        elif settings.method == "arap":
            remedy = "Raise Iterations, or choose Coarse to Fine."
        else:
            remedy = "Check for a Pin, a solid part or another landmark there."
        return Doubt(f"{words} left out. {remedy}", self.on_source.corners[unmet].ravel())

    def doubts(self, outcome: Outcome) -> tuple[Doubt, ...]:
        unmet = self._unmet(outcome)
        return (*self.reasons, unmet) if unmet and outcome.settings.bends else self.reasons

    def notes(self, outcome: Outcome) -> tuple[str, ...]:
        unmet = self._unmet(outcome)
        return (unmet.words,) if unmet and not outcome.settings.bends else ()

    def constraints(self, view: View, memory: Memory) -> Iterator[Constraints]:
        if not len(self.pairs):
            return
        step, points, goals = view.step, self.pairs.points, view.target.world_from_source.inverse()(self.pairs.goals)
        weights = np.full(len(goals), step.guide_weight)
        if step.grows and step.deformation == "patches":  # Patches part far there, and it is their blend that shows.
            goals = goals + view.shape.places(points) - Shape.places(view.shape, points)
        if step.slack or step.insists:
            misses = (places := view.shape.places(points)) - goals
            goals = slackened(goals, places, step.slack)
            if step.insists:
                so_far = np.asarray(memory.get("insistence", 1))
                grown = (so_far if so_far.size == len(goals) else 1) * np.sqrt(length(misses) / CLICK_ERROR)
                memory["insistence"] = insistence = np.clip(grown, 1, MOST_INSISTENCE)
                weights *= insistence
        yield Constraints(points, goals, weights)
