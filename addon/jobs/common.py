"""What the jobs share: reading the source once, reporting progress, and checking it again before writing."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import bpy
import numpy as np

from ... import core
from ...core import InputError, Regions, Result, Settings, Surface
from ...core.geometry.arrays import Array
from ..options import Options
from ..problems import require_scipy
from ..scene.character import clearing
from ..scene.data import reading
from ..scene.data.look import as_arguments
from ..scene.data.modifiers import Stack, may_deform
from ..scene.data.objects import Handle, check_source
from ..scene.results import keys, playback, sliders
from ..scene.storage import migration
from . import last_pair
from .progress import Job, follow

if TYPE_CHECKING:
    from ...core import Fitter, Run

ROUNDING = 1e-4  # Of the fit's size: how coarse the shape keys' single precision may get before it is worth a warning.
ONLY_VALUES = "The figures are those of a whole fit, of which only the shape keys' values were kept."
BEFORE_NEUTRAL = "The figures are those of the fit, before the shape keys were taken out of it."


class Subject:
    """The source as it was read. It holds no reference to Blender's data, so it outlives an undo step.

    The shape that is fitted is Basis plus the user's own keys at their present values, and those
    keys' share is taken out of each new key again. So nothing is applied twice.
    """

    def __init__(
        self,
        source: Any,
        settings: Settings,
        options: Options,
        skipped_kinds: set[str],
        fitter: "Fitter | None" = None,
        remembering: bool = False,
        through: tuple[str, ...] = ("MIRROR", "ARMATURE"),
        borrow_color: bool = False,
    ) -> None:
        require_scipy()
        bpy.context.view_layer.update()  # type: ignore[union-attr]
        check_source(source)
        self.handle, self.options, self._basis = Handle(source), options, reading.basis(source)
        if not len(self._basis):
            raise InputError(f'The source "{source.name}" has no vertices. Pick another.')
        migration.migrate(source)  # It may have been appended.
        self._on_top = keys.added_since(source) if options.from_present else set()  # They stay on top of the fit.
        self._skipped = keys.names(source, skipped_kinds) | self._on_top
        self.mixed = reading.key_offsets(source, self._skipped)
        self.shapes_for = options.shapes_for if options.use_shapes else "fit"
        if self.shapes_for == "sliders" and keys.made(source, keys.ANIMATED):
            raise InputError(f'"{source.name}" has a fit that the sliders would add to. Apply or Clear it first.')
        if self.shapes_for != "fit" and settings.align_only:
            self.shapes_for = "fit"
        solved = sliders.solvable(source, self._skipped, self.shapes_for == "sliders") if options.use_shapes else []
        self._values = {key.name: key.value for key in solved}  # The rest shape holds these, so changes are solved for.
        self.rest, self._kinds = self._basis + self.mixed, {*through, *["SUBSURF"] * options.subdivided}
        self._matrix = np.array(source.matrix_world, float)
        with clearing.as_before(source):
            self.stack = stack = self.stack_now()
            faces = reading.oriented(reading.triangles(source.data), source.matrix_world)
            look = _look(source, stack) if settings.match_color and fitter is None else {}
            self.surface = Surface(stack.surface(self.rest), stack.joined(faces, len(self.rest)), **look)
            shapes = {
                key.name: stack.offsets(self.rest, reading.offsets_of(source, key)) for key in solved * (not fitter)
            }
        self.regions = Regions(
            **{name: stack.tiled(one) for name, one in reading.read_regions(source, options).items()}
        )
        self.settings = settings = replace(settings, symmetric=True, allow_mirror=False) if stack.mirrored else settings
        self.fitter = fitter or core.Fitter(
            self.surface,
            settings=settings,
            regions=self.regions,
            shapes=shapes,
            shape_ranges={key.name: (key.slider_min - key.value, key.slider_max - key.value) for key in solved},
            borrow_color=borrow_color,
        )
        if fitter is None and remembering:
            self.fitter._prepared = last_pair.cache()
        others = (one for one in source.modifiers if one.show_viewport and one.name not in stack.names)
        posed = Stack(source, {"ARMATURE"}, self.rest).posed
        self._modifiers = [one.name for one in others if may_deform(source, one, posed, self.rest)]

    def stack_now(self, posed: bool = True) -> Stack:
        return Stack(self.handle.get(), self._kinds if posed else self._kinds - {"ARMATURE"}, self.rest)

    def read_target(self, parts: list[Any], ignore_group: str) -> Surface:
        return reading.read_target(parts, ignore_group, self.settings.match_color)

    def mix_now(self) -> Array:
        """What the user's own keys add at the present frame."""
        return reading.key_offsets(self.handle.get(), self._skipped)

    def with_values(self, result: Result) -> Result:
        """With the shape keys' weights as their sliders would show them."""
        return replace(
            result, shape_weights={name: one + self._values[name] for name, one in result.shape_weights.items()}
        )

    def present(self) -> Array:
        """The surface's vertices as the fit so far has them."""
        return self.stack_now().surface(playback.present_shape(self.handle.get(), self._on_top))

    def start_for(self, options: Options) -> Array | None:
        """The shape to carry on from: if that is asked for, or if a pinned part is no longer where the template is."""
        if not options.from_present and (
            self.regions.pin is None or not keys.made(self.handle.get(), {keys.ITERATION})
        ):
            return None
        present = self.present()
        moves = np.abs(present - self.surface.vertices).max(axis=1) / np.ptp(present, axis=0).max()
        return present if options.from_present or moves[self.regions.pin == 1].max(initial=0) > ROUNDING else None

    def key_coordinates(self, surfaces: list[Array], stack: Stack | None = None) -> list[Array]:
        """The shape keys that give these surfaces, with the object as it stands now or as `stack` has it."""
        return [
            (shape - self.mixed).astype(np.float32) for shape in (stack or self.stack_now()).solve(surfaces, self.rest)
        ]

    def follow(self, run: "Run", text: str, done: int = 0, total: int = 1) -> Job[Result]:
        """Progress for one of `total` fits, and then its result."""
        result = yield from follow(run, self.settings, self.surface.faces, text, done, total)
        notes = (
            *result.notes,
            *[ONLY_VALUES] * (self.shapes_for == "sliders"),
            *[BEFORE_NEUTRAL] * (self.shapes_for == "neutral"),
        )
        return replace(result, warnings=(*result.warnings, *self._warnings(result)), notes=notes)

    def _warnings(self, result: Result) -> list[str]:
        warnings = []
        if self._modifiers:
            warnings.append(
                f"The source's modifiers ({', '.join(self._modifiers)}) act on top of the fit and may move it off "
                "the target. Switch them off to see the fit, or apply them and fit again."
            )
        local = reading.transform(np.linalg.inv(self._matrix), result.positions[:: len(result.positions) // 1000 + 1])
        if np.abs(local).max() * np.finfo(np.float32).eps > ROUNDING * np.ptp(local, axis=0).max():
            warnings.append(
                "The target is so far from the source that the shape keys lose detail. Move them closer and fit again."
            )
        return warnings

    def unchanged_source(self, may_move: bool = False) -> Any:
        """The source, if it is still what was read."""
        source = self.handle.get()
        check_source(source)
        moved = not np.allclose(
            np.array(source.matrix_world, float), self._matrix, rtol=1e-5, atol=1e-6 * np.abs(self._matrix).max()
        )
        if (moved and not may_move) or not np.array_equal(reading.basis(source), self._basis):
            raise InputError(
                f'"{source.name}" was changed while Snugfit was working, so the fit was dropped. Fit again.'
            )
        return source


def _look(source: Any, stack: Stack) -> dict[str, Any]:
    look = reading.oriented_look(source, source.data, source.matrix_world)
    look.colours = None if look.colours is None else stack.tiled(look.colours)
    if look.uvs is not None and stack.mirrored:
        look.uvs = np.concatenate([look.uvs, look.uvs[:, ::-1]])
    return as_arguments([(look, 0, 0)])


def combined(reports: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """One report for many named fits: the worst of each figure, and every warning once."""
    every = list(reports.values())
    report = every[0] | {name: max(one[name] for one in every) for name in ("mean_distance", "distance_95", "folds")}
    report |= {name: min(one[name] for one in every) for name in ("matched_share", "converged")}
    report |= {name: sum(one[name] for one in every) for name in ("seconds", "iterations")}
    report |= {name: max(one[name] for one in every) for name in ("crossings", "mirrored")}
    report["notes"] = list(dict.fromkeys(note for one in every for note in one["notes"]))
    firsts = {warning: name for name, one in reversed(reports.items()) for warning in one["warnings"]}
    report["warnings"] = [f"{name}: {warning}" for warning, name in reversed(firsts.items())]
    report["history"] = [{"stage": name, "distance": one["mean_distance"]} for name, one in reports.items()]
    if report.pop("shape_weights", None):
        for entry, one in zip(report["history"], every, strict=True):
            entry["shape_weights"] = one["shape_weights"]
    return report
