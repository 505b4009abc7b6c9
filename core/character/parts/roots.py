"""Keeps lashes and brows rooted: where a part touches the skin it goes with it, and the rest of it comes along."""

import numpy as np
from scipy import sparse

from ...mesh import topology
from ...mesh.arrays import Array, fade, length, mean_by, number_rows, rows
from ...mesh.solving.membrane import CONSTRAINT_WEIGHT, Membrane
from ...registration.prepare.source import Source, skin_index

HOVERING = 4.0  # Times the reach: how far over the skin a piece may float, and still have roots.


class Roots:
    """For the `members` of an assembly. A piece's roots are within `reach` of being its nearest to the skin."""

    def __init__(self, source: Source, rest: Array, faces: Array, members: Array, reach: float) -> None:
        self.members, self._welds = members, number_rows(rest[members])
        slots, count = np.full(len(rest), -1), self._welds.max() + 1
        slots[members] = self._welds
        faces = slots[faces[(slots[faces] >= 0).all(axis=1)]]
        points = mean_by(self._welds, rest[members], np.ones(len(members)), count)
        edges, areas = (
            topology.unique_edges(*topology.half_edges(faces), count),
            topology.areas_and_normals(points, faces)[0],
        )
        near, closest = source.derived(skin_index).near(rest[members], HOVERING * reach)
        gaps, pieces = (
            length(rest[members[near]] - closest.points),
            topology.components(edges[:, 0], edges[:, 1], count)[self._welds[near]],
        )
        least = np.full(count, np.inf)
        np.minimum.at(least, pieces, gaps)
        firmness = CONSTRAINT_WEIGHT * fade((gaps - least[pieces]) / reach) ** 2
        kept = firmness > 0
        self.roots = members[near[kept]]
        self.closest = topology.corner_matrix(
            source.triangles[closest.faces[kept]], len(source.vertices), closest.weights[kept]
        )
        self._gather = topology.summing_matrix(self._welds[near[kept]], count) @ sparse.diags(firmness[kept])
        membrane = Membrane(points, edges, areas, np.arange(count))
        self._solve = membrane.solver(self._gather @ np.ones(kept.sum()) + 1e-6)

    def spread(self, moves: Array) -> Array:
        """The members' moves, for these of the `roots`."""
        return rows(self._solve(self._gather @ moves), self._welds)
