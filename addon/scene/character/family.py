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


def armatures_of(obj: Object) -> list[Object]:
    found = [*modifier_objects(obj, "ARMATURE"), obj.parent]
    return [rig for rig in dict.fromkeys(found) if rig and rig.type == "ARMATURE"]


def modifier_objects(obj: Object, kind: str) -> list[Object]:
    found = (getattr(modifier, FOLLOWING.get(kind, "object")) for modifier in obj.modifiers if modifier.type == kind)
    return list(filter(None, found))


def ancestors(obj: Object) -> list[Object]:
    return [obj.parent, *ancestors(obj.parent)] if obj.parent else []


def metarigs_of(rig: Object) -> list[Object]:
    """The armatures from which Rigify generated it. Where Rigify is switched off, the link is a plain property."""
    name, others = "rigify_target_rig", (obj for obj in active_scene().objects if obj.type == "ARMATURE")
    return [
        other for other in others if (getattr(other.data, name, None) or cast(ID, other.data).get(name)) == rig != other
    ]


def _helpers(obj: Object) -> Iterator[Object]:
    """The Empties that it or its bones aim at, or are hooked to."""
    constraints = [
        *obj.constraints,
        *(constraint for bone in getattr(obj.pose, "bones", ()) for constraint in bone.constraints),
    ]
    found = [*(target for constraint in constraints for target in targets_of(constraint))]
    return (helper for helper in found + modifier_objects(obj, "HOOK") if helper.type == "EMPTY")


def family_of(source: Object, strangers: Iterable[ID | None] = ()) -> list[Object]:
    """Holders before what they hold. Not the source itself, nor what it hangs from, apart from its armature.

    The `strangers` do not belong, and nothing belongs through them.
    """
    rigs, followers = armatures_of(source), defaultdict(list)
    for obj in (everything := set(active_scene().objects)):
        for leader in (*holders(obj), *(other for kind in FOLLOWING for other in modifier_objects(obj, kind))):
            followers[leader].append(obj)
    queue = [source, *rigs, *(metarig for rig in rigs for metarig in metarigs_of(rig))]
    known = {*queue, *ancestors(source), *strangers}
    for obj in queue:
        queue += (new := list({*followers[obj], *_helpers(obj)} - known))
        known.update(new)
    depth = depths(obj for obj in queue[1:] if obj in everything)
    return sorted(depth, key=lambda obj: (depth[obj], obj.name))


def why_fixed(obj: Object, reshaped: bool) -> str:
    """Why it cannot be changed, and the remedy; nothing if it can."""
    data = obj.data if reshaped else None
    if obj.library or (data and (data.library or data.override_library)):
        return "is linked from another file. Use Object > Relations > Make Local"
    if data and data.users - data.use_fake_user > 1:
        return "shares its data with other objects. Use Object > Relations > Make Single User"
    return "is not in Object Mode. Switch to it" if obj.mode == "EDIT" else ""


def hangs_from_vertices(obj: Object) -> bool:
    """Itself, or by an ancestor."""
    return any(link.parent and link.parent_type.startswith("VERTEX") for link in (obj, *ancestors(obj)))


def has_own_shape(obj: Object) -> bool:
    """Whether it is a mesh that nothing makes follow the skin by itself."""
    bound = any(modifier_objects(obj, kind) for kind in ("SURFACE_DEFORM", "MESH_DEFORM"))
    return obj.type == "MESH" and bool(mesh_of(obj).vertices) and not bound and not hangs_from_vertices(obj)
