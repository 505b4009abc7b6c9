"""Splits polygons into triangles. A polygon's corners come one after another in `corners`, (C,), by its size."""

import numpy as np

from .arrays import Array, cross, dot, ranges, rows

MOST_CORNERS = 2000  # A larger polygon stays a fan, since clipping its ears takes the square of that.


def fans(sizes: Array) -> Array:
    """(T, 3): the places in `corners` of each triangle, fanned from each polygon's first."""
    starts = np.cumsum(sizes) - sizes
    seconds = ranges(starts + 1, sizes - 2)
    return np.column_stack([np.repeat(starts, sizes - 2), seconds, seconds + 1])


def polygon_normals(vertices: Array, sizes: Array, corners: Array) -> Array:
    """(F, 3): each as long as twice its polygon's area."""
    return np.add.reduceat(_area_vectors(vertices, corners[fans(sizes)]), np.cumsum(sizes - 2) - (sizes - 2))


def triangulate(vertices: Array, sizes: Array, corners: Array) -> Array:
    """As `fans`, but a concave polygon gets triangles that stay inside it."""
    triangles, counts = fans(sizes), sizes - 2
    if sizes.max(initial=0) < 4:
        return triangles
    firsts, owners = np.cumsum(counts) - counts, np.repeat(np.arange(len(sizes)), counts)
    with np.errstate(invalid="ignore", over="ignore"):
        areas = _area_vectors(vertices, corners[triangles])
        normals = np.add.reduceat(areas, firsts)
        concave = np.unique(owners[dot(areas, normals[owners]) < -1e-6 * dot(normals, normals)[owners]])
    quads = firsts[concave[sizes[concave] == 4]]
    starts = triangles[quads, :1]
    triangles[quads], triangles[quads + 1] = starts + np.array([[(1, 2, 3)], [(1, 3, 0)]])
    for face in concave[(sizes[concave] > 4) & (sizes[concave] <= MOST_CORNERS)]:
        start = triangles[firsts[face], 0]
        outline = vertices[corners[start : start + sizes[face]]]
        triangles[firsts[face] : firsts[face] + counts[face]] = start + _clip_ears(outline, normals[face])
    return triangles


def _area_vectors(vertices: Array, triangles: Array) -> Array:
    first, second, third = (rows(vertices, corner) for corner in triangles.T)
    return cross(second - first, third - first)


def _clip_ears(outline: Array, normal: Array) -> Array:
    """(K - 2, 3), for an `outline`, (K, 3), that runs anticlockwise about the `normal`."""
    left, triangles, tries = list(range(len(outline))), [], 0
    while len(left) > 3:
        ear = outline[left[:3]]
        sides = np.cross(np.roll(ear, -1, axis=0) - ear, outline[left[2:], None] - ear) @ normal
        if (sides[0, 0] > 0 and not (sides[1:] >= 0).all(axis=1).any()) or tries > len(left):
            triangles.append(left[:3])
            del left[1]
            tries = 0
        else:
            left, tries = [*left[1:], left[0]], tries + 1
    return np.array([*triangles, left])
