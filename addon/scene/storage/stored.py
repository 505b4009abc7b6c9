"""What Snugfit keeps in a .blend file. Names here are a stored format: add to them, never rename."""

import inspect
from collections.abc import Callable
from dataclasses import Field
from typing import Any, cast

import bpy
from bpy import props

from ...options import BAKE_SIZE, FIELDS, LIVE_SETTINGS, RIGS, TOOLS, TRANSFERRED
from . import callbacks


def with_properties(**properties: Any) -> Callable[[Any], Any]:
    """A class decorator that declares Blender properties."""

    def declare(kind: Any) -> Any:
        kind.__annotations__ = {**inspect.get_annotations(kind), **properties}
        return kind

    return declare


def _setting_property(entry: Field[Any], options: set[Any]) -> Any:
    about, default = entry.metadata, cast(Any, entry.default)
    common: dict[str, Any] = {"name": about["label"], "description": about["description"], "options": options}
    if "choices" in about:
        items = [(name.upper(), *words) for name, words in about["choices"].items()]
        return props.EnumProperty(items=items, default=str(default).upper(), **common)
    if isinstance(default, bool | None):  # For None, what counts is whether it has been set.
        return props.BoolProperty(default=bool(default), **common)
    if isinstance(default, str):
        return props.StringProperty(default=default, **common)
    # Blender would clamp an operator's argument in silence, so there the limits are soft and the solver refuses.
    prefix = "soft_" if "SKIP_SAVE" in options else ""
    common |= {"default": default, f"{prefix}min": about["low"], f"{prefix}max": about["high"]}
    if isinstance(default, int):
        return props.IntProperty(**common)
    subtype: Any = "DISTANCE" if about["low"] < 0 else "FACTOR" if about["high"] == 1 else "NONE"
    return props.FloatProperty(subtype=subtype, precision=6 if 0 < default < 1e-3 else 3, step=0.1, **common)


def setting_properties(options: set[str]) -> dict[str, Any]:
    return {name: _setting_property(entry, options) for name, entry in FIELDS.items()}


def task_properties(options: set[Any]) -> dict[str, Any]:
    """The settings of the tasks beyond a single fit."""
    return {
        "remove_motion": props.BoolProperty(
            name="Remove Head Motion",
            description="Take out each scan's rigid motion, judged on what stays still, so that keys mix cleanly",
            default=True,
            options=options,
        ),
        "rig": props.EnumProperty(
            name="Rig",
            description="How the person's bones are named",
            items=[(name.upper(), *words) for name, words in RIGS.items()],
            options=options,
        ),
        "bake_size": props.IntProperty(
            name="Size",
            description="Width and height of the baked images",
            subtype="PIXEL",
            options=options,
            **BAKE_SIZE,
        ),
        "bake_displacement": props.BoolProperty(
            name="Displacement", description="Also bake how far the scan lies above the source", options=options
        ),
        "bake_folder": props.StringProperty(
            name="Folder",
            description="Where a take's frames are written",
            default="//bakes",
            subtype="DIR_PATH",
            options=options | ({"PATH_SUPPORTS_BLEND_RELATIVE"} if bpy.app.version >= (4, 5, 0) else set()),
        ),
        "what": props.EnumProperty(
            name="What",
            description="What comes over from the target",
            items=[(name.upper(), *words) for name, words in TRANSFERRED.items()],
            default={name.upper() for name in TRANSFERRED},
            options=options | {"ENUM_FLAG"},
        ),
        "follow_keys": props.BoolProperty(
            name="Follow Shape Keys",
            description="Give the clothes each of the new body's shape keys that moves them, driven by it",
            default=True,
            options=options,
        ),
        "stable_group": props.StringProperty(
            name="Stable",
            description="Vertex group of the source that has not changed, to align by. If empty, it is found",
            options=options,
        ),
        "overwrite": props.BoolProperty(
            name="Overwrite",
            description="Replace what the source has under the same name. Off: both are kept",
            options=options,
        ),
    }


@with_properties(
    placed=props.BoolProperty(),
    corners=props.IntVectorProperty(size=3),
    weights=props.FloatVectorProperty(size=3),
    offset=props.FloatVectorProperty(size=3),  # From the weighted corners to the point, in the object's space.
    corner_positions=props.FloatVectorProperty(size=9),  # As they were, to tell whether the mesh has been edited.
    vertex_count=props.IntProperty(),
    topology=props.IntProperty(),
)
class SnugfitPoint(bpy.types.PropertyGroup):
    """A point on an object's surface."""


@with_properties(
    target=props.PointerProperty(type=bpy.types.Object),
    collection=props.PointerProperty(type=bpy.types.Collection),  # The target, where that is no object.
    on_source=props.PointerProperty(type=SnugfitPoint),
    on_target=props.PointerProperty(type=SnugfitPoint),
    enabled=props.BoolProperty(
        name="Use", description="Use this pair in the fit", default=True, update=callbacks.redraw, options=set()
    ),
)
class SnugfitPair(bpy.types.PropertyGroup):
    """A landmark on the source and its partner on one target."""


@with_properties(
    target=props.PointerProperty(type=bpy.types.Object),
    collection=props.PointerProperty(type=bpy.types.Collection),
    path=props.CollectionProperty(type=SnugfitPoint),  # Vertices of the source.
    line=props.CollectionProperty(type=SnugfitPoint),
    enabled=props.BoolProperty(
        name="Use", description="Use this curve in the fit", default=True, update=callbacks.redraw, options=set()
    ),
)
class SnugfitCurve(bpy.types.PropertyGroup):
    """A path on the source and its line on one target."""


@with_properties(object=props.PointerProperty(type=bpy.types.Object))
class SnugfitBackup(bpy.types.PropertyGroup):
    """How an object was before a fit changed it, in custom properties. Without an object, it is the source's own."""


@with_properties(
    carried=props.CollectionProperty(type=SnugfitBackup),  # Only from version 3: see `snapshots.py`.
    carried_by=props.PointerProperty(type=bpy.types.Object),  # The source whose fit made its "change".
    carry_as=props.EnumProperty(
        name="Carry As",
        description="What this object does when the mesh that it belongs to is fitted",
        items=[
            ("AUTO", "Auto", "Rigid if it is an eyeball or hangs from a bone; otherwise it follows"),
            ("FOLLOW", "Follow", "Each of its points follows the skin"),
            ("RIGID", "Rigid", "It only moves, turns and grows evenly"),
            ("LEAVE", "Leave", "It stays as it is"),
        ],
        options=set(),
    ),
    refit=props.CollectionProperty(type=SnugfitBackup),  # See `outfits.py`.
    comparison=props.StringProperty(),  # JSON, as the command line writes it.
    displayed=props.CollectionProperty(type=SnugfitBackup),
    display=props.EnumProperty(
        name="Show",
        description="What the viewport shows, until Apply or Clear",
        items=[
            ("BOTH", "Both", "The source's wire over the scan", "SHADING_WIRE", 0),
            (
                "OUTLINES",
                "Outlines",
                "The outlines of the source's eyes, lips and edges over the scan",
                "MOD_LINEART",
                3,
            ),
            ("SOURCE", "Source", "Only the source, with its wire", "MESH_MONKEY", 1),
            ("SHADED", "Shaded", "Only the source, without a wire", "SHADING_RENDERED", 4),
            ("SCAN", "Scan", "Only the scan", "SHADING_SOLID", 2),
        ],
        update=callbacks.show_display,
        options=set(),
    ),
    format_version=props.IntProperty(),  # Set with the first curve.
    curves=props.CollectionProperty(type=SnugfitCurve),
    active_curve=props.IntProperty(
        name="Curve", description="The selected curve", update=callbacks.redraw, options=set()
    ),
    landmarks=props.CollectionProperty(type=SnugfitPair),
    active_landmark=props.IntProperty(
        name="Landmark", description="The selected pair", update=callbacks.redraw, options=set()
    ),
)
class SnugfitObject(bpy.types.PropertyGroup):
    """What a fit did to an object; and on a source, its landmarks and curves, for every target."""


@with_properties(
    kind=props.StringProperty(),
    label=props.StringProperty(),
    frame=props.IntProperty(),
    signature=props.FloatProperty(),  # Of its shape as it was made, to tell whether it has been edited.
)
class SnugfitKey(bpy.types.PropertyGroup):
    """A shape key that Snugfit made, by its name. `kind` is ITERATION, FRAME, BLENDSHAPE or DRIVEN."""


@with_properties(
    format_version=props.IntProperty(),
    made_keys=props.CollectionProperty(type=SnugfitKey),
    users_keys=props.CollectionProperty(type=SnugfitKey),  # Those that there were at the fit, Basis first.
    made_basis=props.BoolProperty(),
    made_action=props.BoolProperty(),
    users_action=props.PointerProperty(type=bpy.types.Action),  # Shared, so a copy stands in for it.
    on_slider=props.BoolProperty(),  # The keys have no keyframes.
    mix_unknown=props.BoolProperty(),  # The fit is from version 1, which did not keep the keys' share.
    was_pinned=props.BoolProperty(),
    users_active_key=props.IntProperty(default=-1),
    first_frame=props.IntProperty(),
    report=props.StringProperty(),  # JSON, as the command line writes it.
    baked_material=props.StringProperty(),  # Up to version 3, its name.
    bake=props.PointerProperty(type=bpy.types.Material),
)
class SnugfitMesh(bpy.types.PropertyGroup):
    """On a fitted mesh: what Snugfit added to it, and how the fit went."""


@with_properties(
    source=props.PointerProperty(
        type=bpy.types.Object,
        name="Source",
        description="The clean mesh to fit, or its armature. If empty, the selected object",
        poll=callbacks.may_be_source,
        update=callbacks.chose_source,
    ),
    target=props.PointerProperty(
        type=bpy.types.Object,
        name="Target",
        description="The scan to fit onto, or an Empty that is the parent of its parts. If empty, the active object",
        update=callbacks.chose_target,
    ),
    remembered_source=props.BoolProperty(description="The source was taken from the selection", options={"HIDDEN"}),
    remembered_target=props.BoolProperty(description="The target was taken from the selection", options={"HIDDEN"}),
    target_is_collection=props.BoolProperty(
        name="Collection", description="The scan is all the objects of a collection", options=set()
    ),
    target_collection=props.PointerProperty(
        type=bpy.types.Collection, name="Target", description="The collection whose objects together are the scan"
    ),
    body=props.PointerProperty(
        type=bpy.types.Object,
        name="Old Body",
        description="The body that the clothes were made for, or its armature",
        poll=callbacks.may_be_source,
    ),
    source_is_collection=props.BoolProperty(
        name="Collection", description="The clothes are all the meshes of a collection", options=set()
    ),
    source_collection=props.PointerProperty(
        type=bpy.types.Collection, name="Source", description="The collection that holds the clothes"
    ),
    collection=props.PointerProperty(
        type=bpy.types.Collection, name="Scans", description="The scans, one per blendshape or specimen"
    ),
    task=props.EnumProperty(
        name="Fit To",
        description="What the target is",
        items=[
            ("SINGLE", "One Scan", "Fit to one object, with a shape key per iteration"),
            ("BLENDSHAPES", "Blendshapes", "Fit to each scan of a collection, with a shape key per scan"),
            ("SEQUENCE", "Animation", "Follow an animated object over the scene's frames, with a shape key per frame"),
            (
                "ATLAS",
                "Atlas",
                "Make the mean shape of a collection's scans, with a shape key for each way that they vary",
            ),
            ("REFIT", "Another Body", "Take clothes from the body that they were made for to another"),
        ],
        options=set(),
    ),
    show_landmarks=props.BoolProperty(
        name="Show",
        description="Draw the landmarks and curves in the viewport",
        default=True,
        update=callbacks.redraw,
        options=set(),
    ),
    mirror_landmarks=props.BoolProperty(
        name="Mirror",
        description="After each pair or curve, offer the opposite one of a symmetric source",
        options=set(),
    ),
    heat_map=props.EnumProperty(
        name="Heat Map",
        description="Colour the fit in the viewport",
        items=[
            ("NONE", "Off", "Show no heat map"),
            ("DISTANCE", "Gap", "Colour by distance to the target"),
            ("STRETCH", "Stretch", "Colour by how much edges grew or shrank"),
            ("MEASURED", "Measured", "Colour by whether the target shows the place, or it is inferred"),
        ],
        update=callbacks.redraw,
        options=set(),
    ),
    show_plot=props.BoolProperty(
        name="Convergence Plot",
        description="Plot the distance at each iteration in the viewport",
        update=callbacks.redraw,
        options=set(),
    ),
    scrub=props.FloatProperty(
        name="Scrub",
        description="Move through the iterations, from the untouched source to the fit",
        subtype="FACTOR",
        min=0,
        max=1,
        get=callbacks.get_scrub,
        set=callbacks.set_scrub,
        options=set(),
    ),
    pose=props.EnumProperty(  # Shows `solve_pose`, and is not stored itself.
        name="Solve Pose",
        description="Find the scan's pose, and give back the character in its rig's own rest pose",
        items=[
            ("AUTO", "Auto", "Where the scan stands otherwise than the rig"),
            ("ALWAYS", "Always", "Also where the scan stands as the rig does"),
            ("NEVER", "Never", "The scan's pose becomes the rest pose"),
        ],
        get=callbacks.get_pose,
        set=callbacks.set_pose,
        options=set(),
    ),
    **setting_properties(set()),
    **task_properties(set()),
)
class SnugfitScene(bpy.types.PropertyGroup):
    """The panel's settings."""


@with_properties(
    tool=props.EnumProperty(
        name="Tool", description="What a drag does", items=[(name, *words) for name, words in TOOLS.items()]
    ),
    radius=props.IntProperty(name="Radius", description="Of the brush", default=50, min=4, max=500, subtype="PIXEL"),
    strength=props.FloatProperty(
        name="Strength", description="Of the brush", default=0.5, min=0.01, max=1, subtype="FACTOR"
    ),
    mirror=props.BoolProperty(name="Mirror", description="The other side of a symmetric source follows"),
    hide_parts=props.BoolProperty(
        name="Hide Parts",
        description="While picking and refining, take eyeballs, lashes, teeth and carried objects out of the way",
        update=callbacks.redraw,
    ),
    wire=props.BoolProperty(
        name="Wire", description="Draw every edge. Off: only the outlines", default=True, update=callbacks.redraw
    ),
    **{name: _setting_property(FIELDS[name], set()) for name in LIVE_SETTINGS},
)
class SnugfitSteering(bpy.types.PropertyGroup):
    """For picking and Refine. They are on the window manager, where a change makes no undo step and is not saved."""


CLASSES = (
    SnugfitSteering,
    SnugfitBackup,
    SnugfitPoint,
    SnugfitPair,
    SnugfitCurve,
    SnugfitObject,
    SnugfitKey,
    SnugfitMesh,
    SnugfitScene,
)
OWNERS: dict[Any, Any] = {
    bpy.types.Scene: SnugfitScene,
    bpy.types.Object: SnugfitObject,
    bpy.types.Mesh: SnugfitMesh,
    bpy.types.WindowManager: SnugfitSteering,
}


def attach() -> None:
    for owner, kind in OWNERS.items():
        owner.snugfit = props.PointerProperty(type=kind)


def detach() -> None:
    for owner in OWNERS:
        del owner.snugfit
