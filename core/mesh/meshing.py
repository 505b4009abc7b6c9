"""Triangles through oriented points, by surface nets: one vertex in each cell of a grid that the surface passes."""

import numpy as np

from ..work import Work
from .arrays import TINY, Array, dot, mean_by, rows
from .sampling import nearest, tree

NEIGHBOURS = 8  # Points whose tangent planes are averaged.
REACH = 1.6  # Cells. The surface ends this far from the last point.
AT_ONCE = 40_000  # Nodes.


def meshed(points: Array, normals: Array, cell: float) -> Work[tuple[Array, Array]]:
    """Vertices and triangles, about a `cell` apart. It should be more than the points' own spacing."""
    origin = points.min(axis=0) - 4 * cell
    points = (points - origin) / cell
    shape = tuple(points.max(axis=0).astype(int) + 5)
    strides = np.array([shape[1] * shape[2], shape[2], 1], np.int64)
    nodes = np.unique(points.astype(np.int64) @ strides)
    for stride in strides:
        nodes = np.unique(nodes[:, None] + stride * np.arange(-1, 3))
    places = np.column_stack(np.unravel_index(nodes, shape)).astype(float)
    heights, apart = yield from _heights(places, points, normals)

    quads, crossings = [], []
    for axis, stride in enumerate(strides):
        ends = np.minimum(np.searchsorted(nodes, nodes + stride), len(nodes) - 1)
        is_cut = (nodes[ends] == nodes + stride) & (heights * heights[ends] < 0)
        cut = np.flatnonzero(is_cut & (np.minimum(apart, apart[ends]) < REACH))
        crossings.append(places[cut] + np.outer(heights[cut] / (heights[cut] - heights[ends[cut]]), np.eye(3)[axis]))
        across, along = np.roll(strides, -axis)[1:]
        cells = nodes[cut, None] - [0, across, across + along, along]  # Round the edge.
        quads.append(np.where(heights[cut, None] < 0, cells, cells[:, ::-1]))
    used, corners = np.unique(np.concatenate(quads).ravel(), return_inverse=True)
    vertices = mean_by(corners, np.concatenate(crossings).repeat(4, axis=0), np.ones(len(corners)), len(used))
    return origin + cell * vertices, corners.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _heights(places: Array, points: Array, normals: Array) -> Work[tuple[Array, Array]]:
    """Of the `places` above the surface; and their distances from the nearest point."""
    index, (heights, apart) = tree(points), np.zeros((2, len(places)))
    for some in (slice(start, start + AT_ONCE) for start in range(0, len(places), AT_ONCE)):
        yield
        distances, near = nearest(index, places[some], k=list(range(1, min(NEIGHBOURS, len(points)) + 1)), eps=0.3)
        weights = np.exp(2 * (distances[:, :1] ** 2 - distances**2))
        heights[some] = dot(weights, dot(places[some, None] - rows(points, near), rows(normals, near))) / weights.sum(
            axis=1
        )
        apart[some] = distances[:, 0]
    return heights + TINY, apart
