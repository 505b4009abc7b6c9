"""Helper geometry: whole pieces of a mesh that a Mask modifier hides, as MPFB's are."""

from typing import cast

import numpy as np
from bpy.types import MaskModifier, Object

from ...core.mesh.arrays import Array, across
from . import reading
from .access import mesh_of


def shown_triangles(obj: Object) -> Array:
    """All its triangles, so that they keep their numbers. Those of helpers are collapsed to a corner."""
    faces, count = reading.triangles(mesh_of(obj)), len(mesh_of(obj).vertices)
    masks = [cast(MaskModifier, each) for each in obj.modifiers if each.type == "MASK" and each.show_viewport]
    if not (
        masks := [each for each in masks if each.mode == "VERTEX_GROUP" and each.vertex_group in obj.vertex_groups]
    ):
        return faces
    from ...core.mesh import topology

    kept = np.logical_and.reduce(
        [
            (reading.group_weights(obj, mesh_of(obj), each.vertex_group) > each.threshold) != each.invert_vertex_group
            for each in masks
        ]
    )
    pieces = topology.components(*topology.half_edges(faces), count)[faces[:, 0]]
    shown = np.bincount(pieces, across(np.logical_and, kept[faces]), count)[pieces] > 0
    return np.where(shown[:, None] | ~shown.any(), faces, faces[:, :1])
