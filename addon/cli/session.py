"""Fits one source file to target files. This half needs no Blender; `plain_session` and `scene_session` complete it."""

import argparse
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core import Curve, InputError, Landmarks, Result, Surface
from ...core.files.atomic import staged, would_overwrite
from ...core.files.curve_csv import read_curves, to_curves
from ...core.files.landmark_csv import names_vertices, read_rows, to_landmarks
from ...core.files.meshes import referred_files
from ...core.files.paths import identity
from ...core.files.point_formats import PointList
from ...core.files.points import Backdrop, in_order_of, paired, points_bytes, read_points
from ...core.files.report import describe, report_bytes
from ...core.geometry.arrays import Array
from ...core.inputs import is_finite
from ..jobs.finding import finder_for
from ..jobs.progress import Job, follow
from ..memory import check_memory
from ..options import BAKE_SIZE, FIELDS, TRANSFERRED, split
from ..problems import blender_problem, needs_blender
from .arguments import CACHE_FORMATS, FORMATS
from .keeping import Fitted, Keeping, keep

if TYPE_CHECKING:
    from ...core import Fitter
    from ...core.host import Atlas

Report = dict[str, Any]
SOURCE_FILES = ("source", "points", "source_landmarks")


@dataclass
class Order:
    """The files of one fit."""

    target: Path
    output: Path | None  # None for a frame that is only passed through.
    landmarks: Path | None = None
    report: Path | None = None
    follow: bool = False  # Start from the last target's result.
    inputs: list[Path] = field(default_factory=list)  # Files that must not be replaced.
    points: Path | None = None  # Where the carried points go.
    curves: Path | None = None
    frame: int = 0  # Of an animated target, from 1. With 0, it is as its file shows it.
    shapes: Path | None = None  # Where the fit is kept for an animated file.
    tracks: bool = False  # An animated target raises Animated.
    keeping: Keeping | None = None  # For a review.
    rest: Path | None = None  # Another shape of the source, to be fitted in place of its own.


@dataclass(frozen=True)
class Template:
    """The source, for fits that leave only a record. Its file's coordinates are the surface's plus `origin`."""

    fitter: "Fitter"
    surface: Surface
    origin: Array
    warnings: list[str]
    notes: list[str]
    has_more: bool = False  # Than a mesh: shape keys, a rig, or other objects.


class Animated(Exception):
    """The target has this many frames, at this rate."""

    def __init__(self, count: int, rate: float) -> None:
        self.count, self.rate = count, rate


def recipe_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """All that decides a result but the target: checked, and as plain values that can go to another process."""
    recipe = {
        name: getattr(arguments, name) for name in (*FIELDS, "source_object", "target_object", "bake", "bake_size")
    }
    recipe["bake"] |= arguments.bake_displacement
    options = split(recipe)[1]
    finder_for(options)  # What it lacks is one error, and not one for each scan.
    if options.shapes_for != "fit" and not options.use_shapes:
        raise InputError("--shapes-for says what --use-shapes is for. Give both.")
    if options.shapes_for == "sliders" and recipe["bake"]:
        raise InputError(
            "With --shapes-for sliders the source is not bent onto the scan, so it cannot be baked. Drop one."
        )
    if not BAKE_SIZE["min"] <= arguments.bake_size <= BAKE_SIZE["max"]:
        raise InputError(
            f"The bake size is {arguments.bake_size}. Make it from {BAKE_SIZE['min']} to {BAKE_SIZE['max']}."
        )
    if arguments.fps is not None and not 0.1 <= arguments.fps <= 1000:
        raise InputError(f"--fps is {arguments.fps:g}. Make it from 0.1 to 1000.")
    # Only what is asked for is added, so that a batch's earlier results stay up to date.
    recipe |= {name: True for name in ("bake_displacement", "overwrite") if getattr(arguments, name)}
    if arguments.transfer is not None:
        recipe["transfer"] = sorted({name for word in arguments.transfer for name in word.split(",")} or TRANSFERRED)
        if unknown := set(recipe["transfer"]) - set(TRANSFERRED):
            raise InputError(f"--transfer does not know {unknown.pop()}. Choose from: {', '.join(TRANSFERRED)}.")
        if options.shapes_for == "sliders":
            raise InputError(
                "With --shapes-for sliders the source is not bent onto the target. Drop it, or --transfer."
            )
    return recipe | {name: str(path.absolute()) for name in SOURCE_FILES if (path := getattr(arguments, name))}


def check_format(path: Path, takes: bool = False) -> str:
    """With `takes`, Alembic and USD are allowed too."""
    suffix = path.suffix.lower()
    if takes and suffix[1:] in CACHE_FORMATS:
        if (lack := blender_problem()) or (lack := _lacks(suffix)):
            raise InputError(f"{path.name} needs Blender's bpy module, which {lack}.")
        return suffix
    if suffix[1:] not in FORMATS:
        raise InputError(f"{path.name} has no known extension. Use one of: {', '.join(FORMATS)}.")
    return suffix


def _lacks(suffix: str) -> str:
    import bpy

    name = "Alembic" if suffix == ".abc" else "USD"
    built = getattr(bpy.app.build_options, name.lower())
    return "" if built else f"was built without {name}. Use .glb, or a Blender from blender.org"


class Session:
    """Reads and prepares the source once. Each target leaves nothing behind, so memory stays flat."""

    def __init__(self, recipe: dict[str, Any]) -> None:
        self.recipe, (self.settings, self.options) = recipe, split(recipe)
        self.path = Path(recipe["source"])
        self.inputs = [*(Path(recipe[name]) for name in SOURCE_FILES if name in recipe), *referred_files(self.path)]
        self._lists: dict[str, PointList] = {}
        self.previous: Result | None = None
        self._shaped: tuple[Path, Fitter] | None = None
        self.batch = ""  # Which run of `snugfit batch` it serves; a later one may have another source under this name.

    def check_format(self, path: Path, takes: bool = False) -> str:
        return check_format(path, takes)

    def fit(self, order: Order) -> Job[Report]:
        order.inputs += [
            *self.inputs,
            order.target,
            *referred_files(order.target),
            *filter(None, [order.landmarks, order.curves]),
        ]
        taken = set(map(identity, order.inputs))
        for path in filter(None, (order.output, order.report, order.points)):
            if identity(path) in taken:
                raise would_overwrite(path)
            if path.is_dir():
                raise InputError(f"{path} is a folder. Give the name of a file.")
            taken.add(identity(path))
        for path in filter(None, (order.output, order.target)):
            self.check_format(path, takes=path is order.target)
        return (yield from self._fit(order))

    def _fit(self, order: Order) -> Job[Report]:
        raise NotImplementedError

    def measure(self, order: Order) -> Job[Report]:
        """A fit that leaves only its record."""
        self.check_format(order.target, takes=True)
        template, (target, warnings) = self.template, self._read_scan(order)
        check_memory(len(template.surface.vertices), len(target.vertices), 0)
        if order.rest and (self._shaped is None or self._shaped[0] != order.rest):
            self._shaped = order.rest, template.fitter._shaped(np.load(order.rest))
        fitter = self._shaped[1] if order.rest and self._shaped else template.fitter
        if order.landmarks and self.points and not names_vertices(order.landmarks):
            theirs = read_points(order.landmarks, Backdrop(target, order.target), on_surface=True)
            ordered = replace(self.points, positions=in_order_of(self.points.names, theirs))
            marks: Landmarks | None = paired(self.points, self._backdrop, ordered)
        else:
            marks = self._landmarks(order, lambda: target)
        run = fitter.start(target, marks, curves=self._curves(order))
        result = yield from follow(run, self.settings, template.surface.faces, "Fitting")
        report = self._report(order, Fitted(result, target, template.origin), template.warnings + warnings)
        return report | {"notes": report["notes"] + template.notes}

    @cached_property
    def template(self) -> Template:
        raise NotImplementedError

    def _read_scan(self, order: Order) -> tuple[Surface, list[str]]:
        """In its file's coordinates, and with its warnings."""
        raise NotImplementedError

    def write_atlas(self, atlas: "Atlas", path: Path, folder: Path, stem: str) -> None:
        """`folder` is where the file will end up, and `stem` that of the files beside it."""
        raise NotImplementedError

    @property
    def points(self) -> PointList | None:
        return self._lists.get("points")

    @property
    def vertex_count(self) -> int:
        return len(self._backdrop.surface.vertices)

    @cached_property
    def views(self) -> Array:
        from ..review.thumbnails import views_of

        return views_of(self._backdrop.surface)

    def motion_of(self, target: Path) -> Animated | None:
        return None

    def write_take(self, frames: Mapping[int, Path], rate: float, output: Path, inputs: list[Path]) -> None:
        """One animated file, of the `shapes` of these frames."""
        raise needs_blender(output.name)

    def _read_lists(self, source: Surface) -> None:
        """`source` is in its file's coordinates."""
        self._backdrop = Backdrop(source, self.path)
        for name in self.recipe.keys() & SOURCE_FILES[1:]:
            self._lists[name] = read_points(Path(self.recipe[name]), self._backdrop, on_surface=name != "points")

    def _landmarks(self, order: Order, target: Callable[[], Surface]) -> Landmarks | None:
        """In the coordinates of the `target`'s file."""
        if order.landmarks and (ours := self._lists.get("source_landmarks")):
            theirs = read_points(order.landmarks, Backdrop(target(), order.target), on_surface=True)
            return paired(ours, self._backdrop, theirs)
        return to_landmarks(read_rows(order.landmarks, self.vertex_count)) if order.landmarks else None

    def _curves(self, order: Order) -> list[Curve]:
        """In the coordinates of the target's file."""
        return to_curves(read_curves(order.curves, self.vertex_count)) if order.curves else []

    def _report(self, order: Order, fitted: Fitted, warnings: list[str]) -> Report:
        self.previous = result = fitted.result
        report: Report = describe(result) | {"source": self.recipe["source"], "target": str(order.target)}
        report["warnings"] += warnings
        if order.keeping:
            points = self.points.positions if self.points else None
            added = keep(order.keeping, fitted, self.views, points, order.target)
            report |= added | {"warnings": report["warnings"] + added["warnings"]}
        return report | {"settings": asdict(self.settings) | asdict(self.options)}

    @contextmanager
    def _writing(self, output: Path, order: Order, report: Report, carry: Callable[[Array], Array]) -> Iterator[Path]:
        """Gives the path to write the result to. It, the report and the points appear together, or not at all.

        `carry` takes points from the source file's coordinates to the target file's.
        """
        with ExitStack() as files:
            if order.points:
                points = self._lists["points"]
                positions, placed = np.full_like(points.positions, np.nan), is_finite(points.positions)
                positions[placed] = carry(points.positions[placed])
                data = points_bytes(
                    order.points, replace(points, positions=positions), Backdrop(self._backdrop.surface, order.target)
                )
                files.enter_context(staged(order.points, order.inputs)).write_bytes(data)
            report_path = order.report and files.enter_context(staged(order.report, order.inputs))
            yield files.enter_context(staged(output, order.inputs))
            if report_path:  # Writing the result may add warnings.
                report_path.write_bytes(report_bytes(report))
