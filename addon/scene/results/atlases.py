"""An atlas as an object: a plain mesh of the mean shape, with its principal components as shape keys."""

import json
import re
from contextlib import ExitStack
from typing import Any

import bpy
import numpy as np
from bpy.types import Object
from mathutils import Matrix

from ....core.files.space import ATLAS_MARK
from ....core.mesh.arrays import Array
from ...data import arrays, normals, reading
from ...data.access import key_blocks, mesh_of, record_of, view_layer
from ...data.copies import plain_copy
from ...data.transaction import transaction
from ...editing import keys
from ..character import family

MARK = ATLAS_MARK  # On the mesh: how far its sliders go. Neither glTF nor FBX has room for their ranges.
DEVIATIONS = 3.0


def is_atlas(obj: Object) -> bool:
    return obj.type == "MESH" and mesh_of(obj).get(MARK) is not None


def has_more(source: Object) -> bool:
    """Than an atlas of it has."""
    return bool(reading.live_keys(source, keys.names(source, keys.ANIMATED)) or family.family_of(source))


def add_atlas(source: Object, rest: Array, mean: Array, offsets: Array, name: str) -> Object:
    """`rest` and `mean` are of the source's surface, in the world. Its own space is the world's, about its centre."""
    with transaction() as undo:
        atlas = plain_copy(source)
        undo.callback(bpy.data.batch_remove, [atlas, mesh := mesh_of(atlas)])
        order = np.arange(len(mesh.vertices))
        if len(rest) != len(order) or len(order) != len(mesh_of(source).vertices):  # A Mirror has made it whole.
            from ....core.mesh.sampling import tree

            order = tree(rest).query(reading.transform(source.matrix_world, reading.positions(mesh)))[1]
        origin = np.array(source.matrix_world.translation, float)
        atlas.name = mesh.name = name
        atlas.matrix_world = Matrix.Translation(origin.tolist())
        mesh.property_unset("snugfit")
        keys.remove_attributes(mesh)
        normals.bind(ExitStack(), atlas)
        mesh[MARK] = DEVIATIONS
        arrays.fill(mesh.vertices, "co", shape := mean[order] - origin)
        atlas.shape_key_add(name="Basis", from_mix=False)
        for number, offset in enumerate(offsets, 1):
            block = atlas.shape_key_add(name=f"PC{number}", from_mix=False)
            arrays.fill(block.points, "co", shape + offset[order])
            block.slider_min, block.slider_max, block.value = -DEVIATIONS, DEVIATIONS, 0
        mesh.update()
    return atlas


def present(atlas: Object, source: Object, report: dict[str, Any]) -> None:
    """Beside the source, and selected."""
    theirs, ours = reading.transform(source.matrix_world, reading.basis(source)), reading.basis(atlas)
    atlas.location.x = theirs[:, 0].max() - ours[:, 0].min() + 0.1 * np.ptp(ours[:, 0])
    record_of(atlas).report = json.dumps(report)
    (layer := view_layer()).update()
    for obj in layer.objects:
        obj.select_set(obj == atlas)
    layer.objects.active = atlas


def restore_ranges(source: Object) -> None:
    """An importer gives every slider the range 0 to 1, which would leave half of each component out of reach."""
    for block in key_blocks(source) if is_atlas(source) else ():
        if re.fullmatch(r"PC\d+", block.name) and (block.slider_min, block.slider_max) == (0, 1):
            block.slider_min, block.slider_max = -(reach := float(mesh_of(source)[MARK])), reach
