"""Keeps layers of clothes in their order: what lay over another layer is lifted until it does again."""

from itertools import permutations

import numpy as np

from ..geometry import mesh
from ..geometry.arrays import Array, dot, length, rows, unit
from ..geometry.footing import Footing
from ..geometry.sampling import nearest, tree
from ..inputs import Surface
from ..prepare.source import Source

LAYER_REACH = 0.03  # Of the source's size. Layers that are further apart do not meet.
LEAST_LAYER_GAP = 0.3  # Of their gap in the template.
LIFTING_ROUNDS = 8


class _Overlap:
    """The points of one layer that lie squarely over or under the faces of another."""

    def __init__(self, points: Array, outwards: Array, other: Footing, reach: float) -> None:
        near, feet = other.near(points, reach)
        arms, normals = (
            rows(points, near) - feet.points,
            unit(mesh.area_vectors(other.vertices, other.triangles[feet.faces])),
        )
        heights, facing = dot(arms, normals), dot(normals, rows(outwards, near))
        kept = (np.abs(heights) > 0.9 * length(arms)) & (length(arms) < reach) & (np.abs(facing) > 0.5)
        self.points, self.faces, self.heights = near[kept], feet.faces[kept], heights[kept]
        self.is_over = (heights * facing)[kept] > 0

    def lift(self, ours: Array, theirs: Array, other: Footing, growth: float) -> bool:
        """In place, whichever is on top. Returns whether anything had to be."""
        feet = other.walked_on(theirs, ours[self.points], self.faces)
        corners = other.triangles[feet.faces]
        ways = np.sign(self.heights)[:, None] * unit(mesh.area_vectors(theirs, corners))
        wanted = LEAST_LAYER_GAP * growth * np.abs(self.heights)
        lacks = wanted - dot(ours[self.points] - feet.points, ways)
        pressed = lacks > 0.5 * wanted
        moves = lacks[:, None] * ways
        ours[self.points[pressed & self.is_over]] += moves[pressed & self.is_over]
        under = np.flatnonzero(pressed & ~self.is_over)
        under = under[np.argsort(lacks[under])]  # The largest lift of a vertex is written last.
        theirs[corners[under].ravel()] -= np.repeat(moves[under], 3, axis=0)
        return bool(pressed.any())


def keep_layers(source: Source, layers: list[Surface], carried: list[Array], growth: float) -> None:
    """In place, for the `carried` points of these meshes, which are in the source's world and have grown so much."""
    own, skin = source.world_from_own, tree(source.vertices)
    reach, overlaps = LAYER_REACH * own.scale, []
    footings = [Footing(one.vertices, one.faces, mesh.areas_and_normals(one.vertices, one.faces)[1]) for one in layers]
    outwards = [own.turn(source.normals[nearest(skin, own.inverse()(one.vertices), eps=0.5)[1]]) for one in layers]
    for one, other in permutations(range(len(layers)), 2):
        if len((found := _Overlap(layers[one].vertices, outwards[one], footings[other], reach)).points):
            overlaps.append((found, one, other))
    for _ in range(LIFTING_ROUNDS):
        if not sum(found.lift(carried[one], carried[other], footings[other], growth) for found, one, other in overlaps):
            return
