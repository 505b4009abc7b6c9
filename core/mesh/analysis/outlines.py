"""The lines that a draughtsman would draw of a mesh: where it turns away from the eye, and where it ends."""

import numpy as np

from .. import topology
from ..arrays import Array, dot, number_rows, rows


class Outlines:
    def __init__(self, vertices: Array, triangles: Array) -> None:
        welds = number_rows(vertices)  # A split seam is no rim.
        twins, ends = topology.find_twins(welds[triangles], len(welds)), np.column_stack(topology.half_edges(triangles))
        inner = np.flatnonzero(twins > np.arange(len(twins)))
        self.triangles, self._rims, self._edges = triangles, ends[twins == topology.OPEN], ends[inner]
        self._faces = inner // 3, twins[inner] // 3

    def seen_from(self, positions: Array, eye: Array) -> Array:
        """(E, 2). The `eye` is a place with a fourth entry of 1, or a direction with one of 0."""
        ways = eye[:3] - eye[3] * rows(positions, self.triangles[:, 0])
        facing = dot(topology.area_vectors(positions, self.triangles), ways) > 0
        return np.vstack([self._rims, self._edges[facing[self._faces[0]] != facing[self._faces[1]]]])
