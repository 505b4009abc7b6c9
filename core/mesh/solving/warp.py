"""The smoothest displacement of a mesh that takes some points on it where they belong."""

import numpy as np
from scipy import sparse

from ..arrays import TINY, Array
from .membrane import Membrane

POINT_WEIGHT = 1e4  # Against the bending energy, which is about 1 for one point's displacement.


def thin_plate(membrane: Membrane, points: sparse.csr_matrix, moves: Array, holds: Array, radius: float) -> Array:
    """Displacements of the membrane's zone, (K, 3), that give the `points`, (P, N) blends of vertices, their `moves`.

    It resists bending over the `radius`, so a point pulls a dome and not a spike. `holds`, (K,), keep vertices still.
    """
    laplacian, points = membrane.pulls[:, membrane.zone], points[:, membrane.zone]
    areas = np.maximum(membrane.areas, membrane.areas.mean() / 100 + TINY)
    springs = laplacian @ sparse.diags(radius**2 / areas) @ laplacian + POINT_WEIGHT * (points.T @ points)
    return membrane.solver(areas / radius**2 + POINT_WEIGHT * holds, springs)(POINT_WEIGHT * (points.T @ moves))
