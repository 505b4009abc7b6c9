"""A Blender scene of the command line's own, which holds the source between fits."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import cast

import bpy
import numpy as np
from bpy.types import ID, Armature, Object, Preferences
from mathutils import Matrix

from ....core import InputError, Result, Surface
from ....core.collection.atlas import Atlas
from ....core.files.formats import Y_UP, format_of
from ....core.files.gltf import dropped_extensions
from ....core.files.mesh_file import FAR, MeshFile, origin_of
from ....core.files.space import Space
from ....core.files.text import legible
from ....core.files.timing import Timing
from ....core.mesh.arrays import Array
from ... import register
from ...data import materials, reading, repair
from ...data.access import active_scene, mesh_of, panel
from ...data.modifiers import mirror_of
from ...data.objects import Handle
from ...data.skin import area_of
from ...editing.rigs import pose_bones
from ...jobs.atlas import read_plain
from ...jobs.baking import bake_scan
from ...jobs.progress import finish
from ...jobs.solver import Fit, KeptShape
from ...jobs.source_object import SourceObject, read_source
from ...jobs.transfer import Transferred, transfer
from ...jobs.writing import write_aligned, write_fit
from ...options import Options
from ...problems import missing_warnings
from ...scene.baking import baker
from ...scene.baking.dressing import Images
from ...scene.character import family
from ...scene.results import atlases
from ..console import silence
from ..frames import Take
from ..inputs import SourceFile, TargetFile
from ..recipe import Recipe
from . import takes, vrm
from .atlas_files import write_atlas
from .building import build_object, file_of
from .exporting import Export, export
from .importing import import_file, turn
from .targets import Targets


class Stage:
    """The source is `mesh`, or if that is None, what Blender imports from the recipe's file.

    A call may leave things in the scene for the next to use, until `tidy`.
    """

    def __init__(self, recipe: Recipe, mesh: MeshFile | None) -> None:
        register()
        self._recipe, self._mesh, self._targets = recipe, mesh, Targets(recipe)
        self._origin = origin_of(mesh.vertices) if mesh else np.zeros(3)  # The file's coordinates, less the world's.
        self._load()

    def _load(self, rate: float | None = None) -> None:
        """Into an empty scene. A glTF's clips are sampled at `rate`, if one is given."""
        path = self._recipe.source
        self._targets.forget()
        with silence():
            bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
            if self._mesh:
                shown, self._referred = [build_object(path.stem, self._mesh, self._origin)], []
        if not self._mesh:
            with no_scripts():
                imported = import_file(path, self._recipe.source_object, rate=rate)
            shown, self._referred = imported.objects, imported.referred
        meshes = [mesh for mesh in shown if mesh.type == "MESH"]
        heads = [
            mesh for mesh in meshes if set(meshes) <= {mesh, *family.family_of(mesh)}
        ]  # A character's body is one.
        if not heads:
            listed = ", ".join(f'"{mesh.name}"' for mesh in meshes[:6])
            raise InputError(
                f"{path.name} holds {len(meshes)} meshes ({listed}). Name the source with --source-object."
            )
        self._original = source = max(heads, key=area_of) if len(heads) > 1 else heads[0]
        self._name, self._is_spent = source.name, False
        self._notes = [f'The source is "{source.name}", the largest mesh of its armature.'] if len(heads) > 1 else []
        self._notes += repair.place_missing_vertices(source)
        self._is_alone = not family.family_of(source) and not mirror_of(source)
        if self._is_alone:  # Then each fit takes a copy, and the file is read only once.
            source.name, source.use_fake_user = "Snugfit original", True
            for collection in source.users_collection:
                collection.objects.unlink(source)
        self._own: set[ID] = set(bpy.data.user_map())

    def tidy(self) -> None:
        self._targets.forget()
        bpy.data.batch_remove(
            [block for block in bpy.data.user_map() if block not in self._own and block.id_type != "KEY"]
        )

    def _refresh(self) -> None:
        if self._is_spent:
            self._load()

    @contextmanager
    def _source(self, spends: bool = True) -> Iterator[Object]:
        """As its file has it. If the caller `spends` it and it has a family, the file is read again afterwards."""
        self._refresh()
        source = self._original
        if self._is_alone:
            source = cast(Object, source.copy())
            source.data, source.name, source.use_fake_user = mesh_of(source).copy(), self._name, False
            source.hide_viewport = False
            active_scene().collection.objects.link(source)
        self._is_spent, copy = spends and not self._is_alone, Handle(source)
        try:
            with no_scripts():
                yield source
        finally:
            if self._is_alone and (left := copy.find()):
                bpy.data.batch_remove([left, left.data])

    def _rigs_at_rest(self, source: Object) -> list[Armature]:
        """In glTF and FBX a pose is only the first frame of some animation, and viewers show the rest pose.

        A pose that scales a root bone is different: it holds the file's units.
        """
        rigs = [cast(Armature, rig.data) for rig in family.armatures_of(source) if not _has_scaled_root(rig)]
        for rig in (rigs := rigs if format_of(self._recipe.source) in Y_UP else []):
            rig.pose_position = "REST"
        return rigs

    def read_source(self, options: Options) -> SourceFile:
        settings = self._recipe.settings
        with self._source(spends=False) as source:
            numbered = replace(
                file_of(source), vertices=reading.transform(source.matrix_world, reading.shown_shape(source))
            )
            self._rigs_at_rest(source)
            read = (
                read_plain(source, settings, options)
                if self._recipe.plain
                else read_source(source, settings, options, scans=())
            )
            return SourceFile(
                replace(read.arrays, notes=self._notes),
                read.settings,
                read.options,
                Surface(numbered.vertices, numbered.fans()),
                referred=self._referred,
                start=read.start(),
                has_more=atlases.has_more(source),
                is_simple=self._is_alone and not read.stack.names and options.shapes_for != "sliders",
            )

    def timing_of(self, path: Path) -> Timing | None:
        self._refresh()
        with no_scripts():
            return self._targets.timing_of(path)

    def read_target(self, path: Path, frame: int, coloured: bool, ahead: bool) -> TargetFile:
        """With `ahead`, the frames that follow are read too, and kept as arrays."""
        if target := self._targets.read_ahead(path, frame):
            return target
        self._refresh()
        with no_scripts():
            return self._targets.read(path, frame, coloured, ahead)

    def _placed(
        self, source: Object, fit: Fit, options: Options, scans: list[Object], origin: Array
    ) -> tuple[SourceObject, Result]:
        """Puts the fit into the scene, with this `origin` of the target's file at the world's."""
        rigs = self._rigs_at_rest(source)
        if self._origin.any():
            turn([source], Matrix.Translation((self._origin - origin).tolist()))
        read = read_source(source, self._recipe.settings, options, scans=scans, to_fit=False)
        result = read.warned(_shifted(fit.result, -origin))
        shapes = [shape._replace(positions=shape.positions - origin) for shape in fit.shapes]
        for rig in rigs if result.pose else ():
            rig.pose_position = "POSE"
        if options.use_shapes and options.shapes_for == "sliders" and not read.settings.align_only:
            return read, write_aligned(read, result, scans)
        return read, write_fit(read, shapes, result, list(map(Handle, scans)), onward=read.start() is not None)

    def _origin_for(self, fit: Fit, target: TargetFile | None) -> Array:
        """So that single precision does not blur what is far away."""
        if target and target.mesh is None:
            return np.zeros(3)
        positions = fit.result.positions
        is_near = np.abs(positions.mean(axis=0) - self._origin).max() < FAR * np.ptp(positions, axis=0).max() / 2
        return self._origin if is_near else origin_of(positions)

    def shown_shapes(self, fit: Fit, options: Options) -> list[Array]:
        """Of the source and its family, in the target file's coordinates."""
        self.tidy()
        with self._source() as source:
            self._placed(source, fit, options, [], origin := self._origin_for(fit, None))
            return [shape + origin for shape in takes.shown_shapes(source)]

    def meshes(self) -> dict[str, MeshFile]:
        """The source and its family, whole, by name."""
        self.tidy()
        with self._source(spends=False) as source:
            return takes.mesh_files(source)

    def write(
        self, fit: Fit, options: Options, target: TargetFile, path: Path, folder: Path, stem: str, space: Space
    ) -> tuple[list[str], list[str]]:
        """`folder` is where the file will end up, and `stem` that of the files beside it.

        Returns warnings and notes.
        """
        recipe, suffix, origin = self._recipe, format_of(path), self._origin_for(fit, target)
        with self._source() as source:
            before = vrm.read_avatar(source) if suffix == ".vrm" else None
            scans = self._targets.objects(target, origin) if recipe.takes_from_the_target else []
            read, result = self._placed(source, fit, options, scans, origin)
            warnings, notes, images, taken = list(result.warnings), [], Images(), Transferred()
            if recipe.transfer:
                taken = transfer(source, scans, recipe.transfer, recipe.overwrite)
                warnings, notes = warnings + taken.warnings, [f"{taken.summary}."]
            if recipe.bake_size:
                how = baker.Recipe(recipe.bake_size, recipe.bake_displacement, options.ignore_group)
                warnings += missing_warnings(
                    (target.mesh.missing if target.mesh else []) + materials.missing_images(scans)
                )
                with silence():
                    baked, images = finish(bake_scan(source, scans, how, suffix == ".blend", stem))
                warnings += baked.warnings
            self._targets.remove()
            if before:
                return warnings + vrm.write(recipe.source, before, source, origin, path), notes
            positions = None if read.stack.names or result.pose else read.own(result.positions)
            details = Export(
                source,
                positions,
                read.stack.posed,
                origin,
                self._mesh,
                images,
                stem,
                recipe.source,
                space,
                taken.names,
                bool(recipe.options.solve_pose),
            )
            return list(dict.fromkeys(warnings + self._export(details, path, folder))), notes

    def _export(self, details: Export, path: Path, folder: Path) -> list[str]:
        panel().source = details.fitted
        if format_of(path) in (*Y_UP, ".blend") and format_of(self._recipe.source) in Y_UP:
            for rig in family.armatures_of(details.fitted):
                cast(Armature, rig.data).pose_position = "POSE"
        self._original.use_fake_user = False  # Keeps it out of a saved .blend.
        try:
            return export(details, path, folder) + dropped_extensions(self._recipe.source, path)
        finally:
            self._original.use_fake_user = self._is_alone

    def write_take(self, take: Take, path: Path, folder: Path, stem: str) -> list[str]:
        """A take whose poses were solved plays on the source's rig, if the format holds one. Returns warnings."""
        first, suffix = next(iter(take)), format_of(path)
        timing = takes.timing_for(take.timing, suffix)
        self._load(timing.rate if first.pose else None)
        with self._source() as source:
            self._is_spent = True
            if not first.pose or suffix == ".abc":
                takes.write_shapes(source, take, timing, path)
                return dropped_extensions(self._recipe.source, path)
            origin, options = origin_of(first.positions), replace(self._recipe.options, solve_pose=True)
            read = read_source(source, self._recipe.settings, options, scans=(), to_fit=False)
            result, frames = (
                _shifted(takes.result_of(first), -origin),
                takes.frames_in_scene(timing, self._recipe.source, suffix),
            )
            poses = (replace(first.pose, matrices=frame.pose.matrices) for frame in take if frame.pose)
            results = {
                frame: _shifted(replace(result, pose=pose), -origin) for frame, pose in zip(frames, poses, strict=True)
            }
            shapes = [KeptShape(1, "Rest Shape", result.positions)]
            warnings = write_fit(read, shapes, result, [], take=results).warnings
            details = Export(source, None, False, origin, None, Images(), stem, self._recipe.source, Space(), {})
            return [*warnings, *self._export(details, path, folder)]

    def write_atlas(self, rest: Array, atlas: Atlas, path: Path, folder: Path, stem: str, space: Space) -> None:
        """`rest` is the source's surface, in its file's coordinates as the `atlas` is."""
        self.tidy()
        with self._source() as source:
            self._is_spent, origin = True, self._origin
            made = atlases.add_atlas(
                source, rest - origin, atlas.mean - origin, atlas.components.offsets, legible(path.stem)
            )
            made.location = np.array(made.location) + origin
            write_atlas(made, path, folder, stem, space, smooth=self._mesh is not None)


@contextmanager
def no_scripts() -> Iterator[None]:
    """Whatever the user's preferences say, no file may run Python."""
    paths = cast(Preferences, bpy.context.preferences).filepaths
    allowed, paths.use_scripts_auto_execute = paths.use_scripts_auto_execute, False
    try:
        yield
    finally:
        paths.use_scripts_auto_execute = allowed


def _has_scaled_root(rig: Object) -> bool:
    return any(not 0.5 < bone.matrix.median_scale < 2 for bone in pose_bones(rig) if not bone.parent)


def _shifted(result: Result, shift: Array) -> Result:
    if (pose := result.pose) is not None:
        matrices = pose.matrices.copy()
        matrices[:, :3, 3] += shift
        pose = replace(pose, matrices=matrices)
    return replace(result, positions=result.positions + shift, pose=pose)
