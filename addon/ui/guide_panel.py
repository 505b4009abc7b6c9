"""The sidebar's section on what guides a fit besides shape: features, colour, shape keys and curves."""

from typing import Any

import bpy
from bpy.types import Context, Object

from ..data import objects
from ..data.access import Scan, panel, stored
from ..options import OF_A_COLLECTION
from ..problems import features_problem
from ..scene.guides import points
from ..scene.guides.listing import CURVES, scan_of
from . import picking
from .landmark_operators import why_no_pair
from .panels import Section, paragraph


class SNUGFIT_UL_curves(bpy.types.UIList):
    def draw_item(self, context: Any, layout: Any, data: Any, curve: Any, icon: Any, active: Any, name: Any) -> None:  # type: ignore[override]
        broken = any(points.looks_broken(point, data.id_data.data) for point in curve.path)
        layout.prop(curve, "name", text="", emboss=False, icon="ERROR" if broken else "NONE")
        if len(curve.line) < 2:
            layout.label(text="needs a line")
        layout.prop(curve, "enabled", text="")

    def draw_filter(self, context: Any, layout: Any) -> None:
        pass

    def filter_items(self, context: Any, data: Any, name: Any) -> Any:
        target = objects.picked()[1]
        return [self.bitflag_filter_item * (scan_of(curve) == target) for curve in data.curves], []


class SNUGFIT_PT_guides(Section, bpy.types.Panel):
    bl_label = "Guides"
    bl_order = 1

    def draw(self, context: Context) -> None:
        layout, choices = self.layout, panel(context)
        layout.prop(choices, "find_features")
        if choices.find_features and (problem := features_problem()):
            paragraph(layout, context, problem)
        layout.prop(choices, "match_color")
        if choices.task != "ATLAS":
            layout.prop(choices, "use_shapes")
        if choices.use_shapes and choices.task not in OF_A_COLLECTION:
            layout.prop(choices, "shapes_for", text="")
        if picking.active and picking.active[0].bl_idname == "SNUGFIT_OT_draw_curves":
            paragraph(layout, context, f"{picking.active[0].prompt}. Esc when done.", "GREASEPENCIL")
        else:
            column = layout.column(align=True)
            column.operator("snugfit.draw_curves", icon="GREASEPENCIL")
            column.operator("snugfit.curves_from_edges", icon="EDGESEL")
        if not why_no_pair(context):
            self._list(*objects.guided())

    def _list(self, source: Object, target: Scan) -> None:
        layout = self.layout
        if CURVES.of(source, target):
            row = layout.row()
            row.template_list("SNUGFIT_UL_curves", "", stored(source), "curves", stored(source), "active_curve", rows=4)
            column = row.column(align=True)
            column.operator("snugfit.remove_curve", text="", icon="REMOVE")
            column.operator("snugfit.remove_curve", text="", icon="TRASH").everything = True
            column.operator("snugfit.mirror_curve", text="", icon="MOD_MIRROR")
            column.operator("snugfit.erase_line", text="", icon="LOOP_BACK")
        elif CURVES.reusable(source, target):
            layout.operator("snugfit.reuse_curves")
        row = layout.row(align=True)
        row.operator("snugfit.import_curves", text="Import", icon="IMPORT")
        row.operator("snugfit.export_curves", text="Export", icon="EXPORT")


CLASSES = (SNUGFIT_UL_curves, SNUGFIT_PT_guides)
