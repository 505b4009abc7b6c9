"""The operators that take something from the target after a fit: Bake and Transfer."""

from pathlib import Path

import bpy
from bpy.types import Context

from ...core import InputError
from ..data import objects
from ..jobs import baking
from ..jobs.progress import Job
from ..jobs.transfer import transfer
from ..scene.baking.baker import Recipe
from ..scene.storage.stored import task_properties, with_properties
from .base import Action
from .fit_operators import COLLECTION, FRESH, SOURCE, TARGET, argument, collection_of
from .modal import JobOperator

PROPERTIES = task_properties(FRESH)
BAKING = {name: PROPERTIES[name] for name in ("bake_size", "bake_displacement")}


class Baking(JobOperator):
    """Its job returns warnings."""

    def tell(self, warnings: list[str]) -> None:
        self.warn(warnings)

    def recipe(self, context: Context) -> Recipe:
        return Recipe(*(argument(self, context, name) for name in (*BAKING, "ignore_group")))


@with_properties(source=SOURCE, target=TARGET, **BAKING)
class SNUGFIT_OT_bake(Baking, bpy.types.Operator):
    """Bake the target's material and its fine relief onto the skin's UVs, in copies of its materials"""

    bl_idname = "snugfit.bake"
    bl_label = "Bake"

    def job(self, context: Context) -> Job[list[str]]:
        source, target = self.pair()
        baked, _ = yield from baking.bake_scan(source, objects.parts_of(target, source), self.recipe(context))
        return baked.warnings


@with_properties(source=SOURCE, target=TARGET, bake_folder=PROPERTIES["bake_folder"], **BAKING)
class SNUGFIT_OT_bake_take(Baking, bpy.types.Operator):
    """Bake each tracked frame into numbered files in the folder, and play them on the source"""

    bl_idname = "snugfit.bake_take"
    bl_label = "Bake Every Frame"

    def job(self, context: Context) -> Job[list[str]]:
        folder, (source, target) = argument(self, context, "bake_folder"), self.pair()
        if not folder or (folder.startswith("//") and not bpy.data.filepath):
            raise InputError("The frames need a folder. Save the .blend first, or choose one.")
        return baking.bake_take(source, target, self.recipe(context), Path(bpy.path.abspath(folder)).absolute())


@with_properties(source=SOURCE, collection=COLLECTION, **BAKING)
class SNUGFIT_OT_bake_blendshapes(Baking, bpy.types.Operator):
    """Bake each blendshape from its own scan, into images named after it"""

    bl_idname = "snugfit.bake_blendshapes"
    bl_label = "Bake Every Expression"

    def job(self, context: Context) -> Job[list[str]]:
        return baking.bake_expressions(self.chosen_source(), collection_of(self, context), self.recipe(context))


@with_properties(source=SOURCE, target=TARGET, what=PROPERTIES["what"], overwrite=PROPERTIES["overwrite"])
class SNUGFIT_OT_transfer(Action, bpy.types.Operator):
    """Bring the target's shape keys, vertex groups, UV maps and colors to the fitted source. They stay after Clear"""

    bl_idname = "snugfit.transfer"
    bl_label = "Transfer"

    def run(self, context: Context) -> None:
        (source, target), what = self.pair(), {name.lower() for name in argument(self, context, "what")}
        done = transfer(source, objects.parts_of(target, source), what, argument(self, context, "overwrite"))
        self.report({"INFO"}, done.summary)
        self.warn(done.warnings)


CLASSES = (SNUGFIT_OT_bake, SNUGFIT_OT_bake_take, SNUGFIT_OT_bake_blendshapes, SNUGFIT_OT_transfer)
