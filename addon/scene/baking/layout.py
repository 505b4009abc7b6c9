"""Which of the source's faces are baked, and into which images."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from bpy.types import Object

from ....core.errors import InputError
from ....core.inputs import Regions, Surface
from ....core.mesh.arrays import Array, mean_by
from ....core.work import complete
from ...data import reading
from ...data.access import mesh_of
from ...data.masks import shown_triangles
from ...data.modifiers import Stack

if TYPE_CHECKING:
    from ....core.transfer.baking.survey import Survey

LEAST_SEEN = 0.02  # Of a piece of the skin. With less, the scan does not show it.
MOSTLY_SEEN = 0.7  # Of a small piece in one of the skin's materials, as a nail or a button is.
MOST_TILES = 100


@dataclass(frozen=True)
class Layout:
    """Per polygon of the mesh."""

    sheets: Array  # Its set of images, or -1 if it keeps its own look.
    tiles: Array
    slots: Array  # Of its own material.
    names: list[str]  # What each set adds to its images' names.
    warnings: list[str]

    def tiles_in(self, sheet: int) -> list[int]:
        return np.unique(self.tiles[self.sheets == sheet]).tolist()


class Skin:
    """The source as it is shown, with its skin told from its parts."""

    def __init__(self, source: Object) -> None:
        from ....core.mesh.topology import areas_and_normals
        from ....core.registration.prepare.source import prepare_source

        shape = reading.shown_shape(source)
        stack = Stack(source, {"MIRROR", "ARMATURE", "SUBSURF"}, shape)
        faces = stack.joined(reading.oriented(shown_triangles(source), stack.matrix), len(shape))
        self.points = stack.surface(shape)
        self.normals = areas_and_normals(self.points, faces)[1]
        self.prepared = complete(prepare_source(Surface(self.points, faces), Regions()))
        self.outer = self.prepared.representatives[self.prepared.seen]

    def shown_by(self, survey: "Survey", slots: Array, firsts: Array) -> Array:
        """Per polygon, by its material and its first vertex."""
        from ....core.character.parts.assembly import Assembly

        pieces, on_skin = self.prepared.user_pieces + 1, self.prepared.user_slots >= 0
        own = survey.frame.inverse()
        seen = survey.look(own(self.points).T.astype(np.float32), own.turn(self.normals).T.astype(np.float32)).seen
        shares = (np.bincount(pieces, seen) / np.bincount(pieces).clip(1))[pieces]
        skin, small = (on_skin & (shares > LEAST_SEEN))[firsts], (~on_skin & (shares > MOSTLY_SEEN))[firsts]
        if (small := small & np.isin(slots, slots[skin])).any():
            small &= np.isin(firsts, Assembly(self.prepared).rooted)  # Not an eye, a tooth or a lash.
        return skin | small


def lay_out(source: Object, skin: Skin, survey: "Survey", slots: Array) -> Layout:
    from ....core.transfer.baking.survey import NOWHERE_NEAR
    from ....core.transfer.baking.tiles import FIRST_TILE, sheets_of, tiles_of

    mesh = mesh_of(source)
    sizes, corners = reading.array(mesh.polygons, "loop_total", 1, np.int32), reading.corner_vertices(mesh)
    uvs = np.nan_to_num(reading.array(mesh.uv_layers.active.uv, "vector", 2))  # type: ignore[union-attr]
    if not (baked := skin.shown_by(survey, slots, corners[np.cumsum(sizes) - sizes])).any():
        raise InputError(NOWHERE_NEAR)
    centres = mean_by(np.repeat(np.arange(len(sizes)), sizes), uvs, np.ones(len(uvs)), len(sizes))
    tiles, warnings = tiles_of(centres), []
    if not tiles[baked].any() and len(np.unique(np.floor(centres[baked]), axis=0)) == 1:  # One image repeats there.
        tiles[:] = FIRST_TILE
    if strays := int((baked & (tiles == 0)).sum()):
        warnings.append(f"{strays:,} faces have UVs outside all UDIM tiles, and were not baked. Move them into one.")
    if not 0 < (count := len(np.unique(tiles[baked := baked & (tiles > 0)]))) <= MOST_TILES:
        raise InputError(f'The UVs of "{source.name}" lie in {count} tiles. Unwrap it into 1 to {MOST_TILES}.')
    polygons = reading.array(mesh.loop_triangle_polygons, "value", 1, np.int32)
    triangles, sheets = reading.array(mesh.loop_triangles, "loops", 3, np.uint32)[own := baked[polygons]], 0 * tiles - 1
    sheets[polygons[own]] = sheets_of(uvs[triangles], slots[polygons[own]])
    names = [""]
    for sheet in range(1, sheets.max() + 1):
        name = "".join(
            item if item.isalnum() else "_" for item in source.material_slots[slots[sheets == sheet][0]].name
        )
        names.append(name if name and name not in names else f"{name}{sheet + 1}")
    return Layout(sheets, tiles, slots, names, warnings)
