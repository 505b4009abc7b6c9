"""Areas, normals and connectivity of triangle meshes."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..work import Work, complete
from .arrays import Array, across, cross, dot, in_blocks, length, ranges, rows, unit

FACES_AT_ONCE = 800_000  # Between two pauses.


def area_vectors(vertices: Array, triangles: Array) -> Array:
    """Each triangle's normal, as long as the triangle is large."""

    def vectors(some: Array) -> tuple[Array]:
        first, second, third = (rows(vertices, corner) for corner in some.T)
        return (cross(second - first, third - first) / 2,)

    return in_blocks(vectors, triangles)[0]


def corner_matrix(corners: Array, count: int, weights: Array | None = None) -> sparse.csr_matrix:
    """A sparse matrix whose row i sums the vertices `corners[i]`, with `weights`."""
    values = np.ones(corners.size) if weights is None else np.broadcast_to(weights, corners.shape).flatten()
    starts = np.arange(len(corners) + 1, dtype=np.int32) * corners.shape[1]
    # Copies, since SciPy may sort a matrix's arrays in place.
    return sparse.csr_matrix((values, corners.astype(np.int32, order="C").ravel(), starts), shape=(len(corners), count))


def summing_matrix(groups: Array, count: int) -> sparse.csc_matrix:
    """A sparse matrix that sums rows into `count` groups."""
    starts = np.arange(len(groups) + 1, dtype=np.int32)
    return sparse.csc_matrix((np.ones(len(groups)), groups.astype(np.int32), starts), shape=(count, len(groups)))


def areas_and_normals(vertices: Array, triangles: Array) -> tuple[Array, Array]:
    """Each vertex's share of the area, and its unit normal."""
    return complete(measuring(vertices, triangles))


def measuring(vertices: Array, triangles: Array) -> Work[tuple[Array, Array]]:
    areas, normals = np.zeros(len(vertices)), np.zeros((len(vertices), 3))
    for start in range(0, len(triangles), FACES_AT_ONCE):
        yield
        some = triangles[start : start + FACES_AT_ONCE]
        vectors, gather = area_vectors(vertices, some), corner_matrix(some, len(vertices)).T
        yield
        areas += gather @ length(vectors) / 3
        normals += gather @ vectors
    return areas, unit(normals)


def half_edges(triangles: Array) -> tuple[Array, Array]:
    """Tails and heads. Half-edge 3 f + k runs from corner k of face f to its next corner."""
    return triangles.ravel(), triangles.take([1, 2, 0], axis=1).ravel()


def edge_keys(tails: Array, heads: Array, count: int) -> Array:
    """One number per edge, whichever way it runs."""
    return np.minimum(tails, heads).astype(np.int64) * count + np.maximum(tails, heads)


def unique_edges(tails: Array, heads: Array, count: int) -> Array:
    """(E, 2), each edge once, with the lower index first."""
    keys = np.sort(edge_keys(tails, heads, count)[tails != heads])
    return np.stack(np.divmod(keys[np.diff(keys, prepend=-1) != 0], count), axis=1)


OPEN = -1  # The twin of a half-edge that has its edge to itself.
CROWDED = -2  # The twin of a half-edge on an edge with three faces or more.


def find_twins(triangles: Array, count: int) -> Array:
    """For each half-edge the other one on its edge, or OPEN, or CROWDED."""
    return complete(finding_twins(triangles, count))


def finding_twins(triangles: Array, count: int) -> Work[Array]:
    yield
    tails, heads = half_edges(triangles)
    total = len(tails)
    # A sparse matrix buckets the half-edges by their lower end in linear time, which beats a sort.
    ends = np.maximum(tails, heads), np.minimum(tails, heads), np.arange(total + 1, dtype=np.int32)
    yield
    buckets = sparse.csc_matrix(ends, (count, total))
    yield
    buckets = buckets.tocsr()
    del ends
    buckets = sparse.csr_matrix((buckets.indices, buckets.data, buckets.indptr), (count, count))
    yield
    buckets.sort_indices()
    yield
    order, is_start = buckets.data, np.ones(total + 1, bool)
    is_start[1:-1] = buckets.indices[1:] != buckets.indices[:-1]
    is_start[buckets.indptr] = True
    starts = np.flatnonzero(is_start)
    starts, sizes = starts[:-1], np.diff(starts)
    yield
    twins = np.full(total, CROWDED, dtype=np.int32)
    twins[order[starts[sizes == 1]]] = OPEN
    pairs = starts[sizes == 2]
    first, second = order[pairs], order[pairs + 1]
    twins[first], twins[second] = second, first
    return twins


def find_hinges(triangles: Array, twins: Array) -> Array:
    """(H, 4) for the inner edges: tail, head, and the far corners of the left and the right face."""
    first = np.flatnonzero(twins > np.arange(len(twins)))
    (tails, heads), fars = half_edges(triangles), triangles[:, [2, 0, 1]].ravel()
    return np.stack([tails[first], heads[first], fars[first], fars[twins[first]]], axis=1)


def hinge_angles(vertices: Array, hinges: Array) -> Array:
    """The angle in radians between the normals of each hinge's two faces; 0 where it is flat."""

    def angles(some: Array) -> tuple[Array]:
        tail = rows(vertices, some[:, 0])
        edge, left, right = (rows(vertices, corner) - tail for corner in some.T[1:])
        first, second = cross(edge, left), cross(right, edge)
        return (np.arctan2(np.abs(dot(first, right)) * length(edge), dot(first, second)),)

    return in_blocks(angles, hinges)[0]


def rim_vertices(triangles: Array, twins: Array, count: int) -> Array:
    """Which vertices lie on an edge with only one face."""
    faces, corners = np.divmod(np.flatnonzero(twins == OPEN), 3)
    rim = np.zeros(count, bool)
    rim[triangles[faces, corners]] = rim[triangles[faces, (corners + 1) % 3]] = True
    return rim


def graph(tails: Array, heads: Array, count: int, weights: Array | None = None) -> sparse.csr_matrix:
    """A sparse matrix with one entry per edge, from tail to head."""
    values = np.ones(len(tails)) if weights is None else weights
    return sparse.csr_matrix((values, (tails, heads)), shape=(count, count))


def components(tails: Array, heads: Array, count: int) -> Array:
    """The number of the connected piece that each node belongs to."""
    return csgraph.connected_components(graph(tails, heads, count), directed=False)[1]


def mesh_components(triangles: Array, count: int) -> Work[Array]:
    """As `components`. Each vertex first follows ever lower neighbours, which leaves a far smaller graph."""
    leaders, lowest = np.arange(count, dtype=np.int32), across(np.minimum, triangles)
    for corner in triangles.T:
        yield
        leaders[corner] = np.minimum(leaders.take(corner), lowest)
    while not np.array_equal(further := leaders.take(leaders), leaders):
        leaders = further
    yield
    groups = (np.cumsum(leaders == np.arange(count), dtype=np.int32) - 1).take(leaders)
    corners = groups.take(triangles)
    mixed = corners.compress((corners[:, 0] != corners[:, 1]) | (corners[:, 1] != corners[:, 2]), axis=0)
    yield
    return components(mixed[:, :2].ravel(), mixed[:, 1:].ravel(), groups.max() + 1).take(groups)


def neighbours_in(links: sparse.csr_matrix, members: Array) -> Array:
    """The columns that occur in these rows, each once."""
    starts = links.indptr[members]
    return np.unique(links.indices[ranges(starts, links.indptr[members + 1] - starts)])


def nearest_seed(paths: sparse.csr_matrix, seeds: Array) -> Array:
    """(N,): for each node, the place in the sorted `seeds` of the nearest one along the `paths`."""
    return np.searchsorted(seeds, csgraph.dijkstra(paths, indices=seeds, min_only=True, return_predecessors=True)[2])
