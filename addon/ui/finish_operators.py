"""The operators for after a fit."""

import bpy
import numpy as np
from bpy import props
from bpy.types import Context, Event

from ..data import objects, reading
from ..data.access import mesh_of, view_layer, window_manager
from ..jobs import finishing, last_pair
from ..scene.results import places, playback
from ..scene.storage.stored import with_properties
from . import framing
from .base import Action, Outcome, redraw
from .fit_operators import FRESH, SOURCE

PLAY_STEP = 1 / 12  # Seconds for each iteration.


@with_properties(source=SOURCE)
class SNUGFIT_OT_apply(Action, bpy.types.Operator):
    """Make what is shown of the fit the mesh's shape and remove Snugfit's keys. Your own shape keys come along"""

    bl_idname = "snugfit.apply"
    bl_label = "Apply"

    def run(self, context: Context) -> None:
        self.warn(finishing.apply_fit(self.chosen_source()))
        last_pair.forget()


@with_properties(source=SOURCE)
class SNUGFIT_OT_clear(Action, bpy.types.Operator):
    """Take the fit out of the source and of all that it carried. Your edits and landmarks stay"""

    bl_idname = "snugfit.clear"
    bl_label = "Clear"

    def run(self, context: Context) -> None:
        self.warn(finishing.clear(self.chosen_source()))
        last_pair.forget()


@with_properties(source=SOURCE)
class SNUGFIT_OT_play(Action, bpy.types.Operator):
    """Play the fit from the untouched source to its end. Esc stops"""

    bl_idname = "snugfit.play"
    bl_label = "Play"
    bl_options = set()

    def run(self, context: Context) -> None:
        playback.show(self.chosen_source(), 1)

    def invoke(self, context: Context, event: Event) -> Outcome:
        if (source := objects.shown_source()) is None:
            return {"CANCELLED"}
        first, last = playback.frames(source)
        self.handle, self.shares = objects.Handle(source), iter(np.linspace(0, 1, last - first + 1))
        self.timer = window_manager().event_timer_add(PLAY_STEP, window=context.window)
        window_manager().modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> Outcome:
        if event.type not in ("TIMER", "ESC"):
            return {"PASS_THROUGH"}
        source, share = self.handle.find(), next(self.shares, None)
        if source is None or share is None or event.type == "ESC":
            self.cancel(context)
            return {"FINISHED"}
        playback.show(source, share)
        redraw(context)
        return {"PASS_THROUGH"}

    def cancel(self, context: Context) -> None:
        window_manager().event_timer_remove(self.timer)


@with_properties(
    source=SOURCE,
    warning=props.IntProperty(
        name="Warning",
        description="Its number in the report, from 0; or -1 for the crossings",
        default=-1,
        options=FRESH,
    ),
)
class SNUGFIT_OT_show_place(Action, bpy.types.Operator):
    """Select the faces at this place, and look at them"""

    bl_idname = "snugfit.show_place"
    bl_label = "Show the Place"

    def run(self, context: Context) -> None:
        source = self.chosen_source()
        objects.check_source(source)
        chosen = places.select(source, self.warning)
        points = reading.transform(source.matrix_world, reading.shown_shape(source))
        framing.frame(
            context, points[chosen], np.ptp(points, axis=0).max() / 8, points[chosen].mean(0) - points.mean(0)
        )
        if self.options.is_invoke and source.visible_get():
            for obj in context.selected_objects:
                obj.select_set(False)
            source.select_set(True)
            view_layer().objects.active = source
            playback.edit_what_is_shown(source)
            bpy.ops.object.mode_set(mode="EDIT")


@with_properties(source=SOURCE)
class SNUGFIT_OT_make_single_user(Action, bpy.types.Operator):
    """Give the source a mesh of its own, so that a fit leaves the other objects as they are"""

    bl_idname = "snugfit.make_single_user"
    bl_label = "Make Single User"

    def run(self, context: Context) -> None:
        if objects.shares_mesh(source := self.chosen_source()):
            source.data = mesh_of(source).copy()


CLASSES = (
    SNUGFIT_OT_make_single_user,
    SNUGFIT_OT_show_place,
    SNUGFIT_OT_apply,
    SNUGFIT_OT_clear,
    SNUGFIT_OT_play,
)
