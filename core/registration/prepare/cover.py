"""Covers a clean surface with samples, densely enough however large or thin its faces are."""

from functools import partial

import numpy as np

from ...mesh import topology
from ...mesh.arrays import TINY, Array, across, dot, in_blocks, length, rows, unit
from ...mesh.sampling import Samples, scatter
from ...work import Work
from .clean import Clean

SPACING = 0.008  # Of the surface's size. No place is much further than this from a sample.
SLIVER_SPACING = 4 * SPACING  # Along a thin face, where area alone would ask for too few samples.
MOST_SLIVER_SAMPLES = 500_000  # In all, so that a mesh made of nothing but slivers still fits in memory.
ENOUGH_FACES = 500_000  # More samples than this add time, and no accuracy.
PHONG = 0.5  # Of the way to the corners' tangent planes, which is exact on a sphere.
SCAN_SPACING = 0.02  # Of the surface's size. Larger faces were modelled, not scanned, and are meant to be flat.
SHARP = 0.95  # Cosine. A large face that departs further from its vertices' normals is truly flat.
FEATURE_RADIUS = 0.05  # Of the surface's size. Tighter curves (lips, ears, fingers) earn more samples.
MOST_EMPHASIS = 10.0  # Times the plain density, so that one crease cannot take all the samples.


def face_stride(surface: Clean) -> int:
    """On a very dense mesh, one tiny face in this many gets a sample."""
    return max(len(surface.triangles) // ENOUGH_FACES, 1)


def _some_faces(surface: Clean) -> tuple[Array, Array]:
    """The faces to sample, and how many faces each stands for."""
    stride, (a, b, c) = face_stride(surface), surface.triangles.T
    if stride == 1:
        return np.arange(len(a), dtype=np.int32), np.ones(len(a))
    tiny = ((surface.areas < SPACING**2 / (4 * stride)) & ~surface.rim)[a]
    chosen = np.flatnonzero(~tiny | ((a + b + c) % stride == 0)).astype(np.int32)
    return chosen, np.where(tiny[chosen], stride, 1.0)


def emphasis(surface: Clean) -> Work[Array]:
    """Per vertex, how much more densely to sample here than where the surface is flat."""
    yield
    tails, heads = (
        rows(surface.triangles, _some_faces(surface)[0])[:, :2].T if len(surface.triangles) else surface.cloud_edges.T
    )
    count = len(surface.vertices)

    def around(values: Array) -> Array:
        change = rows(values, heads) - rows(values, tails)
        squares = dot(change, change)
        return np.bincount(tails, squares, count) + np.bincount(heads, squares, count)

    yield
    curvature_squared = around(surface.normals) / (around(surface.vertices) + TINY)
    return np.minimum(1 + FEATURE_RADIUS**2 * curvature_squared, MOST_EMPHASIS)


def bulges(surface: Clean, corners: Array, weights: Array, points: Array) -> Array:
    """From points on flat faces to the smooth surface through the faces' corners (Phong tessellation)."""
    return in_blocks(partial(_bulges, surface), corners, weights, points)[0]


def _bulges(surface: Clean, corners: Array, weights: Array, points: Array) -> tuple[Array]:
    total = np.zeros_like(points)
    for corner, weight in zip(corners.T, weights.T, strict=True):
        normals = rows(surface.normals, corner)
        heights = dot(rows(surface.vertices, corner) - points, normals) * (surface.areas[corner] < SCAN_SPACING**2)
        total += (PHONG * weight * heights)[:, None] * normals
    return (total,)


def _two_sided(surface: Clean) -> Array:
    """The points of a cloud near which two sheets meet, as lips do, so that a normal's sign cannot be trusted."""
    first, second = surface.cloud_edges.T
    doubtful = np.zeros(len(surface.vertices), bool)
    doubtful[surface.cloud_edges[dot(rows(surface.normals, first), rows(surface.normals, second)) < 0]] = True
    doubtful[surface.cloud_edges[doubtful[first] | doubtful[second]]] = True
    return doubtful


def cover(surface: Clean, trust: Array, emphases: Array, curved: bool = False) -> Work[tuple[Samples, Array]]:
    """Samples in spatial order, and the face of each.

    `trust` and `emphases` are per vertex. `curved` is for a scan, whose faces are only chords of the real surface.
    """
    vertices, triangles = surface.vertices, surface.triangles
    if not len(triangles):
        own = np.repeat(np.arange(len(vertices)), 1 + (curved & _two_sided(surface)))
        normals = rows(surface.normals, own) * np.where(np.diff(own, prepend=-1), 1, -1)[:, None]
        areas = (surface.areas / np.bincount(own))[own]
        return Samples(
            rows(vertices, own), normals, areas, areas * emphases[own], trust[own], surface.rim[own], own
        ), own

    yield
    chosen, factors = _some_faces(surface)
    triangles = rows(triangles, chosen)
    vectors = topology.area_vectors(vertices, triangles)
    areas = length(vectors)
    sides = [length(rows(vertices, triangles[:, k]) - rows(vertices, triangles[:, k - 1])) for k in (1, 2, 0)]
    along = np.maximum.reduce(sides) / SLIVER_SPACING
    along *= min(1, MOST_SLIVER_SAMPLES / (along[along > 1].sum() + 1))
    counts = np.ceil(np.maximum(areas / SPACING**2, along)).astype(int) * (areas > 1e-18)
    yield
    # The vertices are in spatial order, so their numbers put the faces in order too.
    places = across(np.minimum, triangles).astype(np.int64) * (3 * len(vertices)) + across(np.add, triangles)
    order = np.argsort(places, kind="stable").astype(np.int32)
    faces, weights = scatter(counts[order])
    faces = order[faces]
    corners = rows(triangles, faces)
    blend = topology.corner_matrix(corners, len(vertices), weights)

    yield
    normals = unit(blend @ surface.normals)
    large = np.flatnonzero(counts[faces] > 2)
    flat = unit(vectors[faces[large]])
    normals[large] = np.where(dot(flat, normals[large])[:, None] < SHARP, flat, normals[large])

    rim = across(np.logical_or, surface.rim[corners])
    wide = large[rim[large]]
    heights = 2 * areas[faces[wide], None] / np.stack([side[faces[wide]] for side in sides], axis=1)
    near_side = weights[wide][:, [2, 0, 1]] * heights < 2 * SPACING
    rim[wide] = (near_side & (surface.twins.reshape(-1, 3)[chosen[faces[wide]]] == topology.OPEN)).any(axis=1)

    anchors = across(np.minimum, corners)
    anchors[large] = corners[large, weights[large].argmax(axis=1)]
    shares = (areas * factors)[faces] / counts[faces]
    points = blend @ vertices
    yield
    if curved:
        points += bulges(surface, corners, weights, points)
    return Samples(points, normals, shares, shares * (blend @ emphases), blend @ trust, rim, anchors), chosen[faces]
