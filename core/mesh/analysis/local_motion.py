"""How each part of a mesh has turned and grown between two shapes."""

import numpy as np
from scipy import sparse

from .. import topology
from ..arrays import TINY, Array, dot, number_rows, sum_by
from ..rotations import best_similarity, nearest_rotation
from ..sampling import nearest, tree

SMOOTHING_ROUNDS = 4  # An offset reaches far beyond one face, so it must not follow each face's wobble.
CLOUD_LINKS = 6  # For a mesh without faces.


def local_similarities(rest: Array, fitted: Array, triangles: Array) -> Array:
    """Per vertex, the turn times the scale, (N, 3, 3), that best takes its surroundings from `rest` to `fitted`."""
    places = number_rows(np.hstack([rest, fitted]))  # The two sides of a split seam must agree.
    count = places.max() + 1
    tails, heads = topology.half_edges(triangles)
    if not len(triangles):
        near = nearest(tree(rest), rest, k=min(CLOUD_LINKS + 1, len(rest)))[1].reshape(len(rest), -1)
        tails, heads = np.repeat(np.arange(len(rest)), near.shape[1]), near.ravel()
    before, after = rest[heads] - rest[tails], fitted[heads] - fitted[tails]
    moments = np.column_stack([(after[:, :, None] * before[:, None]).reshape(-1, 9), dot(before, before)])
    moments = sum_by(places[tails], moments, count)
    links = topology.graph(places[tails], places[heads], count)
    links = links + links.T + sparse.identity(count)
    for _ in range(SMOOTHING_ROUNDS):
        moments = links @ moments
    products, squares = moments[:, :9].reshape(-1, 3, 3), moments[:, 9]
    turns = nearest_rotation(products)
    turns *= ((turns * products).sum(axis=(1, 2)) / (squares + TINY))[:, None, None]
    whole = best_similarity(rest, fitted)
    turns[squares == 0] = whole.scale * whole.rotation
    return turns[places]
