"""The gaps that shape keys close, as the one between two lids, and the maps that close them on the fit too.

A key's offset is a share of such a gap, so it is stretched as the gap is. That is linear in the offsets, and the same
for every key, so keys that close a gap only together still do.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas
from scipy.sparse import csgraph, diags
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ...mesh import topology
from ...mesh.arrays import TINY, Array, length, rows
from ...mesh.sampling import tree
from ...mesh.solving.membrane import CONSTRAINT_WEIGHT
from ...registration.prepare.source import Source
from ..parts.sight import skin_shows

CLOSED = 0.25  # Of a gap at rest. With less left of it in a key, its two sides touch.
NARROWEST = 0.002  # Of the source's size. A narrower gap tells nothing.
OPEN_AIR = 0.4  # Of the way to its ends: how far the inside of a gap is from all skin, as that of a slide is not.
LIDS = 0.018  # Of the source's size. In a narrower gap half will do, since the edges of lids are thick.
LEAST_SAY, LEAST_PAIRS = 0.01, 3
MOST_CONTACTS = 1500
CONTACT_CORE = 0.2  # Of a gap: the distance from its sides within which it has its full say.
CONTACT_FADING = 3e-3  # The say that the plain turn and scale keep everywhere. It wins about a gap's width away.
ASKEW = 0.05  # Keeps gaps that all run one way from settling the map across them.
CONTACT_SPRING = 50.0  # Against an edge of about one.
POINTS_PER_BLOCK = 2048


class Contacts(NamedTuple):
    pairs: Array  # (P, 2): the skin's vertices.
    tightness: Array  # From 0 to 1.


def find_contacts(source: Source, offsets: Array) -> Contacts:
    """Where one key brings skin up to skin, through the open air: each vertex there, and the one that it meets."""
    rest, sizes = source.vertices, length(offsets)
    if (reach := CLOSED * sizes.max(initial=0)) < CLOSED * NARROWEST:
        return Contacts(np.zeros((0, 2), int), np.zeros(0))
    movers, shape = np.flatnonzero(sizes > reach), rest + offsets
    low, high = rows(shape, movers).min(axis=0) - reach, rows(shape, movers).max(axis=0) + reach
    some = np.flatnonzero(((shape > low) & (shape < high)).all(axis=1))
    # One vertex per cell of both shapes, so that neither a dense mesh nor a large motion makes many pairs.
    cells = np.floor(np.hstack([rows(rest, some), rows(offsets, some)]) * (2.5 / reach)) @ np.sqrt([2, 3, 5, 7, 11, 13])
    some = some[np.unique(cells, return_index=True)[1]]
    movers = some[sizes[some] > reach]
    found = tree(rows(shape, movers)).sparse_distance_matrix(tree(rows(shape, some)), reach, output_type="ndarray")
    first, second = movers[found["i"]], some[found["j"]]
    gaps = length(rows(rest, first) - rows(rest, second))
    left = found["v"] / (gaps + TINY)
    order = np.flatnonzero((left < CLOSED) & (gaps > NARROWEST))
    for share in (0.25, 0.5, 0.75):
        ways = share * rest[first[order]] + (1 - share) * rest[second[order]]
        air = OPEN_AIR * min(share, 1 - share) * gaps[order] * np.where(gaps[order] < LIDS, 0.5, 1)
        order = order[source.derived(_skin_tree).query(ways)[0] > air]
    order = order[np.argsort(left[order], kind="stable")]
    order = order[np.union1d(*(np.unique(end[order], return_index=True)[1] for end in (first, second)))]
    return Contacts(np.column_stack([first[order], second[order]]), (1 - left[order] / CLOSED) ** 2)


def telling(source: Source, contacts: list[Contacts], ranges: Array) -> list[Contacts]:
    """Those that count. `ranges` are how far any key moves each vertex: a gap that is small beside that has little say.

    A key that is only right with another, as lips shut over an open jaw are, meets things by chance: mostly under the
    skin, and at single points.
    """
    shown = np.zeros(len(source.vertices), bool)
    ends = np.unique(np.concatenate([contact.pairs for contact in contacts]))
    shown[ends] = skin_shows(source, ends)
    kept = []
    for pairs, tightness in contacts:
        spans = length(source.vertices[pairs[:, 0]] - source.vertices[pairs[:, 1]])
        tightness = tightness * shown[pairs].all(axis=1) * (spans / np.maximum(spans, ranges[pairs].max(axis=1))) ** 4
        some = (tightness > LEAST_SAY) & ((tightness > LEAST_SAY).sum() >= LEAST_PAIRS)
        kept.append(Contacts(pairs[some], tightness[some]))
    return kept


def _skin_tree(source: Source) -> cKDTree:
    return tree(source.vertices)


def closing_maps(contacts: list[Contacts], rest: Array, fitted: Array, points: Array, maps: Array) -> Array:
    """The `maps`, (N, 3, 3), of these `points`, changed near the contacts to take each gap at rest to the fit's."""
    pairs, tightness = (np.concatenate(part) for part in zip(*contacts, strict=True))
    if not len(pairs):
        return maps
    stride = len(pairs) // MOST_CONTACTS + 1
    (first, second), tightness = pairs[::stride].T, tightness[::stride] * stride
    spans = length(gaps := rest[second] - rest[first])
    ways, images = gaps / spans[:, None], (fitted[second] - fitted[first]) / spans[:, None]
    moments = (np.hstack([ways, images])[:, :, None] * (tightness[:, None] * ways)[:, None]).reshape(-1, 18)
    ends, cores = (rest[first], rest[second]), ((CONTACT_CORE * spans) ** -2).astype(np.float32)
    maps = maps.copy()
    for start in range(0, len(points), POINTS_PER_BLOCK):
        block = slice(start, start + POINTS_PER_BLOCK)
        squares = np.minimum(*(cdist(points[block], end, "sqeuclidean") for end in ends)).astype(np.float32)
        weights = 1 / (1 + squares * cores)
        sums = blas.sgemm(1.0, moments.T, (weights * weights * weights).T).T.astype(float).reshape(-1, 2, 3, 3)
        spreads, products = sums[:, 0], sums[:, 1]
        holds = CONTACT_FADING + ASKEW * np.trace(spreads, axis1=1, axis2=2)
        maps[block] += (products - maps[block] @ spreads) @ np.linalg.inv(
            (1 - ASKEW) * spreads + holds[:, None, None] * np.eye(3)
        )
    return maps


def close(source: Source, contacts: Contacts, gaps: Array, skin: Array, freedom: Array) -> None:
    """In place: gives the pairs these `gaps`, by a smooth move of what the key moves."""
    pairs, tightness = contacts
    width = length(source.vertices[pairs[:, 0]] - source.vertices[pairs[:, 1]]).max()
    ways = csgraph.dijkstra(source.paths, indices=np.unique(pairs), min_only=True, limit=2 * width)
    membrane = source.membrane(zone := np.flatnonzero(np.isfinite(ways)))
    between = topology.corner_matrix(np.searchsorted(zone, pairs), len(zone), np.array([-1.0, 1.0]))
    pulls = between.T @ diags(CONTACT_SPRING * tightness)
    holds = membrane.areas / width**2 + CONSTRAINT_WEIGHT * (1 - freedom[zone]) ** 2
    skin[zone] += freedom[zone, None] * membrane.solver(holds, pulls @ between)(pulls @ (gaps - between @ skin[zone]))
