"""What belongs to a source: all that hangs from it or from its armature, and the Empties that those work with."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import cast

from bpy.types import ID, Object

from ...data.access import active_scene, mesh_of
from ...data.hierarchy import depths, holders, targets_of

FOLLOWING = {
    "ARMATURE": "object",
    "SURFACE_DEFORM": "target",
    "MESH_DEFORM": "object",
}  # Modifiers, and what they follow.


def armatures_of(thing: Object) -> list[Object]:
    found = [*modifier_objects(thing, "ARMATURE"), thing.parent]
    return [rig for rig in dict.fromkeys(found) if rig and rig.type == "ARMATURE"]


def modifier_objects(thing: Object, kind: str) -> list[Object]:
    found = (getattr(modifier, FOLLOWING.get(kind, "object")) for modifier in thing.modifiers if modifier.type == kind)
    return list(filter(None, found))


def ancestors(thing: Object) -> list[Object]:
    return [thing.parent, *ancestors(thing.parent)] if thing.parent else []


def metarigs_of(rig: Object) -> list[Object]:
    """The armatures from which Rigify generated it. Where Rigify is switched off, the link is a plain property."""
    name, others = "rigify_target_rig", (one for one in active_scene().objects if one.type == "ARMATURE")
    return [one for one in others if (getattr(one.data, name, None) or cast(ID, one.data).get(name)) == rig != one]


def _helpers(thing: Object) -> Iterator[Object]:
    """The Empties that it or its bones aim at, or are hooked to."""
    constraints = [*thing.constraints, *(one for bone in getattr(thing.pose, "bones", ()) for one in bone.constraints)]
    found = [*(target for constraint in constraints for target in targets_of(constraint))]
    return (helper for helper in found + modifier_objects(thing, "HOOK") if helper.type == "EMPTY")


def family_of(source: Object, strangers: Iterable[ID | None] = ()) -> list[Object]:
    """Holders before what they hold. Not the source itself, nor what it hangs from, apart from its armature.

    The `strangers` do not belong, and nothing belongs through them.
    """
    rigs, followers = armatures_of(source), defaultdict(list)
    for thing in (everything := set(active_scene().objects)):
        for leader in (*holders(thing), *(one for kind in FOLLOWING for one in modifier_objects(thing, kind))):
            followers[leader].append(thing)
    queue = [source, *rigs, *(metarig for rig in rigs for metarig in metarigs_of(rig))]
    known = {*queue, *ancestors(source), *strangers}
    for thing in queue:
        queue += (new := list({*followers[thing], *_helpers(thing)} - known))
        known.update(new)
    depth = depths(thing for thing in queue[1:] if thing in everything)
    return sorted(depth, key=lambda thing: (depth[thing], thing.name))


def why_fixed(thing: Object, reshaped: bool) -> str:
    """Why it cannot be changed, and the remedy; nothing if it can."""
    data = thing.data if reshaped else None
    if thing.library or (data and (data.library or data.override_library)):
        return "is linked from another file. Use Object > Relations > Make Local"
    if data and data.users - data.use_fake_user > 1:
        return "shares its data with other objects. Use Object > Relations > Make Single User"
    return "is not in Object Mode. Switch to it" if thing.mode == "EDIT" else ""


def hangs_from_vertices(thing: Object) -> bool:
    """Itself, or by an ancestor."""
    return any(one.parent and one.parent_type.startswith("VERTEX") for one in (thing, *ancestors(thing)))


def has_own_shape(thing: Object) -> bool:
    """Whether it is a mesh that nothing makes follow the skin by itself."""
    bound = any(modifier_objects(thing, kind) for kind in ("SURFACE_DEFORM", "MESH_DEFORM"))
    return thing.type == "MESH" and bool(mesh_of(thing).vertices) and not bound and not hangs_from_vertices(thing)
