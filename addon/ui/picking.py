"""Picks and drags landmarks in the viewport."""

from typing import Any

import bpy
from bpy.types import Context, Event, Object, Region
from bpy_extras import view3d_utils
from mathutils import Vector

from ...core.errors import InputError
from ..data import objects
from ..data.access import Scan, panel, preferences, stored, window_manager
from ..data.objects import Handle
from ..data.visibility import Visibility
from ..scene.character import family
from ..scene.guides import points
from ..scene.guides.picker import SOURCE, TARGET, Picker
from .activity import refining
from .base import Action, Outcome, redraw
from .landmark_operators import why_no_pair

GRAB_RADIUS = 10  # Pixels.
DRAG_FROM = 3  # Pixels. A press that moves less is a click.

active: list[Any] = []  # The running operator, for the panel and the overlay to ask.


class Picking(Action):
    """Clicks on the source and the target by turns. A subclass has `make_picker`, `_handle` and `_turn`."""

    bl_options = set()  # Each edit is an undo step of its own.
    ending = {"ESC", "RIGHTMOUSE"}
    draws_skin = False

    @classmethod
    def why_not(cls, context: Context) -> str:
        return "Already picking. Press Esc to finish." if active else why_no_pair(context)

    def run(self, context: Context) -> None:
        raise InputError("Picking needs a viewport. In a script, use snugfit.import_landmarks or import_curves.")

    def invoke(self, context: Any, event: Event) -> Outcome:
        try:
            source, target = objects.guided()
            self.picker = self.make_picker(source, target)
        except InputError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        choices = panel(context)
        choices.show_landmarks = True
        objects.remember(source, target)
        if choices.mirror_landmarks and self.picker.mirror is None:
            self.report({"WARNING"}, "The source is not symmetric, so Mirror has nothing to offer. Switch it off.")
        self.dragged, self.pressed, self.solo, self.prompt = None, None, _overlap(source, target), ""
        self.parts = {SOURCE: [Handle(source)], TARGET: list(map(Handle, objects.parts_of(target, source)))}
        scans = objects.parts_of(target, source)
        self.carried = [Handle(obj) for obj in family.family_of(source, scans) if obj.type != "ARMATURE"]
        self.visibility, self.controls = Visibility(), stored(window_manager())
        active.append(self)
        window_manager().modal_handler_add(self)
        self._show(context)
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> Outcome:
        try:
            if not active or context.mode != "OBJECT" or (event.type in self.ending and event.value == "PRESS"):
                self.cancel(context)
                return {"FINISHED"}
            if handled := (event.type, event.value) == ("H", "PRESS") and bool(viewport_under(context, event)):
                self.controls.hide_parts = not self.controls.hide_parts
            handled = handled or self._handle(context, event)
            if handled or "MOUSEMOVE" not in event.type or self.picker.skin_only != self.controls.hide_parts:
                self._show(context)
        except InputError as error:
            self.cancel(context)
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        return {"RUNNING_MODAL"} if handled else {"PASS_THROUGH"}

    def _show(self, context: Any) -> None:
        """Say whose turn it is, show it even if it was hidden, and where the two overlap, hide the other."""
        side, self.prompt, keys = self._turn()
        shown = {whose: whose == side or not self.solo for whose in self.parts}
        self.picker.skin_only = hiding = self.controls.hide_parts
        self.draws_skin = shown[SOURCE] and hiding and self.picker.has_islands  # In place of the object.
        self.visibility.set(self.parts[SOURCE], shown[SOURCE] and not self.draws_skin)
        self.visibility.set(self.parts[TARGET], shown[TARGET])
        self.visibility.hide_if(self.carried, hiding)
        context.workspace.status_text_set(
            f"{self.prompt}.   {keys}   H: hide parts   Tab: show both or one   Esc: done"
        )
        redraw(context)

    def _commit(self, name: str) -> None:
        self.visibility.restore()  # Or Undo would bring the hiding back.
        bpy.ops.ed.undo_push(message=name)

    def cancel(self, context: Context) -> None:
        self.visibility.restore()
        active.clear()
        for window in window_manager().windows:
            window.workspace.status_text_set(None)
        redraw(context)


class SNUGFIT_OT_pick_landmarks(Picking, bpy.types.Operator):
    """Click a point on the source, then its partner on the target. Drag a point to move it"""

    bl_idname = "snugfit.pick_landmarks"
    bl_label = "Pick Landmarks"
    ending = {*Picking.ending, "RET"}
    make_picker = Picker

    def _handle(self: Any, context: Any, event: Event) -> bool:
        """Whether the event was ours. All others go on, so the view can be orbited and the panel used."""
        if self.pressed and event.type == "LEFTMOUSE" and event.value == "RELEASE":
            (_, ray, grabbed), dragged, self.pressed, self.dragged = self.pressed, self.dragged, None, None
            # A click on a point of the target places another there, as where both eyelids go to one line.
            again = grabbed and grabbed[1] == SOURCE
            if dragged or (not again and self.picker.click(*ray, context.scene.snugfit.mirror_landmarks)):
                self._commit("Move Landmark" if dragged else "Place Landmark")
            return True
        region = viewport_under(context, event)
        if region is None or event.alt or event.ctrl or event.shift or event.oskey:
            return False
        mouse, ray = aim(region, event)
        if self.pressed and event.type == "MOUSEMOVE":
            if (mouse - self.pressed[0]).length > DRAG_FROM * context.preferences.system.ui_scale:
                self.dragged = self.pressed[2]
            if self.dragged:
                self.picker.move(*self.dragged, *ray)
        elif event.value != "PRESS":
            return False
        elif event.type == "LEFTMOUSE":
            self.pressed = mouse, ray, self._under(context, region, mouse)
        elif event.type in {"X", "DEL", "BACK_SPACE"}:
            under = self._under(context, region, mouse)
            if (index := under[0] if under else self.picker.waiting()) is not None:
                self.dragged = self.pressed = None
                self.picker.remove(index)
                self._commit("Delete Landmark")
        elif event.type == "TAB":
            self.solo = not self.solo
        else:
            return False
        return True

    def _under(self, context: Context, region: Any, mouse: Vector) -> tuple[int, str] | None:
        """The pair and side under the mouse. The source's points make way while a partner is being placed."""
        graph, found = context.evaluated_depsgraph_get(), []
        for side in (TARGET,) if self.picker.waiting() is not None else (SOURCE, TARGET):
            item = self.picker.handles[side].get()
            for index, pair in enumerate(self.picker.pairs):
                if getattr(pair, side).placed:
                    place = points.drawn_position(getattr(pair, side), item, graph)
                    pixel = view3d_utils.location_3d_to_region_2d(region, region.data, place)
                    if pixel and (pixel - mouse).length < GRAB_RADIUS * preferences().system.ui_scale:
                        found.append(((pixel - mouse).length, index, side))
        return min(found)[1:] if found else None

    def _turn(self) -> tuple[str, str, str]:
        """Whose turn it is, the prompt, and the keys."""
        waiting = self.picker.waiting()
        side = self.dragged[1] if self.dragged else SOURCE if waiting is None else TARGET
        prompt = "Click a point on the source" if waiting is None else f"Click point {waiting + 1} on the target"
        return side, prompt, "Drag: move   X: delete"


def aim(region: Any, event: Event) -> tuple[Vector, tuple[Vector, Vector]]:
    """The mouse in the region's pixels, and its ray."""
    mouse = Vector((event.mouse_x - region.x, event.mouse_y - region.y))
    origin = view3d_utils.region_2d_to_origin_3d(region, region.data, mouse[:])
    return mouse, (origin, view3d_utils.region_2d_to_vector_3d(region, region.data, mouse[:]))


@bpy.app.handlers.persistent
def unhide_before_saving(*_: object) -> None:
    for operator in (*active, *refining):
        operator.visibility.restore()


def _overlap(source: Object, target: Scan) -> bool:
    groups = [source], objects.parts_of(target, source)
    boxes = [[item.matrix_world @ Vector(corner) for item in group for corner in item.bound_box] for group in groups]
    return all(
        max(corner[axis] for corner in first) > min(corner[axis] for corner in second)
        for axis in range(3)
        for first, second in (boxes, boxes[::-1])
    )


def viewport_under(context: Any, event: Event) -> Region | None:
    """The 3D view's main region under the mouse, unless a sidebar, a header or the navigation gizmo lies over it."""
    for area in context.window.screen.areas:
        under = [
            region
            for region in area.regions
            if 0 <= event.mouse_x - region.x < region.width and 0 <= event.mouse_y - region.y < region.height
        ]
        if area.type == "VIEW_3D" and len(under) == 1 and under[0].type == "WINDOW":
            scale = preferences().system.ui_scale
            right = min(
                [region.x for region in area.regions if region.type == "UI" and region.width > 1]
                + [area.x + area.width]
            )
            on_gizmo = event.mouse_x > right - 90 * scale and event.mouse_y > area.y + area.height - 290 * scale
            return None if on_gizmo and area.spaces.active.show_gizmo_navigate else under[0]
    return None


CLASSES = (SNUGFIT_OT_pick_landmarks,)
