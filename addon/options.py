"""The settings that only exist in Blender, and all settings together, by name."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from ..core.settings import Settings, check_settings, setting

KEEP = {
    "all": ("Every Iteration", "Keep a shape key for each iteration"),
    "nth": ("Every Nth", "Keep a shape key for every nth iteration, and for the last"),
    "last": ("Only the Last", "Keep one shape key, for the finished fit"),
}
SOURCE_GROUPS = {
    "pin": "pin_group",
    "dont_match": "dont_match_group",
    "stiffness": "stiffness_group",
    "rigid": "rigid_group",
}
SHAPES_FOR = {
    "fit": ("Guide the Fit", "Bend the surface on from the mix of shape keys"),
    "sliders": ("Only Set Sliders", "Set the keys' values and do not bend. Over an animation, keyframe them"),
    "neutral": ("Make a Neutral", "Fit, and then take the keys' share out again, as for a scan that smiles"),
}
TOOLS = {
    "GRAB": ("Grab", "Drag a point over the scan. It stays as a landmark"),
    "RELAX": ("Relax", "Even out bunched or folded edges"),
    "PIN": ("Freeze", "Hold what is right. Paints the Pin group"),
    "STIFFNESS": ("Stiffen", "Keep the template's own shape. Paints the Stiffness group"),
    "DONT_MATCH": ("Don't Match", "Lift off hair or a collar. Paints the Don't Match group"),
    "IGNORE": ("Ignore", "Brush out the scan's hair, collar or stand. Paints the target's Ignore group"),
}
TRANSFERRED = {
    "shape_keys": ("Shape Keys", "In the source's own shape, frame and size"),
    "vertex_groups": ("Groups", "Vertex groups, such as a rig's weights"),
    "uvs": ("UVs", "UV maps, with sharp seams"),
    "colors": ("Colors", "Color attributes"),
}
RIGS = {
    "game": ("Game Engine", "Bones named as Unreal's mannequin has them: pelvis, spine_01, thigh_l"),
    "mixamo": ("Mixamo", "Bones named as Mixamo has them: mixamorig:Hips, mixamorig:LeftUpLeg"),
}
NEUTRAL = "Neutral"  # The label of a fit's last shape, if that takes the solved shape keys out of the one before it.
EYES_OPEN = "Eyes Open"  # The same, if it only opens the eyes.
OF_A_COLLECTION = ("BLENDSHAPES", "ATLAS")  # The tasks that fit to each of its scans.
OF_A_REFIT = ("stiffness", "detail", "under_cover", "find_features", "rigid_group")  # The settings that it has.
LIVE_SETTINGS = ("stiffness", "detail", "offset")
BAKE_SIZE: dict[str, Any] = {"default": 2048, "min": 16, "max": 16384}  # Pixels along a side.


@dataclass(frozen=True, kw_only=True)
class Options:
    keep: str = setting("all", "Keep", "Which iterations become shape keys", choices=KEEP)
    nth: int = setting(5, "N", "With Every Nth, the iterations from one shape key to the next", low=1, high=1000)
    from_present: bool = setting(
        False, "From Present Shape", "Carry on from the shape that is shown, with your edits, not from the template"
    )
    carry: bool = setting(True, "Carry", "Take along the source's children, its armature, and that one's other meshes")
    subdivided: bool = setting(
        True, "Fit Subdivided", "Put the surface of a Subdivision Surface modifier on the target, and not its cage"
    )
    solve_pose: bool | None = setting(
        None,
        "Solve Pose",
        "Find the scan's pose, and give back the character in its rig's own rest pose. "
        "Left to itself, it does so where the scan stands otherwise than the rig",
    )
    open_eyes: bool = setting(True, "Open Eyes", "Where the scan's eyes are shut, open them by the source's blink key")
    find_features: bool = setting(
        True, "Find Features", "Look for a face, a body and hands on both meshes, and let them guide the fit"
    )
    use_shapes: bool = setting(
        False, "Use Shape Keys", "Solve for the values of the source's own shape keys, each within its slider's range"
    )
    shapes_for: str = setting("fit", "To", "What the solved shape keys are used for", choices=SHAPES_FOR)
    pin_group: str = setting("", "Pin", "Vertex group of the source that does not move")
    dont_match_group: str = setting(
        "", "Don't Match", "Vertex group of the source that is only carried along, like the inside of the mouth"
    )
    stiffness_group: str = setting(
        "", "Stiffness", "Vertex group of the source that resists bending and stretching more"
    )
    rigid_group: str = setting("", "Rigid", "Vertex group of the source whose parts move as solid pieces, like teeth")
    ignore_group: str = setting("", "Ignore", "Vertex group of the target that is not matched, like hair or a stand")
    skin_group: str = setting(
        "",
        "Skin",
        "Under hair and clothes: vertex group of the target that is bare skin, though it was taken for cover",
    )

    def __post_init__(self) -> None:
        check_settings(self)


@dataclass(frozen=True)
class PersonOptions:
    rig: str = "game"
    ignore_group: str = ""
    skin_group: str = ""


FIELDS = {entry.name: entry for entry in (*fields(Settings), *fields(Options))}


def split(values: Mapping[str, Any]) -> tuple[Settings, Options]:
    """Checked settings from values by name. Choices may come in Blender's capitals."""

    def of(kind: type) -> dict[str, Any]:
        given = {entry.name: values[entry.name] for entry in fields(kind) if entry.name in values}
        return {name: value.lower() if "choices" in FIELDS[name].metadata else value for name, value in given.items()}

    return Settings(**of(Settings)), Options(**of(Options))
