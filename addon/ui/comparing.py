"""Compare: its operators, and its section of the sidebar."""

import bpy
from bpy import props
from bpy.types import Context

from ...core.fitting.report import Report
from ..data import objects
from ..data.access import active_scene, panel, stored
from ..jobs.change import compare_objects
from ..jobs.progress import Job
from ..options import Options
from ..scene.results import change
from ..scene.storage.stored import setting_properties, task_properties, with_properties
from . import figures
from .base import Action
from .fit_operators import FRESH, SOURCE, TARGET, argument
from .landmark_operators import why_no_pair
from .modal import JobOperator
from .panels import FitSection, figure_rows, paragraph

SETTINGS = ("ignore_group", "find_features")


@with_properties(
    source=SOURCE,
    target=TARGET,
    mirror=props.BoolProperty(name="Mirror", description="Compare the source with its own mirror image", options=FRESH),
    stable_group=task_properties(FRESH)["stable_group"],
    **{name: setting_properties(FRESH)[name] for name in SETTINGS},
)
class SNUGFIT_OT_compare(JobOperator, bpy.types.Operator):
    """Color the source by how far the target lies outside or inside it, once they are aligned. Nothing is moved"""

    bl_idname = "snugfit.compare"
    bl_label = "Compare"

    def job(self, context: Context) -> Job[Report]:
        source, target = (self.chosen_source(), None) if self.mirror else self.pair()
        options = Options(**{name: argument(self, context, name) for name in SETTINGS})
        return compare_objects(source, target, argument(self, context, "stable_group"), options)

    def tell(self, report: Report) -> None:
        panel().heat_map = "NONE"  # Which would hide it.
        self.report({"INFO"}, f"Mean distance: {figures.length_text(active_scene(), report['mean_distance'])}")
        self.warn(report["warnings"])


@with_properties(source=SOURCE)
class SNUGFIT_OT_clear_comparison(Action, bpy.types.Operator):
    """Remove the comparison's map from the source"""

    bl_idname = "snugfit.clear_comparison"
    bl_label = "Clear Comparison"

    def run(self, context: Context) -> None:
        change.remove(self.chosen_source())


class SNUGFIT_PT_compare(FitSection, bpy.types.Panel):
    bl_label = "Compare"
    bl_order = 2

    def draw(self, context: Context) -> None:
        layout, source = self.layout, objects.shown_source()
        row = layout.row(align=True)
        pair = row.row(align=True)
        pair.enabled, row.enabled = not why_no_pair(context), source is not None
        pair.operator("snugfit.compare", text="With the Target")
        row.operator("snugfit.compare", text="Its Two Sides").mirror = True
        if source is None:
            return
        row = layout.split(factor=0.28)
        row.label(text="Stable")
        row.prop_search(panel(), "stable_group", source, "vertex_groups", text="")
        if change.is_shown(source) and (report := figures.parse_report(stored(source).comparison)):
            for warning in report["warnings"]:
                paragraph(layout.box(), context, warning, "ERROR")
            for note in report["notes"]:
                paragraph(layout, context, note)
            figure_rows(layout, figures.change_summary(active_scene(), report))
            layout.operator("snugfit.clear_comparison", text="Clear", icon="X")


CLASSES = (SNUGFIT_OT_compare, SNUGFIT_OT_clear_comparison, SNUGFIT_PT_compare)
