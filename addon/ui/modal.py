"""Runs a job from a timer, so that the window stays alive and Esc can stop it."""

import traceback
from time import perf_counter
from typing import Any

import bpy
from bpy.types import Context, Event

from ...core.errors import InputError
from ..data import objects, reading
from ..data.access import window_manager
from ..jobs.progress import Job, finish
from ..problems import explain
from . import framing
from .activity import Running, running
from .base import Action, Outcome, redraw

SLICE = 0.08  # Seconds of work between redraws.


def stop_all() -> None:
    context: Any = bpy.context
    while running:
        state = running.pop()
        context.window_manager.event_timer_remove(state.timer)
        state.job.close()
        for window in context.window_manager.windows:
            window.workspace.status_text_set(None)
        redraw(context)


class JobOperator(Action):
    """From a button it is modal; from a script it just runs."""

    def job(self, context: Context) -> Job[Any]:
        raise NotImplementedError

    def run(self, context: Context) -> None:
        self.tell(finish(self.job(context)))

    def ended(self, context: Context, outcome: Any) -> Outcome:
        """What to do when the job has ended in a window."""
        self.tell(outcome)
        if source := objects.shown_source():
            framing.frame_if_lost(context, reading.transform(source.matrix_world, reading.shown_shape(source)))
        return {"FINISHED"}

    def tell(self, report: Any) -> None:
        self.report({"INFO"}, f"Fitted in {report['seconds']:.1f} s, {report['matched_share']:.0%} matched")
        self.warn(report["warnings"])

    def invoke(self, context: Context, event: Event) -> Outcome:
        try:
            job = self.job(context)
            progress = next(job)  # Reads the objects, before the user can change them.
        except (InputError, MemoryError) as error:
            self.report({"ERROR"}, explain(error))
            return {"CANCELLED"}
        running.append(Running(job, window_manager().event_timer_add(0.01, window=context.window), progress))
        window_manager().modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: Any, event: Event) -> Outcome:
        if not running or (event.type == "ESC" and event.value == "PRESS"):
            stop_all()
            return {"CANCELLED"}
        if event.type != "TIMER":
            return {"PASS_THROUGH"}
        state, deadline = running[0], perf_counter() + SLICE
        try:
            while perf_counter() < deadline:
                state.progress = next(state.job)
                state.shape = state.progress if state.progress.iteration else state.shape
        except StopIteration as end:
            stop_all()
            return self.ended(context, end.value)
        except (Exception, KeyboardInterrupt) as error:
            stop_all()
            if not isinstance(error, InputError | MemoryError | KeyboardInterrupt):
                traceback.print_exc()
            self.report({"ERROR"}, explain(error))
            return {"CANCELLED"}
        context.workspace.status_text_set(f"{state.progress.text}, {state.progress.share:.0%}.   Esc: cancel")
        redraw(context)
        return {"PASS_THROUGH"}

    def cancel(self, context: Context) -> None:
        stop_all()
