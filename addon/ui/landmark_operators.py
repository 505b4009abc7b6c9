"""The operators on the list of landmarks."""

from pathlib import Path
from typing import Any

import bpy
from bpy import props
from bpy.types import Context, Event, OperatorProperties
from bpy_extras.io_utils import ExportHelper, ImportHelper

from ...core.errors import InputError
from ..data import objects
from ..jobs.marking import mark_features
from ..jobs.progress import Job
from ..problems import features_problem
from ..scene.guides import landmarks
from ..scene.guides.listing import PAIRS
from ..scene.storage.stored import with_properties
from .base import Action, Outcome, redraw
from .fit_operators import FRESH, SOURCE, TARGET, settings_of
from .modal import JobOperator

CSV_FILES = props.StringProperty(default="*.csv;*.txt;*.tsv", options={"HIDDEN"})


def why_no_pair(context: Context) -> str:
    try:
        objects.guided()
    except InputError as error:
        return str(error)
    return ""


@with_properties(
    everything=props.BoolProperty(name="All", description="Delete every pair for this target", options=FRESH)
)
class SNUGFIT_OT_remove_landmark(Action, bpy.types.Operator):
    """Delete the selected pair"""

    bl_idname = "snugfit.remove_landmark"
    bl_label = "Delete Landmark"

    @classmethod
    def description(cls, context: Context, properties: OperatorProperties) -> str:
        return "Delete every pair for this target" if properties.everything else str(cls.__doc__)

    @classmethod
    def why_not(cls, context: Context) -> str:
        return why_no_pair(context) or ("" if PAIRS.of(*objects.guided()) else "There are no landmarks.")

    def run(self, context: Context) -> None:
        source, target = objects.guided()
        PAIRS.remove(source, (PAIRS.of if self.everything else PAIRS.selected)(source, target))
        redraw(context)


class SNUGFIT_OT_reuse_landmarks(Action, bpy.types.Operator):
    """Take the source's points from the last scan's landmarks. Then Pick asks only for their partners"""

    bl_idname = "snugfit.reuse_landmarks"
    bl_label = "Reuse Source Points"

    @classmethod
    def why_not(cls, context: Context) -> str:
        none = "The source has no landmarks for another target."
        return why_no_pair(context) or ("" if PAIRS.reusable(*objects.guided()) else none)

    def run(self, context: Context) -> None:
        landmarks.reuse_source_halves(*objects.guided())
        redraw(context)


@with_properties(
    source=SOURCE,
    target=TARGET,
    filter_glob=CSV_FILES,
    source_only=props.BoolProperty(
        name="Source Points Only", description="Leave out the positions, to pick them on another scan", options=FRESH
    ),
)
class SNUGFIT_OT_import_landmarks(Action, bpy.types.Operator, ImportHelper):  # type: ignore[misc]
    """Add the pairs of a CSV file of vertex,x,y,z. Positions are in the target's own coordinates"""

    bl_idname = "snugfit.import_landmarks"
    bl_label = "Import Landmarks"

    def run(self, context: Context) -> None:
        source, target = self.pair(guided=True)
        count = landmarks.import_pairs(source, target, Path(bpy.path.abspath(self.filepath)), self.source_only)
        self.report({"INFO"}, f"Imported {count} landmarks")
        redraw(context)

    def draw(self: Any, context: Any) -> None:
        self.layout.prop(self, "source_only")


@with_properties(source=SOURCE, target=TARGET, filter_glob=CSV_FILES)
class SNUGFIT_OT_export_landmarks(Action, bpy.types.Operator, ExportHelper):  # type: ignore[misc]
    """Save the pairs as the CSV file that the command line reads"""

    bl_idname = "snugfit.export_landmarks"
    bl_label = "Export Landmarks"
    bl_options = set()
    filename_ext = ".csv"

    def run(self, context: Context) -> None:
        source, target = self.pair(guided=True)
        landmarks.export_pairs(source, target, Path(bpy.path.abspath(self.filepath)))

    def draw(self, context: Context) -> None:
        pass


@with_properties(
    source=SOURCE,
    target=TARGET,
    filter_glob=props.StringProperty(default="*.csv;*.txt;*.xyz;*.json;*.fcsv;*.pp;*.tps", options={"HIDDEN"}),
    side=props.EnumProperty(
        name="Points On",
        items=[("SOURCE", "Source", "Each begins a pair"), ("TARGET", "Target", "They complete the pairs that wait")],
        options=FRESH,
    ),
)
class SNUGFIT_OT_import_points(Action, bpy.types.Operator, ImportHelper):
    """Make pairs of two lists of points, from 3D Slicer, MeshLab, Wrap, TPS or CSV: the source's, then the target's"""

    bl_idname = "snugfit.import_points"
    bl_label = "Import Point List"

    def invoke(self, context: Context, event: Event) -> Any:
        pairs = [] if why_no_pair(context) else PAIRS.of(*objects.guided())
        self.side = "SOURCE" if all(pair.on_target.placed or not pair.enabled for pair in pairs) else "TARGET"
        return ImportHelper.invoke(self, context, event)

    def run(self, context: Context) -> None:
        source, target = self.pair(guided=True)
        count = landmarks.import_points(source, target, Path(bpy.path.abspath(self.filepath)), self.side == "SOURCE")
        self.report({"INFO"}, f"Imported {count} points on the {self.side.lower()}")
        redraw(context)

    def draw(self: Any, context: Context) -> None:
        self.layout.prop(self, "side", expand=True)


@with_properties(source=SOURCE, target=TARGET)
class SNUGFIT_OT_find_features(JobOperator, bpy.types.Operator):
    """Look for a face, a body and hands on both meshes, and add what is found as landmarks and curves"""

    bl_idname = "snugfit.find_features"
    bl_label = "Find Landmarks"

    @classmethod
    def why_not(cls, context: Context) -> str:
        return features_problem()

    def job(self, context: Context) -> Job[tuple[str, list[str]]]:
        source, target = self.pair(guided=True)
        return mark_features(source, target, *settings_of(self, context))

    def tell(self, outcome: Any) -> None:
        self.report({"INFO"}, outcome[0])
        self.warn(outcome[1])

    def ended(self, context: Context, outcome: object) -> Outcome:
        self.tell(outcome)
        return {"FINISHED"}


CLASSES = (
    SNUGFIT_OT_find_features,
    SNUGFIT_OT_import_points,
    SNUGFIT_OT_remove_landmark,
    SNUGFIT_OT_reuse_landmarks,
    SNUGFIT_OT_import_landmarks,
    SNUGFIT_OT_export_landmarks,
)
