"""What all of Snugfit's operators share."""

from typing import TYPE_CHECKING, Any, Literal

from bpy.types import Context, Object, Operator

from ...core.errors import InputError
from ..data import objects
from ..data.access import Scan
from ..problems import explain, scipy_problem
from ..scene.storage import callbacks
from .activity import refining, running

Outcome = set[Literal["RUNNING_MODAL", "CANCELLED", "FINISHED", "PASS_THROUGH", "INTERFACE"]]

if TYPE_CHECKING:

    class Declared(Operator):
        """An operator with the properties that `with_properties` gives it at run time."""

        def __getattr__(self, name: str) -> Any: ...
else:
    Declared = object


def refuse(operator: type[Operator], reason: str) -> bool:
    """For `poll`: whether there is no `reason` against running, which otherwise shows in the button's tooltip."""
    if reason:
        operator.poll_message_set(reason)
    return not reason


def why_not_now(context: Context, modes: tuple[str, ...] = ("OBJECT",)) -> str:
    if running:
        return "Snugfit is already working. Wait, or press Esc."
    if refining:
        return "Refine is running. Press Enter to keep it, or Esc."
    if context.mode not in modes:
        return "Switch to Object Mode."
    return scipy_problem()


class Action(Declared):
    """An operator that does its work in `run`, and reports what goes wrong in one line."""

    bl_options = {"UNDO"}
    modes: tuple[str, ...] = ("OBJECT",)

    @classmethod
    def poll(cls, context: Context) -> bool:
        return refuse(cls, why_not_now(context, cls.modes) or cls.why_not(context))

    @classmethod
    def why_not(cls, context: Context) -> str:
        return ""

    def run(self, context: Context) -> None:
        raise NotImplementedError

    def pair(self, guided: bool = False) -> tuple[Object, Scan]:
        names = getattr(self, "source", ""), getattr(self, "target", "")
        return (objects.guided if guided else objects.choose)(*names, scripted=not self.options.is_invoke)

    def chosen_source(self) -> Object:
        return objects.choose_source(getattr(self, "source", ""), scripted=not self.options.is_invoke)

    def warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            self.report({"WARNING"}, warning)

    def execute(self, context: Context) -> Outcome:
        try:
            self.run(context)
        except (InputError, MemoryError, KeyboardInterrupt) as error:
            self.report({"ERROR"}, explain(error))
            return {"CANCELLED"}
        return {"FINISHED"}


def redraw(context: Context) -> None:
    callbacks.redraw(None, context)
