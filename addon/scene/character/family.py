"""What belongs to a source: its children, its armature, and that one's other meshes."""

from typing import Any

import numpy as np
from bpy.types import Object

from ....core.geometry.arrays import Array, length
from ..data.access import active_scene, stored

SHAPED = ("MESH", "CURVES", "CURVE")  # Whose points can follow one by one.
ROUND = 0.12  # Of its radius: how far the vertices of an eyeball are from a sphere, as a root mean square.
LARGEST_EYE = 0.15  # Its radius, over the source's extent.


def armatures_of(one: Object) -> list[Object]:
    modifiers: Any = one.modifiers
    found = [modifier.object for modifier in modifiers if modifier.type == "ARMATURE"] + [one.parent]
    return [rig for rig in dict.fromkeys(found) if rig and rig.type == "ARMATURE"]


def ancestors(one: Object) -> list[Object]:
    return [one.parent, *ancestors(one.parent)] if one.parent else []


def family_of(source: Object) -> list[Object]:
    """Parents before their children. Not the source itself, nor what it hangs from, apart from its armature."""
    rigs, everything = armatures_of(source), list(active_scene().objects)
    heads = {source, *rigs, *(one for one in everything if set(armatures_of(one)) & set(rigs))}
    for bone in (bone for rig in rigs if rig.pose for bone in rig.pose.bones):
        aims = (
            getattr(constraint, name, None) for constraint in bone.constraints for name in ("target", "pole_target")
        )
        heads |= {aim for aim in aims if aim and aim.type == "EMPTY"}
    apart = {source, *ancestors(source)} - set(rigs)
    found = [one for one in everything if one not in apart and heads & {one, *ancestors(one)}]
    return sorted(found, key=lambda one: (len(ancestors(one)), one.name))


def carried_by(source: Object, scans: list[Any]) -> list[Object]:
    """Its family, without the scans and what belongs to them. Some may be set to be left."""
    return [
        one for one in family_of(source) if not set(scans) & ({one, *ancestors(one)} - {source, *armatures_of(source)})
    ]


def why_fixed(one: Object, reshaped: bool) -> str:
    """Why it cannot be changed, and the remedy; nothing if it can."""
    data: Any = one.data if reshaped else None
    if one.library or (data and (data.library or data.override_library)):
        return "is linked from another file. Use Object > Relations > Make Local"
    if data and data.users - data.use_fake_user > 1:
        return "shares its data with other objects. Use Object > Relations > Make Single User"
    return "is not in Object Mode. Switch to it" if one.mode == "EDIT" else ""


def solid_parts(one: Object, points: Array, extent: float) -> list[Array]:
    """Which `points` of it move as one, if it is rigid: all of them, or those of each of two eyeballs."""
    if (choice := stored(one).carry_as) == "FOLLOW" or len(points) < 4:
        return []
    arms, everything = points - points.mean(axis=0), np.ones(len(points), bool)
    side = arms @ np.linalg.eigh(arms.T @ arms)[1][:, -1] > 0
    if one.type == "MESH" and _is_ball(points, extent):
        return [everything]
    if one.type == "MESH" and _is_ball(points[side], extent) and _is_ball(points[~side], extent):
        return [side, ~side]
    return [everything] * (choice == "RIGID" or one.parent_type == "BONE")


def ball_of(points: Array) -> tuple[Array, float]:
    """The centre and radius of the sphere that best fits them."""
    arms = points - (middle := points.mean(axis=0))
    centre = np.linalg.lstsq(np.insert(2 * arms, 3, 1, axis=1), (arms**2).sum(axis=1), rcond=1e-6)[0][:3]
    return middle + centre, float(length(arms - centre).mean())


def _is_ball(points: Array, extent: float) -> bool:
    if len(points) < 12:
        return False
    (centre, radius), spreads = ball_of(points), np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return (
        spreads[2] > 0.3 * spreads[0] and length(points - centre).std() < ROUND * radius < ROUND * LARGEST_EYE * extent
    )
