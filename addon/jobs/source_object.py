"""Reads the source object for a job, and takes the job's shapes back to its shape keys."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from bpy.types import Object

from ...core import InputError, Regions, Result, Settings, Surface
from ...core.mesh.arrays import Array
from ..data import reading, repair
from ..data.access import view_layer, world_of
from ..data.look import Look, as_arguments, look_of
from ..data.masks import shown_triangles
from ..data.modifiers import Stack, may_deform, mirror_of
from ..data.objects import Handle, check_source
from ..data.parts import Part
from ..editing import keys, placing
from ..migrations import migration
from ..options import Options
from ..problems import require_scipy
from ..scene.character import clearing, family, seams, skinning
from ..scene.results import playback, poses, sliders
from ..scene.results.atlases import is_atlas
from .solver import Solver, SourceArrays, with_colour

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from ...core.registration.prepare.cache import Preparations

ROUNDING = 1e-4  # Of the fit's size: how coarse the shape keys' single precision may get before it is worth a warning.


@dataclass(frozen=True)
class OwnKeys:
    """How the user's own shape keys stood. Their share is fitted with Basis, and taken out of each new key again."""

    basis: Array  # (V, 3), in the object's space.
    mixed: Array  # (V, 3): what they added to it.
    on_top: set[str]  # Those made on top of the last fit, which stay on top of a fit that goes on from it.
    skipped: set[str]  # Those, and Snugfit's own.

    @property
    def rest(self) -> Array:
        return self.basis + self.mixed


@dataclass(frozen=True)
class SourceObject:
    """The source as it was read. It holds no reference to Blender's data, so it outlives an undo step."""

    handle: Handle
    settings: Settings
    options: Options
    own_keys: OwnKeys
    kinds: set[str]  # Of the modifiers that the fit sees through.
    stack: Stack  # Those modifiers, as they were.
    skins: dict[Handle, Array]  # Further objects of the skin, each with its Basis.
    arrays: SourceArrays
    matrix: Array  # World from the object's space, with any earlier fit in.
    origin: Array  # Of its rig, or else its own, in the world.
    others: list[str]  # The modifiers that act on top of the fit.

    @property
    def surface(self) -> Surface:
        return self.arrays.surface

    @property
    def rest(self) -> Array:
        return self.own_keys.rest

    def solver(self, sequence: bool = False, preparations: "Preparations | None" = None) -> Solver:
        return Solver(self.arrays, self.settings, self.options, sequence, preparations)

    def own(self, surface: Array) -> Array:
        """Without the further skins."""
        return surface[: len(self.rest) * (1 + self.stack.mirrored)]

    def further(self, surface: Array, posed: bool = True) -> dict[Object, Array]:
        """The further skins' own points for this surface, in the world."""
        found, start = {}, len(self.own(surface))
        for handle, rest in self.skins.items():
            stack = Stack(handle.get(), self.kinds if posed else self.kinds - {"ARMATURE"}, rest)
            found[handle.get()] = stack.cage(stack.solve([surface[start : start + len(rest)]], rest)[0])
            start += len(rest)
        return found

    def stack_now(self, posed: bool = True) -> Stack:
        return Stack(self.handle.get(), self.kinds if posed else self.kinds - {"ARMATURE"}, self.rest)

    def mix_now(self) -> Array:
        """What the user's own keys add at the present frame."""
        return reading.key_offsets(self.handle.get(), self.own_keys.skipped)

    def present(self) -> Array:
        """The surface's vertices as the fit so far has them."""
        source, kinds = self.handle.get(), self.kinds | ({"ARMATURE"} if self.arrays.skeleton else set())
        own = Stack(source, kinds, self.rest).surface(playback.present_shape(source, self.own_keys.on_top))
        others = [(skin := handle.get(), reading.basis(skin).astype(float)) for handle in self.skins]
        return np.vstack([own, *(Stack(skin, kinds, shape).surface(shape) for skin, shape in others)])

    def start(self) -> Array | None:
        """The shape to carry on from: if that is asked for, or if a pinned part is no longer where the template is."""
        pin, is_asked = self.arrays.regions.pin, self.options.from_present
        if not is_asked and (pin is None or not keys.made(self.handle.get(), {keys.ITERATION})):
            return None
        present = self.present()
        moves = np.abs(present - self.surface.vertices).max(axis=1) / np.ptp(present, axis=0).max()
        return present if is_asked or moves[pin == 1].max(initial=0) > ROUNDING else None

    def key_coordinates(self, surfaces: list[Array], stack: Stack | None = None) -> list[Array]:
        """The shape keys that give these surfaces, with the object as it stands now or as `stack` has it."""
        shapes = (stack or self.stack_now()).solve(list(map(self.own, surfaces)), self.rest)
        return [(shape - self.own_keys.mixed).astype(np.float32) for shape in shapes]

    def warned(self, result: Result) -> Result:
        """With the warnings that come of holding it in this object."""
        warnings = list(result.warnings)
        if self.others:
            warnings.append(
                f"The source's modifiers ({', '.join(self.others)}) act on top of the fit and may move it off "
                "the target. Switch them off to see the fit, or apply them and fit again."
            )
        local = reading.transform(np.linalg.inv(self.matrix), result.positions[:: len(result.positions) // 1000 + 1])
        if np.abs(local).max() * np.finfo(np.float32).eps > ROUNDING * np.ptp(local, axis=0).max():
            warnings.append(
                "The target is so far from the source that the shape keys lose detail. Move them closer and fit again."
            )
        return replace(result, warnings=tuple(warnings))

    def unchanged(self, may_move: bool = False) -> Object:
        """The object, if it is still what was read."""
        check_source(source := self.handle.get())
        moved = not np.allclose(world_of(source), self.matrix, rtol=1e-5, atol=1e-6 * np.abs(self.matrix).max())
        if (moved and not may_move) or not np.array_equal(reading.basis(source), self.own_keys.basis):
            raise InputError(
                f'"{source.name}" was changed while Snugfit was working, so the fit was dropped. Fit again.'
            )
        return source


def make_ready(source: Object) -> list[str]:
    """Refuse a source that cannot hold a fit, and mend one that can be mended. Returns notes on what was done."""
    require_scipy()
    view_layer().update()
    check_source(source)
    notes = repair.place_missing_vertices(source)
    if not len(reading.basis(source)):
        raise InputError(f'The source "{source.name}" has no vertices. Pick another.')
    migration.migrate(source)  # It may have been appended.
    return notes


def read_source(
    source: Object,
    settings: Settings,
    options: Options,
    replaced: set[str] = keys.ANIMATED,
    through: tuple[str, ...] = ("MIRROR", "ARMATURE"),
    scans: Iterable[Object | None] | None = None,
    to_fit: bool = True,
) -> SourceObject:
    """As it is without Snugfit's keys of the `replaced` kinds, seen `through` modifiers of these kinds.

    If `scans` are given, further objects of its skin are read with it, and the scans are never taken for such.
    Unless it is read `to_fit`, its colour and its keys' offsets are left out.
    """
    notes = make_ready(source)
    rig, options = _rig_to_pose(source, settings, options)
    if mirror_of(source) and "MIRROR" in through:
        settings = replace(settings, symmetric=True, allow_mirror=False, side="auto")
    on_top = keys.added_since(source) if options.from_present else set()
    skipped, matrix = keys.names(source, replaced) | on_top, world_of(source)
    own_keys = OwnKeys(reading.basis(source), reading.key_offsets(source, skipped), on_top, skipped)
    kinds = {*through, "SUBSURF"} if options.subdivided else set(through)
    joins = scans is not None and options.carry and not options.from_present
    candidates = seams.candidates(source, family.family_of(source, scans or ())) if joins else []
    with ExitStack() as after:
        if rig or not options.from_present:
            poses.take_out(after, source)
        after.enter_context(placing.evaluated(candidates))
        clearing.take_out(after, source, only_rigs=not candidates)
        is_posed = Stack(source, {"ARMATURE"}, own_keys.rest).posed and not options.solve_pose
        kinds -= {"ARMATURE"} if rig and not is_posed else set()
        stack, skins = Stack(source, kinds, own_keys.rest), seams.further_skins(source, candidates)
        read = partial(_read_surface, source, stack, own_keys.rest, skins, kinds)
        surface = with_colour(read, settings, options.find_features) if to_fit else read(False)
        padded = partial(_padded, len(surface.vertices))
        offsets, ranges = _read_keys(source, stack, own_keys, options, len(surface.vertices)) if to_fit else ({}, {})
        meshes = [(source, False), *([(source, True)] if stack.mirrored else ()), *((skin, False) for skin in skins)]
        skeleton = skinning.read_skeleton(rig, meshes, is_posed) if rig else None
        bases = {Handle(skin): reading.basis(skin).astype(float) for skin in skins}
        origin = world_of(rig or source)[:3, 3]
    if skeleton and options.solve_pose is None and not skeleton.weights.sum():  # It deforms nothing yet.
        skeleton = None
    regions = {name: padded(stack.tiled(weights)) for name, weights in reading.read_regions(source, options).items()}
    is_rigged = skinning.rig_of(source) is not None
    arrays = SourceArrays(
        surface, Regions(**regions), offsets, ranges, is_rigged, skeleton, is_posed, notes, is_atlas(source)
    )
    unseen = (modifier for modifier in source.modifiers if modifier.show_viewport and modifier.name not in stack.names)
    others = [modifier.name for modifier in unseen if may_deform(source, modifier, is_posed, own_keys.rest)]
    return SourceObject(
        Handle(source), settings, options, own_keys, kinds, stack, bases, arrays, matrix, origin, others
    )


def _rig_to_pose(source: Object, settings: Settings, options: Options) -> tuple[Object | None, Options]:
    """The armature whose pose may be solved, and the options with Solve Pose off if there is none."""
    sets_keys = options.use_shapes and options.shapes_for != "fit"
    if settings.align_only or options.solve_pose is False:
        return None, replace(options, solve_pose=False)
    if options.solve_pose:
        if sets_keys:
            raise InputError("With Solve Pose, shape keys can only guide the fit. Choose Guide the Fit.")
        if not options.carry:
            raise InputError("Solve Pose has to move the armature's bones. Turn Carry Along on.")
        return skinning.needed_rig(source), options
    rig, stays = skinning.rig_of(source), options.from_present or options.pin_group or not options.carry
    if rig is None or stays or sets_keys or settings.method != "coarse_to_fine" or not skinning.may_be_posed(rig):
        return None, replace(options, solve_pose=False)
    return rig, options


def _read_keys(
    source: Object, stack: Stack, own_keys: OwnKeys, options: Options, count: int
) -> tuple[dict[str, "csr_array"], dict[str, tuple[float, float, float]]]:
    """The offsets of the user's keys, each (`count`, 3), and the sliders of those that are solved for."""
    from scipy.sparse import csr_array

    sets_sliders = options.use_shapes and options.shapes_for == "sliders"
    if sets_sliders and keys.made(source, keys.ANIMATED):
        raise InputError(f'"{source.name}" has a fit that the sliders would add to. Apply or Clear it first.')
    solved = sliders.solvable(source, own_keys.skipped, sets_sliders) if options.use_shapes else []
    offsets = {
        key.name: csr_array(_padded(count, stack.offsets(own_keys.rest, reading.offsets_of(source, key))), dtype="f4")
        for key in solved or (reading.live_keys(source, own_keys.skipped) if options.open_eyes else ())
    }
    return offsets, {key.name: (key.slider_min, key.value, key.slider_max) for key in solved}


def _padded(count: int, values: Array) -> Array:
    """With zeros for the further skins."""
    return np.concatenate([values, np.zeros((count - len(values), *values.shape[1:]))])


def _read_surface(
    source: Object, stack: Stack, rest: Array, skins: list[Object], kinds: set[str], coloured: bool
) -> Surface:
    bases = [reading.basis(skin).astype(float) for skin in skins]
    parts = [stack.surface(rest)]
    parts += [Stack(skin, kinds, basis).surface(basis) for skin, basis in zip(skins, bases, strict=True)]
    faces = [reading.oriented(shown_triangles(mesh), mesh.matrix_world) for mesh in (source, *skins)]
    faces[0], starts, look = stack.joined(faces[0], len(rest)), np.cumsum([0, *map(len, parts)]), {}
    if coloured:
        looks = [_look(source, stack), *(look_of(Part.of(skin)) for skin in skins)]
        look = as_arguments(list(zip(looks, map(len, parts), map(len, faces), strict=True)))
    cages = [stack.cage(rest), *(reading.transform(skin.matrix_world, reading.basis(skin)) for skin in skins)]
    joined = np.vstack([own + start for own, start in zip(faces, starts, strict=False)])
    return Surface(seams.closed(parts, cages), joined, **look)


def _look(source: Object, stack: Stack) -> Look:
    look = look_of(Part.of(source))
    look.colours = None if look.colours is None else stack.tiled(look.colours)
    if look.uvs is not None and stack.mirrored:
        look.uvs = np.concatenate([look.uvs, look.uvs[:, ::-1]])
    return look
