"""Joins triangle soups and split seams into one surface, and leaves lips that merely touch apart."""

import numpy as np

from .arrays import Array, dot, least_by, number_rows, rows, unit
from .topology import OPEN, area_vectors, components, edge_keys, half_edges

LIPS = -0.5  # Cosine. Two open edges whose faces look at each other more than this are lips, not a seam.
SOUP_SHARE = 0.4  # Of all half-edges. With more of them open, the file's topology says nothing about lips.
MOST_SHEETS = 8  # Faces on one edge that are tried as each other's continuation.


def weld(vertices: Array, triangles: Array, twins: Array) -> Array:
    """For each vertex, the vertex that stands for it once open edges that coincide are sewn together."""
    count = len(vertices)
    unchanged = np.arange(count)
    loose = np.flatnonzero(twins == OPEN)
    if not len(loose):
        return unchanged
    tails, heads = (ends[loose] for ends in half_edges(triangles))
    ends = np.unique(np.concatenate([tails, heads]))
    places = np.zeros(count, np.int64)
    places[ends] = number_rows(rows(vertices, ends))
    if places.max() == len(ends) - 1:
        return unchanged

    keys = edge_keys(places[tails], places[heads], count)
    order = np.argsort(keys)
    keys = keys[order]
    gaps = range(1, MOST_SHEETS)
    starts = [np.flatnonzero(keys[gap:] == keys[:-gap]) for gap in gaps]
    first = order[np.concatenate(starts)]
    second = order[np.concatenate([start + gap for start, gap in zip(starts, gaps, strict=True)])]

    faces = rows(triangles, loose // 3)
    normals = unit(area_vectors(vertices, faces))
    opposed = places[tails[first]] == places[heads[second]]
    agreement = dot(normals[first], normals[second]) * np.where(opposed, 1, -1)
    seam = np.ones(len(first), bool)
    if len(loose) < SOUP_SHARE * len(twins):
        in_front = dot(vertices[faces[second]].mean(axis=1) - vertices[tails[first]], normals[first]) > -1e-9
        seam = ~(opposed & in_front & (agreement < LIPS))
    if not seam.any():
        return unchanged

    # Where several sheets meet, each half-edge joins the one that continues it most smoothly.
    candidates = np.tile(np.flatnonzero(seam), 2)
    cost = 2.0 * ~opposed - agreement
    chosen = candidates[least_by(np.concatenate([first[seam], second[seam]]), cost[candidates])]
    first, second, opposed = first[chosen], second[chosen], opposed[chosen]
    partners = np.where(opposed, [heads[second], tails[second]], [tails[second], heads[second]]).ravel()
    # A triangle with two corners in one place joins them too, or it would be left hanging.
    collapsed = places[tails] == places[heads]
    groups = components(
        np.concatenate([tails[first], heads[first], tails[collapsed]]),
        np.concatenate([partners, heads[collapsed]]),
        count,
    )
    return np.unique(groups, return_index=True)[1][groups]
