"""Keeps a source where the user put it:  sum weight |z - x|^2,  with x its place at the start, along the
surface only.
"""

from collections.abc import Iterator

from ...mesh.arrays import dot
from ..constraints import Constraints
from ..view import Memory, View
from .term import Term

TETHER = 5.0  # Times the patches' stiffness. So the source slides over short lengths, and not as a whole.
TETHERED_SAMPLES = 800


class TetherTerm(Term):
    name = "tether"

    def constraints(self, view: View, memory: Memory) -> Iterator[Constraints]:
        if not view.step.is_tethered:
            return
        source = view.source
        samples, points = source.samples.thinned(TETHERED_SAMPLES), source.embedded_samples(TETHERED_SAMPLES)
        rest = source.rest_of(points)
        goals = rest + dot(view.shape.places(points) - rest, samples.normals)[:, None] * samples.normals
        yield Constraints(points, goals, TETHER * view.step.stiffness * samples.areas)
