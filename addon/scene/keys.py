"""Writes Snugfit's shape keys, and removes them again. The user's own are never touched."""

import json
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import bpy
import numpy as np

from ...core.geometry.arrays import Array
from . import animation
from .stored import FORMAT_VERSION
from .transaction import assign, transaction, uninterrupted

ITERATION, FRAME, BLENDSHAPE = "ITERATION", "FRAME", "BLENDSHAPE"
ANIMATED = {ITERATION, FRAME}
HEAT_MAPS = {"DISTANCE": "snugfit_distance", "STRETCH": "snugfit_stretch"}


@dataclass(frozen=True)
class NewKey:
    name: str
    label: str
    coordinates: Array  # In the object's space.
    frame: int = 0


def made(source: Any, kinds: set[str]) -> list[Any]:
    """The records of Snugfit's keys of these kinds that still exist, in order."""
    keys = source.data.shape_keys
    records = source.data.snugfit.made_keys
    return [record for record in records if record.kind in kinds and keys and record.name in keys.key_blocks]


def names(source: Any, kinds: set[str]) -> set[str]:
    return {record.name for record in made(source, kinds)}


def write_keys(
    source: Any, new_keys: list[NewKey], kind: str, replaced: set[str], report: dict[str, Any], heat: dict[str, Array]
) -> None:
    """Put `new_keys` in place of the keys named `replaced`. On failure the scene is as it was."""
    mesh, record, report_text = source.data, source.data.snugfit, json.dumps(report)
    had_keys, was_pinned, active = (
        mesh.shape_keys is not None,
        source.show_only_shape_key,
        source.active_shape_key_index,
    )
    had_action = had_keys and mesh.shape_keys.animation_data and mesh.shape_keys.animation_data.action
    with transaction() as undo:
        undo.callback(setattr, source, "active_shape_key_index", active)
        if not had_keys:
            source.shape_key_add(name="Basis", from_mix=False)
            undo.callback(_remove_all, source)
        if not had_action:
            undo.callback(animation.remove_empty_action, mesh.shape_keys)
        elif kind in ANIMATED:
            _own_action(undo, mesh.shape_keys.animation_data)
        blocks = [_add_key(undo, source, key) for key in new_keys]
        if kind in ANIMATED:
            _crossfade(blocks, [key.frame for key in new_keys], starts_at_rest=kind == ITERATION)
        attributes = {name: _add_attribute(undo, mesh, HEAT_MAPS[name], values) for name, values in heat.items()}

        with uninterrupted():
            undo.pop_all()
            _remove_named(source, replaced)
            for block, key in zip(blocks, new_keys, strict=True):
                if block.name != key.name:
                    block.name = key.name
                entry = record.made_keys.add()
                entry.name, entry.kind, entry.label, entry.frame = block.name, kind, key.label, key.frame
            _remove_heat_maps(mesh, spared=set(attributes.values()))
            for name, temporary in attributes.items():
                mesh.attributes[temporary].name = HEAT_MAPS[name]
            record.format_version, record.report = FORMAT_VERSION, report_text
            record.first_frame = new_keys[0].frame - (kind == ITERATION)
            record.made_basis |= not had_keys
            record.made_action |= not had_action
            record.was_pinned |= was_pinned
            source.show_only_shape_key = False
            source.active_shape_key_index = min(active, len(mesh.shape_keys.key_blocks) - 1)
            mesh.update()


def remove_keys(source: Any, kinds: set[str]) -> None:
    """Remove Snugfit's keys of these kinds, and whatever was there only for their sake."""
    mesh, record, active = source.data, source.data.snugfit, source.active_shape_key_index
    _remove_named(source, names(source, kinds))
    _remove_heat_maps(mesh, spared=set())
    if mesh.shape_keys and record.made_action:
        animation.remove_empty_action(mesh.shape_keys)
    if mesh.shape_keys and record.made_basis and len(mesh.shape_keys.key_blocks) == 1:
        _remove_all(source)
    source.active_shape_key_index = min(active, len(mesh.shape_keys.key_blocks) - 1) if mesh.shape_keys else 0
    record.report = ""
    if not record.made_keys:
        source.show_only_shape_key |= record.was_pinned
        mesh.property_unset("snugfit")
    mesh.update()


def _own_action(undo: ExitStack, data: Any) -> None:
    """Curves added to an action that other meshes use, or that is linked, would leak or be lost."""
    if data.action.library or data.action.users - data.action.use_fake_user > 1:
        copy = data.action.copy()
        undo.callback(bpy.data.actions.remove, copy)
        assign(undo, data, "action", copy)


def _add_key(undo: ExitStack, source: Any, key: NewKey) -> Any:
    block = source.shape_key_add(name=key.name, from_mix=False)
    undo.callback(_remove_key, source, block)
    block.value = 0
    block.points.foreach_set("co", np.ascontiguousarray(key.coordinates, np.float32).ravel())
    return block


def _crossfade(blocks: list[Any], frames: list[int], starts_at_rest: bool) -> None:
    """Each key is full at its own frame and gone at its neighbours'. The last one stays."""
    for index, (block, frame) in enumerate(zip(blocks, frames, strict=True)):
        values = {frame: 1.0}
        if index or starts_at_rest:
            values[frames[index - 1] if index else frame - 1] = 0.0
        if index + 1 < len(frames):
            values[frames[index + 1]] = 0.0
        animation.animate(block, values)


def _add_attribute(undo: ExitStack, mesh: Any, name: str, values: Array) -> str:
    attribute = mesh.attributes.new(name, "FLOAT", "POINT")
    name = attribute.name
    undo.callback(lambda: mesh.attributes.remove(mesh.attributes[name]))
    attribute.data.foreach_set("value", values.astype(np.float32))
    return name


def _remove_heat_maps(mesh: Any, spared: set[str]) -> None:
    for name in set(HEAT_MAPS.values()) - spared:
        if name in mesh.attributes:
            mesh.attributes.remove(mesh.attributes[name])


def _remove_key(source: Any, block: Any) -> None:
    animation.remove_curve(block)
    source.shape_key_remove(block)


def _remove_named(source: Any, doomed: set[str]) -> None:
    records, keys = source.data.snugfit.made_keys, source.data.shape_keys
    for index in reversed(range(len(records))):
        block = keys.key_blocks.get(records[index].name) if keys else None
        if block is None or block.name in doomed:
            records.remove(index)
            if block is not None:
                _remove_key(source, block)


def _remove_all(source: Any) -> None:
    source.shape_key_remove(source.data.shape_keys.reference_key)
