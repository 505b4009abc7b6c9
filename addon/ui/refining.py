"""Refine: the mouse and the keys that steer a live fit."""

import traceback
from typing import Any

import bpy
import numpy as np
from bpy.types import Context, Event
from bpy_extras import view3d_utils

from ...core.errors import InputError
from ...core.mesh.arrays import Array, length
from ..data.access import panel, preferences, stored, window_manager
from ..data.visibility import Visibility
from ..jobs.progress import Job
from ..jobs.refine import Refining, begin_refining
from ..jobs.steering import Mark
from ..options import LIVE_SETTINGS, TOOLS
from ..problems import explain
from . import framing, picking
from .activity import refining
from .base import Outcome, redraw
from .fit_operators import settings_of
from .landmark_operators import why_no_pair
from .modal import JobOperator

FRAME = 1 / 60  # Seconds between two looks at whether there is anything to do.
TOOL_KEYS = dict(zip(("ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX"), TOOLS, strict=True))
TOOL_HINTS = "1 Grab  2 Relax  3 Freeze  4 Stiffen  5 Don't Match  6 Ignore  "
HINTS = (
    "Tab: next tool   |   F [ ]: radius   Shift F: strength   Ctrl: invert   "
    "M: mirror   H: hide parts   W: wire   X: delete point   |   Ctrl Z: back   Enter: keep   Esc: cancel"
)
SWITCHES = {"M": "mirror", "H": "hide_parts", "W": "wire"}
SIZING = {"radius": 1.0, "strength": 1 / 200}  # Change per pixel, after F or Shift F.
BRACKET_STEP = 1.15


class SNUGFIT_OT_refine(JobOperator, bpy.types.Operator):
    """Steer the fit live: drag the mesh over the scan, and brush it. Fits first if there is no result"""

    bl_idname = "snugfit.refine"
    bl_label = "Refine"
    session: Any = None

    @classmethod
    def why_not(cls, context: Context) -> str:
        return "Finish picking first: press Esc." if picking.active else why_no_pair(context)

    def run(self, context: Context) -> None:
        raise InputError("Refine needs a viewport. In a script, use Fitter.live from snugfit.core.")

    def job(self, context: Context) -> Job[Refining]:
        source, target = self.pair()
        return begin_refining(source, target, *settings_of(self, context))

    def ended(self, context: Any, outcome: Refining) -> Outcome:
        self.session, self.visibility, self.controls = outcome, Visibility(), stored(window_manager())
        self.mouse, self.stroke, self.sizing, self.dab = None, "", None, None
        for name in LIVE_SETTINGS:
            setattr(self.controls, name, getattr(outcome.steering.settings, name))
        self.controls.mirror = panel().mirror_landmarks
        self.timer = window_manager().event_timer_add(FRAME, window=context.window)
        refining.append(self)
        framing.frame_if_lost(context, outcome.steering.positions)
        context.workspace.status_text_set(TOOL_HINTS * (not preferences().inputs.use_emulate_numpad) + HINTS)
        redraw(context)
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> Outcome:
        if self.session is None:
            return JobOperator.modal(self, context, event)
        if not refining:
            return {"CANCELLED"}
        pressed = event.type if event.value == "PRESS" and not self.sizing else ""
        if pressed == "ESC":
            self.cancel(context)
            return {"CANCELLED"}
        if pressed == "S" and (event.ctrl or event.oskey):  # The file must hold what is shown, so Refine ends first.
            ending = self._keep(context)
            return ending | {"PASS_THROUGH"} if "FINISHED" in ending else ending
        if pressed in ("RET", "NUMPAD_ENTER") or context.mode != "OBJECT":
            return self._keep(context)
        try:
            if event.type == "TIMER":
                self._tick(context)
            elif self._handle(context, event):
                redraw(context)
                return {"RUNNING_MODAL"}
        except Exception as error:  # What has been reached so far is kept.
            if not isinstance(error, InputError | MemoryError):
                traceback.print_exc()
            self.report({"WARNING"}, f"Refine has ended. {explain(error)}".replace("Nothing was changed. ", ""))
            return self._keep(context)
        return {"PASS_THROUGH"}

    def _tick(self, context: Context) -> None:
        steering = self.session.steering
        self.visibility.set([self.session.subject.handle], False)  # The overlay draws it as it is now.
        self.visibility.set(self.session.scans, True)
        self.visibility.hide_if(self.session.parts, self.controls.hide_parts)
        steering.skin_only = self.controls.hide_parts
        try:
            steering.set(**{name: getattr(self.controls, name) for name in LIVE_SETTINGS})
            if dab := self.dab:
                self.dab = None
                self.session.brush_out(*dab[1:4]) if dab[0] == "ignore" else steering.brush(*dab)
            if dab or not steering.settled:
                steering.step()
                redraw(context)
        except InputError as error:  # It was refused, and changed nothing.
            self.report({"WARNING"}, str(error))

    def _handle(self: Any, context: Context, event: Event) -> bool:
        """Whether the event was ours. All others go on, so the view can be orbited and the panel used."""
        steering, controls, kind = self.session.steering, self.controls, event.type
        if self.sizing:
            return self._size(event)
        if kind == "Z" and (event.ctrl or event.oskey):
            if event.value == "PRESS" and not event.shift:
                self.stroke = ""
                steering.undo()
            return True
        if kind == "LEFTMOUSE" and event.value == "RELEASE" and self.stroke:
            self.stroke = ""
            return True
        if (region := picking.viewport_under(context, event)) is None or event.alt:
            self.mouse = None
            return False
        self.mouse = region, np.array([event.mouse_x - region.x, event.mouse_y - region.y], float)
        if kind == "MOUSEMOVE":
            self._move(event)
            redraw(context)
            return bool(self.stroke)
        if event.value != "PRESS":
            return False
        if kind == "LEFTMOUSE":
            self._press(context, event)
        elif kind in TOOL_KEYS and not preferences().inputs.use_emulate_numpad:  # Then they turn the view.
            controls.tool = TOOL_KEYS[kind]
        elif kind == "TAB":
            controls.tool = list(TOOLS)[(list(TOOLS).index(controls.tool) + (-1 if event.shift else 1)) % len(TOOLS)]
        elif kind in ("LEFT_BRACKET", "RIGHT_BRACKET"):
            controls.radius = round(controls.radius * BRACKET_STEP ** (1 if kind == "RIGHT_BRACKET" else -1))
        elif kind == "F":
            name = "strength" if event.shift else "radius"
            self.sizing = name, getattr(controls, name), event.mouse_x
        elif kind in SWITCHES:
            setattr(controls, SWITCHES[kind], not getattr(controls, SWITCHES[kind]))
        elif kind in ("X", "DEL", "BACK_SPACE"):
            if mark := self._mark_under(context):
                steering.delete(mark)
        else:
            return kind in ("G", "R", "S", "RIGHTMOUSE")  # These would move or edit the objects.
        return True

    def _size(self: Any, event: Event) -> bool:
        """As Blender's own brushes: move, then click or press Enter; Esc or the right button takes it back."""
        name, before, start = self.sizing
        value = before + SIZING[name] * (event.mouse_x - start)
        if event.value == "PRESS" and event.type in ("LEFTMOUSE", "RET", "ESC", "RIGHTMOUSE"):
            self.sizing, value = None, before if event.type in ("ESC", "RIGHTMOUSE") else value
        setattr(self.controls, name, type(before)(value))
        return True

    def _ray(self: Any, shift: float = 0) -> tuple[Array, Array]:
        region, (x, y) = self.mouse
        origin = view3d_utils.region_2d_to_origin_3d(region, region.data, (x + shift, y))
        return np.array(origin), np.array(view3d_utils.region_2d_to_vector_3d(region, region.data, (x + shift, y)))

    def _mark_under(self: Any, context: Context) -> Mark | None:
        """The nearest to the mouse, of those that do not lie far behind the surface there."""
        (region, mouse), steering, found = self.mouse, self.session.steering, []
        reach, hit = picking.GRAB_RADIUS * preferences().system.ui_scale, steering.under(*self._ray())
        for mark in steering.marks.values():
            pixel = view3d_utils.location_3d_to_region_2d(region, region.data, mark.goal.tolist())
            hidden = hit and length(mark.goal - hit.goal) > self._world_size(hit.goal, 5 * reach)
            if pixel and not hidden and (gap := float(length(np.array(pixel) - mouse))) < reach:
                found.append((gap, mark.number))
        return steering.marks[min(found)[1]] if found else None

    def _world_size(self, place: Array, pixels: float) -> float:
        origin, direction = self._ray(pixels)
        return float(length(np.cross(place - origin, direction)))

    @property
    def _mirrored(self) -> bool:
        return self.controls.mirror or self.session.steering.settings.symmetric

    def _press(self, context: Context, event: Event) -> None:
        steering, tool = self.session.steering, self.controls.tool
        if tool != "GRAB":
            steering.remember()
            self.stroke = tool
            self._move(event)
        elif mark := self._mark_under(context) or steering.under(*self._ray()):
            steering.grab(mark, self._mirrored)
            self.stroke = tool

    def _move(self: Any, event: Event) -> None:
        if self.stroke == "GRAB":
            self.session.aim(*self._ray())
        elif self.stroke and (place := self._brushed()) is not None:
            radius, strength = self._world_size(place, self.controls.radius), self.controls.strength
            self.dab = self.stroke.lower(), place, radius, -strength if event.ctrl else strength, self._mirrored

    def _brushed(self) -> Array | None:
        if self.stroke == "IGNORE":
            return self.session.picker.on_scan(*self._ray())
        return hit.goal if (hit := self.session.steering.under(*self._ray())) else None

    def _keep(self, context: Context) -> Outcome:
        self.cancel(context)
        try:
            if context.mode != "OBJECT":
                bpy.ops.object.mode_set(mode="OBJECT")
            self.tell(self.session.keep())
        except (InputError, MemoryError) as error:
            self.report({"ERROR"}, explain(error))
            return {"CANCELLED"}
        return {"FINISHED"}

    def cancel(self, context: Context) -> None:
        if self not in refining:
            return JobOperator.cancel(self, context)
        refining.clear()
        window_manager().event_timer_remove(self.timer)
        self.visibility.restore()
        for window in window_manager().windows:
            window.workspace.status_text_set(None)
        return redraw(context)


CLASSES = (SNUGFIT_OT_refine,)
