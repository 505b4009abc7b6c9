"""Apply and Clear."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from bpy.types import Object

from ....core.errors import InputError
from ....core.geometry.arrays import Array, apply
from ...problems import require_scipy
from ..character import backups
from ..character.carrying import Carrying, waits_for_apply
from ..data import materials, reading
from ..data.access import depsgraph, key_blocks, mesh_of, record_of
from ..data.objects import check_source
from ..data.transaction import transaction, uninterrupted
from ..storage import migration
from . import display, keys, places


def mix_at_fit(source: Object) -> Array:
    """What the user's keys added to Basis when the fit was made."""
    attribute: Any = mesh_of(source).attributes.get(keys.MIX)
    if attribute is not None:
        return reading.array(attribute.data, "vector").astype(float)
    migration.migrate(source)  # It may have been appended.
    if record_of(source).mix_unknown:  # Version 1 did not keep it, so the present values must do.
        return reading.key_offsets(source, keys.names(source, keys.ANIMATED))
    return np.zeros((len(mesh_of(source).vertices), 3))


def apply_fit(source: Object) -> None:
    """Make what is shown of the fit the mesh's shape. The user's keys come along, turned and scaled with it."""
    check_source(source)
    require_scipy()
    from ....core.geometry.local_motion import local_similarities

    if not keys.made(source, {keys.ITERATION}):
        raise InputError(f'"{source.name}" has no single fit to apply. Fit it to one scan first.')
    depsgraph()  # Keyframes set the keys' values.
    mesh, blocks, ours = mesh_of(source), key_blocks(source), keys.names(source, keys.ANIMATED)
    theirs = [block for block in blocks[1:] if block.name not in ours]
    basis, mixed = reading.basis(source).astype(float), mix_at_fit(source)
    fitted = basis + mixed + reading.key_offsets(source, {block.name for block in theirs})

    shapes, new_basis = [], fitted
    mirrored = places.is_mirrored(source) and not np.array_equal(fitted, basis + mixed)
    if theirs or mixed.any():
        # Shapes keep their angles in the world, which an object with an uneven scale would not show.
        linear = np.array(source.matrix_world, float)[:3, :3]
        sign = -1 if mirrored else 1
        turns = local_similarities(sign * (basis + mixed) @ linear.T, fitted @ linear.T, reading.triangles(mesh))
        turns = sign * np.linalg.inv(linear) @ turns @ linear
        new_basis = fitted - apply(turns, mixed)
        shapes = [(block, new_basis + apply(turns, reading.array(block.points, "co") - basis)) for block in theirs]

    with transaction() as undo:
        _carry_again(undo, source, basis + mixed, fitted, mirrored)
        for block, shape in [(blocks[0], new_basis), *shapes]:
            _write(undo, block.points, shape)
        _write(undo, mesh.vertices, new_basis)
        with uninterrupted():
            undo.pop_all()
            record_of(source).baked_material = ""
            display.restore(source)
            backups.forget(source)
            keys.remove_keys(source, keys.ANIMATED)
            if mirrored:
                mesh.flip_normals()


def _carry_again(undo: ExitStack, source: Object, rest: Array, shown: Array, mirrored: bool) -> None:
    """The family has followed the end of the fit. If what is applied is another shape, it follows that instead."""
    last, states = keys.made(source, {keys.ITERATION})[-1], backups.saved(source)
    is_the_end = keys.block_named(source, last.name).value == 1 and not keys.is_edited(source, last)
    if not states or (is_the_end and not waits_for_apply(source)):
        return
    now = np.array(source.matrix_world, float)
    backups.restore(undo, source)
    carrying = Carrying(undo, source, rest, [one for one, state in states.items() if state["carried"]])
    carrying.move(now @ np.linalg.inv(np.array(source.matrix_world, float)))
    carrying.move_bones(carry := carrying.carry_to(shown, mirrored))
    carrying.move_rest(carry, mirrored, applied=True)


def _write(undo: ExitStack, points: Any, coordinates: Array) -> None:
    undo.callback(points.foreach_set, "co", reading.array(points, "co").ravel())
    points.foreach_set("co", np.ascontiguousarray(coordinates, np.float32).ravel())


def clear(source: Object) -> None:
    """Remove all that Snugfit added. Landmarks are the user's own work, and stay."""
    if source.mode != "OBJECT":
        raise InputError(f'"{source.name}" is not in Object Mode. Switch to Object Mode.')
    with transaction() as undo:
        backups.restore(undo, source)
    with uninterrupted():
        materials.take_off(source)
        display.restore(source)
        keys.remove_keys(source, {*keys.ANIMATED, keys.BLENDSHAPE})
