"""A source or a target as it looks: the user's faces and colours, with the mended surface's frame and normals."""

from dataclasses import dataclass

import numpy as np

from ....inputs import Surface, is_finite
from ....mesh.arrays import Array
from ....mesh.rotations import Similarity
from ..clean import Clean


@dataclass(frozen=True)
class Appearance:
    """Arrays are per vertex of the user's, in the surface's own frame."""

    surface: Surface
    world_from_own: Similarity
    points: Array
    normals: Array
    areas: Array  # 0 for what is not shown.
    welds: Array  # Vertices that are one have one number.
    is_cloud: bool

    @staticmethod
    def of(surface: Surface, mended: Clean, shown: Array | float = 1.0) -> "Appearance":
        """`mended` is of the surface's finite part, and `shown` is per vertex of that."""
        slots = np.full(len(surface.vertices), -1)
        slots[is_finite(surface.vertices)] = mended.slots
        areas = np.append(mended.areas * shown, 0)[slots]
        points, normals = mended.vertices[slots], mended.normals[slots]
        return Appearance(surface, mended.world_from_own, points, normals, areas, slots, not len(mended.triangles))
