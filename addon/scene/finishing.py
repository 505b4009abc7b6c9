"""Apply and Clear."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.geometry.arrays import Array, apply
from ..problems import require_scipy
from . import keys, materials, reading
from .objects import check_source
from .transaction import transaction, uninterrupted


def apply_fit(source: Any) -> None:
    """Make the fit the mesh's shape. The user's keys come along, their offsets turned and scaled with the surface."""
    check_source(source)
    require_scipy()
    from ...core.finish.offsets import local_similarities

    ours = keys.made(source, {keys.ITERATION})
    if not ours:
        raise InputError(f'"{source.name}" has no single fit to apply. Fit it to one scan first.')
    mesh, skipped = source.data, keys.names(source, keys.ANIMATED)
    blocks = mesh.shape_keys.key_blocks
    basis, mixed = reading.basis(source).astype(float), reading.key_offsets(source, skipped)
    fitted = reading.array(blocks[ours[-1].name].points, "co") + mixed
    theirs = [block for block in blocks[1:] if block.name not in skipped]

    shapes, new_basis = [], fitted
    if theirs:
        # Shapes keep their angles in the world, which an object with an uneven scale would not show.
        linear = np.array(source.matrix_world, float)[:3, :3]
        turns = local_similarities((basis + mixed) @ linear.T, fitted @ linear.T, reading.triangles(mesh))
        turns = np.linalg.inv(linear) @ turns @ linear
        new_basis = fitted - apply(turns, mixed)
        shapes = [(block, new_basis + apply(turns, reading.array(block.points, "co") - basis)) for block in theirs]

    with transaction() as undo:
        for block, shape in [(blocks[0], new_basis), *shapes]:
            _write(undo, block.points, shape)
        _write(undo, mesh.vertices, new_basis)
        with uninterrupted():
            undo.pop_all()
            mesh.snugfit.baked_material = ""
            keys.remove_keys(source, keys.ANIMATED)


def _write(undo: ExitStack, points: Any, coordinates: Array) -> None:
    undo.callback(points.foreach_set, "co", reading.array(points, "co").ravel())
    points.foreach_set("co", np.ascontiguousarray(coordinates, np.float32).ravel())


def clear(source: Any) -> None:
    """Remove all that Snugfit added. Landmarks are the user's own work, and stay."""
    if source.mode != "OBJECT":
        raise InputError(f'"{source.name}" is not in Object Mode. Switch to Object Mode.')
    with uninterrupted():
        materials.take_off(source)
        keys.remove_keys(source, {*keys.ANIMATED, keys.BLENDSHAPE})
