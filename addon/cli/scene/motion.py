"""The frames of an animated target file, and holding it still at one."""

import re

import bpy
import numpy as np
from bpy.types import Key, Mesh, Object

from ...data import animation, reading
from ...data.access import active_scene, depsgraph
from . import clips

CACHES = ("MESH_SEQUENCE_CACHE", "MESH_CACHE", "TRANSFORM_CACHE")


def moving_frames(objs: list[Object], cached_over: range) -> range | None:
    """Of objects that have just been imported, if any surface of them moves. Caches play over these frames."""
    scene, moving = active_scene(), (owner for owner in clips.owners(objs) if not _only_converges(owner))
    actions = (getattr(obj.animation_data, "action", None) for obj in moving)
    ends = [round(end) for action in actions if action for end in action.frame_range]
    if any(each.type in CACHES for obj in objs for each in (*obj.modifiers, *obj.constraints)):
        ends = [cached_over[0], cached_over[-1]]
    if not ends:
        return None
    frames, shown, glimpses = range(min(ends), max(ends) + 1), scene.frame_current, set()
    for share in (0, 0.13, 0.38, 0.62, 1):
        scene.frame_set(frames[round(share * (len(frames) - 1))])
        glimpses.add(tuple(_glimpse(obj) for obj in objs if obj.type == "MESH"))
    scene.frame_set(shown)
    return frames if len(glimpses) > 1 else None


def _only_converges(owner: clips.Owner) -> bool:
    """An earlier result plays its iterations, and is no take."""
    if not isinstance(owner, Key):
        return False
    moving = (curve for curve in animation.curves(owner) if len({point.co[1] for point in curve.keyframe_points}) > 1)
    return all(re.search(r'"Snugfit \d+"', curve.data_path) for curve in moving)


def _glimpse(obj: Object) -> bytes:
    shown = obj.evaluated_get(depsgraph())
    points = reading.positions(shown.data)
    return reading.transform(shown.matrix_world, points[:: len(points) // 5000 + 1]).astype(np.float32).tobytes()


def freeze(objs: list[Object]) -> None:
    """Each mesh becomes what is shown of it now, whatever moved it."""
    graph = depsgraph()
    shown = {obj: obj.evaluated_get(graph) for obj in objs if isinstance(obj.data, Mesh)}
    meshes = {
        obj: (
            bpy.data.meshes.new_from_object(evaluated, preserve_all_data_layers=True, depsgraph=graph),
            evaluated.matrix_world.copy(),
        )
        for obj, evaluated in shown.items()
    }
    for obj, (mesh, matrix) in meshes.items():
        obj.animation_data_clear()
        obj.modifiers.clear()
        obj.constraints.clear()
        obj.data, obj.parent = mesh, None
        obj.matrix_world = matrix


def hold_still(objs: list[Object]) -> None:
    """A scan stays as its file shows it, at whatever frame the source's file is."""
    for obj in objs:
        for owner in (obj, obj.data, getattr(obj.data, "shape_keys", None)):
            if getattr(owner, "animation_data", None) and owner and not owner.library:
                owner.animation_data_clear()
