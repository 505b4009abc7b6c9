"""The operators for after a fit."""

from typing import Any

import bpy

from ..scene import baking, finishing, objects
from ..scene.stored import task_properties, with_properties
from .base import Action
from .fit_operators import FRESH, SOURCE, TARGET, argument


@with_properties(source=SOURCE)
class SNUGFIT_OT_apply(Action, bpy.types.Operator):
    """Make the fit the mesh's shape and remove Snugfit's keys. Your own shape keys come along"""

    bl_idname = "snugfit.apply"
    bl_label = "Apply"

    def run(self: Any, context: Any) -> None:
        finishing.apply_fit(objects.choose_source(context, self.source))


@with_properties(source=SOURCE)
class SNUGFIT_OT_clear(Action, bpy.types.Operator):
    """Remove all that Snugfit added to the source. Landmarks stay"""

    bl_idname = "snugfit.clear"
    bl_label = "Clear"

    def run(self: Any, context: Any) -> None:
        finishing.clear(objects.choose_source(context, self.source))


@with_properties(source=SOURCE, target=TARGET, bake_size=task_properties(FRESH)["bake_size"])
class SNUGFIT_OT_bake(Action, bpy.types.Operator):
    """Bake the target's colour and a normal map onto the source's UVs, in a new material"""

    bl_idname = "snugfit.bake"
    bl_label = "Bake Color and Normals"

    def run(self: Any, context: Any) -> None:
        source, target = objects.choose(context, self.source, self.target)
        baking.bake(source, [target], argument(self, context, "bake_size"))


CLASSES = (SNUGFIT_OT_apply, SNUGFIT_OT_clear, SNUGFIT_OT_bake)
