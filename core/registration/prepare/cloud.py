"""Gives a point cloud what a mesh has: neighbours, areas, oriented normals and a rim."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from ...mesh.arrays import TINY, Array, cross, dot, rows, unit
from ...mesh.denoising import LEAST_NOISY, NOISY, denoised, deviation, scatter
from ...mesh.sampling import nearest, tree
from ...mesh.topology import corner_matrix, graph, unique_edges
from ...work import Work
from .orient import agreeing_signs

PLANE_NEIGHBOURS = 12  # Enough for a steady plane, few enough to stay on one side of an ear.
LINKS = 6  # Neighbours that become edges, as many as a vertex of a mesh has.
WIDE_NEIGHBOURS = 32  # For the rim, where chance gaps among few neighbours would pass for holes.
RIM_GAP = np.radians(120)  # A point with no neighbour in so wide a sector is on the rim.
LONELY = 8.0  # Times the reach of nine points in ten. A point further from its neighbours is a stray.
CHUNK = 20_000  # Points whose neighbourhoods are held in memory at once.


@dataclass(frozen=True)
class Cloud:
    kept: Array  # Indices of the points that are not strays; all else here is about those alone.
    points: Array
    noise: float  # The deviation of what was taken out of them.
    edges: Array
    normals: Array
    areas: Array
    rim: Array


def study_cloud(points: Array, normals: Array | None, denoise: bool = False) -> Work[Cloud]:
    """Study distinct points. Given `normals` keep their direction, but not their sign.

    With `denoise`, points that scatter about their surface are moved onto it.
    """
    wanted = min(PLANE_NEIGHBOURS + 1, len(points))
    points_tree, reach, near = yield from _neighbours(points, wanted)
    kept = np.flatnonzero(reach[:, min(3, wanted - 1)] <= LONELY * np.quantile(reach[:, -1], 0.9))
    if len(kept) < len(points):
        points, wanted = rows(points, kept), min(wanted, len(kept))
        points_tree, reach, near = yield from _neighbours(points, wanted)

    count, given = len(points), points
    weights = np.exp(-2 * (reach / reach[:, -1:]) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    areas = np.pi * reach[:, -1] ** 2 / (wanted - 1)
    areas = np.minimum(areas, 2 * np.median(areas[near], axis=1))
    found, rim = (yield from _planes(near, weights, points)), np.zeros(count, bool)
    spacings, means = np.sqrt(areas), corner_matrix(near, count, weights)
    if denoise and count >= LEAST_NOISY and scatter(points, found, spacings, means) > NOISY:
        points, found = yield from denoised(points, found, spacings, means, partial(_planes, near, weights))
    for start in range(0, count, CHUNK):
        part = np.arange(start, min(start + CHUNK, count))
        yield
        around = rows(points, near[part])
        suspects = part[_widest_gap(around[:, 1:] - points[part, None], found[part]) > RIM_GAP]
        wide = points_tree.query(points[suspects], k=min(WIDE_NEIGHBOURS, count))[1]
        rim[suspects] = _widest_gap(rows(points, wide[:, 1:]) - points[suspects, None], found[suspects]) > RIM_GAP

    links = near[:, 1 : LINKS + 1]
    edges = unique_edges(np.repeat(np.arange(count), links.shape[1]), links.ravel(), count)
    yield
    if normals is not None:
        normals = unit(rows(normals, kept))
        found = np.where(normals.any(axis=1, keepdims=True), normals, found)
    noise, signs = deviation(points - given), (yield from _signs(points, found, edges))
    return Cloud(kept, points, noise, edges, found * signs[:, None], areas, rim)


def _planes(near: Array, weights: Array, points: Array) -> Work[Array]:
    """The normal, of either sign, of the plane through each row of `near` points, (N, K), with these `weights`."""
    normals = np.empty_like(points)
    for start in range(0, len(points), CHUNK):
        yield
        around, shares = rows(points, near[start : start + CHUNK]), weights[start : start + CHUNK, :, None]
        arms = around - (around * shares).sum(axis=1, keepdims=True)
        normals[start : start + CHUNK] = np.linalg.eigh((arms * shares).transpose(0, 2, 1) @ arms)[1][..., 0]
    return normals


def _neighbours(points: Array, count: int) -> Work[tuple[cKDTree, Array, Array]]:
    yield
    points_tree, found = tree(points), []
    for start in range(0, len(points), CHUNK):
        yield
        found.append(nearest(points_tree, points[start : start + CHUNK], k=count))
    return points_tree, np.concatenate([part[0] for part in found]), np.concatenate([part[1] for part in found])


def _widest_gap(arms: Array, normals: Array) -> Array:
    """The widest angle about each normal that holds none of its `arms`, (N, K, 3)."""
    across = unit(cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    angles = np.sort(np.arctan2(dot(arms, across[:, None]), dot(arms, cross(normals, across)[:, None])), axis=1)
    return np.diff(angles, axis=1, append=angles[:, :1] + 2 * np.pi).max(axis=1)


def _signs(points: Array, normals: Array, edges: Array) -> Work[Array]:
    """Pass one orientation along the spanning tree of the surest links."""
    yield
    first, second = rows(normals, edges[:, 0]), rows(normals, edges[:, 1])
    along = unit(rows(points, edges[:, 1]) - rows(points, edges[:, 0]))
    # A link that leaves the tangent plane may cross to another sheet, so it is the last to be trusted.
    doubt = 1.001 - np.abs(dot(first, second)) + np.abs(dot(first, along)) + np.abs(dot(second, along))
    yield
    spanning = csgraph.minimum_spanning_tree(graph(edges[:, 0], edges[:, 1], len(points), doubt + TINY)).tocoo()
    yield
    clash = dot(rows(normals, spanning.row), rows(normals, spanning.col)) < 0
    return agreeing_signs(spanning.row, spanning.col, clash, len(points))
