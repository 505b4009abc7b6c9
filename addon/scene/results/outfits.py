"""What a refit does to a garment beside its shape. It is kept on the garment, for Clear to undo and Apply to forget.

The first entry names the outfit's main garment, and holds the rest. The second names the parent that it had.
The main garment has one more for each of the others.
"""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field

import numpy as np
from bpy.types import Constraint, Modifier, Object
from mathutils import Matrix

from ....core.mesh.arrays import Array
from ...data import drivers, groups, hierarchy
from ...data.access import key_blocks, stored, view_layer, world_of
from ...data.transaction import assign

BINDING = {"ARMATURE", "SURFACE_DEFORM", "MESH_DEFORM"}
SET_ASIDE = "Before refit"


@dataclass
class Tailoring:
    """By name. It is stored as JSON."""

    parent_type: str
    parent_bone: str
    parent_inverse: list[list[float]]
    switched_off: dict[str, tuple[bool, bool]] = field(default_factory=dict)  # Modifiers: in viewport and render.
    muted: list[str] = field(default_factory=list)  # Constraints.
    set_aside: dict[str, str] = field(default_factory=dict)  # Its own vertex groups, and what they were called.
    modifier: str = ""
    groups: list[str] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)


def tailoring_of(garment: Object) -> Tailoring | None:
    entries = stored(garment).refit if garment.is_property_set("snugfit") else ()
    return Tailoring(**json.loads(entries[0]["tailoring"])) if entries else None


def added_keys(garment: Object) -> set[str]:
    return set(done.keys) if (done := tailoring_of(garment)) else set()


def outfit_of(garment: Object) -> list[Object]:
    """Itself, and all that were refitted with it. A duplicate that was made alone stands alone."""
    main = _main_of(garment)
    listed = (entry.object for entry in (stored(main).refit[2:] if tailoring_of(main) else ()))
    members = [main, *(obj for obj in listed if obj and obj.users_scene and _main_of(obj) == main)]
    return list(dict.fromkeys([garment, *members])) if garment in members else [garment]


def _main_of(garment: Object) -> Object:
    return (tailoring_of(garment) and stored(garment).refit[0].object) or garment


@contextmanager
def as_they_hung(garments: list[Object]) -> Iterator[None]:
    """For a while, where they were before any refit."""
    with ExitStack() as after:
        after.callback(view_layer().update)
        for garment in garments:
            if done := tailoring_of(garment):
                _remember_parent(after, garment)
                _hang_as_before(garment, done)
                for constraint in _muted(garment, done):
                    assign(after, constraint, "mute", False)
        view_layer().update()
        yield


def begin(undo: ExitStack, garment: Object, old_body: list[Object], holder: Object, world: Array) -> Tailoring:
    """Frees it from its old body and rig, and hangs it from the `holder` with this matrix."""
    done = Tailoring(garment.parent_type, garment.parent_bone, np.array(garment.matrix_parent_inverse).tolist())
    for modifier in garment.modifiers:
        if modifier.type in BINDING or getattr(modifier, "target", None) in old_body:
            done.switched_off[modifier.name] = modifier.show_viewport, modifier.show_render
            for name in ("show_viewport", "show_render"):
                assign(undo, modifier, name, False)
    for constraint in garment.constraints:
        if constraint.type in (*hierarchy.PARENTING, "ARMATURE") and not constraint.mute:
            done.muted.append(constraint.name)
            assign(undo, constraint, "mute", True)
    _remember_parent(undo, garment)
    undo.callback(stored(garment).property_unset, "refit")
    stored(garment).refit.add()
    stored(garment).refit.add().object = garment.parent
    inverse = np.linalg.inv(world_of(holder)) @ world @ np.linalg.inv(np.array(garment.matrix_basis))
    _hang(garment, holder, "OBJECT", "", inverse)
    return done


def weigh(undo: ExitStack, garment: Object, done: Tailoring, bones: set[str], names: list[str], weights: Array) -> None:
    """Its own groups that are called as one of the `bones` step aside for these."""
    for number, group in enumerate([group for group in garment.vertex_groups if group.name in bones]):
        name = group.name
        assign(undo, group, "name", f"{SET_ASIDE} {number}: {name}")
        done.set_aside[group.name] = name
    undo.callback(_remove_groups, garment, names)
    groups.add_weights(garment, names, weights)
    done.groups = [name for name in names if name in garment.vertex_groups]


def record(outfit: dict[Object, Tailoring]) -> None:
    """The first is the main garment."""
    main, *others = outfit
    for garment, done in outfit.items():
        stored(garment).refit[0]["tailoring"] = json.dumps(asdict(done))
    for garment in others:
        stored(garment).refit[0].object, stored(main).refit.add().object = main, garment


def take_out(garment: Object) -> None:
    if (done := tailoring_of(garment)) is None:
        return
    for block in (block for block in key_blocks(garment) if block.name in done.keys):
        drivers.release(block)
        garment.shape_key_remove(block)
    _remove_groups(garment, done.groups)
    for group in garment.vertex_groups:
        group.name = done.set_aside.get(group.name, group.name)
    if added := garment.modifiers.get(done.modifier):
        garment.modifiers.remove(added)
    for modifier in _switched_off(garment, done):
        modifier.show_viewport, modifier.show_render = done.switched_off[modifier.name]
    for constraint in _muted(garment, done):
        constraint.mute = False
    _hang_as_before(garment, done)
    stored(garment).property_unset("refit")
    view_layer().update()


def keep(garment: Object) -> None:
    """What tied it to the old body goes."""
    if (done := tailoring_of(garment)) is None:
        return
    _remove_groups(garment, list(done.set_aside))
    for modifier in _switched_off(garment, done):
        garment.modifiers.remove(modifier)
    for constraint in _muted(garment, done):
        garment.constraints.remove(constraint)
    stored(garment).property_unset("refit")


def _switched_off(garment: Object, done: Tailoring) -> list[Modifier]:
    return [each for each in garment.modifiers if each.name in done.switched_off and not each.show_viewport]


def _muted(garment: Object, done: Tailoring) -> list[Constraint]:
    return [each for each in garment.constraints if each.name in done.muted and each.mute]


def _remove_groups(garment: Object, names: list[str]) -> None:
    for group in [group for group in garment.vertex_groups if group.name in names]:
        garment.vertex_groups.remove(group)


def _remember_parent(undo: ExitStack, garment: Object) -> None:
    inverse = np.array(garment.matrix_parent_inverse)
    undo.callback(_hang, garment, garment.parent, garment.parent_type, garment.parent_bone, inverse)


def _hang_as_before(garment: Object, done: Tailoring) -> None:
    parent = stored(garment).refit[1].object
    _hang(garment, parent, done.parent_type if parent else "OBJECT", done.parent_bone, np.array(done.parent_inverse))


def _hang(garment: Object, parent: Object | None, kind: str, bone: str, inverse: Array) -> None:
    garment.parent = parent if parent and parent.users_scene else None
    garment.parent_type, garment.parent_bone = kind, bone  # type: ignore[assignment]
    garment.matrix_parent_inverse = Matrix(inverse.tolist())
