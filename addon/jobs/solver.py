"""The one job that fits, from arrays to arrays. The panel and the command line both run it, and it needs no Blender."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from ... import core, features
from ...core import Curve, InputError, Landmarks, Regions, Result, Settings, Skeleton, Surface
from ...core.mesh.arrays import Array
from ..memory import check_memory
from ..options import EYES_OPEN, NEUTRAL, Options
from .progress import Job, expected_iterations, follow, paced

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from ...core import Run, ShapeModel
    from ...core.registration.prepare.cache import Preparations

ONLY_VALUES = "The figures are those of a whole fit, of which only the shape keys' values were kept."
BEFORE_NEUTRAL = "The figures are those of the fit, before the shape keys were taken out of it."
OPENED = "The scan's eyes are shut, and were opened by {}. To leave them shut, turn Open Eyes off."
POSED = "The scan stands otherwise than the rig, so its pose was solved, and the character keeps its rest pose."
NO_FEATURES = "Faces, bodies and hands were not looked for. {}"


@dataclass(frozen=True)
class SourceArrays:
    """All that a fit needs of its source, from a file or from an object."""

    surface: Surface
    regions: Regions = field(default_factory=Regions)
    keys: Mapping[str, "csr_array"] = field(default_factory=dict)  # Its own shape keys' offsets, (N, 3), by name.
    sliders: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)  # Least, present and greatest.
    is_rigged: bool = False
    skeleton: Skeleton | None = None  # If its pose may be solved.
    is_posed: bool = False  # The surface and the skeleton are in a pose of the user's, and not at rest.
    notes: Sequence[str] = ()
    is_atlas: bool = False

    def shapes(self) -> "dict[str, Array] | ShapeModel":
        """Those whose weights are solved for. An atlas's components are a model, unless the user has added keys."""
        offsets = {name: self.keys[name].toarray() for name in self.sliders}
        if not (self.is_atlas and offsets and all(re.fullmatch(r"PC\d+", name) for name in offsets)):
            return offsets
        mean = self.surface.vertices - sum(now * offsets[name] for name, (_, now, _) in self.sliders.items())
        return core.ShapeModel(mean, list(offsets.values()), [1.0] * len(offsets), list(offsets))


class Guides(NamedTuple):
    landmarks: Landmarks | None = None
    curves: Sequence[Curve] = ()


class KeptShape(NamedTuple):
    number: int  # Of its iteration, from 1.
    label: str
    positions: Array  # (N, 3), in the target's coordinates.


class Fit(NamedTuple):
    result: Result
    shapes: list[KeptShape]  # The last is the finished shape.


class StandsOtherwiseError(Exception):
    """The scan does not stand as the user has posed the rig. Read the source at rest, and solve the pose."""


def with_colour(read: Callable[[bool], Surface], settings: Settings, wanted: bool) -> Surface:
    """Match Color needs a mesh's colour. Where it is only `wanted`, as for features, a missing image is no error."""
    if wanted and not settings.match_color:
        try:
            return read(True)
        except InputError:
            pass
    return read(settings.match_color)


class Solver:
    """Fits one source to any number of targets, with these settings and options.

    In a `sequence`, the source may borrow the first frame's colour, and its expressions are left in.
    """

    def __init__(
        self,
        source: SourceArrays,
        settings: Settings,
        options: Options,
        sequence: bool = False,
        preparations: "Preparations | None" = None,
    ) -> None:
        self.source, self.settings, self.options, self._notes = source, settings, options, list(source.notes)
        self.shapes_for = options.shapes_for if options.use_shapes and not settings.align_only else "fit"
        self._opens_eyes = options.open_eyes and not sequence and not settings.align_only
        self._opens_eyes &= self.shapes_for == "neutral" or not options.use_shapes
        finder = None
        try:
            finder = features.Finder() if options.find_features else None
        except InputError as error:
            self._notes.append(NO_FEATURES.format(error))
        self.fitter = core.Fitter(
            source.surface,
            settings=settings,
            regions=source.regions,
            shapes=source.shapes(),
            shape_ranges={name: (low - now, high - now) for name, (low, now, high) in source.sliders.items()},
            borrow_color=sequence,
            skeleton=source.skeleton,
            finder=finder,
            human=features.Human() if settings.under_cover else None,
            rigged=source.is_rigged,
            pose_optional=options.solve_pose is None,
            expression_only=self.shapes_for == "neutral" and not sequence,
            preparations=preparations,
        )

    def with_rest_shape(self, vertices: Array) -> "Solver":
        """For the same source with other `vertices`, (N, 3)."""
        other = copy(self)
        other.fitter = self.fitter.with_rest_shape(vertices)
        return other

    def prepare(self, thorough: bool = False) -> Job[bool]:
        """Returns whether a target's colour is worth reading: the source has features, or the skin is to be told."""
        return (yield from paced(self.fitter.prepare(thorough), "Preparing", math.inf)) or self.settings.under_cover

    def follow(self, run: "Run", text: str, done: int = 0, total: int = 1) -> Job[Result]:
        """Progress for one of `total` fits, and then its result, with the notes on its source."""
        result = yield from follow(run, self.settings, self.source.surface.faces, text, done, total)
        notes = [*result.notes, *self._notes]
        notes += {"sliders": [ONLY_VALUES], "neutral": [BEFORE_NEUTRAL]}.get(self.shapes_for, [])
        return replace(result, notes=tuple(notes))

    def with_values(self, result: Result) -> Result:
        """With the shape keys' weights as their sliders would show them."""
        values = {name: weight + self.source.sliders[name][1] for name, weight in result.shape_weights.items()}
        return replace(result, shape_weights=values)

    def fit(
        self,
        target: Surface,
        guides: Guides,
        previous: Result | None = None,
        start: Array | None = None,
        every_shape: bool = True,
    ) -> Job[Fit]:
        """One fit, from the frame before or from the shape `start` if given.

        Without `every_shape` only its end is kept.
        """
        count, stride = len(self.source.surface.vertices), {"all": 1, "nth": self.options.nth}.get(self.options.keep)
        stride = stride if every_shape else None
        expected = expected_iterations(self.settings) // stride + 1 if stride else 1
        check_memory(count, len(target.vertices), expected)
        run = self.fitter.start(target, guides.landmarks, previous=previous, start=start, curves=guides.curves)
        steps, kept, number, stage = self.follow(run, "Fitting"), {}, 0, ""
        while True:
            try:
                progress = next(steps)
            except StopIteration as end:
                result = self.with_values(end.value)
                break
            if progress.iteration:
                number, stage = number + 1, progress.iteration.stage
                if stage == "skeleton" and self.source.is_posed:
                    raise StandsOtherwiseError
                if stride and number % stride == 0:
                    kept[number] = stage, progress.iteration.positions
                    if len(kept) > expected:  # Landmarks and a change of pose add iterations.
                        check_memory(count, 0, len(kept))
            yield progress
        if result.pose and self.options.solve_pose is None:
            result = replace(result, notes=(*result.notes, POSED))
        kept[number] = stage, result.positions
        shapes = [KeptShape(step, f"{step} of {number}: {stage}", shape) for step, (stage, shape) in kept.items()]
        return self.without_expression(Fit(result, shapes))

    def without_expression(self, fit: Fit) -> Fit:
        """With one more shape, if a neutral is asked for or the eyes are shut. A pose's result stays on the scan."""
        from ...core.fitting.neutral import open_eyes, without_shapes

        result, label = fit.result, ""
        if self.shapes_for == "neutral":
            result, label = replace(result, positions=without_shapes(result, self.settings)), NEUTRAL
        if self._opens_eyes:
            keys = ((name, offsets.toarray()) for name, offsets in self.source.keys.items())
            positions, blinks = open_eyes(result, self.settings, keys)
            if blinks and label:
                result = replace(result, positions=positions, shape_weights=result.shape_weights | blinks)
            elif blinks:
                note = OPENED.format(" and ".join(f'"{name}"' for name in blinks))
                result, label = replace(result, positions=positions, notes=(*result.notes, note)), EYES_OPEN
        if not label:
            return fit
        shapes = [*fit.shapes, KeptShape(fit.shapes[-1].number + 1, label, result.positions)]
        return Fit(replace(result, positions=fit.result.positions) if result.pose else result, shapes)
