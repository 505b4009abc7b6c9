"""Fits one source file to target files: files become arrays, one job runs, and arrays become files.

Blender is loaded only for a format or a feature that needs it.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...core import Curve, InputError, Landmarks, Result
from ...core.files.atomic import check_outputs, staging
from ...core.files.curve_csv import read_curves, to_curves
from ...core.files.formats import HOLD_MEASURED, SCENES, USD, format_of
from ...core.files.landmark_csv import names_vertices, read_rows, to_landmarks
from ...core.files.mesh_file import turned_over
from ...core.files.meshes import read_mesh, referred_files, without_nan
from ...core.files.points import Backdrop, in_order_of, paired, points_bytes, read_points
from ...core.files.space import space_of
from ...core.files.timing import Timing
from ...core.files.writing import side_stem, write_mesh
from ...core.fitting.report import Report, describe, report_bytes
from ...core.inputs import is_finite
from ...core.mesh.arrays import Array
from ..jobs.progress import Job
from ..jobs.solver import Fit, Guides, Solver, StandsOtherwiseError
from ..problems import check_blender
from .folders.ledger import announce
from .frames import Frame
from .inputs import SourceFile, TargetFile, source_of, target_of
from .keeping import Keeping, keep
from .recipe import Recipe

if TYPE_CHECKING:
    from ...core.files.usd import UsdFile
    from .scene.stage import Stage

HOLD_KEYS = (".blend", ".glb", ".gltf")  # These get a key for each iteration.
ONE_FRAME = (
    "{name} has {count} frames, and only one was fitted. To track all, give it alone to batch --sequence. "
    "To choose one, use fit --frame."
)


@dataclass
class Order:
    """The files of one fit. Each that it writes is optional."""

    target: Path
    output: Path | None = None
    landmarks: Path | None = None
    curves: Path | None = None
    report: Path | None = None
    points: Path | None = None  # Where the carried points go.
    frame: int = 0  # Of an animated target, from 1. With 0, it is as its file shows it.
    follow: bool = False  # It is a frame of a sequence, and starts from the last target's result.
    shapes: Path | None = None  # Where the fit is kept for an animated file.
    keeping: Keeping | None = None  # For a review.
    rest: Path | None = None  # Another shape of the source, to be fitted in place of its own.
    is_recorded: bool = False  # In the ledger of its folder.
    inputs: list[Path] = field(default_factory=list)  # Files that must not be replaced.
    read: list[Path] = field(default_factory=list)  # Filled in: the files that the target was found to use.
    written: list[Path] = field(default_factory=list)  # Filled in.

    def placing(self, files: Mapping[Path, Path]) -> None:
        self.written += files
        if self.is_recorded and self.output:
            announce(self.output, self.target, files)


@dataclass(frozen=True)
class _Way:
    """How the source is read and fitted."""

    sequence: bool = False
    posing: bool = False  # Its pose is solved, whatever the options say.
    rest: Path | None = None


class Session:
    """Reads and prepares the source once. Each target leaves nothing behind, so memory stays flat."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, path = recipe, recipe.source
        self.mesh = None if format_of(path) in SCENES else read_mesh(path, "source", name=recipe.source_object)
        self._solvers: dict[_Way, tuple[SourceFile, Solver]] = {}
        self._previous: Result | None = None
        self._take: tuple[Path, UsdFile] | None = None
        self.source = self._prepared(_Way())[0]
        self.inputs = [*recipe.files, *referred_files(path), *self.source.referred]
        self.backdrop = Backdrop(self.source.numbered, path)
        self.points = read_points(recipe.points, self.backdrop, on_surface=False) if recipe.points else None
        self._marks = recipe.source_landmarks and read_points(recipe.source_landmarks, self.backdrop, on_surface=True)

    @cached_property
    def stage(self) -> "Stage":
        check_blender(self.recipe.source.name if self.mesh is None else "This", load=True)
        from .scene.stage import Stage

        return Stage(self.recipe, self.mesh)

    @property
    def vertex_count(self) -> int:
        return len(self.source.numbered.vertices)

    @cached_property
    def views(self) -> Array:
        from ..review.thumbnails import views_of

        return views_of(self.source.numbered)

    def timing_of(self, target: Path) -> Timing | None:
        """None unless it moves."""
        if format_of(target) in USD:
            return self._usd(target).timing
        if format_of(target) not in SCENES:
            return None
        check_blender(target.name, load=True)
        return self.stage.timing_of(target)

    def fit(self, order: Order) -> Job[Report]:
        order.inputs += [
            *self.inputs,
            order.target,
            *referred_files(order.target),
            *filter(None, [order.landmarks, order.curves]),
        ]
        self._check_outputs(order)
        try:
            try:
                return (yield from self._fit(order, _Way(order.follow, rest=order.rest)))
            except StandsOtherwiseError:
                return (yield from self._fit(order, _Way(order.follow, posing=True)))
        finally:
            if "stage" in vars(self):
                self.stage.tidy()

    def _check_outputs(self, order: Order) -> None:
        check_outputs([order.output, order.report, order.points], order.inputs)
        if order.output:
            self.recipe.check_output(order.output)

    def _prepared(self, way: _Way) -> tuple[SourceFile, Solver]:
        if way not in self._solvers:
            settings, options = self.recipe.settings, self.recipe.options
            if way.posing or way.sequence:
                options = replace(options, solve_pose=way.posing or bool(options.solve_pose))
            if way.rest:
                source, solver = self._prepared(_Way())
                self._solvers = {_Way(): (source, solver), way: (source, solver.with_rest_shape(np.load(way.rest)))}
                return self._solvers[way]
            source = (
                source_of(self.mesh, self.recipe.source, settings, options)
                if self.mesh
                else self.stage.read_source(options)
            )
            self._solvers[way] = source, Solver(source.arrays, source.settings, source.options, way.sequence)
        return self._solvers[way]

    def _fit(self, order: Order, way: _Way) -> Job[Report]:
        (source, solver), previous = self._prepared(way), self._previous if order.follow else None
        coloured = (previous is None or solver.settings.under_cover) and (yield from solver.prepare())
        target = self._read_target(order, coloured)
        order.inputs += target.referred
        order.read += target.referred
        guides = Guides(self._landmarks(order, target), self._curves(order))
        every_shape = order.output is not None and order.output.suffix.lower() in HOLD_KEYS
        fit = yield from solver.fit(target.surface, guides, previous, None if previous else source.start, every_shape)
        self._previous = fit.result if order.follow else None
        report = self._report(order, fit.result, source, target)
        if order.shapes:
            shown = [fit.shapes[-1].positions] if source.is_simple else self.stage.shown_shapes(fit, source.options)
            Frame.of(fit.result, shown).save(order.shapes)
        if order.output:
            self._write(order.output, order, fit, source, target, report)
        return report

    def _usd(self, path: Path) -> "UsdFile":
        from ...core.files.usd import UsdFile

        if self._take is None or self._take[0] != path:
            self._take = path, UsdFile(path, self.recipe.target_object)
        return self._take[1]

    def _read_target(self, order: Order, coloured: bool) -> TargetFile:
        path, recipe = order.target, self.recipe
        if format_of(path) in SCENES:
            check_blender(path.name, load=True)
            return self.stage.read_target(path, order.frame, coloured, ahead=order.follow and order.frame > 0)
        look, timing = coloured or recipe.settings.match_color or recipe.takes_from_the_target, self.timing_of(path)
        if timing and order.frame > len(timing.codes):
            raise InputError(f"{path.name} has {len(timing.codes)} frames. Choose one from 1 to that.")
        if format_of(path) in USD:
            mesh = without_nan(self._usd(path).mesh("target", look, order.frame), path, "target")
        else:
            mesh = read_mesh(path, "target", look)
        return target_of(mesh, path, recipe.settings, recipe.options, coloured, timing)

    def _landmarks(self, order: Order, target: TargetFile) -> Landmarks | None:
        if order.landmarks is None:
            return None
        # Where no mesh is written, a list on the target may be for some of the points that are carried.
        some_points = self.points and not (order.output or order.follow or names_vertices(order.landmarks))
        if not (ours := self._marks or (self.points if some_points else None)):
            return to_landmarks(read_rows(order.landmarks, self.vertex_count))
        theirs = read_points(order.landmarks, Backdrop(target.numbered, order.target), on_surface=True)
        if not self._marks:
            theirs = replace(ours, positions=in_order_of(ours.names, theirs))
        return paired(ours, self.backdrop, theirs)

    def _curves(self, order: Order) -> list[Curve]:
        return to_curves(read_curves(order.curves, self.vertex_count)) if order.curves else []

    def _report(self, order: Order, result: Result, source: SourceFile, target: TargetFile) -> Report:
        report: Report = describe(result) | {"source": str(self.recipe.source), "target": str(order.target)}
        report["warnings"] += source.warnings + target.warnings
        if target.timing and not order.frame:  # What is transferred is taken from a character, whose clips are no take.
            words = ONE_FRAME.format(name=order.target.name, count=len(target.timing.codes))
            report["notes" if self.recipe.transfer else "warnings"].append(words)
        if order.keeping:
            points = self.points.positions if self.points else None
            added = keep(order.keeping, result, target.surface, self.views, points, order.target)
            report |= added | {"warnings": report["warnings"] + added["warnings"]}
        return report | {"settings": asdict(self.recipe.settings) | asdict(self.recipe.options)}

    def _write(
        self, output: Path, order: Order, fit: Fit, source: SourceFile, target: TargetFile, report: Report
    ) -> None:
        """The result, the report and the points appear together, or not at all."""
        with staging(order.inputs, order.placing) as stage:
            if order.points and self.points:
                positions, placed = np.full_like(self.points.positions, np.nan), is_finite(self.points.positions)
                positions[placed] = fit.result.carry(self.points.positions[placed])
                carried, backdrop = replace(self.points, positions=positions), replace(self.backdrop, path=order.target)
                carried = replace(carried, measured=fit.result.measured_at(self.points.positions))
                stage(order.points).write_bytes(points_bytes(order.points, carried, backdrop))
            report_path, path = order.report and stage(order.report), stage(output)
            stem, space = side_stem(output, order.inputs), space_of(order.target)
            if self.mesh and format_of(output) not in SCENES and not self.recipe.takes_from_the_target:
                mesh = replace(
                    turned_over(self.mesh) if fit.result.mirrored else self.mesh, vertices=fit.result.positions
                )
                if format_of(output) in HOLD_MEASURED:
                    mesh = replace(mesh, per_vertex=mesh.per_vertex | {"measured": fit.result.measured})
                report["warnings"] += write_mesh(path, mesh, output.parent, stem, space=space)
            else:
                warnings, notes = self.stage.write(fit, source.options, target, path, output.parent, stem, space)
                report["warnings"] += [warning for warning in warnings if warning not in report["warnings"]]
                report["notes"] += notes
            if report_path:
                report_path.write_bytes(report_bytes(report))
