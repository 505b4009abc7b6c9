"""Mends a source whose vertices are not all numbers. No shape key could move those, and they hold nothing to lose."""

import numpy as np
from bpy.types import Object, bpy_prop_collection

from ...core.inputs import is_finite
from ...core.missing_vertices import missing_note, with_missing_placed
from . import arrays, reading
from .access import key_blocks, mesh_of


def place_missing_vertices(source: Object) -> list[str]:
    """Returns a note if there were any."""
    mesh, basis = mesh_of(source), reading.basis(source)
    if not (missing := ~is_finite(basis)).any() or missing.all():
        return []
    triangles = arrays.triangles(mesh)
    every: list[bpy_prop_collection] = [mesh.vertices, *(block.points for block in key_blocks(source))]
    for points in every:
        shape = arrays.array(points, "co")
        arrays.fill(points, "co", with_missing_placed(np.where(missing[:, None], np.nan, shape), triangles))
    mesh.update()
    return [missing_note(missing)]
