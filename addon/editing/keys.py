"""Writes Snugfit's shape keys, and removes them again. The user's own are never touched."""

import json
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from bpy.types import Key, Mesh, Object, ShapeKey

from ...core.mesh.arrays import Array
from ..data import animation, arrays, reading
from ..data.access import key_blocks, mesh_of, record_of
from ..data.transaction import transaction, uninterrupted
from ..options import EYES_OPEN, NEUTRAL

FORMAT_VERSION = 5
ITERATION, FRAME, BLENDSHAPE = "ITERATION", "FRAME", "BLENDSHAPE"
DRIVEN = "DRIVEN"  # On a carried mesh, by a blendshape.
REFINED = "Refined"  # The label of a key that Refine made.
OFF_THE_SCAN = (NEUTRAL, EYES_OPEN)
EDITS = "Edits"  # The name of the user's muted key, in which a fresh fit leaves the edited shape of the last.
ANIMATED = {ITERATION, FRAME}
HEAT_MAPS = {"DISTANCE": "snugfit_distance", "STRETCH": "snugfit_stretch", "MEASURED": "snugfit_measured"}
MIX = "snugfit_mix"  # What the user's own keys added to Basis at the fit, if they added anything.
PLACES = "snugfit_places"  # On faces.
ATTRIBUTES = {*HEAT_MAPS.values(), MIX, PLACES}


@dataclass(frozen=True)
class NewKey:
    name: str
    label: str
    coordinates: Array  # In the object's space.
    frame: int = 0
    reuses: str = ""  # The key of ours that takes this shape, and keeps its place, its settings and its driver.


def made(source: Object, kinds: set[str]) -> list[Any]:
    """The records of Snugfit's keys of these kinds that still exist, in order."""
    keys = mesh_of(source).shape_keys
    return [key for key in record_of(source).made_keys if key.kind in kinds and keys and key.name in keys.key_blocks]


def names(source: Object, kinds: set[str]) -> set[str]:
    return {record.name for record in made(source, kinds)}


def block_named(source: Object, name: str) -> ShapeKey:
    keys: Any = mesh_of(source).shape_keys
    return keys.key_blocks[name]


def signature(source: Object, name: str) -> tuple[float, float]:
    """A number that changes when the key is edited, but not when Basis is; and how much rounding may change it."""
    shape = reading.array(block_named(source, name).points, "co")
    offsets = (shape - reading.basis(source)).ravel().astype(float)
    return float(offsets @ np.cos(np.arange(len(offsets)))), 3e-7 * float(np.abs(shape).max() * len(shape) ** 0.5)


def edited(source: Object) -> list[str]:
    """The names of the fit's keys that hold work by hand: those that were refined, sculpted or edited."""
    return [entry.name for entry in made(source, {ITERATION}) if entry.label == REFINED or is_edited(source, entry)]


def off_the_scan(source: Object) -> list[Any]:
    """The records of the fit on the scan and of the key after it, if the fit ends in a neutral or with opened eyes."""
    last_two = made(source, {ITERATION})[-2:]
    return last_two if len(last_two) == 2 and last_two[1].label in OFF_THE_SCAN else []


def add_edits(source: Object, shape: Array) -> str:
    """A muted key of the user's, on top of the fit, that shows this `shape`, (N, 3). Returns its name."""
    block = source.shape_key_add(name=EDITS, from_mix=False)
    arrays.fill(block.points, "co", shape)
    block.relative_key, block.value, block.mute = block_named(source, made(source, {ITERATION})[-1].name), 1, True
    return block.name


def is_edited(source: Object, entry: Any) -> bool:
    now, rounding = signature(source, entry.name)
    return bool(entry.is_property_set("signature") and abs(now - entry.signature) > rounding)


def note_users_keys(source: Object) -> None:
    ours, noted = names(source, ANIMATED), record_of(source).users_keys
    noted.clear()
    for block in key_blocks(source):
        if block.name not in ours:
            noted.add().name = block.name


def added_since(source: Object) -> set[str]:
    """The user's keys that were made on top of a single fit. One that is only renamed stands before ours."""
    order, ours = [block.name for block in key_blocks(source)], names(source, {ITERATION})
    if not ours or not (noted := record_of(source).users_keys):
        return set()
    return set(order[min(map(order.index, ours)) :]) - ours - set(noted.keys())


def renamed(source: Object) -> list[str]:
    """The keys that Snugfit made, and that have become the user's."""
    record, present = record_of(source), {block.name for block in key_blocks(source)}
    lost = [entry.signature for entry in record.made_keys if entry.name not in present and entry.signature]
    others = present - set(record.made_keys.keys()) - set(record.users_keys.keys()) if lost else set()
    signatures = {name: signature(source, name) for name in sorted(others)}
    return [name for name, (now, rounding) in signatures.items() if np.abs(np.array(lost) - now).min() <= rounding]


def write_keys(
    source: Object,
    new_keys: list[NewKey],
    kind: str,
    replaced: set[str],
    report: dict[str, Any] | None,
    attributes: dict[str, Array],
    on_slider: bool = False,
) -> list[ShapeKey]:
    """Put `new_keys` in place of the keys named `replaced`. On failure the scene is as it was.

    Keys `on_slider` get no keyframes, and the last is left on.
    """
    mesh, record, report_text = mesh_of(source), record_of(source), json.dumps(report) if report else ""
    had_keys, was_pinned, active = bool(mesh.shape_keys), source.show_only_shape_key, source.active_shape_key_index or 0
    with transaction() as undo:
        undo.callback(setattr, source, "active_shape_key_index", active)
        if not had_keys:
            source.shape_key_add(name="Basis", from_mix=False)
            undo.callback(_remove_all, source)
        keys: Any = mesh.shape_keys
        keyframed = kind in ANIMATED and not on_slider
        made_action = keyframed and not (keys.animation_data and keys.animation_data.action)
        users_action = animation.own_action(undo, keys) if keyframed else None
        blocks = [(_reuse_key if key.reuses else _add_key)(undo, source, key) for key in new_keys]
        fades = _crossfades([key.frame for key in new_keys], kind == ITERATION) if keyframed else []
        for block, key, values in zip(blocks, new_keys, fades, strict=False):
            if not key.reuses:
                animation.animate(block, values)
        temporary = {name: _add_attribute(undo, mesh, name, values) for name, values in attributes.items()}

        with uninterrupted():
            undo.pop_all()
            _remove_named(source, replaced - {key.reuses for key in new_keys})
            for number, (block, key) in enumerate(zip(blocks, new_keys, strict=True)):
                if key.reuses and kind in ANIMATED:
                    block.value = 0
                    animation.animate(block, fades[number]) if keyframed else animation.remove_curve(block)
                if not key.reuses and block.name != key.name:
                    block.name = key.name
                entry = record.made_keys[key.reuses] if key.reuses else record.made_keys.add()
                entry.name, entry.kind, entry.label, entry.frame = block.name, kind, key.label, key.frame
                entry.signature = signature(source, block.name)[0]
            remove_attributes(mesh, spared=set(temporary.values()))
            for name, given in temporary.items():
                mesh.attributes[given].name = name
            record.format_version, record.report, record.on_slider = FORMAT_VERSION, report_text, on_slider
            record.mix_unknown = False
            if not any(key.reuses for key in new_keys):
                note_users_keys(source)
            record.first_frame = new_keys[0].frame - (kind == ITERATION)
            record.made_basis |= not had_keys
            record.made_action |= made_action
            record.users_action = record.users_action or users_action
            record.was_pinned |= was_pinned
            if on_slider:
                _release_action(source)
                blocks[-1].value = 1
            source.show_only_shape_key = False
            source.active_shape_key_index = min(active, len(keys.key_blocks) - 1)
            if kind == ITERATION:  # So that Edit and Sculpt Mode change what is shown.
                record.users_active_key = active if record.users_active_key < 0 else record.users_active_key
                source.active_shape_key_index = len(keys.key_blocks) - 1
            mesh.update()
    return blocks


def remove_keys(source: Object, kinds: set[str], only: set[str] | None = None) -> None:
    """Remove Snugfit's keys of these kinds, or `only` some, and whatever was there only for their sake."""
    mesh, record, active = mesh_of(source), record_of(source), source.active_shape_key_index or 0
    if record.users_active_key >= 0 and getattr(source.active_shape_key, "name", "") in names(source, kinds):
        active = record.users_active_key
    record.users_active_key = -1
    _own_curves(source, doomed := only or names(source, kinds))
    _remove_named(source, doomed)
    remove_attributes(mesh, spared=set())
    _release_action(source)
    if record.made_basis and len(key_blocks(source)) == 1:
        _remove_all(source)
    source.active_shape_key_index = max(min(active, len(key_blocks(source)) - 1), 0)
    record.report = ""
    if not record.made_keys:
        source.show_only_shape_key |= record.was_pinned
        mesh.property_unset("snugfit")
    mesh.update()


def _own_curves(source: Object, doomed: set[str]) -> None:
    """A duplicate may share the action, and must keep its keyframes."""
    if any(animation.curve_of(block_named(source, name)) for name in doomed):
        animation.own_action(ExitStack(), cast(Key, mesh_of(source).shape_keys))


def _release_action(source: Object) -> None:
    keys, record = mesh_of(source).shape_keys, record_of(source)
    if keys and record.users_action:
        animation.give_back(keys, record.users_action)
    elif keys and record.made_action:
        animation.remove_empty_action(keys)
    record.users_action, record.made_action = None, False


def _add_key(undo: ExitStack, source: Object, key: NewKey) -> ShapeKey:
    block = source.shape_key_add(name=key.name, from_mix=False)
    undo.callback(_remove_key, source, block)
    animation.remove_curve(block)
    block.value = 0
    block.points.foreach_set("co", np.ascontiguousarray(key.coordinates, np.float32).ravel())
    return block


def _reuse_key(undo: ExitStack, source: Object, key: NewKey) -> ShapeKey:
    block = block_named(source, key.reuses)
    undo.callback(arrays.fill, block.points, "co", reading.array(block.points, "co"))
    base = reading.array(block.relative_key.points, "co") - reading.basis(source)
    arrays.fill(block.points, "co", key.coordinates + base)
    return block


def _crossfades(frames: list[int], starts_at_rest: bool) -> list[dict[int, float]]:
    """Each key is full at its own frame and gone at its neighbours'. The last one stays."""
    before = [[frames[0] - 1] if starts_at_rest else [], *([frame] for frame in frames[:-1])]
    return [{frame: 1.0} | dict.fromkeys(before[n] + frames[n + 1 : n + 2], 0.0) for n, frame in enumerate(frames)]


def _add_attribute(undo: ExitStack, mesh: Mesh, name: str, values: Array) -> str:
    kind: Any = ("INT", "FACE") if name == PLACES else ("FLOAT" if values.ndim == 1 else "FLOAT_VECTOR", "POINT")
    attribute: Any = mesh.attributes.new(name, *kind)
    values = values if name == PLACES else values.astype(np.float32)
    name = attribute.name
    undo.callback(lambda: mesh.attributes.remove(mesh.attributes[name]))
    attribute.data.foreach_set("value" if values.ndim == 1 else "vector", values.ravel())
    return name


def remove_attributes(mesh: Mesh, spared: Collection[str] = ()) -> None:
    for name in ATTRIBUTES - set(spared):
        if name in mesh.attributes:
            mesh.attributes.remove(mesh.attributes[name])


def _remove_key(source: Object, block: ShapeKey) -> None:
    animation.remove_curve(block)
    source.shape_key_remove(block)


def _remove_named(source: Object, doomed: set[str]) -> None:
    records, keys = record_of(source).made_keys, mesh_of(source).shape_keys
    for index in reversed(range(len(records))):
        block = keys.key_blocks.get(records[index].name) if keys else None
        if block is None or block.name in doomed:
            records.remove(index)
            if block is not None:
                _free_dependants(source, block, doomed)
                _remove_key(source, block)


def _free_dependants(source: Object, block: ShapeKey, doomed: set[str]) -> None:
    """A key of the user's that is relative to this one keeps its own offsets."""
    for other in key_blocks(source):
        if other.relative_key == block and other.name not in doomed:
            offsets = reading.array(other.points, "co") - reading.array(block.points, "co")
            arrays.fill(other.points, "co", reading.basis(source) + offsets)
            other.relative_key = key_blocks(source)[0]


def _remove_all(source: Object) -> None:
    source.shape_key_remove(key_blocks(source)[0])
