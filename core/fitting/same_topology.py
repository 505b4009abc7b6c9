"""A target that is the source's own mesh in another shape needs no search: each vertex belongs at its namesake."""

import numpy as np

from ..inputs import Surface, is_finite
from ..mesh import topology
from ..mesh.arrays import Array, length
from ..registration.damage import edge_strains
from ..registration.prepare.source import Source
from ..registration.state import State

SHARED_EDGES = 0.64  # Of the triangles' edges. Quads may be split either way, and a third of those are diagonals.
PLAIN = 30  # Vertices with an unusual number of edges. A ball, a tube or a grid has no more.
NEAR_THE_FIT = 0.02  # Of the source's size, on average.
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
        # Or it has poles.
        if len(counts) - tally.max() <= PLAIN or (tally.max() > len(counts) / 2 and counts.max() > 16):
            return True
    return False


def agrees(state: State, positions: Array) -> bool:
    """Whether a fit has found about these `positions` of the user's vertices by itself, and with no less strain."""
    source, fitted = state.shape.source, state.shape.vertices
    exact = state.world_from_source.inverse()(positions[source.representatives])
    tails, heads = source.edges.T
    before, *after = (length(shape[tails] - shape[heads]) for shape in (source.vertices, fitted, exact))
    ours, theirs = (edge_strains(before, lengths).std() for lengths in after)
    return bool(source.areas @ length(exact - fitted) < NEAR_THE_FIT * source.areas.sum() and theirs < 1.1 * ours)
