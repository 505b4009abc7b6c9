"""A target that is the source's own mesh in another shape needs no search: each vertex belongs at its namesake."""

import numpy as np

from ..inputs import Surface, is_finite
from ..mesh import topology
from ..mesh.arrays import TINY, Array, dot, length, mean_by
from ..registration.damage import edge_strains
from ..registration.prepare.source import Source
from ..registration.state import State

SHARED_EDGES = 0.64  # Of the triangles' edges. Quads may be split either way, and a third of those are diagonals.
PLAIN = 30  # Vertices with an unusual number of edges. A ball, a tube or a grid has no more.
POLE = 16  # Edges. The rings round a vertex with more may be unusual too.
NEAR_THE_FIT = 0.02  # Of the source's size, on average.
HOLLOW, ALIKE = 0.08, 0.7  # The least share of hollow vertices, and the least rank correlation of the curvatures.
NAMESAKES = "topology"  # The stage.
SAME_TOPOLOGY = "The target is the source's own mesh in another shape, so each vertex went exactly to its partner."


def shares_topology(source: Surface, target: Surface) -> bool:
    count = len(source.vertices)
    if (count, len(source.faces)) != (len(target.vertices), len(target.faces)) or not len(source.faces):
        return False
    ours, theirs = (topology.edge_keys(*topology.half_edges(surface.faces), count) for surface in (source, target))
    return bool(np.isin(ours, theirs).mean() > SHARED_EDGES and is_finite(target.vertices).all())


def is_plain(source: Source) -> bool:
    """Whether a program could have made the same topology twice, with no regard to the shape.

    Its triangles may come from quads, so the edges that are the longest of both their triangles are also left out.
    """
    tails, heads = topology.half_edges(source.triangles)
    sides = length(source.vertices[tails] - source.vertices[heads])
    is_longest = (sides.reshape(-1, 3) == sides.reshape(-1, 3).max(axis=1, keepdims=True)).ravel()
    is_inside_a_quad = np.arange(len(tails)) // 6 == source.twins // 6
    for diagonals in (np.zeros(len(tails), bool), is_longest & is_longest[source.twins], is_inside_a_quad):
        counts = np.bincount(tails[~diagonals], minlength=len(source.vertices))[~source.rim]
        tally = np.bincount(counts, minlength=1)
        if len(counts) - tally.max() <= PLAIN + 2 * counts[counts > POLE].sum():
            return True
    return False


def has_its_features(state: State) -> bool:
    """Whether its bulges and hollows are on the vertices that have them in the source. An egg has too few to tell."""
    source = state.shape.source
    tails, heads = source.edges.T
    ranks, hollows = [], []
    for shape in (source.vertices, state.shape.vertices):
        normals, sides = topology.areas_and_normals(shape, source.triangles)[1], shape[heads] - shape[tails]
        bends = dot(normals[heads] - normals[tails], sides) / (dot(sides, sides) + TINY)
        curvatures = mean_by(source.edges.ravel(), bends.repeat(2)[:, None], np.ones(2 * len(bends)), len(shape))[:, 0]
        ranks.append(np.argsort(np.argsort(curvatures)))
        hollows.append(np.mean(curvatures < 0))
    return bool(min(hollows) > HOLLOW and np.asarray(np.corrcoef(ranks))[0, 1] > ALIKE)


def agrees(state: State, positions: Array) -> bool:
    """Whether a fit has found about these `positions` of the user's vertices by itself, and with no less strain."""
    source, fitted = state.shape.source, state.shape.vertices
    exact = state.world_from_source.inverse()(positions[source.representatives])
    tails, heads = source.edges.T
    before, *after = (length(shape[tails] - shape[heads]) for shape in (source.vertices, fitted, exact))
    ours, theirs = (edge_strains(before, lengths).std() for lengths in after)
    return bool(source.areas @ length(exact - fitted) < NEAR_THE_FIT * source.areas.sum() and theirs < 1.1 * ours)
