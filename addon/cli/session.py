"""Fits one source file to target files, in a scene of its own."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import bpy
from mathutils import Matrix

from ...core import InputError, Result
from ...core.files.atomic import staged
from ...core.files.landmark_csv import read_rows, to_landmarks
from ...core.files.report import describe, report_bytes
from ..jobs.common import Job, Subject
from ..jobs.single import fit_subject
from ..options import BAKE_SIZE, FIELDS, split
from ..scene import baking, keys
from .console import silence
from .exporting import HOLD_KEYS, export_file
from .importing import check_format, import_file, turn


def recipe_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """All that decides a result but the target: checked, and as plain values that can go to another process."""
    recipe = {
        name: getattr(arguments, name) for name in (*FIELDS, "source_object", "target_object", "bake", "bake_size")
    }
    split(recipe)
    if not BAKE_SIZE["min"] <= arguments.bake_size <= BAKE_SIZE["max"]:
        raise InputError(
            f"The bake size is {arguments.bake_size}. Make it from {BAKE_SIZE['min']} to {BAKE_SIZE['max']}."
        )
    return recipe | {"source": str(arguments.source.absolute())}


def same_file(one: Path, other: Path) -> bool:
    return one.samefile(other) if one.exists() and other.exists() else one.resolve() == other.resolve()


@contextmanager
def no_scripts() -> Iterator[None]:
    """Whatever the user's preferences say, no file may run Python."""
    paths: Any = bpy.context.preferences.filepaths  # type: ignore[union-attr]
    allowed, paths.use_scripts_auto_execute = paths.use_scripts_auto_execute, False
    try:
        yield
    finally:
        paths.use_scripts_auto_execute = allowed


class Session:
    """Reads and prepares the source once. Each target leaves nothing behind, so memory stays flat."""

    def __init__(self, recipe: dict[str, Any]) -> None:
        self.recipe, (self.settings, self.options) = recipe, split(recipe)
        with silence():
            bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
        path = Path(recipe["source"])
        self._imported = imported = import_file(path, recipe["source_object"])
        meshes = [one for one in imported.objects if one.type == "MESH"]
        if len(meshes) != 1:
            listed = ", ".join(f'"{one.name}"' for one in meshes[:6])
            raise InputError(
                f"{path.name} holds {len(meshes)} meshes ({listed}). Name the source with --source-object."
            )
        self._original, self._name = meshes[0], meshes[0].name
        self._original.name = "Snugfit original"
        self._original.use_fake_user = True
        for collection in self._original.users_collection:
            collection.objects.unlink(self._original)
        self._fitter: Any = None
        self._fitter_origin: tuple[float, ...] = ()
        self.previous: Result | None = None
        self.batch = ""  # Which run of `snugfit batch` it serves; a later one may have another source under this name.

    def fit(
        self,
        target: Path,
        output: Path | None,
        landmark_file: Path | None,
        report_file: Path | None = None,
        follow: bool = False,
    ) -> Job[dict[str, Any]]:
        """Returns the report. With `follow`, it starts from the last target's result."""
        known = set(bpy.data.user_map())
        try:
            return (yield from self._fit(target, output, landmark_file, report_file, follow))
        finally:
            bpy.data.batch_remove(
                [block for block in bpy.data.user_map() if block not in known and block.id_type != "KEY"]
            )

    def _fit(
        self, target: Path, output: Path | None, landmark_file: Path | None, report_file: Path | None, follow: bool
    ) -> Job[dict[str, Any]]:
        source = self._working_copy()
        rows = read_rows(landmark_file, len(source.data.vertices)) if landmark_file else []
        scan = import_file(target, self.recipe["target_object"])
        origin = scan.origin
        if follow and self.previous:  # A sequence keeps one world for all its frames.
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
        options = self.options if output and check_format(output) in HOLD_KEYS else replace(self.options, keep="last")
        result = self.previous = yield from fit_subject(
            subject, scan.objects, marks, options, self.previous if follow else None
        )
        report = describe(result) | {"source": self.recipe["source"], "target": str(target)}
        report["settings"] = asdict(self.settings) | asdict(self.options)
        if output is None:
            return report

        with silence():
            images = baking.bake(source, scan.objects, self.recipe["bake_size"]) if self.recipe["bake"] else ()
        with ExitStack() as files:
            if report_file:
                files.enter_context(staged(report_file)).write_bytes(report_bytes(report))
            bpy.data.batch_remove(scan.objects)
            self._original.use_fake_user = False  # Keeps it out of a saved .blend.
            files.callback(setattr, self._original, "use_fake_user", True)
            bpy.context.scene.snugfit.source = source  # type: ignore[union-attr]
            path = files.enter_context(staged(output))
            export_file(path, source, result.positions, origin, self._imported.obj_text, images)
        return report

    def _working_copy(self) -> Any:
        source = self._original.copy()
        source.data, source.name, source.use_fake_user = source.data.copy(), self._name, False
        source.hide_viewport = False
        bpy.context.scene.collection.objects.link(source)  # type: ignore[union-attr]
        return source
