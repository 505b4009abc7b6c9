"""Bakes each tile into files. Only one tile is in memory at a time."""

import json
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import bpy
import numpy as np
from bpy.types import Mesh, Object

from ....core.errors import InputError
from ....core.inputs import Surface
from ....core.mesh.arrays import Array, length, mean_by
from ....core.transfer.baking.looks import ALPHA, DISPLACEMENT
from ....core.work import complete
from ...data import arrays, materials, reading
from ...data.access import depsgraph, mesh_of, record_of, world_of
from ...data.objects import check_source
from ...data.shading import tangent_frames
from ...editing.keys import HEAT_MAPS
from ...memory import check_bake_memory
from ...problems import missing_warnings, require_scipy
from ..results import playback
from . import slots
from .layout import Layout, Skin, lay_out

if TYPE_CHECKING:
    from ....core.registration.prepare.cache import Preparations

SHEET = "snugfit_sheet"  # A face attribute, only while the source is evaluated.
MEASURED = 20_000  # Points of the skin, which say how far the scan is.
MUCH_OVERLAP = 0.03  # Of a tile's texels.
OVERLAPPING = "The skin's UVs lie on each other, so those places share one color. Unwrap them apart."

File = tuple[str, int, int]  # Its kind, its set of images, and its tile.


@dataclass(frozen=True)
class Recipe:
    size: int
    displacement: bool = False
    ignore_group: str = ""
    plain: bool = False  # What is far from all that the scan shows gets one colour.


@dataclass
class Baked:
    layout: Layout
    files: dict[File, Path] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def file_name(stem: str, layout: Layout, file: File, frame: int | None = None) -> str:
    kind, sheet, tile = file
    numbers = (f".{tile}" if len(layout.tiles_in(sheet)) > 1 else "") + ("" if frame is None else f".{frame:04}")
    return "_".join(filter(None, (stem, layout.names[sheet], kind))) + numbers + (".png", ".exr")[kind == DISPLACEMENT]


class Baker:
    """It reads all that it needs when it is made, so the scene may change while it works."""

    def __init__(
        self,
        source: Object,
        targets: list[Object],
        recipe: Recipe,
        prepared: "Preparations",
        placement: Array | None = None,
        layout: Layout | None = None,
    ) -> None:
        """With the target moved by `placement`. A take keeps its first frame's `layout`."""
        check_source(source)
        require_scipy()
        from ....core.mesh.topology import area_vectors
        from ....core.transfer.baking.canvas import Canvas, Sheet
        from ....core.transfer.baking.survey import Survey
        from . import scans

        if not mesh_of(source).uv_layers or not mesh_of(source).polygons:
            raise InputError(
                f'"{source.name}" has no UVs to bake onto. Unwrap it first: in Edit Mode, UV > Smart UV Project.'
            )
        check_bake_memory(recipe.size, 2, recipe.displacement)
        self._recipe, placement = recipe, np.eye(4) if placement is None else placement
        grouped = any(recipe.ignore_group in target.vertex_groups for target in targets)
        with playback.finished(source):
            scan, skin = _placed(reading.read_target(targets, recipe.ignore_group * grouped), placement), Skin(source)
            some = skin.outer[:: len(skin.outer) // MEASURED + 1]
            survey = Survey(scan, complete(prepared.target(scan)), skin.points[some], skin.normals[some])
            self.layout = layout or lay_out(source, skin, survey, slots.own_slots(source))
            shown = _shown(source, self.layout)
        try:
            sheet = Sheet(*self._read(shown, world_of(source)))
        finally:
            bpy.data.meshes.remove(shown)
        uvs, faces = np.insert(self._uvs, 2, 0, axis=1), sheet.baked
        if not (share := length(area_vectors(uvs, self._corners[faces])).sum()) * recipe.size**2 >= 1:
            raise InputError(f'The UVs of "{source.name}" are collapsed, and cover no pixel. Unwrap it again.')
        texel = float(np.sqrt(length(area_vectors(sheet.vertices, sheet.triangles[faces])).sum() / share)) / recipe.size
        look, self._warnings = (None, []) if survey.is_cloud else scans.look_of_scan(targets, placement, texel)
        if survey.is_cloud and (colours := scans.cloud_colours(targets)) is not None:
            survey.paint(colours)
        elif survey.is_cloud:
            self._warnings.append(scans.NO_COLOUR)
        self._warnings += missing_warnings(materials.missing_images(targets))
        # Skin at a hairline has some of the hair's colour, which a smooth fill would spread over the scalp.
        plain = recipe.plain or "under_cover" in json.loads(record_of(source).report or "{}")
        self._canvas = Canvas(sheet, survey, look, texel, plain)
        check_bake_memory(recipe.size, 1 + len(self._canvas.kinds), recipe.displacement)

    def _read(self, mesh: Mesh, matrix: Array) -> tuple[Array, Array, Array, Array, Array, Array]:
        """Keeps, per corner: its UV, its set of images, and the corner of its face's tile.

        Returns the sheet's arrays.
        """
        if not (layer := mesh.uv_layers.active):
            raise InputError("The source's modifiers take its UVs away. Switch them off, and bake again.")
        sizes, sheets = reading.array(mesh.polygons, "loop_total", 1, np.int32), arrays.attribute(mesh, SHEET)
        self._uvs, owners = np.nan_to_num(reading.array(layer.uv, "vector", 2)), np.repeat(np.arange(len(sizes)), sizes)
        self._origins = np.floor(mean_by(owners, self._uvs, np.ones(len(owners)), len(sizes)))[owners]
        self._corners = corners = reading.oriented(reading.array(mesh.loop_triangles, "loops", 3, np.uint32), matrix)
        self._sheets = np.repeat(0 * sizes if sheets is None else sheets - 1, sizes)[corners[:, 0]]
        points, measured = (
            reading.transform(matrix, reading.positions(mesh)),
            arrays.attribute(mesh, HEAT_MAPS["MEASURED"]),
        )
        frames, measured = (
            tangent_frames(mesh, matrix, layer.name),
            np.ones(len(points)) if measured is None else measured,
        )
        return points, reading.corner_vertices(mesh)[corners], self._sheets >= 0, corners, frames, measured

    def bake(self, folder: Path, name_of: Callable[[Layout, File], str]) -> Generator[float, None, Baked]:
        """Yields how far it is."""
        from ....core.mesh.raster import Texels
        from ....core.transfer.baking.tiles import corner_of

        layout, size = self.layout, self._recipe.size
        baked = Baked(layout, warnings=[*layout.warnings, *self._warnings])
        tiles = [(sheet, tile) for sheet in range(len(layout.names)) for tile in layout.tiles_in(sheet)]
        for done, (sheet, tile) in enumerate(tiles):
            shift = corner_of(tile) if len(layout.tiles_in(sheet)) > 1 else self._origins  # A lone tile repeats.
            texels = Texels((self._uvs - shift)[self._corners] * (self._sheets == sheet)[:, None, None], size)
            baked.warnings += [OVERLAPPING] * bool(texels.drawn > (1 + MUCH_OVERLAP) * texels.covered.sum())
            maps: dict[str, Array] = {}
            for share in self._canvas.bake(texels, self._recipe.displacement, maps):
                yield (done + 0.9 * share) / len(tiles)
            del texels
            for kind in list(maps):
                yield (done + 0.9) / len(tiles)
                baked.files[file] = path = folder / name_of(layout, file := (kind, sheet, tile))
                values = maps.pop(kind).reshape(size, size, -1)
                _save(path, values[..., [0, 0]] if kind == ALPHA else values)  # Some programs look only at its alpha.
        baked.warnings = list(dict.fromkeys(baked.warnings))
        return baked


def _placed(scan: Surface, placement: Array) -> Surface:
    if np.array_equal(placement, np.eye(4)):
        return scan
    normals = None if scan.normals is None else scan.normals @ placement[:3, :3].T
    return Surface(reading.transform(placement, scan.vertices), scan.faces, normals=normals, ignore=scan.ignore)


def _shown(source: Object, layout: Layout) -> Mesh:
    """A copy of what the user sees, with each face's set of images, and without n-gons, which have no tangents."""
    import bmesh

    arrays.set_attribute(mesh_of(source), SHEET, layout.sheets + 1, "FACE")
    try:
        shown = source.evaluated_get(graph := depsgraph())
        mesh = bpy.data.meshes.new_from_object(shown, preserve_all_data_layers=True, depsgraph=graph)
    finally:
        arrays.set_attribute(mesh_of(source), SHEET, None)
    if reading.array(mesh.polygons, "loop_total", 1, np.int32).max(initial=0) > 4:
        (edited := bmesh.new()).from_mesh(mesh)
        bmesh.ops.triangulate(edited, faces=[face for face in edited.faces if len(face.verts) > 4])
        edited.to_mesh(mesh)
        edited.free()
    return mesh


def _save(path: Path, values: Array) -> None:
    """`values` have the bottom row first. Floats become an EXR."""
    from PIL import Image

    try:
        if values.dtype == np.uint8:
            Image.fromarray(values[::-1].squeeze()).save(path, compress_level=1)
        else:
            _save_floats(path, values)
    except (RuntimeError, OSError) as error:
        raise InputError(f"Cannot write {path.name} ({str(error).strip()}). Check the disk's space.") from None


def _save_floats(path: Path, values: Array) -> None:
    image = bpy.data.images.new("Snugfit", len(values), len(values), float_buffer=True, is_data=True)
    try:
        pixels = np.ones((*values.shape[:2], 4), np.float32)
        pixels[..., :3] = values
        image.pixels.foreach_set(pixels.ravel())  # type: ignore[arg-type]
        del pixels
        image.file_format = "OPEN_EXR"
        image.save(filepath=str(path))
    finally:
        bpy.data.images.remove(image)
