"""A file's animation clips, kept by name from its import to the export. In between, each is an NLA track."""

from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from typing import cast

import bpy
from bpy.types import Action, AnimData, Key, NlaTrack, Object
from mathutils import Matrix

from ....core.files.clips import alembic_frame_rate, fbx_clip_names, gltf_frame_rate
from ....core.files.formats import GLTF
from ...data.access import active_scene, view_layer
from ...editing.rigs import pose_bones
from ...scene.character import skinning
from ...scene.results import poses

Owner = Object | Key
LONGEST_NAME = 59  # Of Blender's 63 letters, those that a number at the end leaves alone.


def owners(objects: list[Object]) -> list[Owner]:
    return [*objects, *filter(None, (getattr(obj.data, "shape_keys", None) for obj in objects))]


def use_frame_rate(path: Path, given: float | None) -> None:
    """glTF and Alembic count in seconds, and Blender's importers turn those into frames at the scene's rate."""
    if rate := given or (alembic_frame_rate if path.suffix.lower() == ".abc" else gltf_frame_rate)(path):
        set_rate(rate, path.suffix.lower())


def set_rate(rate: float, suffix: str) -> None:
    """For a file of this kind. Blender divides the two numbers, and its glTF add-on multiplies them."""
    render = active_scene().render
    render.fps = max(round(rate), 1)
    render.fps_base = rate / render.fps if suffix in GLTF else render.fps / rate


def stash_takes(path: Path, objects: list[Object], actions: set[Action]) -> None:
    """Blender's FBX importer leaves loose actions, named after their owner and their take."""
    takes = sorted(fbx_clip_names(path), key=len, reverse=True)
    for action in sorted(actions, key=lambda action: action.name):
        found = ((owner, take) for take in takes for owner in owners(objects))
        for owner, take in found:
            if action.name.startswith(f"{owner.name}|{take}"[:LONGEST_NAME]):
                stash(owner, action, take)
                break


def stash(owner: Owner, action: Action, name: str) -> None:
    track = cast(AnimData, owner.animation_data or owner.animation_data_create()).nla_tracks.new()
    track.name, track.mute = name, True
    track.strips.new(name, int(action.frame_range[0]), action)


def stash_pose(source: Object) -> None:
    """A solved pose becomes one more clip, and the rig is left at rest."""
    if (action := poses.action_of(source)) and (rig := skinning.rig_of(source)):
        poses.take_out(ExitStack(), source)
        data = cast(AnimData, rig.animation_data or rig.animation_data_create())
        if data.action and not any(strip.action == data.action for track in data.nla_tracks for strip in track.strips):
            stash(rig, data.action, data.action.name)
        stash(rig, action, action.name)
        data.action = None
        for bone in pose_bones(rig):
            bone.matrix_basis = Matrix()
        view_layer().update()


def clips_of(objects: list[Object]) -> dict[str, list[tuple[AnimData, NlaTrack]]]:
    found = defaultdict(list)
    for data in filter(None, (owner.animation_data for owner in owners(objects))):
        for track in data.nla_tracks:
            if track.strips:
                found[track.name].append((data, track))
    return found


def for_gltf(objects: list[Object]) -> dict[str, object]:
    """The exporter's options. It names a clip after its tracks, and leaves out what is also an active action."""
    for data, _ in (pair for pairs in clips_of(objects).values() for pair in pairs):
        data.action = None
    merging = bpy.app.version >= (4, 4, 0)  # From then on it goes by the actions' names, unless told otherwise.
    return {"export_merge_animation": "NLA_TRACK"} if merging else {}


def _lay_end_to_end(clips: dict[str, list[tuple[AnimData, NlaTrack]]], carrier: Object) -> None:
    """The exporter plays the objects' strips one by one, but those of shape keys all at once, at their own frames.

    So each clip gets frames of its own, and an object's strip that spans them. The `carrier` takes any that is lacking.
    """
    start = 1
    for name, pairs in clips.items():
        strips = [track.strips[0] for _, track in pairs]
        first, last = min(strip.frame_start for strip in strips), max(strip.frame_end for strip in strips)
        for strip in strips:
            strip.frame_start_ui += start - first
            strip.extrapolation = "NOTHING"
        of_objects = [track.strips[0] for data, track in pairs if isinstance(data.id_data, Object)]
        if not of_objects:
            data = cast(AnimData, carrier.animation_data or carrier.animation_data_create())
            data.action = None
            carrier.keyframe_insert("pass_index", frame=start)
            stash(carrier, cast(Action, data.action), name)
            of_objects = [data.nla_tracks[-1].strips[0]]
        for strip in of_objects:
            strip.action_frame_end += start + last - first - strip.frame_end
        start += round(last - first) + 2


def for_fbx(objects: list[Object]) -> dict[str, object]:
    """The exporter's options. It makes a take of each object's strip, or else one of the scene, with all that moves."""
    clips, scene = clips_of(objects), active_scene()
    if len(clips) > 1:
        _lay_end_to_end(clips, objects[0])
        clips = clips_of(objects)
    for name, pairs in clips.items():
        for data, track in pairs:
            strip = track.strips[0]
            track.mute, strip.name, data.action = len(clips) == 1, name, strip.action if len(clips) == 1 else None
            if len(clips) == 1 and getattr(strip, "action_slot", None):
                data.action_slot = strip.action_slot
    if len(clips) == 1:
        ends = [end for _, track in pairs for end in cast(Action, track.strips[0].action).frame_range[:]]
        scene.name, scene.frame_start, scene.frame_end = name, round(min(ends)), round(max(ends))
    return {
        "bake_anim": bool(clips),
        "bake_anim_use_all_actions": False,
        "bake_anim_use_nla_strips": len(clips) > 1,
        "bake_anim_simplify_factor": 0.0,
    }
