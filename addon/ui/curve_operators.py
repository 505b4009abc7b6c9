"""The operators on the list of curves."""

from pathlib import Path
from typing import Any

import bpy
from bpy import props
from bpy.types import Context, OperatorProperties
from bpy_extras.io_utils import ExportHelper, ImportHelper

from ...core.errors import InputError
from ..data import objects
from ..scene.guides import curves
from ..scene.guides.listing import CURVES
from ..scene.guides.points import Shape
from ..scene.storage.stored import with_properties
from .base import Action, redraw, refuse, why_not_now
from .fit_operators import FRESH, SOURCE, TARGET
from .landmark_operators import CSV_FILES, why_no_pair


class OnCurves(Action):
    @classmethod
    def why_not(cls, context: Context) -> str:
        return why_no_pair(context) or ("" if CURVES.of(*objects.guided()) else "There are no curves.")


@with_properties(source=SOURCE, target=TARGET)
class SNUGFIT_OT_curves_from_edges(Action, bpy.types.Operator):
    """Make a curve of each path or loop of the source's selected edges. Draw Curves then asks for their lines"""

    bl_idname = "snugfit.curves_from_edges"
    bl_label = "From Selected Edges"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return context.mode == "EDIT_MESH" or refuse(cls, why_not_now(context))

    def run(self, context: Context) -> None:
        source, target = self.pair(guided=True)
        if context.mode != "OBJECT":  # Edit Mode's undo steps would not hold the curves.
            bpy.ops.object.mode_set(mode="OBJECT")
        self.report({"INFO"}, f"Curves added: {curves.add_selected_edges(source, target)}. Now draw their lines")
        redraw(context)


@with_properties(
    everything=props.BoolProperty(name="All", description="Delete every curve for this target", options=FRESH)
)
class SNUGFIT_OT_remove_curve(OnCurves, bpy.types.Operator):
    """Delete the selected curve"""

    bl_idname = "snugfit.remove_curve"
    bl_label = "Delete Curve"

    @classmethod
    def description(cls, context: Context, properties: OperatorProperties) -> str:
        return "Delete every curve for this target" if properties.everything else str(cls.__doc__)

    def run(self, context: Context) -> None:
        source, target = objects.guided()
        CURVES.remove(source, (CURVES.of if self.everything else CURVES.selected)(source, target))
        redraw(context)


class SNUGFIT_OT_erase_line(OnCurves, bpy.types.Operator):
    """Erase the selected curve's line on the target, to draw it again"""

    bl_idname = "snugfit.erase_line"
    bl_label = "Erase Line"

    def run(self, context: Context) -> None:
        curves.selected(*objects.guided()).line.clear()
        redraw(context)


class SNUGFIT_OT_mirror_curve(OnCurves, bpy.types.Operator):
    """Add the selected curve's path on the other side of a symmetric source"""

    bl_idname = "snugfit.mirror_curve"
    bl_label = "Mirror Curve"

    def run(self, context: Context) -> None:
        from ...core.mesh.analysis.mirror import find_mirror

        source, target = objects.guided()
        shape = Shape.of_source(source)
        if (mirror := find_mirror(shape.vertices)) is None:
            raise InputError("The source is not symmetric. Draw the other side yourself.")
        if not curves.add_mirror_image(source, target, curves.selected(source, target), shape, mirror):
            raise InputError("That path is its own mirror image, has none, or has it in the list. Select another.")
        redraw(context)


class SNUGFIT_OT_reuse_curves(Action, bpy.types.Operator):
    """Take the source's paths from the last scan's curves. Then Draw Curves asks only for their lines"""

    bl_idname = "snugfit.reuse_curves"
    bl_label = "Reuse Source Paths"

    @classmethod
    def why_not(cls, context: Context) -> str:
        return why_no_pair(context)

    def run(self, context: Context) -> None:
        curves.reuse_paths(*objects.guided())
        redraw(context)


@with_properties(
    source=SOURCE,
    target=TARGET,
    filter_glob=CSV_FILES,
    source_only=props.BoolProperty(
        name="Source Paths Only", description="Leave out the lines, to draw them on another scan", options=FRESH
    ),
)
class SNUGFIT_OT_import_curves(Action, bpy.types.Operator, ImportHelper):  # type: ignore[misc]
    """Add the curves of a CSV file of curve,vertex,x,y,z. Positions are in the target's own coordinates"""

    bl_idname = "snugfit.import_curves"
    bl_label = "Import Curves"

    def run(self, context: Context) -> None:
        source, target = self.pair(guided=True)
        count = curves.import_curves(source, target, Path(bpy.path.abspath(self.filepath)), self.source_only)
        self.report({"INFO"}, f"Imported {count} curves")
        redraw(context)

    def draw(self: Any, context: Context) -> None:
        self.layout.prop(self, "source_only")


@with_properties(source=SOURCE, target=TARGET, filter_glob=CSV_FILES)
class SNUGFIT_OT_export_curves(Action, bpy.types.Operator, ExportHelper):  # type: ignore[misc]
    """Save the curves as the CSV file that the command line reads"""

    bl_idname = "snugfit.export_curves"
    bl_label = "Export Curves"
    bl_options = set()
    filename_ext = ".csv"

    def run(self, context: Context) -> None:
        source, target = self.pair(guided=True)
        curves.export_curves(source, target, Path(bpy.path.abspath(self.filepath)))

    def draw(self, context: Context) -> None:
        pass


CLASSES = (
    SNUGFIT_OT_curves_from_edges,
    SNUGFIT_OT_remove_curve,
    SNUGFIT_OT_erase_line,
    SNUGFIT_OT_mirror_curve,
    SNUGFIT_OT_reuse_curves,
    SNUGFIT_OT_import_curves,
    SNUGFIT_OT_export_curves,
)
