"""Holds what is pinned where the user has it:  sum weight |z - x|^2,  with x in the world."""

from collections.abc import Iterator

import numpy as np

from ...mesh.sampling import stratify
from ..constraints import Constraints, Embedding
from ..view import Memory, View
from .term import Term

PIN_WEIGHT = 100.0  # Against 1 for a match.


class PinTerm(Term):
    name = "pins"

    def constraints(self, view: View, memory: Memory) -> Iterator[Constraints]:
        source = view.source
        if not source.painted.hold.any():
            return
        pinned = np.flatnonzero(source.painted.hold)
        weights = source.painted.hold[pinned]
        if view.step.samples:
            pinned, factors = stratify(source.painted.hold * source.areas, view.step.samples)
            weights = (source.painted.hold * source.areas)[pinned] * factors
        places = view.target.world_from_source.inverse()(source.painted.pin_places[source.representatives[pinned]])
        yield Constraints(Embedding.at_vertices(pinned), places, PIN_WEIGHT * weights)
