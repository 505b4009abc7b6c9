"""Takes a fit out of the objects that it changed, and leaves in all that the user has done to them since."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import cast

import bpy
import numpy as np
from bpy.types import Mesh, Object

from ....core.errors import InputError
from ....core.mesh.arrays import Array, apply, length
from ...data import arrays, normals
from ...data.access import view_layer, world_of
from ...data.reading import transform
from ...editing import placing
from ...editing.geometry import PART, Geometry, Moves, geometry_of
from ...editing.ties import Ties
from ...migrations import snapshots
from . import changes, family, strides
from .changes import Change, Role

FOLLOWED = ".snugfit_followed"  # On the source: the shape that its family was carried to.
EXPLAINED = 0.05  # Of how far points are from where the fit left them. A map that leaves more is no change of space.
TRIMMING_ROUNDS = 6


def reframing(after: Array, now: Array) -> Array | None:
    """The affine map that took most points from `after` to `now`, as Apply Transforms, Set Origin or Join do."""
    from ....core.mesh.rotations import best_similarity

    stride = len(now) // 2000 + 1
    after, now = after[::stride], now[::stride]
    if not len(now) or (moved := np.median(length(now - after))) <= 1e-6 * np.abs(now).max():
        return None
    kept = np.ones(len(now), bool)
    for _ in range(TRIMMING_ROUNDS):
        matrix, centre = best_similarity(after[kept], now[kept]).matrix, after[kept].mean(axis=0)
        # A similarity first, which settles the map across a flat mesh.
        rest = np.linalg.lstsq(after[kept] - centre, now[kept] - transform(matrix, after[kept]), rcond=1e-4)[0].T
        matrix[:3] += np.column_stack([rest, -rest @ centre])
        misses = length(transform(matrix, after) - now)
        kept = misses <= np.median(misses)
    return matrix if np.median(misses) < EXPLAINED * moved and np.linalg.det(matrix) else None


def source_reframing(source: Object) -> Array:
    """The source's own space, from what was its own space at the fit."""
    change, geometry = changes.change_of(source), geometry_of(source)
    if not (change and geometry and (moves := geometry.moves())):
        return np.eye(4)
    own = moves.parts == change.part
    found = reframing(moves.after[own], geometry.points()[own])
    return np.eye(4) if found is None else found


def followed_shape(source: Object, shown: Array) -> Array | None:
    """The shape that the family was carried to. Vertices that are new since then are as they are `shown`."""
    mesh, change = cast(Mesh, source.data), changes.change_of(source)
    shape, parts = arrays.attribute(mesh, FOLLOWED), arrays.attribute(mesh, PART)
    if shape is None or parts is None or change is None or change.role != Role.SOURCE:
        return None
    return np.where((parts == change.part)[:, None], transform(source_reframing(source), shape), shown)


def set_followed(undo: ExitStack, source: Object, shape: Array | None) -> None:
    mesh = cast(Mesh, source.data)
    undo.callback(arrays.set_attribute, mesh, FOLLOWED, arrays.attribute(mesh, FOLLOWED))
    arrays.set_attribute(mesh, FOLLOWED, shape)


@dataclass
class TakenOut:
    changes: dict[Object, Change] = field(default_factory=dict)
    turns: dict[Object, Array] = field(default_factory=dict)  # Per point, what the fit had done to it, in the world.
    left: list[str] = field(default_factory=list)  # The names of what it could not be taken out of.
    reshaped: set[Object] = field(default_factory=set)  # Those whose own points it had moved.
    any: bool = False


def take_out(
    undo: ExitStack, source: Object, only_rigs: bool = False, of_source: bool = False, of_strides: bool = True
) -> TakenOut:
    """`undo` gets the way forward again. The source's own points are touched only if `of_source`."""
    taken = TakenOut(changes.changed_by(source), any=bool(snapshots.saved(source)))
    taken.left = snapshots.restore(undo, source)
    if not (found := taken.changes):
        return taken
    if editing := [obj.name for obj in found if obj.mode == "EDIT"]:
        raise InputError(f'"{editing[0]}" is in Edit Mode. Switch to Object Mode.')
    objs = [*found, *_hosts(source, found)]
    undo.callback(view_layer().update)
    with placing.evaluated(objs):
        ties = Ties(objs)
        with placing.at_rest({*objs, *family.armatures_of(source)}):
            frame, worlds = source_reframing(source), {obj: world_of(obj) for obj in objs}
            placed = _put_back(undo, source, found, worlds, frame)
            spaces = _Spaces(found[source], worlds[source] @ frame, world_of(source) @ frame)
            rigs = [obj for obj in objs if obj.type == "ARMATURE"]
            for obj in sorted(objs, key=lambda obj: obj not in rigs):
                wanted = obj.type == "ARMATURE" or not (only_rigs or (obj == source and not of_source))
                if wanted and (geometry := geometry_of(obj)) and (moves := geometry.moves()):
                    points = geometry.points()
                    taken.turns[obj] = _move_back(undo, geometry, moves, found.get(obj), worlds[obj], spaces)
                    if not np.array_equal(points, geometry.points()):
                        taken.reshaped.add(obj)
                if placed and obj in rigs[-1:]:  # What hangs from a bone has just gone along with it.
                    view_layer().update()
                    placing.place_for_good(undo, placed)
        for obj, change in found.items():
            if obj.type == "ARMATURE" and change.stride != 1 and of_strides:
                strides.shorten(undo, obj, change.part, change.stride)
        view_layer().update()
        ties.hold(undo)
    if not only_rigs:
        _forget(undo, source, objs)
    return taken


def keep(source: Object) -> None:
    """Make the fit's changes the user's own."""
    found, never_undone = changes.changed_by(source), ExitStack()
    for obj, change in found.items():
        if placing.is_root(obj.parent):
            cast(Object, obj.parent).pop(placing.ROOT_MARK)
        if _is_intact(obj, change):
            placing.fold(obj, change.before)
        if obj.type == "ARMATURE":
            strides.forget(obj, change.part)
    _forget(never_undone, source, [*found, *_hosts(source, found)])
    snapshots.forget(source)
    view_layer().update()


def _forget(undo: ExitStack, source: Object, objs: list[Object]) -> None:
    if objs:
        set_followed(undo, source, None)
    for obj in objs:
        if (geometry := geometry_of(obj)) and geometry.moves():
            geometry.record(undo, None)
        changes.record(undo, obj, None, None)


def _hosts(source: Object, found: dict[Object, Change]) -> list[Object]:
    """Other objects into which carried points were joined. If a duplicate has the same parts, only its own family's."""
    if not found:
        return []
    own = found[source]
    twins = any(
        change and change.part == own.part for change in map(changes.change_of, set(bpy.data.objects) - {source})
    )
    hosts = []
    for obj in family.family_of(source) if twins else bpy.data.objects:
        if obj.type in ("MESH", "CURVES") and not obj.library and changes.source_of(obj) is None:
            parts = arrays.attribute(cast(Mesh, obj.data), PART)
            if parts is not None and ((parts >= own.part) & (parts < own.part + len(own.frames))).any():
                hosts.append(obj)
    return hosts


def _is_intact(obj: Object, change: Change) -> bool:
    """Whether its placement is still the fit's. Parenting and Apply Transforms write over it."""
    return changes.parent_part(obj) == change.parent_part and np.allclose(
        placing.placement_of(obj), change.after, rtol=1e-5, atol=1e-7
    )


def _put_back(
    undo: ExitStack, source: Object, found: dict[Object, Change], worlds: dict[Object, Array], frame: Array
) -> dict[Object, Array]:
    """An intact placement is exchanged for the earlier. Any other object undoes its move against the source.

    Returns where those others belong.
    """
    own = found[source]
    for obj, change in found.items():
        placing.remember(undo, obj)
        placing.unfold(obj, change.folded, change.before, change.after)
    disturbed = [obj for obj, change in found.items() if not _is_intact(obj, change)]
    for obj, change in found.items():
        if obj not in disturbed and not np.array_equal(change.before, change.after):
            if placing.is_root(obj.parent):
                obj.parent = None
            placing.set_placement(obj, change.before)
    view_layer().update()
    now, cleared = worlds[source] @ frame, world_of(source) @ frame
    if {source, *family.ancestors(source)} & set(disturbed) or not np.array_equal(frame, np.eye(4)):
        disturbed = [obj for obj in found if obj in disturbed or not family.hangs_from_vertices(obj)]
        cleared = own.frames[0, 0] @ np.linalg.inv(own.frames[0, 1]) @ now
    wanted = {}
    for obj in disturbed:
        before, after = (np.eye(4),) * 2 if obj == source else cast(Array, own.frames_of(found[obj].part))
        wanted[obj] = cleared @ before @ np.linalg.pinv(after) @ np.linalg.inv(now) @ worlds[obj]
    placing.place_for_good(undo, wanted)
    return wanted


@dataclass(frozen=True)
class _Spaces:
    """World from the space that the source had at the fit: with the fit still in, and with it taken out."""

    change: Change
    now: Array
    cleared: Array


def _move_back(
    undo: ExitStack, geometry: Geometry, moves: Moves, change: Change | None, world: Array, spaces: _Spaces
) -> Array:
    """Each point goes to where it was, plus the user's edit as that would have been there.

    `world` is the object's with the fit in. Returns the fit's turns, in the world.
    """
    from ....core.mesh.rotations import best_similarity

    shapes, cleared_world = list(geometry.shapes()), world_of(geometry.obj)
    now = shapes[0].astype(float)
    places, backs = now.copy(), np.tile(np.eye(3), (len(now), 1, 1))
    for part in np.unique(moves.parts):
        if (frames := spaces.change.frames_of(part)) is None:
            continue
        chosen = np.flatnonzero(moves.parts == part)
        before, after, back = moves.before[chosen], moves.after[chosen], _inverses(moves.turns(chosen))
        frame = reframing(after, now[chosen])
        into = out = np.eye(4)
        if frame is not None or not (change and change.part == part):
            frames = np.array([np.eye(4)] * 2) if part == spaces.change.part else frames
            into = np.eye(4) if frame is None else np.linalg.inv(frame)
            edit = np.linalg.inv(spaces.now) @ world @ np.linalg.pinv(frames[1] @ into)  # Of the part as a whole.
            ends = transform(frames[0], before), transform(frames[1], after)
            fit = best_similarity(*ends).matrix if np.ptp(before, axis=0).any() else np.eye(4)
            out = np.linalg.pinv(cleared_world) @ spaces.cleared @ np.linalg.inv(fit) @ edit @ fit @ frames[0]
        places[chosen] = transform(out, before + apply(back, transform(into, now[chosen]) - after))
        backs[chosen] = out[:3, :3] @ back @ into[:3, :3]
    shared = bool(family.why_fixed(geometry.obj, reshaped=True)) and not moves.table[:, 7:].any()
    if not shared and (np.abs(places - now).max(initial=0) > 1e-6 * np.abs(now).max(initial=0) or len(shapes) > 1):
        sizes = geometry.sizes() * np.cbrt(np.abs(np.linalg.det(backs)))[:, None]
        geometry.write(undo, [places + apply(backs, shape - now) for shape in shapes], sizes)
        if geometry.obj.type != "ARMATURE":  # Another object may share the data, and must not move it again.
            geometry.record(undo, None)
    if change and change.flipped:
        normals.turn_over(undo, geometry.obj)
    return world[:3, :3] @ _inverses(backs) @ np.linalg.pinv(cleared_world[:3, :3])


def _inverses(matrices: Array) -> Array:
    """Merging points can leave one that has none."""
    return np.linalg.inv(np.where((np.linalg.det(matrices) != 0)[:, None, None], matrices, np.eye(3)))
