"""Keeps layers of clothes in their order: what lay over another layer is lifted until it does again."""

from itertools import permutations

import numpy as np

from ...inputs import Surface
from ...mesh.arrays import Array, dot, length, rows
from ...mesh.index.closest import SurfaceIndex
from ...mesh.sampling import nearest, tree
from ...registration.prepare.source import Source

LAYER_REACH = 0.03  # Of the source's size. Layers that are further apart do not meet.
LEAST_LAYER_GAP = 0.3  # Of their gap in the template.
LIFTING_ROUNDS = 2  # In a fold that has closed there is no room, and more would only pull spikes.


class _Overlap:
    """The points of one layer that lie over or under the faces of another, and not beside its edge."""

    def __init__(self, points: Array, outwards: Array, other: SurfaceIndex, reach: float) -> None:
        near, closest = other.near(points, reach)
        arms = rows(points, near) - closest.points
        heights, facing = dot(arms, closest.normals), dot(closest.normals, rows(outwards, near))
        kept = (np.abs(heights) > 0.7 * length(arms)) & (length(arms) < reach) & (np.abs(facing) > 0.3)
        self.points, self._heights, self._is_over = near[kept], heights[kept], (heights * facing)[kept] > 0

    def lift(self, ours: Array, theirs: Array, faces: Array, reach: float, growth: float) -> bool:
        """In place, whichever is on top. Returns whether anything had to be."""
        near, closest = _index(theirs, faces).near(ours[self.points], reach * growth)
        points, heights, is_over = self.points[near], self._heights[near], self._is_over[near]
        arms, ways = ours[points] - closest.points, np.sign(heights)[:, None] * closest.normals
        wanted = LEAST_LAYER_GAP * growth * np.abs(heights)
        lacks = wanted - dot(arms, ways)
        pressed = (lacks > 0.5 * wanted) & (length(arms) < 2 * np.abs(dot(arms, ways)) + wanted)
        moves = lacks[:, None] * ways
        ours[points[pressed & is_over]] += moves[pressed & is_over]
        under = np.flatnonzero(pressed & ~is_over)
        under = under[np.argsort(lacks[under])]  # The largest lift of a vertex is written last.
        theirs[faces[closest.faces[under]].ravel()] -= np.repeat(moves[under], 3, axis=0)
        return bool(pressed.any())


def _index(vertices: Array, faces: Array) -> SurfaceIndex:
    return SurfaceIndex(vertices.copy(), faces)


def keep_layers(source: Source, layers: list[Surface], carried: list[Array], growth: float) -> None:
    """In place, for the `carried` points of these meshes, which are in the source's world and have grown so much."""
    own, skin = source.world_from_own, tree(source.vertices)
    reach, overlaps, indices = LAYER_REACH * own.scale, [], [_index(layer.vertices, layer.faces) for layer in layers]
    gaps, under = zip(*(nearest(skin, own.inverse()(layer.vertices), eps=0.5) for layer in layers), strict=True)
    for former, latter in permutations(range(len(layers)), 2):
        outwards = own.turn(source.normals[under[former]])
        if len((found := _Overlap(layers[former].vertices, outwards, indices[latter], reach)).points):
            overlaps.append((found, former, latter))
    heights = [np.median(gap) for gap in gaps]
    overlaps.sort(key=lambda entry: sorted((heights[entry[1]], heights[entry[2]]), reverse=True))  # Inner ones first.
    for _ in range(LIFTING_ROUNDS):
        if not sum(
            first.lift(carried[ours], carried[second], layers[second].faces, reach, growth)
            for first, ours, second in overlaps
        ):
            return
