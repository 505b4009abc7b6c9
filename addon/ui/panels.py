"""The sidebar."""

import textwrap
from pathlib import Path
from typing import Any

import bpy
from bpy.types import Context, Object, UILayout

from ...core.errors import InputError
from ..data import objects
from ..data.access import mesh_of, panel, preferences, record_of, stored, view_layer, window_manager
from ..editing import keys
from ..options import LIVE_SETTINGS, OF_A_COLLECTION, SOURCE_GROUPS
from ..problems import scipy_problem
from ..scene.character import family, skinning
from ..scene.guides import points
from ..scene.guides.listing import PAIRS, scan_of
from ..scene.results import playback
from . import figures, picking
from .activity import refining, running
from .base import Outcome
from .landmark_operators import why_no_pair

BUTTONS = {"SINGLE": "fit", "BLENDSHAPES": "blendshapes", "SEQUENCE": "track", "ATLAS": "atlas", "REFIT": "refit"}
OFFER = "Under Hair and Clothes on."  # How the note ends that a button answers.
LETTER_WIDTH = 6.3  # Pixels, on the generous side.


def paragraph(layout: Any, context: Any, text: str, icon: str = "INFO") -> None:
    """Blender's labels do not wrap."""
    width = context.region.width / preferences().system.ui_scale - 85
    column = layout.column(align=True)
    column.scale_y = 0.8
    for number, line in enumerate(textwrap.wrap(text, max(int(width / LETTER_WIDTH), 12))):
        column.label(text=line, icon="BLANK1" if number else icon)


def figure_rows(layout: bpy.types.UILayout, rows: list[tuple[str, str]]) -> None:
    column = layout.column(align=True)
    column.scale_y = 0.8
    for name, value in rows:
        row = column.split(factor=0.5)
        row.label(text=name)
        row.label(text=value)


def why_not_fit(context: Context) -> str:
    choices = panel(context)
    try:
        if choices.task in OF_A_COLLECTION and choices.collection is None:
            return "Pick the collection that holds the scans."
        if objects.is_refitting():
            objects.choose_clothes()
            objects.guided()
        elif (
            source := objects.choose_source() if choices.task in OF_A_COLLECTION else objects.choose()[0]
        ).mode != "EDIT":
            objects.check_source(source)
    except InputError as error:
        return str(error)
    return ""


DOCS = Path(__file__).parents[2] / "docs"
MANUAL = DOCS / "index.html"  # The extension has its pages as HTML.


class SNUGFIT_OT_manual(bpy.types.Operator):
    bl_idname = "snugfit.manual"
    bl_label = "Manual"
    bl_description = "Open Snugfit's manual, which is installed with it"

    def execute(self, context: bpy.types.Context) -> Outcome:
        return bpy.ops.wm.url_open(url=MANUAL.as_uri()) if MANUAL.exists() else bpy.ops.wm.path_open(filepath=str(DOCS))


class Sidebar:
    bl_space_type: Any = "VIEW_3D"
    bl_region_type: Any = "UI"
    bl_category = "Snugfit"
    layout: Any


class Section(Sidebar):
    bl_parent_id = "SNUGFIT_PT_main"
    bl_options: Any = {"DEFAULT_CLOSED"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        return not scipy_problem() and not refining


class SNUGFIT_PT_main(Sidebar, bpy.types.Panel):
    bl_label = "Snugfit"

    def draw_header_preset(self, context: Context) -> None:
        self.layout.operator("snugfit.manual", text="", icon="HELP", emboss=False)

    def draw(self, context: Context) -> None:
        layout, choices = self.layout, panel(context)
        if problem := scipy_problem():
            paragraph(layout, context, problem, "ERROR")
            return
        if refining:
            self._steering(context)
            return
        column = layout.column()
        refits = objects.is_refitting()
        for name in (
            "source",
            *["body"] * refits,
            "collection" if choices.task in OF_A_COLLECTION else "target",
            "task",
        ):
            row = column.split(factor=0.28)
            row.label(text=choices.bl_rna.properties[name].name)
            row, toggle = row.row(align=True), f"{name}_is_collection" * (name in ("target", *["source"] * refits))
            row.prop(choices, f"{name}_collection" if toggle and getattr(choices, toggle) else name, text="")
            if toggle:
                row.prop(choices, toggle, text="", icon="OUTLINER_COLLECTION")
        if refits:
            column.prop(choices, "follow_keys")
            self._buttons(context)
            return
        if choices.task == "BLENDSHAPES":
            column.prop(choices, "remove_motion")
        elif choices.task == "SEQUENCE":
            row = column.row(align=True)
            row.prop(context.scene, "frame_start", text="Start")
            row.prop(context.scene, "frame_end", text="End")

        column = layout.column(align=True)
        for name in LIVE_SETTINGS:
            column.prop(choices, name)
        layout.prop(choices, "symmetric")
        layout.prop(choices, "under_cover")
        if choices.task not in OF_A_COLLECTION and (choices.solve_pose or skinning.rig_of(objects.shown_source())):
            row = layout.split(factor=0.45)
            row.label(text="Solve Pose")
            row.prop(choices, "pose", text="")
        self._buttons(context)

    def _steering(self, context: Context) -> None:
        layout, controls = self.layout, stored(window_manager())
        layout.column(align=True).prop(controls, "tool", expand=True)
        for names in (
            ("radius", "strength") if controls.tool != "GRAB" else (),
            LIVE_SETTINGS,
            ("mirror", "hide_parts", "wire"),
        ):
            column = layout.column(align=True)
            for name in names:
                column.prop(controls, name)
        paragraph(layout, context, "Enter keeps the result. Esc leaves all as it was.")

    def _buttons(self, context: Context) -> None:
        layout, task = self.layout, panel(context).task
        if running:
            progress = running[0].progress
            layout.progress(factor=progress.share, text=progress.text)
            layout.label(text="Esc cancels")
            return
        if task == "SINGLE" and objects.lone_scan():
            row = layout.row()
            row.scale_y = 1.6
            row.operator("snugfit.person", icon="OUTLINER_OB_ARMATURE")
            layout.prop(panel(context), "rig")
            paragraph(layout, context, "To fit a mesh of your own, pick it as the Source.")
            return
        reason = why_not_fit(context)
        column = layout.column(align=True)
        column.enabled = not reason
        row = column.row(align=True)
        row.scale_y = 1.6
        is_part = task == "SINGLE" and context.mode == "EDIT_MESH"
        row.operator(f"snugfit.{BUTTONS[task]}", **({"text": "Fit the Selection"} if is_part else {}))
        if task == "SINGLE" and not is_part:
            row = column.row(align=True)
            row.operator("snugfit.fit", text="Align Only").align_only = True
            row.operator("snugfit.refine")
        if reason:
            paragraph(layout, context, reason)
        if reason and (source := objects.shown_source()) and objects.shares_mesh(source):
            layout.operator("snugfit.make_single_user")


class SNUGFIT_PT_result(Section, bpy.types.Panel):
    bl_label = "Result"
    bl_options: Any = set()

    @classmethod
    def poll(cls, context: Context) -> bool:
        source = objects.shown_source()
        return super().poll(context) and source is not None and bool(record_of(source).made_keys)

    def draw(self, context: Any) -> None:
        layout, scene, source = self.layout, context.scene, objects.choose_source()
        if stored(source).displayed:
            row = layout.split(factor=0.35)
            row.label(text=layout.enum_item_name(stored(source), "display", stored(source).display))
            row.row().prop(stored(source), "display", expand=True, icon_only=True)
        if report := figures.report_of(source):
            for number, warning in enumerate(report["warnings"]):
                paragraph(box := layout.box(), context, warning, "ERROR")
                if number in report.get("placed", ()):
                    box.operator("snugfit.show_place", icon="ZOOM_SELECTED").warning = number
            for note in report.get("notes", ()):
                paragraph(layout, context, note)
                if note.endswith(OFFER):
                    layout.operator("snugfit.fit", text="Fit Under Hair and Clothes").under_cover = True
            figure_rows(layout, figures.summary(scene, report))
            if report.get("crossings") and "placed" in report:
                layout.operator("snugfit.show_place", text="Select Crossings", icon="FACESEL").warning = -1
        if animated := keys.made(source, keys.ANIMATED):
            frame = round(playback.shown_frame(source))
            reached = [record.label for record in animated if record.frame <= frame]
            row = layout.row(align=True)
            row.prop(scene.snugfit, "scrub", text=reached[-1] if reached else "Untouched", slider=True)
            row.operator("snugfit.play", text="", icon="PLAY")
        single = bool(keys.made(source, {keys.ITERATION}))
        if single and keys.HEAT_MAPS["DISTANCE"] in mesh_of(source).attributes:
            layout.row().prop(scene.snugfit, "heat_map", expand=True)
        layout.prop(scene.snugfit, "show_plot")
        row = layout.row(align=True)
        if single:
            row.operator("snugfit.apply", icon="CHECKMARK")
        row.operator("snugfit.clear", icon="X")


class SNUGFIT_UL_landmarks(bpy.types.UIList):
    def draw_item(  # type: ignore[override]
        self, context: Context, layout: UILayout, data: Any, pair: Any, icon: int, active: object, name: str
    ) -> None:
        source = data.id_data
        number = PAIRS.of(source, scan_of(pair)).index(pair) + 1
        graph = view_layer().depsgraph
        if points.looks_broken(pair.on_source, source.data) or (
            points.is_mesh(pair.target) and points.looks_broken(pair.on_target, pair.target.evaluated_get(graph).data)
        ):
            layout.label(text=f"{number}  mesh was edited", icon="ERROR")
        elif not pair.on_target.placed:
            layout.label(text=f"{number}  needs a partner")
        else:
            layout.label(text=f"{number}  {pair.name}" if pair.name else f"Pair {number}")
        layout.prop(pair, "enabled", text="")

    def draw_filter(self, context: Any, layout: UILayout) -> None:
        pass

    def filter_items(self, context: Any, data: Any, name: str) -> Any:
        target = objects.picked()[1]
        return [self.bitflag_filter_item * (scan_of(pair) == target) for pair in data.landmarks], []


class SNUGFIT_PT_landmarks(Section, bpy.types.Panel):
    bl_label = "Landmarks"
    bl_options: Any = set()

    def draw(self, context: Context) -> None:
        layout, choices = self.layout, panel(context)
        if picking.active and picking.active[0].bl_idname == "SNUGFIT_OT_pick_landmarks":
            paragraph(layout, context, f"{picking.active[0].prompt}. Esc when done.", "EYEDROPPER")
        else:
            column = layout.column(align=True)
            column.operator("snugfit.pick_landmarks", icon="EYEDROPPER")
            row = column.row(align=True)
            row.enabled = not why_no_pair(context)
            row.operator("snugfit.find_features", icon="VIEWZOOM")
        if why_no_pair(context):
            return
        row = layout.row()
        row.prop(choices, "mirror_landmarks")
        row.prop(choices, "show_landmarks")
        if picking.active:
            layout.prop(stored(window_manager()), "hide_parts")
        source, target = objects.guided()
        if PAIRS.of(source, target):
            row = layout.row()
            row.template_list(
                "SNUGFIT_UL_landmarks", "", stored(source), "landmarks", stored(source), "active_landmark", rows=3
            )
            column = row.column(align=True)
            column.operator("snugfit.remove_landmark", text="", icon="REMOVE")
            column.operator("snugfit.remove_landmark", text="", icon="TRASH").everything = True
        elif PAIRS.reusable(source, target):
            layout.operator("snugfit.reuse_landmarks")
        row = layout.row(align=True)
        row.operator("snugfit.import_landmarks", text="Import", icon="IMPORT")
        row.operator("snugfit.export_landmarks", text="Export", icon="EXPORT")
        row.operator("snugfit.import_points", text="", icon="POINTCLOUD_DATA")


class SNUGFIT_PT_carry(Section, bpy.types.Panel):
    bl_label = "Carry Along"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return super().poll(context) and panel(context).task == "SINGLE" and bool(_carried())

    def draw_header(self, context: Context) -> None:
        self.layout.prop(panel(context), "carry", text="")

    def draw(self, context: Context) -> None:
        column = self.layout.column(align=True)
        column.active = panel(context).carry
        for item in _carried():
            row = column.split(factor=0.6, align=True)
            row.label(text=item.name, icon=f"OUTLINER_OB_{item.type.replace('GPENCIL', 'GREASEPENCIL')}")
            row.prop(stored(item), "carry_as", text="")


def _carried() -> list[Object]:
    source, target = objects.shown_source(), objects.picked()[1]
    return family.family_of(source, list(getattr(target, "all_objects", [target]))) if source else []


class SNUGFIT_PT_regions(Section, bpy.types.Panel):
    bl_label = "Regions"
    bl_order = 2

    def draw(self, context: Context) -> None:
        choices, (source, target) = panel(context), objects.picked()
        on_target = ["ignore_group", *["skin_group"] * (choices.under_cover or source is None)]
        sides = [("source", source, list(SOURCE_GROUPS.values())), ("target", target, on_target)]
        for title, item, names in [("source", source, ["rigid_group"])] if objects.is_refitting() else sides:
            column = self.layout.column()
            column.label(text=f"On the {title}" if item else f"Pick a {title} first")
            for name in names if item else ():
                row = column.split(factor=0.42)
                row.label(text=choices.bl_rna.properties[name].name)
                if points.is_mesh(item):
                    row.prop_search(choices, name, item, "vertex_groups", text="")
                else:
                    row.prop(choices, name, text="")


class FitSection(Section):
    """One that a refit has no use for."""

    @classmethod
    def poll(cls, context: Context) -> bool:
        return super().poll(context) and not objects.is_refitting()


class SNUGFIT_PT_bake(FitSection, bpy.types.Panel):
    bl_label = "The Scan's Look"
    bl_order = 2

    def draw(self, context: Context) -> None:
        layout, choices = self.layout, panel(context)
        reason = why_not_fit(context) if choices.task == "BLENDSHAPES" else why_no_pair(context)
        layout.prop(choices, "bake_size")
        layout.prop(choices, "bake_displacement")
        column = layout.column(align=True)
        column.enabled = not reason
        column.operator("snugfit.bake")
        if choices.task == "SEQUENCE":
            column.operator("snugfit.bake_take")
            layout.prop(choices, "bake_folder", text="")
        elif choices.task == "BLENDSHAPES":
            column.operator("snugfit.bake_blendshapes")
        if reason:
            paragraph(layout, context, reason)


class SNUGFIT_PT_transfer(FitSection, bpy.types.Panel):
    bl_label = "Transfer"
    bl_order = 2

    def draw(self, context: Context) -> None:
        layout, choices = self.layout, panel(context)
        layout.grid_flow(columns=2, row_major=True, align=True).prop(choices, "what")
        layout.prop(choices, "overwrite")
        row = layout.row()
        row.enabled = not (reason := why_no_pair(context))
        row.operator("snugfit.transfer")
        if reason:
            paragraph(layout, context, reason)


class SNUGFIT_PT_advanced(FitSection, bpy.types.Panel):
    bl_label = "Advanced"
    bl_order = 2

    def draw(self, context: Context) -> None:
        layout, choices = self.layout, panel(context)
        row = layout.row(align=True)
        row.menu("SNUGFIT_MT_presets", text=bpy.types.SNUGFIT_MT_presets.bl_label)  # type: ignore[attr-defined]
        row.operator("snugfit.add_preset", text="", icon="ADD")
        row.operator("snugfit.add_preset", text="", icon="REMOVE").remove_active = True
        row = layout.split(factor=0.28)
        row.label(text="Method")
        row.prop(choices, "method", text="")
        layout.prop(choices, "from_present")
        layout.prop(choices, "search")
        layout.prop(choices, "scaling")
        layout.prop(choices, "allow_mirror")
        row = layout.split(factor=0.28)
        row.label(text="Side")
        row.prop(choices, "side", text="")
        layout.prop(choices, "match_all")
        layout.prop(choices, "open_eyes")
        layout.prop(choices, "subdivided")
        row = layout.split(factor=0.28)
        row.label(text="Keep")
        row.prop(choices, "keep", text="")
        if choices.keep == "NTH":
            layout.prop(choices, "nth")
        column = layout.column(align=True)
        for name in ("point_weight", "rigid_weight", "arap_weight", "plane_weight", "damping", "iterations"):
            if choices.method != "COARSE_TO_FINE" or name not in ("rigid_weight", "iterations"):
                column.prop(choices, name)


CLASSES = (
    SNUGFIT_OT_manual,
    SNUGFIT_UL_landmarks,
    SNUGFIT_PT_main,
    SNUGFIT_PT_result,
    SNUGFIT_PT_landmarks,
    SNUGFIT_PT_carry,
    SNUGFIT_PT_regions,
    SNUGFIT_PT_bake,
    SNUGFIT_PT_transfer,
    SNUGFIT_PT_advanced,
)
