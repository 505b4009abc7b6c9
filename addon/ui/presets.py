"""Blender's own preset menu, for the settings that do not depend on the meshes."""

import bpy
from bl_operators.presets import AddPresetBase

from ..options import FIELDS

FOLDER = "snugfit"


class SNUGFIT_MT_presets(bpy.types.Menu):
    """Load saved settings"""

    bl_label = "Presets"
    preset_subdir = FOLDER
    preset_operator = "script.execute_preset"
    draw = bpy.types.Menu.draw_preset  # type: ignore[assignment]


class SNUGFIT_OT_add_preset(AddPresetBase, bpy.types.Operator):  # type: ignore[misc]
    """Save these settings as a preset, or remove the chosen preset"""

    bl_idname = "snugfit.add_preset"
    bl_label = "Add Preset"
    preset_menu = "SNUGFIT_MT_presets"
    preset_subdir = FOLDER
    preset_defines = ("snugfit = bpy.context.scene.snugfit",)
    preset_values = tuple(
        "snugfit.pose" if name == "solve_pose" else f"snugfit.{name}"
        for name in FIELDS
        if not name.endswith("_group") and name not in ("align_only", "from_present")
    )


CLASSES = (SNUGFIT_MT_presets, SNUGFIT_OT_add_preset)
