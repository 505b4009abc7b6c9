"""What poses a start, until closest points have a say."""

from collections.abc import Iterator
from dataclasses import dataclass

from ...mesh.arrays import Array
from ..constraints import Constraints, Embedding
from ..terms.term import Term
from ..view import Memory, View


@dataclass
class RoughGoals(Term):
    """Pulls samples to where they are thought to belong, until closest points have a say."""

    points: Embedding
    goals: Array  # In the target's frame.
    weights: Array
    name: str = "guess"

    def constraints(self, view: View, memory: Memory) -> Iterator[Constraints]:
        if not view.step.is_close:
            yield Constraints(self.points, view.target.source_from_target(self.goals), self.weights)
