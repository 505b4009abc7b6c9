"""Carries what the solver does not move (teeth, eyeballs, loose vertices) along with the skin around it."""

import numpy as np

from ..geometry.arrays import TINY, Array, apply
from ..geometry.mesh import corner_matrix
from ..geometry.sampling import nearest, tree
from ..prepare.source import Source
from ..solve.step import Step

HANDLES = 1500  # Skin vertices from which passengers take their motion.
NEAREST = 24  # Handles per passenger: enough that a part moves smoothly, and is not torn or crushed.


class Passengers:
    def __init__(self, source: Source) -> None:
        self.indices = np.flatnonzero(source.user_slots < 0)
        self._handles = source.spread(HANDLES)
        self._rest, self._handle_rest = source.user_vertices[self.indices], source.vertices[self._handles]
        wanted = list(range(1, min(NEAREST, len(self._handles)) + 1))
        distances, near = nearest(tree(self._handle_rest), self._rest, k=wanted)
        # The weight falls to nothing at the furthest handle, so the motion is continuous where the set changes.
        weights = (1.001 - distances / (distances[:, -1:] + TINY)) ** 2
        self._blend = corner_matrix(near, len(self._handles), weights / weights.sum(axis=1, keepdims=True))

    def positions(self, skin: Array, step: Step) -> Array:
        gradients = step.gradients(self._handles)
        shifts = skin[self._handles] - apply(gradients, self._handle_rest)
        return apply((self._blend @ gradients.reshape(-1, 9)).reshape(-1, 3, 3), self._rest) + self._blend @ shifts
