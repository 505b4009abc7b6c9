"""Makes normals agree with their neighbours and point outwards."""

from itertools import permutations

import numpy as np

from ...mesh.arrays import TINY, Array, dot, length, mean_by, rows
from ...mesh.topology import components

ROUND = 2.5  # A convexity.
CLEARLY_CURVED = 0.1  # Mean cosine between normals and rays from the centre. Flatter pieces have no outside.
WALL = 0.15  # Of the area. A smaller piece inside another is a thing of its own, as an eyeball is.


def agreeing_signs(first: Array, second: Array, clash: Array, count: int) -> Array:
    """+1 or -1 per node, so that linked nodes differ exactly where they `clash`; most keep +1.

    Each node is doubled into an upright and a flipped copy. A piece that can be oriented then
    falls into two halves, and either half is an answer.
    """
    halves = components(
        np.concatenate([first, first + count]),
        np.concatenate([second + count * clash, second + count * ~clash]),
        2 * count,
    )
    upright, flipped = halves[:count], halves[count:]
    votes = np.bincount(upright, minlength=halves.max() + 1)
    keep = (votes[upright] > votes[flipped]) | ((votes[upright] == votes[flipped]) & (upright <= flipped))
    return np.where(keep, 1, -1)


def winding_signs(triangles: Array, twins: Array) -> Array:
    """-1 for each face that is wound against the majority of its piece."""
    first = np.flatnonzero(twins > np.arange(len(twins)))
    second = twins[first]
    clash = triangles.ravel()[first] == triangles.ravel()[second]
    if not clash.any():
        return np.ones(len(triangles), int)
    return agreeing_signs(first // 3, second // 3, clash, len(triangles))


def bulge(points: Array, normals: Array, areas: Array, pieces: Array) -> Array:
    """Per piece: near 1 for a ball, -1 for a ball turned inside out, and 0 for a plane."""
    count = pieces.max() + 1
    arms = points - rows(mean_by(pieces, points, areas, count), pieces)
    return np.bincount(pieces, areas * dot(arms, normals)) / (np.bincount(pieces, areas * length(arms)) + TINY)


def _convexity(points: Array, normals: Array, areas: Array, pieces: Array, edges: Array) -> Array:
    """Per piece: its mean curvature times the root of its area. Half a ball has 2.5, and half a body about 6."""
    tails, heads = edges[:: len(edges) // 50_000 + 1].T
    arms, turns = (rows(values, heads) - rows(values, tails) for values in (points, normals))
    sizes = np.bincount(pieces, areas)
    bent, spans = (np.bincount(pieces[tails], dot(arms, each), len(sizes)) for each in (turns, arms))
    return bent / (spans + TINY) * np.sqrt(sizes)


def outward_signs(
    points: Array, normals: Array, areas: Array, pieces: Array, rim: Array, edges: Array
) -> tuple[Array, bool]:
    """-1 for each point of a piece that is inside out, and whether the surface has a clear outside at all."""
    own = bulge(points, normals, areas, pieces)
    whole = own[0] if len(own) == 1 else bulge(points, normals, areas, np.zeros_like(pieces))[0]
    # One side of a body is about flat as a whole, but each limb is round.
    convexity = _convexity(points, normals, areas, pieces, edges)
    own = (
        np.where((np.abs(own) <= CLEARLY_CURVED) & (np.abs(convexity) > ROUND), np.sign(convexity), own)
        if rim.any()
        else own
    )
    # A piece without a rim encloses a volume, however thin its walls are.
    closed = (np.bincount(pieces, rim) == 0) & (np.abs(own) > 1e-4)
    signs = np.where(closed | (np.abs(own) > CLEARLY_CURVED), np.sign(own), -1 if whole < -CLEARLY_CURVED else 1)
    sizes = np.bincount(pieces, areas)
    clear = max(abs(whole), np.average(np.maximum(np.abs(own), closed), weights=sizes)) > CLEARLY_CURVED
    large = np.flatnonzero(sizes > WALL * sizes.sum())
    if len(large) > 1:
        signs[large] *= _nesting(points, normals * (areas * signs[pieces])[:, None], pieces, large)
    return signs[pieces], bool(clear)


def _nesting(points: Array, area_vectors: Array, pieces: Array, large: Array) -> Array:
    """-1 for each of the `large` pieces that lies inside another: it is an inner wall, and faces the hollow."""
    members = [np.flatnonzero(pieces == piece) for piece in large]
    depths = np.zeros(len(large), int)
    for inner, outer in permutations(range(len(large)), 2):
        stride = len(members[outer]) // 20_000 + 1
        wall, probes = members[outer][::stride], members[inner][:: len(members[inner]) // 30 + 1]
        arms = points[wall] - points[probes, None]
        windings = stride * (dot(arms, area_vectors[wall]) / (length(arms) ** 3 + TINY)).sum(axis=1) / (4 * np.pi)
        depths[inner] += np.quantile(windings, 0.1) > 0.55
    return np.where(depths % 2, -1, 1)
