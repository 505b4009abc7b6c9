"""Targets that only Blender reads. Each is imported once, however many of its frames are wanted."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path

import bpy
from bpy.types import Object

from ....core import InputError, Surface
from ....core.files.timing import Timing
from ....core.mesh.arrays import Array
from ...data import materials, reading
from ...data.access import active_scene, view_layer
from ...data.transaction import assign
from ...jobs.solver import with_colour
from ...problems import missing_warnings
from ..console import silence
from ..inputs import TargetFile
from ..recipe import Recipe
from .building import build_object
from .importing import Imported, import_file
from .motion import freeze, hold_still

AHEAD_BYTES = 400e6  # Of a take's frames, kept as arrays. A longer take is imported once for each so much.


class Targets:
    def __init__(self, recipe: Recipe) -> None:
        self._recipe, self._ahead = recipe, dict[tuple[Path, int], TargetFile]()
        self._open: tuple[Path, Imported] | None = None
        self._scene = ExitStack()  # Puts back the scene's frame and rate, which an import changes.

    def forget(self) -> None:
        """Before its objects are removed."""
        self._scene.close()
        self._open = None

    def remove(self) -> None:
        if self._open:
            bpy.data.batch_remove([*self._open[1].everything, *self._open[1].actions])
        self.forget()

    def _imported(self, path: Path) -> Imported:
        if self._open is None or self._open[0] != path:
            self.remove()
            scene = active_scene()
            self._scene.callback(scene.frame_set, scene.frame_current)
            for owner, name in (
                (scene.render, "fps"),
                (scene.render, "fps_base"),
                (scene, "frame_end"),
                (scene, "frame_start"),
            ):
                assign(self._scene, owner, name, getattr(owner, name))
            self._open = path, import_file(path, self._recipe.target_object, "target")
        return self._open[1]

    def timing_of(self, path: Path) -> Timing | None:
        return self._imported(path).timing

    def read_ahead(self, path: Path, frame: int) -> TargetFile | None:
        return self._ahead.pop((path, frame), None)

    def read(self, path: Path, frame: int, coloured: bool, ahead: bool) -> TargetFile:
        """At this `frame`, from 1; or with 0, as its file shows it. It stays in the scene, held still."""
        imported, settings, scene = self._imported(path), self._recipe.settings, active_scene()
        options = self._recipe.options
        codes, read = (
            imported.timing.codes if imported.timing else (),
            partial(reading.read_target, imported.objects, options.ignore_group, skin_group=options.skin_group),
        )
        if codes and frame > len(codes):
            raise InputError(f"{path.name} has {len(codes)} frames. Choose one from 1 to that.")
        missing = missing_warnings(materials.missing_images(imported.objects)) if settings.match_color else []
        target = partial(TargetFile, warnings=missing, timing=imported.timing, referred=imported.referred)
        self._ahead, held = {}, 0
        for later in range(frame + 1, len(codes) + 1) if ahead and not self._recipe.takes_from_the_target else ():
            scene.frame_set(round(codes[later - 1]))
            try:
                self._ahead[path, later] = target(surface := read(settings.match_color))
            except InputError:  # It is raised again when that frame's turn comes.
                continue
            if (held := held + _size_of(surface)) > AHEAD_BYTES:
                break
        if codes and (frame or path.suffix.lower() == ".abc"):
            scene.frame_set(round(codes[max(frame, 1) - 1]))
            freeze(imported.everything)
        hold_still(imported.everything)
        self._scene.close()
        return target(with_colour(read, settings, coloured))

    def objects(self, target: TargetFile, origin: Array) -> list[Object]:
        """Those of the target that was last read, with this `origin` of its file at the world's."""
        if target.mesh:
            with silence():
                made = [build_object("Scan", target.mesh, origin)]
            view_layer().update()
            self._open = Path(), Imported(made, made)
        assert self._open
        return self._open[1].objects


def _size_of(surface: Surface) -> int:
    arrays = (surface.vertices, surface.faces, surface.colors, surface.uvs, *surface.textures)
    return sum(array.nbytes for array in arrays if array is not None)
