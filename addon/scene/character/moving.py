"""What carrying has done to a source's family so far, and the motions that its steps share."""

from dataclasses import dataclass, field
from typing import cast

import numpy as np
from bpy.types import Object

from ....core.mesh.arrays import Array
from ...data.reading import transform
from ...editing.geometry import Geometry, geometry_of
from ...editing.ties import Ties
from .parts import Piece
from .planning import GLIMPSE, Stand


@dataclass
class Moved:
    ties: Ties
    worlds: dict[Object, Array]  # Where each object is to stand.
    placed: set[Object] = field(default_factory=set)  # Those that stand there already.
    before: dict[Object, tuple[Array, Array]] = field(default_factory=dict)  # The points and their sizes.
    turns: dict[Object, Array] = field(default_factory=dict)  # Of the points that were moved, in their object's space.
    stride: float = 1.0  # How much larger the character becomes.


def shaped(obj: Object) -> Geometry:
    """Of an object that is known to have points."""
    return cast(Geometry, geometry_of(obj))


def piece_of(obj: Object, start: Stand) -> Piece:
    piece = Piece.of(obj, start.world, transform(np.linalg.pinv(start.world), start.points))
    piece.points[: len(start.points)] = start.points  # To the last digit, by which they are known again.
    return piece


def affine(linear: Array, origin: Array) -> Array:
    return np.vstack([np.column_stack([linear, origin]), (0, 0, 0, 1)])


def glimpse(points: Array) -> Array:
    return points[:: len(points) // GLIMPSE + 1]


def solid_motion(points: Array, places: Array, turns: Array) -> Array:
    """For the `places` of a `glimpse` of the points."""
    from ....core.mesh.rotations import best_similarity

    return best_similarity(glimpse(points), places, mirrored=np.linalg.det(turns[0]) < 0).matrix
