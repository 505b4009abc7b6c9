"""Fits OBJ, PLY and STL files where there is no Blender."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core import Fitter, InputError, Regions, Surface
from ...core.files.look import look_of
from ...core.files.mesh_file import MeshFile
from ...core.files.meshes import READERS, read_mesh
from ...core.files.space import space_of
from ...core.files.writing import side_stem, turned_over, write_mesh
from ...core.geometry.arrays import Array
from ..jobs.finding import finder_for, with_colour
from ..jobs.progress import Job, follow
from ..memory import check_memory
from ..options import SOURCE_GROUPS
from ..problems import missing_warnings, needs_blender
from .keeping import Fitted
from .session import Order, Report, Session, Template

if TYPE_CHECKING:
    from ...core.host import Atlas


class PlainSession(Session):
    def __init__(self, recipe: dict[str, Any], sequence: bool) -> None:
        super().__init__(recipe)
        self.check_format(self.path)
        if recipe["bake"]:
            raise needs_blender("--bake")
        if "transfer" in recipe:
            raise needs_blender("--transfer")
        self._mesh = mesh = read_mesh(self.path, "source")
        names = {region: getattr(self.options, option) for region, option in SOURCE_GROUPS.items()}
        regions = Regions(**{region: _weights(mesh, name, self.path) for region, name in names.items()})
        if self.options.solve_pose:
            raise InputError(f"{self.path.name} has no armature. Use a GLB, FBX or .blend, or drop --solve-pose.")
        if self.options.use_shapes:
            raise InputError(f"{self.path.name} has no shape keys. Use a GLB, FBX or .blend, or drop --use-shapes.")
        self._source = Surface(mesh.vertices, mesh.triangles(), **self._look(mesh))
        self._read_lists(self._source)
        finder = finder_for(self.options)
        self._fitter = Fitter(
            self._source, settings=self.settings, regions=regions, borrow_color=sequence, finder=finder
        )

    def _look(self, file: MeshFile) -> dict[str, Any]:
        return with_colour(lambda wanted: look_of(file) if wanted else {}, self.settings, self.options)

    def check_format(self, path: Path, takes: bool = False) -> str:
        if (suffix := super().check_format(path, takes)) not in READERS:
            raise needs_blender(path.name)
        return suffix

    @cached_property
    def template(self) -> Template:
        return Template(self._fitter, self._source, np.zeros(3), self._mesh.warnings, self._mesh.notes)

    def _read_scan(self, order: Order) -> tuple[Surface, list[str]]:
        scan = read_mesh(order.target, "target", look=self.settings.match_color or self.options.find_features)
        ignore = _weights(scan, self.options.ignore_group, order.target)
        target = Surface(
            scan.vertices, scan.triangles(), normals=scan.per_vertex.get("normal"), ignore=ignore, **self._look(scan)
        )
        return target, scan.warnings + missing_warnings(scan.missing * self.settings.match_color)

    def write_atlas(self, atlas: "Atlas", path: Path, folder: Path, stem: str) -> None:
        write_mesh(path, replace(self._mesh, vertices=atlas.mean), folder, stem, space=space_of(self.path))

    def _fit(self, order: Order) -> Job[Report]:
        target, warnings = self._read_scan(order)
        check_memory(len(self._mesh.vertices), len(target.vertices), 0)
        marks = self._landmarks(order, lambda: target)
        previous = self.previous if order.follow else None
        start = self._source.vertices if self.options.from_present and previous is None else None
        run = self._fitter.start(target, marks, previous=previous, start=start, curves=self._curves(order))
        result = yield from follow(run, self.settings, self._source.faces, "Fitting")
        report = self._report(order, Fitted(result, target), self._mesh.warnings + warnings)
        report["notes"] += self._mesh.notes
        if order.output:
            with self._writing(order.output, order, report, result.carry) as path:
                fitted = replace(turned_over(self._mesh) if result.mirrored else self._mesh, vertices=result.positions)
                write_mesh(
                    path,
                    fitted,
                    order.output.parent,
                    side_stem(order.output, order.inputs),
                    space=space_of(order.target),
                )
        return report


def _weights(mesh: MeshFile, group: str, path: Path) -> Array | None:
    if not group:
        return None
    if group not in mesh.groups:
        raise InputError(f'{path.name} has no vertex group "{group}". Pick another, or leave it out.')
    return np.bincount(mesh.group_members()[group], minlength=len(mesh.vertices))
