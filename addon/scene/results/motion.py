"""Tells whether moving the playhead would change anything but a fit."""

from collections.abc import Iterator
from typing import Any

import bpy
from bpy.types import ID, FCurve, Object

from ...data import animation
from ...data.access import active_scene
from ...editing import keys

TIMED_MODIFIERS = {
    *("BUILD", "CLOTH", "DYNAMIC_PAINT", "EXPLODE", "FLUID", "MESH_CACHE", "MESH_SEQUENCE_CACHE"),
    *("OCEAN", "PARTICLE_SYSTEM", "SOFT_BODY", "WAVE"),
}
TIMED_NODES = {"GeometryNodeInputSceneTime", "GeometryNodeSimulationOutput", "GeometryNodeBake"}
ANIMATABLE = (
    *("objects", "meshes", "shape_keys", "armatures", "curves", "hair_curves", "lattices", "metaballs", "pointclouds"),
    *("volumes", "cameras", "lights", "materials", "textures", "worlds", "node_groups", "cache_files", "scenes"),
)


def is_animated(source: Object) -> bool:
    """Whether anything depends on the frame, apart from the fit of `source` and fits that have played to their end."""
    scene, handlers = active_scene(), bpy.app.handlers
    if scene.rigidbody_world or any(marker.camera for marker in scene.timeline_markers):
        return True
    if handlers.frame_change_pre or handlers.frame_change_post:
        return True
    if any(image.users and image.source in ("MOVIE", "SEQUENCE") for image in bpy.data.images):
        return True
    passed = set()
    for obj in scene.objects:
        if _has_timed_parts(obj):
            return True
        made = keys.made(obj, keys.ANIMATED if obj == source else {keys.ITERATION}) if obj.type == "MESH" else []
        if made and (obj == source or made[-1].frame <= scene.frame_current):
            blocks = (keys.block_named(obj, entry.name) for entry in made)
            passed |= {(block.id_data, block.path_from_id("value")) for block in blocks}
    return any(_varies(block, passed) for block in _blocks())


def _has_timed_parts(obj: Object) -> bool:
    return (
        obj.type in ("GPENCIL", "GREASEPENCIL")
        or any(modifier.type in TIMED_MODIFIERS for modifier in obj.modifiers)
        or any(
            constraint.type in ("TRANSFORM_CACHE", "FOLLOW_TRACK", "CAMERA_SOLVER") for constraint in obj.constraints
        )
    )


def _blocks() -> Iterator[ID]:
    for kind in ANIMATABLE:
        for block in getattr(bpy.data, kind):
            if block.users or kind == "scenes":
                yield from filter(None, (block, getattr(block, "node_tree", None)))


def _varies(block: ID, passed: set[tuple[Any, str]]) -> bool:
    if any(node.bl_idname in TIMED_NODES for node in getattr(block, "nodes", ())):
        return True
    if not (data := getattr(block, "animation_data", None)):
        return False
    if any(track.strips and not track.mute for track in data.nla_tracks):
        return True
    for curve in data.drivers:  # One that follows other properties changes only when they do.
        paths = (target.data_path for variable in curve.driver.variables for target in variable.targets)
        if any("frame" in text for text in (curve.driver.expression, *paths)):
            return True
    return any((block, curve.data_path) not in passed and _moves(block, curve) for curve in animation.curves(block))


def _moves(block: ID, curve: FCurve) -> bool:
    """A level curve still moves a value that the user has changed and not keyed."""
    try:
        now: Any = block.path_resolve(curve.data_path)
        now = float(now[curve.array_index] if hasattr(now, "__len__") else now)
    except (ValueError, TypeError, IndexError):
        return False
    heights = (point.co[1] for point in curve.keyframe_points)
    return not curve.mute and bool(
        curve.modifiers or curve.sampled_points or any(abs(height - now) > 1e-6 for height in heights)
    )
