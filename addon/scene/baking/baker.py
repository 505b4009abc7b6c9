"""Bakes each tile into files. Only one tile is in memory at a time."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import bpy
import numpy as np
from bpy.types import Mesh, Object
from mathutils import Matrix

from ....core.errors import InputError
from ....core.inputs import Surface
from ....core.mesh.arrays import Array, mean_by, unit
from ...data import arrays, look, materials, reading
from ...data.access import depsgraph, mesh_of
from ...data.objects import check_source
from ...problems import missing_warnings, require_scipy
from ..results import playback
from . import slots
from .layout import Layout, Skin, lay_out
from .studio import Studio

if TYPE_CHECKING:
    from ....core.mesh.raster import Texels

COLOUR, NORMAL, MASK, DISPLACEMENT = "color", "normal", "mask", "displacement"
SHEET = "snugfit_sheet"  # A face attribute, only while the source is evaluated.
MEASURED = 20_000  # Points of the skin, which say how far the scan is.
ASIDE = -64  # Added to the UVs of faces that are not to be baked.
MUCH_OVERLAP = 0.03  # Of a tile's texels.

File = tuple[str, int, int]  # Its kind, its set of images, and its tile.


@dataclass(frozen=True)
class Recipe:
    size: int
    displacement: bool = False
    ignore_group: str = ""


@dataclass
class Baked:
    layout: Layout
    files: dict[File, Path] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def file_name(stem: str, layout: Layout, file: File, frame: int | None = None) -> str:
    kind, sheet, tile = file
    numbers = (f".{tile}" if len(layout.tiles_in(sheet)) > 1 else "") + ("" if frame is None else f".{frame:04}")
    return "_".join(filter(None, (stem, layout.names[sheet], kind))) + numbers + (".png", ".exr")[kind == DISPLACEMENT]


def bake_files(
    source: Object,
    targets: list[Object],
    recipe: Recipe,
    folder: Path,
    name_of: Callable[[Layout, File], str],
    placement: Matrix | None = None,
    layout: Layout | None = None,
) -> Baked:
    """With the target moved by `placement`. A take keeps its first frame's `layout`."""
    check_source(source)
    require_scipy()
    if not mesh_of(source).uv_layers or not mesh_of(source).polygons:
        raise InputError(
            f'"{source.name}" has no UVs to bake onto. Unwrap it first: in Edit Mode, UV > Smart UV Project.'
        )
    with ExitStack() as scratch:
        with playback.finished(source):
            baker = _Baker(scratch, source, targets, recipe, placement or Matrix(), layout)
        baked, stash = Baked(baker.layout), Path(scratch.enter_context(tempfile.TemporaryDirectory()))
        tiles = [(sheet, tile) for sheet in range(len(baked.layout.names)) for tile in baked.layout.tiles_in(sheet)]

        def save(file: File, values: Array) -> None:
            _save(path := folder / name_of(baked.layout, file), values, recipe.size, file[0])
            baked.files[file] = path

        for sheet, tile in tiles:
            for kind, values in baker.first_pass(sheet, tile, stash / f"{sheet}-{tile}.npy"):
                save((kind, sheet, tile), values)
        for sheet, tile in tiles:  # The fill comes from all tiles.
            save((COLOUR, sheet, tile), baker.colours(sheet, tile, stash / f"{sheet}-{tile}.npy"))
    baked.warnings = [*baked.layout.warnings, *dict.fromkeys(baker.warnings)]
    baked.warnings += missing_warnings(materials.missing_images(targets))
    return baked


class _Baker:
    def __init__(
        self,
        scratch: ExitStack,
        source: Object,
        targets: list[Object],
        recipe: Recipe,
        placement: Matrix,
        layout: Layout | None,
    ) -> None:
        from ....core.transfer.baking.canvas import Canvas
        from ....core.transfer.baking.survey import Survey

        self._recipe, self.warnings, skin = recipe, list[str](), Skin(source)
        grouped = any(recipe.ignore_group in target.vertex_groups for target in targets)
        scan = reading.read_target(targets, recipe.ignore_group if grouped else "")
        normals = None if scan.normals is None else scan.normals @ np.array(placement)[:3, :3].T
        scan = Surface(reading.transform(placement, scan.vertices), scan.faces, normals=normals, ignore=scan.ignore)
        colours = None if len(scan.faces) else self._cloud_colours(targets, len(scan.vertices))
        some = skin.outer[:: len(skin.outer) // MEASURED + 1]
        self._survey = survey = Survey(scan, skin.points[some], skin.normals[some], colours)
        self.layout = layout or lay_out(source, skin, survey, slots.own_slots(source))

        arrays.set_attribute(mesh_of(source), SHEET, self.layout.sheets + 1, "FACE")
        try:
            self._studio = Studio(scratch, source)
        finally:
            arrays.set_attribute(mesh_of(source), SHEET, None)
        self._read_low(self._studio.low)
        low, triangles = self._studio.low, reading.corner_vertices(mesh_of(self._studio.low))[self._corners]
        points = reading.transform(low.matrix_world, reading.positions(low.data))
        self._canvas = Canvas(points, triangles, self._sheets[self._corners[:, 0]] >= 0)
        self._frames = _tangent_frames(low)[self._corners] if survey.is_cloud else None
        if not survey.is_cloud:
            meshes = [target for target in targets if len(targets) == 1 or _has_faces(target)]
            self._studio.take(meshes, placement, skin.points[some], skin.normals[some])

    def _cloud_colours(self, targets: list[Object], count: int) -> Array | None:
        clouds = (target.evaluated_get(depsgraph()) for target in targets if target.type in ("MESH", "POINTCLOUD"))
        found = [look.look_of(cloud, cloud.data).colours for cloud in clouds]
        known = [array for array in found if array is not None]
        if sum(map(len, known)) == count:
            return np.vstack(known)
        self.warnings.append("The point cloud has no colors, so grey was baked. Give it a color attribute.")
        return None

    def _read_low(self, low: Object) -> None:
        """Per corner: its UV, its set of images, and the corner of its face's tile."""
        mesh = mesh_of(low)
        if not mesh.uv_layers.active:
            raise InputError("The source's modifiers take its UVs away. Switch them off, and bake again.")
        sizes, sheets = reading.array(mesh.polygons, "loop_total", 1, np.int32), arrays.attribute(mesh, SHEET)
        self._uvs = np.nan_to_num(reading.array(mesh.uv_layers.active.uv, "vector", 2))
        self._sheets = np.repeat(0 * sizes if sheets is None else sheets - 1, sizes)
        self._owners = owners = np.repeat(np.arange(len(sizes)), sizes)
        self._origins = np.floor(mean_by(owners, self._uvs, np.ones(len(owners)), len(sizes)))[owners]
        self._corners = reading.oriented(reading.array(mesh.loop_triangles, "loops", 3, np.uint32), low.matrix_world)

    def _texels(self, sheet: int, tile: int) -> tuple[Array, "Texels"]:
        """The UVs that put this tile in the unit square, and nothing else. A lone tile repeats, wherever it is."""
        from ....core.mesh.raster import Texels
        from ....core.transfer.baking.tiles import corner_of

        shift = corner_of(tile) if len(self.layout.tiles_in(sheet)) > 1 else self._origins
        uvs = np.where((self._sheets == sheet)[:, None], self._uvs - shift, self._uvs - self._origins + ASIDE)
        return uvs, Texels(uvs[self._corners], self._recipe.size)

    def first_pass(self, sheet: int, tile: int, stash: Path) -> Iterator[tuple[str, Array]]:
        """All but the colours, which wait in the `stash`."""
        from ....core.transfer.baking.canvas import FLAT, Spreading

        (uvs, texels), survey = self._texels(sheet, tile), self._survey
        if texels.drawn > (1 + MUCH_OVERLAP) * texels.covered.sum():
            self.warnings.append(
                "The skin's UVs lie on each other, so those places share one color. Unwrap them apart."
            )
        if survey.is_cloud or self._recipe.displacement:
            found = self._canvas.survey(survey, texels, self._frames)
        else:
            found = self._canvas.glance(survey, uvs[self._corners], texels)
        if found.colours is None:
            pixels = self._rendered("EMIT", uvs, texels, found.seen)
            found.colours, found.seen = pixels[:, :3], found.seen & (pixels[:, 3] > 0)
        self._canvas.note(texels, found.seen, found.colours)
        np.save(stash, np.column_stack([np.round(255 * found.colours.clip(0, 1)).astype(np.uint8), found.seen]))
        found.colours = pixels = np.zeros(0)

        spreading = Spreading(texels, found.seen)
        normals = self._rendered("NORMAL", uvs, texels, found.seen)[:, :3] if found.normals is None else found.normals
        yield NORMAL, spreading.spread(normals, FLAT)
        if self._recipe.displacement and found.heights is not None:
            yield DISPLACEMENT, spreading.spread(found.heights[:, None], (0.0,))
        yield MASK, spreading.with_margins((texels.covered & ~found.seen)[:, None])

    def _rendered(self, kind: Literal["EMIT", "NORMAL"], uvs: Array, texels: "Texels", wanted: Array) -> Array:
        """By short rays, and then by long ones for the faces on which those have missed."""
        short, long = self._survey.reaches
        pixels = self._studio.bake(kind, uvs, texels.size, short)
        if len(missed := np.flatnonzero(wanted & (pixels[:, 3] < 1))):
            again = np.isin(self._owners, self._owners[self._corners[np.unique(texels.faces[missed]), 0]])
            aside = np.where(again[:, None], uvs, self._uvs - self._origins + ASIDE)
            pixels[missed] = self._studio.bake(kind, aside, texels.size, long)[missed]
        return pixels

    def colours(self, sheet: int, tile: int, stash: Path) -> Array:
        kept = np.load(stash)
        return self._canvas.filled(self._texels(sheet, tile)[1], kept[:, 3] > 0, kept[:, :3] / np.float32(255))


def _has_faces(target: Object) -> bool:
    data = target.evaluated_get(depsgraph()).data
    return target.type != "POINTCLOUD" and not (isinstance(data, Mesh) and data.vertices and not data.polygons)


def _tangent_frames(low: Object) -> Array:
    """Per corner, in the world: its tangent, its normal and its handedness, as a normal map is read by them."""
    mesh, matrix = mesh_of(low), np.array(low.matrix_world)[:3, :3]
    try:
        mesh.calc_tangents()
    except RuntimeError:
        raise InputError("To bake from a cloud, the source may have no n-gons. Add a Triangulate modifier.") from None
    tangents, normals = reading.array(mesh.loops, "tangent"), reading.array(mesh.corner_normals, "vector")
    hands = reading.array(mesh.loops, "bitangent_sign", 1) * np.sign(np.linalg.det(matrix))
    return np.column_stack([unit(tangents @ matrix.T), unit(normals @ np.linalg.inv(matrix)), hands])


def _save(path: Path, values: Array, size: int, kind: str) -> None:
    image = bpy.data.images.new("Snugfit", size, size, float_buffer=kind == DISPLACEMENT, is_data=kind != COLOUR)
    try:
        pixels = np.ones((size * size, 4), np.float32)
        pixels[:, :3] = values
        image.pixels.foreach_set(pixels.ravel())  # type: ignore[arg-type]
        image.file_format = "OPEN_EXR" if kind == DISPLACEMENT else "PNG"
        image.save(filepath=str(path))
    except RuntimeError as error:
        raise InputError(f"Cannot write {path.name} ({str(error).strip()}). Check the disk's space.") from None
    finally:
        bpy.data.images.remove(image)
