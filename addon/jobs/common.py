"""What the jobs share: reading the source once, reporting progress, and checking it again before writing."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import bpy
import numpy as np
from bpy.types import Object

from ... import core
from ...core import InputError, Regions, Result, Settings, Surface
from ...core.geometry.arrays import Array
from ..options import Options
from ..problems import require_scipy
from ..scene.character import clearing, family, placing, seams, skinning
from ..scene.data import reading, repair
from ..scene.data.access import world_of
from ..scene.data.look import Look, as_arguments
from ..scene.data.masks import shown_triangles
from ..scene.data.modifiers import Stack, may_deform
from ..scene.data.objects import Handle, check_source
from ..scene.results import keys, playback, poses, sliders
from ..scene.storage import migration
from . import last_pair
from .finding import finder_for, with_colour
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
        joining: bool = False,  # Further objects of the skin are fitted with the source.
        scans: Iterable[Object | None] = (),  # They are never taken for such.
    ) -> None:
        require_scipy()
        bpy.context.view_layer.update()  # type: ignore[union-attr]
        check_source(source)
        if options.solve_pose and (settings.align_only or (options.use_shapes and options.shapes_for != "fit")):
            if not settings.align_only:
                raise InputError("With Solve Pose, shape keys can only guide the fit. Choose Guide the Fit.")
            options = replace(options, solve_pose=False)
        if options.solve_pose and not options.carry:
            raise InputError("Solve Pose has to move the armature's bones. Turn Carry Along on.")
        self._notes = repair.place_missing_vertices(source)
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
        self.rig = skinning.needed_rig(source) if options.solve_pose else None
        self._seen_through, self._kinds = self._kinds, self._kinds - {"ARMATURE"} if self.rig else self._kinds
        joins = options.carry and joining and not options.from_present
        things = seams.candidates(source, family.family_of(source, scans)) if joins else []
        with ExitStack() as after:
            if self.rig or not options.from_present:
                poses.take_out(after, source)
            after.enter_context(placing.evaluated(things))
            clearing.take_out(after, source, only_rigs=not things)
            self.stack = stack = self.stack_now()
            skins = seams.further_skins(source, things)
            self.skins = {Handle(one): reading.basis(one).astype(float) for one in skins}
            read = partial(self._read_surface, source, skins)
            self.surface = read(False) if fitter else with_colour(read, settings, options)
            shapes = {
                key.name: self._padded(stack.offsets(self.rest, reading.offsets_of(source, key)))
                for key in solved * (not fitter)
            }
            meshes = [(source, False), *[(source, True)] * stack.mirrored, *((one, False) for one in skins)]
            self.skeleton = skinning.read_skeleton(self.rig, meshes) if self.rig else None
            self.origin = world_of(self.rig or source)[:3, 3]
        self.regions = Regions(
            **{name: self._padded(stack.tiled(one)) for name, one in reading.read_regions(source, options).items()}
        )
        self.settings = settings = replace(settings, symmetric=True, allow_mirror=False) if stack.mirrored else settings
        self.fitter = fitter or core.Fitter(
            self.surface,
            settings=settings,
            regions=self.regions,
            shapes=shapes,
            shape_ranges={key.name: (key.slider_min - key.value, key.slider_max - key.value) for key in solved},
            borrow_color=borrow_color,
            skeleton=self.skeleton,
            finder=finder_for(options),
        )
        if fitter is None and remembering:
            self.fitter._prepared = last_pair.cache()
        others = (one for one in source.modifiers if one.show_viewport and one.name not in stack.names)
        posed = not self.rig and Stack(source, {"ARMATURE"}, self.rest).posed
        self._modifiers = [one.name for one in others if may_deform(source, one, posed, self.rest)]

    def _read_surface(self, source: Object, skins: list[Object], coloured: bool) -> Surface:
        stack, count = self.stack, len(self.rest)
        parts = [
            stack.surface(self.rest),
            *(
                Stack(one, self._kinds, rest).surface(rest)
                for one, rest in zip(skins, self.skins.values(), strict=True)
            ),
        ]
        faces = [reading.oriented(shown_triangles(one), one.matrix_world) for one in (source, *skins)]
        faces[0], starts = stack.joined(faces[0], count), np.cumsum([0, *map(len, parts)])
        looks = (
            [_look(source, stack), *(reading.oriented_look(one, one.data, one.matrix_world) for one in skins)]
            if coloured
            else []
        )
        look = (
            as_arguments([(one, len(points), len(own)) for one, points, own in zip(looks, parts, faces, strict=True)])
            if looks
            else {}
        )
        cages = [stack.cage(self.rest), *(reading.transform(one.matrix_world, reading.basis(one)) for one in skins)]
        return Surface(
            seams.closed(parts, cages),
            np.vstack([own + start for own, start in zip(faces, starts, strict=False)]),
            **look,
        )

    def _padded(self, values: Array) -> Array:
        """With zeros for the further skins."""
        return np.concatenate([values, np.zeros((len(self.surface.vertices) - len(values), *values.shape[1:]))])

    def own(self, surface: Array) -> Array:
        """Without the further skins."""
        return surface[: len(self.rest) * (1 + self.stack.mirrored)]

    def further(self, surface: Array, posed: bool = True) -> dict[Object, Array]:
        """The further skins' own points for this surface, in the world."""
        found, start = {}, len(self.own(surface))
        for handle, rest in self.skins.items():
            stack = Stack(handle.get(), self._kinds if posed else self._kinds - {"ARMATURE"}, rest)
            found[handle.get()], start = (
                stack.cage(stack.solve([surface[start : start + len(rest)]], rest)[0]),
                start + len(rest),
            )
        return found

    def stack_now(self, posed: bool = True) -> Stack:
        return Stack(self.handle.get(), self._kinds if posed else self._kinds - {"ARMATURE"}, self.rest)

    def read_target(self, parts: list[Any], ignore_group: str) -> Surface:
        return with_colour(partial(reading.read_target, parts, ignore_group), self.settings, self.options)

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
        source = self.handle.get()
        own = Stack(source, self._seen_through, self.rest).surface(playback.present_shape(source, self._on_top))
        others = [(one := handle.get(), reading.basis(one).astype(float)) for handle in self.skins]
        return np.vstack([own, *(Stack(one, self._seen_through, shape).surface(shape) for one, shape in others)])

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
            (shape - self.mixed).astype(np.float32)
            for shape in (stack or self.stack_now()).solve(list(map(self.own, surfaces)), self.rest)
        ]

    def follow(self, run: "Run", text: str, done: int = 0, total: int = 1) -> Job[Result]:
        """Progress for one of `total` fits, and then its result."""
        result = yield from follow(run, self.settings, self.surface.faces, text, done, total)
        notes = (
            *result.notes,
            *self._notes,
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


def _look(source: Object, stack: Stack) -> Look:
    look = reading.oriented_look(source, source.data, source.matrix_world)
    look.colours = None if look.colours is None else stack.tiled(look.colours)
    if look.uvs is not None and stack.mirrored:
        look.uvs = np.concatenate([look.uvs, look.uvs[:, ::-1]])
    return look
