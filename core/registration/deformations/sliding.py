"""The rigid moves that a set of constraints leaves free."""

import numpy as np

from ...mesh.analysis.sliding import sliding_part
from ...mesh.arrays import Array
from ..constraints import Constraints

JUDGES = 1000  # Matches by which that is told.


def unresisted(constraints: list[Constraints]) -> Array:
    """(6, 6): takes a small move to its part that only slides the source along the target, as on a ball or a tube."""
    if len(constraints) != 1 or (given := constraints[0]).normals is None or given.plane_weights is None:
        return np.zeros((6, 6))
    some = slice(None, None, len(given.goals) // JUDGES + 1)
    return sliding_part(
        given.goals[some],
        given.normals[some],
        (given.point_weights + given.plane_weights)[some],
    )
