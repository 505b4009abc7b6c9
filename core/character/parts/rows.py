"""Sorts hidden pieces into rows of teeth and their gums.

Teeth that stand side by side in one larger piece, and point the same way, are a row. That piece is their gums: part of
the row if it holds one, and soft if it holds several. Any other piece is a row by itself.
"""

import numpy as np
from scipy.sparse import csgraph

from ...mesh import topology
from ...mesh.analysis.mirror import find_mirror
from ...mesh.arrays import TINY, Array, length, number_rows, unit
from ...mesh.sampling import nearest, tree
from ...registration.prepare.source import Source
from .teeth import Gums, Jaws

SMALLEST_SOLID = 0.025  # Of the source's size. What is smaller, with all that it touches, is a crumb.
PLAINLY_SOLID = 0.12  # The same. What is smaller must be symmetric, or in a head that has eyeballs.
MOST_JAWS = 8
HOST = 3.0  # Times as long as a tooth, at least.
SET_IN = 0.15  # Of a tooth's extent: how near it comes to its gums, and to the next tooth.
ONE_MOUTH = 0.4  # The same, for pieces to belong together at all.
SAME_WAY = 0.3  # Cosine.
FEWEST_BARE = 6  # Pieces without gums that are taken for single teeth.


def find_jaws(
    source: Source, rest: Array, faces: Array, pieces: list[Array], has_eyes: bool
) -> tuple[list[Jaws], list[Gums]]:
    """Each of the `pieces` lists its points in `rest`. The largest come first."""
    points = [rest[piece] for piece in pieces]
    extents = np.array([length(np.ptp(point, axis=0)) for point in points])
    gaps = _gaps(points, extents)
    touching = gaps < SET_IN * np.minimum.outer(extents, extents)
    holding = touching & (extents[None] > HOST * extents[:, None])
    hosts = np.where(holding.any(axis=1), np.where(holding, gaps, np.inf).argmin(axis=1), -1)
    groups = csgraph.connected_components(gaps < ONE_MOUTH * np.minimum.outer(extents, extents), directed=False)[1]
    labels = _rows(points, extents, touching, hosts, groups)

    def joined(chosen: Array) -> Array:
        return np.concatenate([pieces[number] for number in np.flatnonzero(chosen)])

    jaws, gums, order, rows = list[Jaws](), list[Gums](), list[int](), list[Array]()
    for group in (groups == number for number in np.unique(groups)):
        if len(jaws) < MOST_JAWS and _may_be_teeth(rest[joined(group)], has_eyes):
            own = np.unique(labels[group & (labels >= 0)]).tolist()
            own.sort(key=lambda label: -np.ptp(rest[joined(labels == label)], axis=0).prod())
            jaws.append(Jaws(source, rest, [joined(labels == label) for label in own]))
            order, rows = order + own, rows + jaws[-1].members
            for host in np.flatnonzero(group & (labels < 0)):
                held = [
                    order.index(label) for label in np.unique(labels[(hosts == host) & (labels >= 0)]).tolist() or own
                ]
                gums.append(Gums(pieces[host], held, _shares(rest, faces, pieces[host], [rows[item] for item in held])))
    return jaws, gums


def _may_be_teeth(points: Array, has_eyes: bool) -> bool:
    """A scan that serves as the source has hidden pieces too, but those are small and irregular."""
    extent = length(np.ptp(points, axis=0))
    return bool(extent > SMALLEST_SOLID and (has_eyes or extent > PLAINLY_SOLID or find_mirror(points)))


def _rows(points: list[Array], extents: Array, touching: Array, hosts: Array, groups: Array) -> Array:
    """Each piece's row, or -1 for soft gums."""
    ways = np.zeros((len(points), 3))
    for number in np.flatnonzero(hosts >= 0):
        gaps = nearest(tree(points[hosts[number]]), points[number])[0]
        ways[number] = unit((gaps - gaps.mean()) @ points[number])  # Along the tooth, out of its gums.
    alike = np.maximum.outer(extents, extents) < HOST * np.minimum.outer(extents, extents)
    bare = (hosts < 0) & (np.bincount(groups, hosts < 0)[groups] >= FEWEST_BARE)
    beside = touching & alike & (hosts[:, None] == hosts) & ((ways @ ways.T > SAME_WAY) | np.outer(bare, bare))
    labels = csgraph.connected_components(beside, directed=False)[1]
    for host in np.unique(hosts[hosts >= 0]):
        if len(held := np.unique(labels[hosts == host])) > 1 or labels[host] < 0:
            labels[host] = -1
        else:
            labels[labels == held[0]] = labels[host]
    return labels


def _gaps(points: list[Array], extents: Array) -> Array:
    """Between each two pieces that are near at all."""
    lows, highs = (np.array([end(point, axis=0) for point in points]) for end in (np.min, np.max))
    near = (lows[:, None] - highs).max(axis=2) < ONE_MOUTH * np.minimum.outer(extents, extents)
    gaps, trees = np.full(near.shape, np.inf), list(map(tree, points))
    for larger, smaller in zip(*np.nonzero(np.triu(near & near.T)), strict=True):
        some = points[smaller][:: len(points[smaller]) // 300 + 1]
        gaps[larger, smaller] = gaps[smaller, larger] = trees[larger].query(some)[0].min()
    return gaps


def _shares(rest: Array, faces: Array, members: Array, rows: list[Array]) -> Array:
    """Each point of the gums goes with the row that is nearest along them, so that a tongue goes with the jaw."""
    welds, slots = number_rows(rest[members]), np.full(len(rest), -1)
    slots[members] = welds
    edges = topology.unique_edges(*topology.half_edges(slots[faces[slots[faces[:, 0]] >= 0]]), len(members))
    places = rest[members[np.unique(welds, return_index=True)[1]]]
    paths = topology.graph(
        edges[:, 0], edges[:, 1], len(places), length(places[edges[:, 0]] - places[edges[:, 1]]) + TINY
    )
    gaps, ways = np.array([nearest(tree(rest[row]), places)[0] for row in rows]), []
    for own in gaps:
        roots = np.flatnonzero((own <= np.quantile(own, 0.05)) & (own == gaps.min(axis=0)) | (own == own.min()))
        ways.append(csgraph.dijkstra(paths, directed=False, indices=roots, min_only=True))
    weights = (np.minimum(np.transpose(ways), 1) + 1e-4) ** -4
    return (weights / weights.sum(axis=1, keepdims=True))[welds]
