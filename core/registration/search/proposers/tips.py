"""For another pose: distances along the surface pair the limbs' tips, and say roughly where all else belongs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....mesh.analysis.limbs import pairings_by_distance
from ....mesh.arrays import Array
from ....mesh.rotations import best_similarity
from ....work import Work
from ...constraints import Constraints, Embedding
from ...steps import COARSE
from ...terms.term import Term
from ...view import Memory, View
from ..pairing import Pairing, Start

POSES = (3, 20)  # Pairings that the patches try at first, and at most.


@dataclass
class _Rough(Term):
    """Pulls samples to where they are thought to belong, until closest points have a say."""

    points: Embedding
    goals: Array  # In the target's frame.
    weights: Array
    name: str = "guess"

    def constraints(self, view: View, memory: Memory) -> Iterator[Constraints]:
        if not view.step.is_close:
            yield Constraints(self.points, view.target.source_from_target(self.goals), self.weights)


def more_tips(pairing: Pairing) -> Work[list[Start]]:
    """Where limbs lie against the body, distances take short cuts, and the right pairing may be far down the list."""
    return tips(pairing, slice(*POSES))


def tips(pairing: Pairing, ranks: slice = slice(POSES[0])) -> Work[list[Start]]:
    if pairing.given or not pairing.bends:
        return []
    yield
    (ours, theirs), count, starts = pairing.limbs, COARSE[0].samples, []
    queries = pairing.source.samples.thinned(count)
    scale = pairing.scale or float(np.sqrt(theirs.samples.areas.sum() / ours.samples.areas.sum()))
    for here, there, partners in (yield from pairings_by_distance(ours, theirs, queries, ranks)):
        goals = theirs.samples.points[partners]
        hints = _Rough(pairing.source.embedded_samples(count), goals, 0.1 * queries.areas), pairing.holding(here, there)
        starts.append(Start(best_similarity(queries.points, goals, queries.areas, scale), hints))
    return starts
