"""The paper's point-to-point and point-to-plane terms (sections 1 and 3), with the closest point as the goal:

w1 sum |Pi(z) - z|^2  +  w4 sum (n . (Pi(z) - z))^2
"""

from collections.abc import Iterator

from ..constraints import Constraints
from ..matching import exact, sampled
from ..matching.correspondences import Correspondences
from ..view import Memory, View
from .term import Term


class SurfaceTerm(Term):
    name = "surface"

    def constraints(self, view: View, memory: Memory) -> Iterator[Constraints | None]:
        step, has_faces = view.step, bool(len(view.source.triangles))
        if focus := view.shape.focus():
            yield _pulling(view, exact.around(view, *focus))
        elif step.samples:
            yield _pulling(view, sampled.both_ways(view, memory)) if step.forward else None
        else:
            if step.forward or not has_faces:
                yield _pulling(view, (yield from exact.forward(view, memory, step.forward if has_faces else 1.0)))
            if step.backward and has_faces:
                yield _pulling(view, (yield from exact.backward(view, memory)))


def _pulling(view: View, found: Correspondences) -> Constraints:
    w1, w4 = view.settings.point_weight * view.step.point_factor, view.settings.plane_weight
    return Constraints(found.points, found.goals, w1 * found.weights, found.normals, w4 * found.weights, found.which)
