"""Draws and edits curves in the viewport."""

from typing import Any

import bpy
from bpy.types import Context, Event
from bpy_extras import view3d_utils
from mathutils import Vector

from ..data.access import panel, preferences
from ..scene.guides import points
from ..scene.guides.picker import SOURCE, TARGET
from ..scene.guides.tracer import Tracer
from .picking import DRAG_FROM, GRAB_RADIUS, Picking, aim, viewport_under

STROKE_STEP = 16  # Pixels between the points of a line that is drawn freehand.


class SNUGFIT_OT_draw_curves(Picking, bpy.types.Operator):
    """Click along an edge loop of the source, then draw where it belongs on the target"""

    bl_idname = "snugfit.draw_curves"
    bl_label = "Draw Curves"
    make_picker = Tracer

    def _handle(self: Any, context: Any, event: Event) -> bool:
        """Whether the event was ours. `pressed` is the mouse at the last point, its ray, and any point under it."""
        tracer, mirror = self.picker, panel(context).mirror_landmarks
        if self.pressed and event.type == "LEFTMOUSE" and event.value == "RELEASE":
            (_, ray, _), dragged, self.pressed, self.dragged = self.pressed, self.dragged, None, None
            if dragged or tracer.add(*ray):
                self._commit("Draw Curve")
            return True
        region = viewport_under(context, event)
        if region is None or event.alt or event.ctrl or event.shift or event.oskey:
            return False
        mouse, ray = aim(region, event)
        if self.pressed and event.type == "MOUSEMOVE":
            self._drag(mouse, ray, (mouse - self.pressed[0]).length / context.preferences.system.ui_scale)
            return True
        if event.value != "PRESS":
            return False
        changed, under = False, lambda side: self._under(context, region, mouse, side)
        if event.type == "LEFTMOUSE":
            self.pressed = mouse, ray, None if tracer.in_hand else under(TARGET)
        elif event.type in {"RET", "NUMPAD_ENTER", "SPACE"}:
            changed = tracer.confirm(mirror)
        elif event.type == "BACK_SPACE":
            changed = tracer.take_back()
        elif event.type == "L":
            changed = (found := under(TARGET)) and tracer.share_line(tracer.curves[found[0]], mirror)
        elif event.type in {"X", "DEL"}:
            found = under(SOURCE) or under(TARGET)
            if changed := tracer.in_hand or (found and tracer.curves[found[0]]):
                self.pressed = self.dragged = None
                tracer.delete(changed)
        elif event.type == "TAB":
            self.solo = not self.solo
        else:
            return False
        if changed:
            self._commit("Edit Curve")
        return True

    def _drag(self: Any, mouse: Vector, ray: tuple[Vector, Vector], pixels: float) -> None:
        tracer, (_, first, grabbed) = self.picker, self.pressed
        if grabbed and (self.dragged or pixels > DRAG_FROM):
            self.dragged = grabbed
            tracer.move_point(tracer.curves[grabbed[0]], grabbed[1], *ray)
        elif tracer.side == TARGET and pixels > STROKE_STEP:
            tracer.add(*first)
            self.pressed = mouse, ray, None

    def _under(self, context: Context, region: Any, mouse: Vector, side: str) -> tuple[int, int] | None:
        """The curve whose point on this side is under the mouse, and which point."""
        graph, item, found = context.evaluated_depsgraph_get(), self.picker.handles[side].get(), []
        for number, curve in enumerate(self.picker.curves):
            for index, point in enumerate(curve.path if side == SOURCE else curve.line):
                place = points.drawn_position(point, item, graph)
                pixel = view3d_utils.location_3d_to_region_2d(region, region.data, place)
                if pixel and (pixel - mouse).length < GRAB_RADIUS * preferences().system.ui_scale:
                    found.append(((pixel - mouse).length, number, index))
        return min(found)[1:] if found else None

    def _turn(self) -> tuple[str, str, str]:
        curve, keys = self.picker.in_hand, "Enter: next   Backspace: take back   X: delete"
        if curve is None:
            side = TARGET if self.dragged else SOURCE
            return side, "Click on the source to begin a curve", "Drag a line's point: move   X: delete"
        if self.picker.side == SOURCE:
            return SOURCE, "Click along the source's edges, then press Enter", keys
        return (
            TARGET,
            f'Draw "{curve.name}" on the target, then press Enter',
            f"{keys}   L: share the line under the mouse",
        )

    def cancel(self, context: Context) -> None:
        self.picker.tidy()
        Picking.cancel(self, context)


CLASSES = (SNUGFIT_OT_draw_curves,)
