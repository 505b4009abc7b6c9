"""Fits files of any format, in a Blender scene of its own."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import bpy
from bpy.types import Object
from mathutils import Matrix, Vector

from ...core import InputError, Surface
from ...core.files.atomic import staged
from ...core.files.meshes import READERS, read_mesh
from ...core.files.space import space_of
from ...core.files.text import legible
from ...core.files.writing import side_stem, write_mesh
from ...core.geometry.arrays import Array
from ...core.inputs import with_vertices
from ..jobs.atlas import plain_subject
from ..jobs.baking import bake_scan
from ..jobs.common import Subject
from ..jobs.finding import with_colour
from ..jobs.progress import Job
from ..jobs.single import fit_subject
from ..jobs.transfer import Transferred, transfer
from ..jobs.writing import write_aligned
from ..problems import missing_warnings
from ..scene.baking.baker import Recipe
from ..scene.baking.dressing import Images
from ..scene.character import family
from ..scene.character.rigs import pose_bones
from ..scene.data import materials, reading, repair
from ..scene.data.access import active_scene, mesh_of, panel
from ..scene.data.modifiers import mirror_of
from ..scene.data.skin import area_of
from ..scene.results import atlases, keys
from . import takes
from .building import file_of
from .collection.atlas_files import write_atlas
from .console import silence
from .exporting import HOLD_KEYS, Export
from .importing import Y_UP_FORMATS, Imported, import_file, turn
from .keeping import Fitted
from .session import Animated, Order, Report, Session, Template

if TYPE_CHECKING:
    from ...core.host import Atlas

ONE_FRAME = (
    "{name} has {count} frames, and only one was fitted. To track all, give it alone to batch --sequence. "
    "To choose one, use fit --frame."
)


@contextmanager
def no_scripts() -> Iterator[None]:
    """Whatever the user's preferences say, no file may run Python."""
    paths: Any = bpy.context.preferences.filepaths  # type: ignore[union-attr]
    allowed, paths.use_scripts_auto_execute = paths.use_scripts_auto_execute, False
    try:
        yield
    finally:
        paths.use_scripts_auto_execute = allowed


class SceneSession(Session):
    def __init__(self, recipe: dict[str, Any]) -> None:
        super().__init__(recipe)
        self._fitter: Any = None
        self._fitter_origin: tuple[float, ...] = ()
        self._load()
        self.inputs += self._imported.referred
        file = self._imported.file or replace(file_of(self._original), vertices=self._rest)
        self._read_lists(Surface(file.vertices, file.triangles()))

    def _load(self) -> None:
        with silence():
            bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
        with no_scripts():
            self._imported = imported = import_file(self.path, self.recipe["source_object"], "source")
        meshes = [one for one in imported.objects if one.type == "MESH"]
        heads = [one for one in meshes if set(meshes) <= {one, *family.family_of(one)}]  # A character's body is one.
        if not heads:
            listed = ", ".join(f'"{one.name}"' for one in meshes[:6])
            raise InputError(
                f"{self.path.name} holds {len(meshes)} meshes ({listed}). Name the source with --source-object."
            )
        self._original = source = max(heads, key=area_of) if len(heads) > 1 else heads[0]
        self._name, self._frame, self._fresh = source.name, active_scene().frame_current, True
        self._notes = [f'The source is "{source.name}", the largest mesh of its armature.'] * (len(heads) > 1)
        self._notes += imported.file.notes if imported.file else repair.place_missing_vertices(source)
        self._rest = reading.transform(source.matrix_world, reading.shown_shape(source))
        self._alone = not family.family_of(source) and not mirror_of(source)
        if self._alone:  # Then each fit takes a copy, and the file is read only once.
            source.name, source.use_fake_user = "Snugfit original", True
            for collection in source.users_collection:
                collection.objects.unlink(source)

    @contextmanager
    def _leaving_nothing(self) -> Iterator[None]:
        known = set(bpy.data.user_map())
        try:
            with no_scripts():
                yield
        finally:
            bpy.data.batch_remove([one for one in bpy.data.user_map() if one not in known and one.id_type != "KEY"])

    def _fit(self, order: Order) -> Job[Report]:
        if not (self._alone or self._fresh):
            self._load()
        self._fresh = False
        with self._leaving_nothing():
            return (yield from self._fit_copy(order))

    def _rigs_at_rest(self, source: Object) -> list[Any]:
        """In glTF and FBX a pose is only the first frame of some animation, and viewers show the rest pose.

        A pose that scales a root bone is different: it holds the file's units.
        """
        rigs: list[Any] = [rig.data for rig in family.armatures_of(source) if not _has_scaled_root(rig)]
        rigs *= self.path.suffix.lower() in Y_UP_FORMATS and not self.options.solve_pose
        for rig in rigs:
            rig.pose_position = "REST"
        return rigs

    @cached_property
    def template(self) -> Template:
        with self._leaving_nothing():
            self._rigs_at_rest(source := self._working_copy())
            if "plain" in self.recipe:
                subject = plain_subject(source, self.settings, self.options)
            else:
                subject = Subject(source, self.settings, self.options, keys.ANIMATED, joining=True)
            imported, has_more = self._imported, atlases.has_more(source)
        return Template(subject.fitter, subject.surface, imported.origin, imported.warnings, self._notes, has_more)

    def _read_scan(self, order: Order) -> tuple[Surface, list[str]]:
        with self._leaving_nothing():
            look = self.settings.match_color
            scan = import_file(order.target, self.recipe["target_object"], "target", look or self.options.find_features)
            read = partial(reading.read_target, scan.objects, self.options.ignore_group)
            surface = with_colour(read, self.settings, self.options)
            warnings = scan.warnings + _missing_from(scan) * look + _of_one_frame(order, scan)
        return with_vertices(surface, surface.vertices + scan.origin), warnings

    def write_atlas(self, atlas: "Atlas", path: Path, folder: Path, stem: str) -> None:
        template, space = self.template, space_of(self.path)
        if path.suffix.lower() in READERS and self._imported.file:
            mean = replace(self._imported.file, vertices=atlas.mean + template.origin)
            return write_mesh(path, mean, folder, stem, space=space)
        self._load()
        with no_scripts():
            shapes = template.surface.vertices, atlas.mean, atlas.components.offsets
            made = atlases.add_atlas(self._working_copy(), *shapes, legible(path.stem))
            made.location += Vector(template.origin.tolist())
            write_atlas(made, path, folder, stem, space, smooth=self._imported.file is not None)
        return self._load()

    def _fit_copy(self, order: Order) -> Job[Report]:
        source, output, bake = self._working_copy(), order.output, self.recipe["bake"]
        look, what = bake or self.settings.match_color, self.recipe.get("transfer", ())
        rigs = self._rigs_at_rest(source)
        scan = import_file(
            order.target,
            self.recipe["target_object"],
            "target",
            look=look or self.options.find_features or bool(what),
            frame=order.frame,
        )
        if scan.motion and order.tracks:
            raise Animated(len(scan.motion.frames), scan.motion.rate)
        order.inputs += scan.referred
        active_scene().frame_set(self._frame)
        origin = scan.origin
        if order.follow and self.previous:  # A sequence keeps one world for all its frames.
            origin = origin * 0 + self._fitter_origin
            turn(scan.objects, Matrix.Translation((scan.origin - origin).tolist()))
        source_origin = origin if self._imported.origin.any() and origin.any() else self._imported.origin
        if source_origin is origin:
            turn([source], Matrix.Translation((self._imported.origin - origin).tolist()))
        reusable = tuple(origin) == self._fitter_origin or not self._imported.origin.any()
        fitter = self._fitter if reusable else None
        subject = Subject(
            source, self.settings, self.options, keys.ANIMATED, fitter, borrow_color=order.follow, joining=True
        )
        self._fitter, self._fitter_origin = subject.fitter, tuple(origin)

        marks = self._landmarks(order, lambda: _in_its_file(order.target, scan, origin))
        if marks is not None:
            marks.positions -= origin
        for curve in (paths := self._curves(order)):
            curve.line -= origin
        options = self.options if output and output.suffix.lower() in HOLD_KEYS else replace(self.options, keep="last")
        previous = self.previous if order.follow else None
        surface = subject.read_target(scan.objects, options.ignore_group)
        result = yield from fit_subject(subject, scan.objects, marks, paths, options, previous, surface)
        if subject.shapes_for == "sliders":
            result = write_aligned(subject, result, scan.objects)
        missing, fitted = _missing_from(scan) if look else [], Fitted(result, surface, source_origin, origin)
        report = self._report(order, fitted, self._imported.warnings + scan.warnings + missing)
        # What is transferred is taken from a character, whose clips are no take.
        report["notes" if what else "warnings"] += _of_one_frame(order, scan)
        report["notes"] += self._notes
        if order.shapes:
            takes.save_shapes(order.shapes, source, origin)
        if output is None:
            return report

        stem, images, taken = side_stem(output, order.inputs), Images(), Transferred()
        if what:
            taken = transfer(source, scan.objects, what, "overwrite" in self.recipe)
            report["warnings"] += taken.warnings
            report["notes"].append(f"{taken.summary}.")
        if bake:
            recipe = Recipe(self.recipe["bake_size"], "bake_displacement" in self.recipe, self.options.ignore_group)
            with silence():
                baked, images = bake_scan(source, scan.objects, recipe, output.suffix.lower() == ".blend", stem)
            report["warnings"] += [warning for warning in baked.warnings if warning not in missing]
        bpy.data.batch_remove(scan.everything)
        panel().source = source
        positions = None if subject.stack.names or result.pose else subject.own(result.positions)
        for rig in rigs * (output.suffix.lower() in (*Y_UP_FORMATS, ".blend")):
            rig.pose_position = "POSE"
        export = Export(
            source,
            positions,
            subject.stack.posed,
            origin,
            self._imported.file,
            images,
            stem,
            self.path,
            space_of(order.target),
            taken.names,
        )
        self._original.use_fake_user = False  # Keeps it out of a saved .blend.
        try:
            with self._writing(
                output, order, report, lambda points: result.carry(points - source_origin) + origin
            ) as path:
                export.write(path, output.parent)
                report["warnings"] += export.warnings
        finally:
            self._original.use_fake_user = self._alone
        return report

    def motion_of(self, target: Path) -> Animated | None:
        if target.suffix.lower() in READERS:
            return None
        with no_scripts():
            motion = import_file(target, self.recipe["target_object"], "target", look=False).motion
        self._load()
        return Animated(len(motion.frames), motion.rate) if motion else None

    def write_take(self, frames: Mapping[int, Path], rate: float, output: Path, inputs: list[Path]) -> None:
        self._load()
        with no_scripts(), staged(output, [*self.inputs, *inputs]) as path:
            takes.write_take(self._working_copy(), frames, rate, path, output.parent)
        self._load()

    def _working_copy(self) -> Object:
        if not self._alone:
            return self._original
        source = cast(Object, self._original.copy())
        source.data, source.name, source.use_fake_user = mesh_of(source).copy(), self._name, False
        source.hide_viewport = False
        active_scene().collection.objects.link(source)
        return source


def _missing_from(scan: Imported) -> list[str]:
    return missing_warnings(scan.missing + materials.missing_images(scan.objects))


def _of_one_frame(order: Order, scan: Imported) -> list[str]:
    return (
        [ONE_FRAME.format(name=order.target.name, count=len(scan.motion.frames))]
        if scan.motion and not order.frame
        else []
    )


def _has_scaled_root(rig: Object) -> bool:
    return any(not 0.5 < bone.matrix.median_scale < 2 for bone in pose_bones(rig) if not bone.parent)


def _in_its_file(path: Path, scan: Imported, origin: Array) -> Surface:
    """With its triangles numbered as other programs number them."""
    if path.suffix.lower() in READERS:
        file = read_mesh(path, "target", look=False)
        return Surface(file.vertices, file.triangles())
    surface = reading.read_target(scan.objects)
    return Surface(surface.vertices + origin, surface.faces)
