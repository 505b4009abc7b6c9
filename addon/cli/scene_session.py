"""Fits files of any format, in a Blender scene of its own."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, cast

import bpy
from bpy.types import Object
from mathutils import Matrix

from ...core import InputError
from ...core.files.landmark_csv import read_rows, to_landmarks
from ...core.files.writing import side_stem
from ..jobs.common import Subject
from ..jobs.progress import Job
from ..jobs.single import fit_subject
from ..problems import missing_warnings
from ..scene import baking, keys
from ..scene.access import active_scene, mesh_of, panel
from .console import silence
from .exporting import HOLD_KEYS, Export
from .importing import import_file, turn
from .session import Order, Report, Session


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
        with silence():
            bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
        with no_scripts():
            self._imported = imported = import_file(self.path, recipe["source_object"], "source")
        self.inputs += imported.referred
        meshes = [one for one in imported.objects if one.type == "MESH"]
        if len(meshes) != 1:
            listed = ", ".join(f'"{one.name}"' for one in meshes[:6])
            raise InputError(
                f"{self.path.name} holds {len(meshes)} meshes ({listed}). Name the source with --source-object."
            )
        self._original, self._name, self._frame = meshes[0], meshes[0].name, active_scene().frame_current
        self._original.name = "Snugfit original"
        self._original.use_fake_user = True
        for collection in self._original.users_collection:
            collection.objects.unlink(self._original)
        self._fitter: Any = None
        self._fitter_origin: tuple[float, ...] = ()

    def _fit(self, order: Order) -> Job[Report]:
        known = set(bpy.data.user_map())
        try:
            with no_scripts():
                return (yield from self._fit_copy(order))
        finally:
            bpy.data.batch_remove([one for one in bpy.data.user_map() if one not in known and one.id_type != "KEY"])

    def _fit_copy(self, order: Order) -> Job[Report]:
        source, output, bake = self._working_copy(), order.output, self.recipe["bake"]
        rows = read_rows(order.landmarks, len(mesh_of(source).vertices)) if order.landmarks else []
        scan = import_file(order.target, self.recipe["target_object"], "target", look=bake)
        order.inputs += scan.referred
        active_scene().frame_set(self._frame)
        origin = scan.origin
        if order.follow and self.previous:  # A sequence keeps one world for all its frames.
            origin = origin * 0 + self._fitter_origin
            turn(scan.objects, Matrix.Translation((scan.origin - origin).tolist()))
        if self._imported.origin.any() and origin.any():
            turn([source], Matrix.Translation((self._imported.origin - origin).tolist()))
        reusable = tuple(origin) == self._fitter_origin or not self._imported.origin.any()
        subject = Subject(source, self.settings, self.options, keys.ANIMATED, self._fitter if reusable else None)
        self._fitter, self._fitter_origin = subject.fitter, tuple(origin)

        marks = to_landmarks(rows)
        if marks is not None:
            marks.positions -= origin
        options = self.options if output and output.suffix.lower() in HOLD_KEYS else replace(self.options, keep="last")
        result = yield from fit_subject(subject, scan.objects, marks, options, self.previous if order.follow else None)
        missing = missing_warnings(scan.missing + baking.missing_images(scan.objects)) if bake else []
        report = self._report(order, result, self._imported.warnings + scan.warnings + missing)
        if output is None:
            return report

        with silence():
            images = baking.bake(source, scan.objects, self.recipe["bake_size"]) if bake else ()
        bpy.data.batch_remove(scan.everything)
        panel().source = source
        export = Export(source, result.positions, origin, self._imported.file, images, side_stem(output, order.inputs))
        self._original.use_fake_user = False  # Keeps it out of a saved .blend.
        try:
            with self._writing(output, order, report) as path:
                export.write(path, output.parent)
        finally:
            self._original.use_fake_user = True
        return report

    def _working_copy(self) -> Object:
        source = cast(Object, self._original.copy())
        source.data, source.name, source.use_fake_user = mesh_of(source).copy(), self._name, False
        source.hide_viewport = False
        active_scene().collection.objects.link(source)
        return source
