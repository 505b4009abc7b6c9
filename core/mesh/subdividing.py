"""Splits each triangle into four."""

import numpy as np

from . import topology
from .arrays import Array, dot, rows


def subdivided(vertices: Array, triangles: Array, values: Array) -> tuple[Array, Array, Array]:
    """The new vertices follow the old, on the cubic that the normals give each edge. Their `values` are means."""
    count, normals = len(vertices), topology.areas_and_normals(vertices, triangles)[1]
    tails, heads = triangles.ravel(), triangles[:, [1, 2, 0]].ravel()
    _, firsts, numbers = np.unique(topology.edge_keys(tails, heads, count), return_index=True, return_inverse=True)
    tails, heads = tails[firsts], heads[firsts]
    along, here, there = rows(vertices, heads) - rows(vertices, tails), rows(normals, tails), rows(normals, heads)
    bulges = (there * dot(along, there)[:, None] - here * dot(along, here)[:, None]) / 8
    (a, b, c), (ab, bc, ca) = triangles.T, count + numbers.reshape(-1, 3).T
    return (
        np.vstack([vertices, rows(vertices, tails) + along / 2 + bulges]),
        np.array([(a, ab, ca), (b, bc, ab), (c, ca, bc), (ab, bc, ca)]).transpose(2, 0, 1).reshape(-1, 3),
        np.concatenate([values, (rows(values, tails) + rows(values, heads)) / 2]),
    )
