"""The frames of an animated target file, and holding it still at one."""

import re

import bpy
import numpy as np
from bpy.types import Key, Mesh, Object

from ...data import animation, reading
from ...data.access import active_scene, depsgraph
from . import clips

CACHES = ("MESH_SEQUENCE_CACHE", "MESH_CACHE", "TRANSFORM_CACHE")


def moving_frames(things: list[Object], cached_over: range) -> range | None:
    """Of objects that have just been imported, if any surface of them moves. Caches play over these frames."""
    scene, moving = active_scene(), (one for one in clips.owners(things) if not _only_converges(one))
    actions = (getattr(one.animation_data, "action", None) for one in moving)
    ends = [round(end) for action in actions if action for end in action.frame_range]
    if any(each.type in CACHES for one in things for each in (*one.modifiers, *one.constraints)):
        ends = [cached_over[0], cached_over[-1]]
    if not ends:
        return None
    frames, shown, glimpses = range(min(ends), max(ends) + 1), scene.frame_current, set()
    for share in (0, 0.13, 0.38, 0.62, 1):
        scene.frame_set(frames[round(share * (len(frames) - 1))])
        glimpses.add(tuple(_glimpse(one) for one in things if one.type == "MESH"))
    scene.frame_set(shown)
    return frames if len(glimpses) > 1 else None


def _only_converges(owner: clips.Owner) -> bool:
    """An earlier result plays its iterations, and is no take."""
    if not isinstance(owner, Key):
        return False
    moving = (curve for curve in animation.curves(owner) if len({point.co[1] for point in curve.keyframe_points}) > 1)
    return all(re.search(r'"Snugfit \d+"', curve.data_path) for curve in moving)


def _glimpse(thing: Object) -> bytes:
    shown = thing.evaluated_get(depsgraph())
    points = reading.positions(shown.data)
    return reading.transform(shown.matrix_world, points[:: len(points) // 5000 + 1]).astype(np.float32).tobytes()


def freeze(things: list[Object]) -> None:
    """Each mesh becomes what is shown of it now, whatever moved it."""
    graph = depsgraph()
    shown = {thing: thing.evaluated_get(graph) for thing in things if isinstance(thing.data, Mesh)}
    meshes = {
        thing: (
            bpy.data.meshes.new_from_object(one, preserve_all_data_layers=True, depsgraph=graph),
            one.matrix_world.copy(),
        )
        for thing, one in shown.items()
    }
    for thing, (mesh, matrix) in meshes.items():
        thing.animation_data_clear()
        thing.modifiers.clear()
        thing.constraints.clear()
        thing.data, thing.parent = mesh, None
        thing.matrix_world = matrix


def hold_still(things: list[Object]) -> None:
    """A scan stays as its file shows it, at whatever frame the source's file is."""
    for one in things:
        for owner in (one, one.data, getattr(one.data, "shape_keys", None)):
            if getattr(owner, "animation_data", None) and owner and not owner.library:
                owner.animation_data_clear()
