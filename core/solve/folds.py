"""Finds folds, and irons them out."""

from collections.abc import Callable

import numpy as np

from ..geometry import mesh
from ..geometry.arrays import Array, apply, rows, sum_by, unit
from ..prepare.source import Source

FOLD = np.radians(60)  # An edge creased this much further than at rest is a fold.
NEARLY_FOLDED = np.radians(55)
ROUNDS = 40
RINGS = 3  # How many edges from a fold the ironing may spread.
EASE = 0.5  # Of the way to where its neighbours would have it, that a vertex goes each round.


def count_folds(source: Source, positions: Array) -> int:
    return int((source.creases(positions) > source.rest_creases + FOLD).sum())


def relax_folds(source: Source, positions: Array, gradients: Callable[[Array], Array]) -> Array:
    """Ease the vertices at each fold towards the rest shape, as `gradients` turn and stretch it, until it opens."""
    folded = source.creases(positions) > source.rest_creases + NEARLY_FOLDED
    if not folded.any():
        return positions
    count, positions = len(positions), positions.copy()
    near = np.zeros(count, bool)
    near[source.triangles[source.face_pairs[folded]]] = True
    for _ in range(RINGS):
        near = source.paths @ near > 0
    near &= source.hold < 0.5

    watched = near[source.triangles].any(axis=1)[source.face_pairs].any(axis=1)
    faces, pairs = np.unique(source.face_pairs[watched], return_inverse=True)
    triangles, pairs = source.triangles[faces], pairs.reshape(-1, 2)
    limits = source.rest_creases[watched] + NEARLY_FOLDED
    tails, heads = np.concatenate([source.edges, source.edges[:, ::-1]]).T
    tails, heads = tails[near[tails]], heads[near[tails]]
    rest_edges = apply((gradients(tails) + gradients(heads)) / 2, source.vertices[tails] - source.vertices[heads])
    degrees = np.bincount(tails, minlength=count)

    for turn in range(ROUNDS):
        folded = mesh.crease_angles(unit(mesh.area_vectors(positions, triangles)), pairs) > limits
        if not folded.any():
            break
        moving = np.zeros(count, bool)
        moving[triangles[pairs[folded]]] = True
        if turn > ROUNDS // 4:
            moving[heads[moving[tails]]] = True
        links = np.flatnonzero(moving[tails])
        movers, groups = np.unique(tails[links], return_inverse=True)
        wishes = sum_by(groups, rows(positions, heads[links]) + rest_edges[links], len(movers)) / degrees[movers, None]
        positions[movers] += EASE * (wishes - positions[movers])
    return positions
