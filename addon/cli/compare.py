"""`snugfit compare`: a map of what has changed between two scans, or between a scan's two sides."""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter

import numpy as np

from ...core import InputError, Surface
from ...core.collection.comparing import FIGURES, Comparison, stable_round
from ...core.files.atomic import check_outputs, staging
from ...core.files.formats import HOLD_MEASURED, SCENES, format_of
from ...core.files.landmark_csv import read_rows, to_landmarks
from ...core.files.mesh_file import MeshFile, joined
from ...core.files.meshes import read_mesh, referred_files
from ...core.files.points import Backdrop, read_points
from ...core.files.space import space_of, unit_of
from ...core.files.writing import write_mesh
from ...core.fitting.report import Report, report_bytes
from ...core.mesh.arrays import Array, length
from ..jobs.comparing import comparing
from ..jobs.progress import Job, finish
from ..problems import check_blender
from ..review.change_map import colours_of, picture_of, range_of
from .console import Bar, tell
from .folders.errands import run_errands
from .folders.workers import Errand
from .inputs import surface_of, weights_in
from .session import Order


@dataclass(frozen=True)
class CompareRecipe:
    first: Path | None  # Without one, each scan is compared with its mirror image.
    stable: str  # The name of a vertex group, or of a file of points.
    top: float | None  # Of the colours' scale.
    find_features: bool

    def fit(self, order: Order) -> Job[Report]:
        assert order.output
        began, first, picture = perf_counter(), self.first or order.target, order.output.with_suffix(".png")
        order.inputs += [first, order.target, *referred_files(first), *referred_files(order.target)]
        order.inputs += [*filter(None, [order.landmarks]), *self.files]
        check_outputs([order.output, picture, order.report], order.inputs)
        mesh, other = _read(first, "source"), self.first and _read(order.target, "target")
        ours, theirs = surface_of(mesh), surface_of(other) if other else None
        marks = to_landmarks(read_rows(order.landmarks, len(mesh.vertices))) if order.landmarks else None
        found = yield from comparing(ours, theirs, self._stable(mesh, ours, first), marks, self.find_features)
        top = self.top or range_of(found.signed_distances, found.measured, found.figures["noise"])
        colours = colours_of(found.signed_distances / top, found.measured)
        report: Report = found.report() | {"first": str(first), "color_range": top}
        report |= {"second": str(order.target)} if self.first else {}
        report["warnings"] += mesh.warnings + (other.warnings if other else [])
        with staging(order.inputs, order.placing) as stage:
            report_path, picture_path, path = order.report and stage(order.report), stage(picture), stage(order.output)
            write_mesh(path, _mapped(mesh, found, colours), order.output.parent, path.stem, space=space_of(first))
            picture_path.write_bytes(picture_of(ours, colours, top, unit_of(first) or "the scans' own unit"))
            report["seconds"] = perf_counter() - began
            if report_path:
                report_path.write_bytes(report_bytes(report))
        return report

    @property
    def files(self) -> list[Path]:
        return [Path(self.stable)] if self.stable and Path(self.stable).is_file() else []

    def _stable(self, mesh: MeshFile, surface: Surface, path: Path) -> Array | None:
        if not self.stable:
            return None
        if self.stable in mesh.groups:
            return weights_in(mesh, self.stable, path)
        if self.stable in mesh.scalars:
            return np.nan_to_num(mesh.scalars[self.stable]).clip(0, 1)
        if not self.files:
            raise InputError(
                f'"{self.stable}" is neither a vertex group of {path.name} nor a file of points. Check it.'
            )
        return stable_round(surface, read_points(self.files[0], Backdrop(surface, path), on_surface=True).positions)


def _read(path: Path, role: str) -> MeshFile:
    """Of a scene: all its meshes as one, with their vertex groups as numbers."""
    if format_of(path) not in SCENES:
        return read_mesh(path, role)
    check_blender(path.name, load=True)
    from ..data.belongings import weights_of
    from .scene.exporting import shown_file
    from .scene.loading import empty_scene, load

    with empty_scene():
        files = []
        for obj in (obj for obj in load(path, "", role, [])[0] if obj.type == "MESH"):
            files.append(file := shown_file(obj)[0])
            groups = zip(obj.vertex_groups, weights_of(obj).toarray().T, strict=True)
            file.per_vertex |= {group.name: own for group, own in groups if len(own) == len(file.vertices)}
    if not files:
        raise InputError(f"{path.name} holds no mesh. Convert it to one.")
    return joined(files)


def _mapped(mesh: MeshFile, found: Comparison, colours: Array) -> MeshFile:
    values = {"signed_distance": found.signed_distances, "displacement_length": length(found.displacements)}
    values |= {f"displacement_{axis}": column for axis, column in zip("xyz", found.displacements.T, strict=True)}
    values |= {"measured": found.measured, "colour": colours}
    return replace(mesh, per_vertex=values | {name: own for name, own in mesh.per_vertex.items() if name not in values})


def run(arguments: argparse.Namespace) -> int:
    if arguments.range is not None and not 0 < arguments.range < np.inf:
        raise InputError(f"--range is {arguments.range:g}. Make it more than 0.")
    given, output = arguments.targets, arguments.output
    recipe = CompareRecipe(None, arguments.stable, arguments.range, arguments.find_features)
    if len(given) > 2 - arguments.mirror or any(path.is_dir() for path in given):
        return _run_many(arguments, recipe)
    if len(given) == 1 and not arguments.mirror:
        raise InputError("One scan can only be compared with its mirror image. Give a second, or add --mirror.")
    if output.suffix.lower() not in HOLD_MEASURED:
        raise InputError(f"{output.name} cannot hold a map. Use one of: {', '.join(HOLD_MEASURED)}.")
    recipe = replace(recipe, first=None if arguments.mirror else given[0])
    with Bar(not arguments.quiet) as bar:
        job = recipe.fit(Order(given[-1], output.absolute(), arguments.landmarks, report=arguments.report))
        report = finish(job, lambda progress: bar.update(progress.share, progress.text))
    words = (
        f"Wrote {output} and {output.with_suffix('.png').name}: mean distance {report['mean_distance']:.3g}, "
        f"greatest {report['max_distance']:.3g}, volume +{report['volume_gained']:.4g} -{report['volume_lost']:.4g}"
    )
    tell(report, words, arguments.quiet)
    return 0


def _run_many(arguments: argparse.Namespace, recipe: CompareRecipe) -> int:
    if arguments.landmarks or (arguments.mirror and recipe.files):
        raise InputError("Landmarks and points are for one pair. Leave them out, or compare the scans one by one.")

    def plan(scans: list[Path]) -> tuple[Errand, list[Path], list[Path]]:
        if arguments.mirror:
            return recipe, [], scans
        lead = arguments.targets[0]
        first = scans[0] if lead.is_dir() else lead.parent.resolve() / lead.name
        if not (others := [scan for scan in scans if scan != first]):
            raise InputError(f"There is only one scan, {first.name}. Add another, or --mirror.")
        if not arguments.quiet:
            print(f"snugfit: note: Each scan is compared with {first.name}.")
        return replace(recipe, first=first), [first, *referred_files(first), *recipe.files], others

    return run_errands(arguments, plan, (*FIGURES, "color_range"), "compared")
