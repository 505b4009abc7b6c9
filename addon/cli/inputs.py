"""Sources and targets as arrays, and how those are read from the formats that need no Blender."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...core import InputError, Regions, Settings, Surface
from ...core.files.look import MOST_TEXELS, look_of, read_pixels
from ...core.files.mesh_file import MeshFile, PackedImage
from ...core.files.timing import Timing
from ...core.mesh.arrays import Array
from ..jobs.solver import SourceArrays, with_colour
from ..options import SOURCE_GROUPS, Options
from ..problems import check_blender, missing_warnings


@dataclass(frozen=True)
class SourceFile:
    """In its file's coordinates. The settings and options are those that suit it, as under a Mirror modifier."""

    arrays: SourceArrays
    settings: Settings
    options: Options
    numbered: Surface  # The mesh as files of points and landmarks number its vertices and triangles.
    warnings: list[str] = field(default_factory=list)
    referred: list[Path] = field(default_factory=list)  # Further files that it was found to use.
    start: Array | None = None  # The shape to carry on from, if any.
    has_more: bool = False  # Than a mesh: shape keys, a rig, or other objects.
    is_simple: bool = True  # The fit's positions are its vertices, and nothing else moves.


@dataclass(frozen=True)
class TargetFile:
    """At one frame, in its file's coordinates."""

    surface: Surface
    warnings: list[str] = field(default_factory=list)
    timing: Timing | None = None  # If it moves.
    mesh: MeshFile | None = None  # Unless Blender read it.
    referred: list[Path] = field(default_factory=list)

    @property
    def numbered(self) -> Surface:
        return Surface(self.mesh.vertices, self.mesh.fans()) if self.mesh else self.surface


def source_of(mesh: MeshFile, path: Path, settings: Settings, options: Options) -> SourceFile:
    regions = {region: weights_in(mesh, getattr(options, option), path) for region, option in SOURCE_GROUPS.items()}
    if options.solve_pose and not settings.align_only:
        raise InputError(f"{path.name} has no armature. Use a GLB, FBX or .blend, or drop --solve-pose.")
    if options.use_shapes:
        raise InputError(f"{path.name} has no shape keys. Use a GLB, FBX or .blend, or drop --use-shapes.")
    surface = with_colour(lambda coloured: surface_of(mesh, coloured), settings, options.find_features)
    arrays, start = SourceArrays(surface, Regions(**regions), notes=mesh.notes), surface.vertices
    numbered = Surface(mesh.vertices, mesh.fans())
    return SourceFile(arrays, settings, options, numbered, mesh.warnings, start=start if options.from_present else None)


def target_of(
    mesh: MeshFile, path: Path, settings: Settings, options: Options, coloured: bool, timing: Timing | None
) -> TargetFile:
    ignore, skin = (weights_in(mesh, group, path) for group in (options.ignore_group, options.skin_group))
    surface = with_colour(lambda coloured: surface_of(mesh, coloured, ignore, skin), settings, coloured)
    missing = missing_warnings(mesh.missing) if settings.match_color else []
    return TargetFile(surface, mesh.warnings + missing, timing, mesh)


def surface_of(
    mesh: MeshFile, coloured: bool = False, ignore: Array | None = None, skin: Array | None = None
) -> Surface:
    normals = None if len(mesh.sizes) else mesh.per_vertex.get("normal")
    return Surface(
        mesh.vertices,
        mesh.triangles(),
        normals=normals,
        ignore=ignore,
        skin=skin,
        **look_of(mesh, _pixels) if coloured else {},
    )


def _pixels(image: Path | PackedImage) -> Array:
    if isinstance(image, Path) and image.suffix.lower() in (".exr", ".hdr"):  # Pillow reads neither.
        check_blender(image.name, load=True)
        from ..data.pictures import as_seen, picture_of_file

        return as_seen(picture_of_file(image, MOST_TEXELS))
    return read_pixels(image)


def weights_in(mesh: MeshFile, group: str, path: Path) -> Array | None:
    if not group:
        return None
    if group not in mesh.groups:
        raise InputError(f'{path.name} has no vertex group "{group}". Pick another, or leave it out.')
    return np.bincount(mesh.group_members()[group], minlength=len(mesh.vertices))
