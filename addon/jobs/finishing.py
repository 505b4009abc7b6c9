"""Apply and Clear."""

import re
from contextlib import ExitStack

import bpy
import numpy as np
from bpy.types import Object, ShapeKey

from ...core.errors import InputError
from ...core.mesh.arrays import Array, length
from ..data import arrays, normals, reading
from ..data.access import depsgraph, key_blocks, mesh_of, record_of, view_layer
from ..data.objects import check_source, shares_mesh
from ..data.transaction import assign, transaction, uninterrupted
from ..editing import keys, placing
from ..migrations import migration, snapshots
from ..problems import require_scipy
from ..scene.baking import slots
from ..scene.character import changes, clearing, family
from ..scene.character.carrying import carrying
from ..scene.character.planning import Request, waits_for_apply
from ..scene.results import display, driven_keys, outfits, places, poses, users_keys

SAME_SHAPE = 2e-6  # Of the largest coordinate: rounding.
OLD_EDITS_LOST = (
    "This fit is from an earlier version of Snugfit, so what it carried was put back as it was then, "
    "without any edits made since. Undo if there were some."
)


def mix_at_fit(source: Object) -> Array:
    """What the user's keys added to Basis when the fit was made."""
    if (mixed := arrays.attribute(mesh_of(source), keys.MIX)) is not None:
        return mixed @ clearing.source_reframing(source)[:3, :3].T
    if record_of(source).mix_unknown:  # Version 1 did not keep it, so the present values must do.
        return reading.key_offsets(source, keys.names(source, keys.ANIMATED))
    return np.zeros((len(mesh_of(source).vertices), 3))


def apply_fit(source: Object) -> list[str]:
    """As `_apply`, for all of an outfit that was refitted together."""
    for member in (outfit := outfits.outfit_of(source)):
        check_source(member)
    return [warning for member in outfit for warning in _apply(member)]


def _apply(source: Object) -> list[str]:
    """Make what is shown of the fit the mesh's shape. The user's keys are carried to it.

    Returns warnings.
    """
    check_source(source)
    require_scipy()
    migration.migrate(source)  # It may have been appended.
    if not keys.made(source, {keys.ITERATION}) and not changes.changed_by(source):
        raise InputError(f'"{source.name}" has no single fit to apply. Fit it to one scan first.')
    depsgraph()  # Keyframes set the keys' values.
    blocks, ours = key_blocks(source), keys.names(source, keys.ANIMATED)
    basis, mixed = reading.basis(source).astype(float), mix_at_fit(source)
    fitted = basis + mixed + reading.key_offsets(source, {block.name for block in blocks} - ours)
    mirrored = places.is_mirrored(source) and not np.array_equal(fitted, basis + mixed)

    with transaction() as undo:
        warnings = _carry_again(undo, source, basis + mixed, fitted, mirrored)
        new_basis, shapes, faults = _applied(undo, source, mixed, fitted, mirrored)
        for block, shape in [*((block, new_basis) for block in blocks[:1]), *shapes]:
            arrays.move(undo, block.points, shape)
            if block.relative_key.name in ours:
                assign(undo, block, "relative_key", blocks[0])
        arrays.move(undo, mesh_of(source).vertices, new_basis)
        if mirrored:
            normals.turn_over(undo, source)
        with uninterrupted():
            undo.pop_all()
            slots.keep(source)
            display.restore(source)
            clearing.keep(source)
            poses.keep(source)
            outfits.keep(source)
            keys.remove_keys(source, keys.ANIMATED)
            placing.remove_idle_roots()
    return warnings + faults


def _applied(
    undo: ExitStack, source: Object, mixed: Array, fitted: Array, mirrored: bool
) -> tuple[Array, list[tuple[ShapeKey, Array]], list[str]]:
    """The new Basis, the user's keys on it, and warnings. A key that was made on top of the fit is not carried."""
    ours, later, basis = keys.names(source, keys.ANIMATED), keys.added_since(source), reading.basis(source)
    theirs = {
        block.name: reading.array(block.points, "co") for block in key_blocks(source)[1:] if block.name not in ours
    }
    offsets = {name: shape - basis for name, shape in theirs.items() if name not in later}
    carried = users_keys.carry_keys(undo, source, mixed, fitted, mirrored, offsets)
    new_basis = carried.neutral
    if (
        mixed.any()
        and np.abs(reading.key_offsets(source, ours | later) - mixed).max() <= SAME_SHAPE * np.abs(basis).max()
    ):
        new_basis = fitted - _mix_of(source, carried.offsets)  # So that what is shown does not change at all.
    shapes = {name: new_basis + offset for name, offset in carried.offsets.items()}
    for block in (block for block in key_blocks(source) if block.name in later):
        shape, base = theirs[block.name], reading.array(block.relative_key.points, "co")
        from_the_mix = not block.value and length(shape - fitted).mean() < length(shape - base).mean()
        shapes[block.name] = shapes.get(block.relative_key.name, new_basis) + shape - (fitted if from_the_mix else base)
    return new_basis, [(keys.block_named(source, name), shape) for name, shape in shapes.items()], carried.warnings


def _mix_of(source: Object, offsets: dict[str, Array]) -> Array:
    """What these keys, with these offsets from Basis, add at their present values."""
    total = np.zeros((len(mesh_of(source).vertices), 3))
    for key in (key for key in reading.live_keys(source, set()) if key.value and key.name in offsets):
        shares = (
            reading.group_weights(source, mesh_of(source), key.vertex_group)[:, None]
            if key.vertex_group in source.vertex_groups
            else 1
        )
        total += key.value * shares * (offsets[key.name] - offsets.get(key.relative_key.name, 0))
    return total


def _carry_again(undo: ExitStack, source: Object, rest: Array, shown: Array, mirrored: bool) -> list[str]:
    """The family has followed the end of the fit. If what is applied is another shape, it follows on to that."""
    from ...core.mesh.rotations import best_similarity

    def is_shown(shape: Array) -> bool:
        return bool(np.abs(shape - shown).max() <= SAME_SHAPE * np.abs(shown).max())

    made, old = keys.made(source, {keys.ITERATION}), snapshots.carried(source)
    if not made or made[-1].name != record_of(source).made_keys[-1].name:  # The user has taken that key over.
        return []
    followed = clearing.followed_shape(source, shown)
    chosen = old if followed is None else family.family_of(source, display.scans_of(source))
    at_the_end = keys.block_named(source, made[-1].name).value == 1 and not keys.is_edited(source, made[-1])
    has_family = chosen or len(changes.changed_by(source)) > 1
    if not has_family or (
        (at_the_end if followed is None else is_shown(followed)) and not waits_for_apply(source, chosen)
    ):
        return []
    request = Request(rest, chosen, mirrored, places.is_mirrored(source), onward=not is_shown(rest), applied=True)
    with carrying(undo, source, request) as work:
        work.move(None, 1.0 if work.onward else best_similarity(rest, shown).scale)
        work.bones.move(work.carry_to(shown) if work.bones.rigs else {})
        work.bones.settle()
        work.move_rest(shown)
    return work.warnings + ([OLD_EDITS_LOST] if old else [])


def clear(source: Object) -> list[str]:
    """As `_clear`, for all of an outfit that was refitted together."""
    return [words for member in outfits.outfit_of(source) for words in _clear(member)]


def _clear(source: Object) -> list[str]:
    """Take the fit out, and nothing else. Landmarks are the user's own work, and stay. Returns what was left."""
    if source.mode != "OBJECT":
        raise InputError(f'"{source.name}" is not in Object Mode. Switch to Object Mode.')
    require_scipy()
    migration.migrate(source)
    view_layer().update()
    said, mesh = [], mesh_of(source)
    with transaction() as undo:
        if shares_mesh(source) and record_of(source).made_keys and not mesh.library:
            undo.callback(bpy.data.batch_remove, [own := mesh.copy()])
            assign(undo, source, "data", own)
            said.append(f'"{source.name}" was given a mesh of its own. The objects that shared it keep the fit.')
        renamed = keys.renamed(source)
        spare = poses.take_out(undo, source)
        left = clearing.take_out(undo, source, of_source=True).left
    with uninterrupted():
        poses.remove(spare, source)
        said += slots.take_off(source)
        display.restore(source)
        driven_keys.remove(source)
        outfits.take_out(source)
        keys.remove_keys(source, {*keys.ANIMATED, keys.BLENDSHAPE})
        placing.remove_idle_roots()
    renamed += [block.name for block in key_blocks(source) if re.fullmatch(r"Snugfit \d+", block.name)]
    if renamed:
        more = f" and {len(renamed) - 1} more" if len(renamed) > 1 else ""
        said.append(
            f'The shape key "{renamed[-1]}"{more} came from a fit, but '
            "was renamed or joined in, and was left. Remove it under Shape Keys."
        )
    return said + [
        f'Points, keys or bones of "{name}" have changed, so the fit was left in it. Undo that.' for name in left
    ]
