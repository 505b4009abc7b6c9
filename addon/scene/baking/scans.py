"""The look of a scan's objects, read once for a whole bake."""

from typing import cast

import bpy
import numpy as np
from bpy.types import Mesh, Object

from ....core.mesh.arrays import Array, length
from ....core.mesh.topology import area_vectors
from ....core.transfer.baking.looks import COLOUR, NORMAL, USUAL, Constant, Patch, ScanLook, Texture, linear
from ...data import arrays, look, reading
from ...data.parts import shown_parts
from ...data.shading import Shading, UnreadableError
from . import studio

NO_COLOUR = "The scan has no color, so grey was baked. Give it a texture or a color attribute."
COLLAPSED = "The scan's UVs are all in one place, so its texture gave one color. Export it again with its UVs."
SHARPER = 1.4  # Times as fine as the bake, a texture is still read whole.
MEASURED = 20_000  # Triangles that say how fine a texture is.


def cloud_colours(targets: list[Object]) -> Array | None:
    """Linear, (N, 3). None unless all its parts have some."""
    found = [look.point_colours(part.data) for part in shown_parts(targets)]
    known = [colours for colours in found if colours is not None]
    return linear(np.vstack(known)) if len(known) == len(found) else None


def look_of_scan(targets: list[Object], placement: Array, texel: float) -> tuple[ScanLook, list[str]]:
    """As `reading.read_target` numbers its triangles, and about as fine as a `texel`. Also returns warnings."""
    patches, count, warnings, waiting = list[Patch](), 0, list[str](), []
    for part in shown_parts(targets):
        if not isinstance(mesh := part.data, Mesh) or not mesh.polygons:
            continue
        matrix, corners = placement @ part.matrix, part.corners
        points, triangles = reading.transform(matrix, arrays.positions(mesh)), arrays.corner_vertices(mesh)[corners]
        shading, orders, own = Shading(mesh, corners, matrix), [], []
        for material, faces in part.materials():
            patches.append(patch := Patch(count, faces, {}))
            for kind in (*USUAL, NORMAL):
                try:
                    patch.channels[kind] = shading.channel(material, kind)
                except UnreadableError:
                    assert material
                    orders.append(studio.Order(material, kind, faces))
                    own.append(patch)
            some = faces[:: len(faces) // MEASURED + 1]
            area = np.nansum(length(area_vectors(points, triangles[some])))
            values = {value for channel in patch.channels.values() for value in channel.upstream()}
            for texture in (value for value in values if isinstance(value, Texture) and not value.pictures):
                uvs = np.insert(texture.uvs_at_corners(some), 2, 0, axis=2).reshape(-1, 3)
                share = length(area_vectors(uvs, np.arange(len(uvs)).reshape(-1, 3))).sum()
                texture.pictures = texture.load(max(SHARPER * np.sqrt(area / (share + 1e-12)) / texel, 16))
                warnings += [COLLAPSED] * bool(not np.ptp(uvs, axis=0).any() and len(patches) == 1)
        if orders:  # Cycles cannot start while the scene is being gone through.
            waiting.append((cast(Mesh, mesh.copy()), corners, matrix, orders, own))
        count += len(corners)
    _draw(waiting, texel)
    found = ScanLook(patches, count)
    colours = [patch.channels[COLOUR] for patch in patches]
    is_grey = not found.varies(COLOUR) and isinstance(colours[0], Constant) and np.ptp(colours[0].values) < 1e-3
    return found, warnings + [NO_COLOUR] * bool(is_grey)


def _draw(waiting: list[tuple[Mesh, Array, Array, list[studio.Order], list[Patch]]], texel: float) -> None:
    try:
        for mesh, corners, matrix, orders, patches in waiting:
            for patch, order, value in zip(
                patches, orders, studio.drawn(mesh, corners, matrix, orders, texel), strict=True
            ):
                patch.channels[order.kind] = value
    finally:
        bpy.data.batch_remove([entry[0] for entry in waiting])
