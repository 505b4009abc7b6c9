"""Points spread evenly over a surface as it is given, for a glance at it. Nothing is mended."""

from typing import NamedTuple

import numpy as np

from ..inputs import Surface
from ..mesh import topology
from ..mesh.arrays import Array, length, rows, unit
from ..mesh.sampling import scatter

ON_FACES = 0.01  # Of the vertices. With no more than this on faces, it is a cloud.


class Scattered(NamedTuple):
    points: Array
    normals: Array | None  # Of their faces. A cloud has none.
    corners: Array  # (N, 3): the vertices that each lies between,
    weights: Array  # and their shares in it.


def scattered_over(surface: Surface, count: int) -> Scattered:
    """About `count` of them, and none on what is set to Ignore."""
    vertices, faces = surface.vertices, surface.faces
    heeded = (
        np.ones(len(vertices), bool) if surface.ignore is None else surface.ignore <= max(0.5, surface.ignore.min())
    )
    vectors = topology.area_vectors(vertices, faces)
    totals = np.cumsum(length(vectors) * heeded[faces[:, 0]])
    if 3 * len(faces) <= ON_FACES * len(vertices) or not totals[-1] > 0:
        some = np.flatnonzero(heeded)
        some = some if len(some) <= count else np.random.default_rng(0).choice(some, count, replace=False)
        return Scattered(vertices[some], None, some[:, None].repeat(3, axis=1), np.full((len(some), 3), 1 / 3))
    picked, weights = scatter(np.diff(np.round(totals * (count / totals[-1])).astype(int), prepend=0))
    corners = rows(faces, picked)
    return Scattered(np.einsum("nk,nkd->nd", weights, vertices[corners]), unit(vectors[picked]), corners, weights)
