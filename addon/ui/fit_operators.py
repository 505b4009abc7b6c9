"""The operators that fit. An argument that is not given takes the panel's value."""

from typing import Any

import bpy
from bpy import props
from bpy.types import Context, Event

from ...core import InputError, Settings
from ...core.fitting.report import Report
from ..data import objects, reading
from ..data.access import panel, view_layer, window_manager
from ..editing import keys
from ..jobs.atlas import make_atlas
from ..jobs.blendshapes import fit_collection
from ..jobs.part import fit_selection
from ..jobs.person import Made, make_person
from ..jobs.progress import Job
from ..jobs.refit import refit_objects
from ..jobs.sequence import track_object
from ..jobs.single import fit_object
from ..options import FIELDS, OF_A_REFIT, Options, PersonOptions, split
from ..scene.storage.stored import setting_properties, task_properties, with_properties
from . import framing
from .base import Action, Outcome
from .modal import JobOperator

FRESH: Any = {"SKIP_SAVE"}
SOURCE = props.StringProperty(
    name="Source", description="The source's name. If empty, the panel's choice", options=FRESH
)
TARGET = props.StringProperty(
    name="Target",
    description="The name of the target, an object or a collection. If empty, the panel's choice",
    options=FRESH,
)
COLLECTION = props.StringProperty(
    name="Scans", description="The collection's name. If empty, the panel's", options=FRESH
)


def argument(operator: Action, context: Context, name: str) -> Any:
    given = hasattr(operator.properties, name) and operator.properties.is_property_set(name)
    owner = operator.properties if given else panel(context)
    is_automatic = name in FIELDS and FIELDS[name].default is None and not owner.is_property_set(name)
    return None if is_automatic else getattr(owner, name)


def collection_of(operator: Action, context: Context) -> bpy.types.Collection:
    name = operator.collection
    if (collection := bpy.data.collections.get(name) if name else panel(context).collection) is None:
        raise InputError("No such collection of scans. Pick one, or check its name.")
    return collection


def settings_of(operator: Action, context: Context) -> tuple[Settings, Options]:
    return split({name: argument(operator, context, name) for name in FIELDS})


@with_properties(
    source=SOURCE, target=TARGET, confirmed=props.BoolProperty(options={"HIDDEN", *FRESH}), **setting_properties(FRESH)
)
class SNUGFIT_OT_fit(JobOperator, bpy.types.Operator):
    """Fit the source onto the target, with a shape key for each iteration. In Edit Mode, only the selection"""

    bl_idname = "snugfit.fit"
    bl_label = "Fit"
    modes = ("OBJECT", "EDIT_MESH")

    @classmethod
    def description(cls, context: Context, properties: Any) -> str:
        return FIELDS["align_only"].metadata["description"] if properties.align_only else str(cls.__doc__)

    def invoke(self, context: Any, event: Event) -> Outcome:
        source = objects.shown_source()
        goes_on = context.mode == "EDIT_MESH" or argument(self, context, "from_present")
        if self.confirmed or goes_on or not (source and keys.edited(source)):
            return JobOperator.invoke(self, context, event)
        given = {
            name: getattr(self, name) for name in ("source", "target", *FIELDS) if self.properties.is_property_set(name)
        }

        def offer(menu: Any, _: object) -> None:
            menu.layout.operator_context = "INVOKE_DEFAULT"
            for words, keep in (
                ("Keep Them: Fit From the Present Shape", True),
                ("Fit Afresh, and Put Them in a Muted Key", False),
            ):
                button = menu.layout.operator("snugfit.fit", text=words)
                for name, value in (given | {"confirmed": True, "from_present": keep}).items():
                    setattr(button, name, value)

        window_manager().popup_menu(offer, title="The fit holds your edits", icon="ERROR")
        return {"CANCELLED"}

    def job(self, context: Context) -> Job[dict[str, Any]]:
        source, target = self.pair()
        if context.mode != "EDIT_MESH":
            return fit_object(source, target, *settings_of(self, context))
        if source.mode != "EDIT":
            raise InputError(f'The source "{source.name}" is not the mesh that is being edited. Switch to Object Mode.')
        return _from_edit_mode(source, fit_selection(source, target, *settings_of(self, context)))


def _from_edit_mode(source: bpy.types.Object, job: Job[Report]) -> Job[Report]:
    """Edit Mode holds a copy of the mesh, so the `job` runs outside it."""
    handle = objects.Handle(source)
    bpy.ops.object.mode_set(mode="OBJECT")
    try:
        report = yield from job
        if not bpy.app.background:  # Edit Mode's own undo steps know nothing of a new shape key.
            bpy.ops.ed.undo_push(message="Fit the Selection")
        return report
    finally:
        if (active := view_layer().objects.active) and active == handle.find():
            bpy.ops.object.mode_set(mode="EDIT")


@with_properties(
    source=props.StringProperty(
        name="Source", description="The name of a garment, or of a collection. If empty, the panel's", options=FRESH
    ),
    body=props.StringProperty(
        name="Old Body",
        description="The name of the body that they were made for. If empty, the panel's",
        options=FRESH,
    ),
    target=TARGET,
    follow_keys=task_properties(FRESH)["follow_keys"],
    **{name: setting_properties(FRESH)[name] for name in OF_A_REFIT},
)
class SNUGFIT_OT_refit(JobOperator, bpy.types.Operator):
    """Take the clothes from the body that they were made for to the target, with its rig and its shape keys"""

    bl_idname = "snugfit.refit"
    bl_label = "Refit"

    def job(self, context: Context) -> Job[Report]:
        pieces = objects.choose_clothes(self.source), objects.choose_body(self.body), objects.choose_scan(self.target)
        settings, options = split({name: argument(self, context, name) for name in OF_A_REFIT})
        return refit_objects(*pieces, settings, options, argument(self, context, "follow_keys"))


@with_properties(
    source=SOURCE,
    collection=COLLECTION,
    remove_motion=task_properties(FRESH)["remove_motion"],
    **setting_properties(FRESH),
)
class SNUGFIT_OT_blendshapes(JobOperator, bpy.types.Operator):
    """Fit the source to each scan of the collection, with a shape key named after each"""

    bl_idname = "snugfit.blendshapes"
    bl_label = "Make Blendshapes"

    def job(self, context: Context) -> Job[dict[str, Any]]:
        collection, source = collection_of(self, context), self.chosen_source()
        return fit_collection(source, collection, *settings_of(self, context), argument(self, context, "remove_motion"))


@with_properties(
    source=SOURCE,
    target=TARGET,
    frame_start=props.IntProperty(
        name="Start", description="The first frame. If not given, the scene's", options=FRESH
    ),
    frame_end=props.IntProperty(name="End", description="The last frame. If not given, the scene's", options=FRESH),
    **setting_properties(FRESH),
)
class SNUGFIT_OT_track(JobOperator, bpy.types.Operator):
    """Follow the animated target over the frame range, with a shape key for each frame"""

    bl_idname = "snugfit.track"
    bl_label = "Track"

    def job(self, context: Context) -> Job[dict[str, Any]]:
        first, last = (
            getattr(self if self.properties.is_property_set(name) else context.scene, name)
            for name in ("frame_start", "frame_end")
        )
        source, target = self.pair()
        return track_object(source, target, range(first, last + 1), *settings_of(self, context))


@with_properties(source=SOURCE, collection=COLLECTION, **setting_properties(FRESH))
class SNUGFIT_OT_atlas(JobOperator, bpy.types.Operator):
    """Make a new object: the mean shape of the collection's scans, with their principal components as shape keys"""

    bl_idname = "snugfit.atlas"
    bl_label = "Make Atlas"

    def job(self, context: Context) -> Job[dict[str, Any]]:
        return make_atlas(self.chosen_source(), collection_of(self, context), *settings_of(self, context))

    def ended(self, context: Context, outcome: dict[str, Any]) -> Outcome:
        self.tell(outcome)
        atlas = bpy.data.objects[outcome["atlas"]]
        framing.frame_if_lost(context, reading.transform(atlas.matrix_world, reading.basis(atlas)))
        return {"FINISHED"}

    def tell(self, report: dict[str, Any]) -> None:
        self.report({"INFO"}, f'"{report["atlas"]}" is the mean of {report["specimens"]} scans')
        self.warn(report["warnings"])


@with_properties(
    target=TARGET,
    **{name: task_properties(FRESH)[name] for name in ("rig", "bake_size")},
    **{name: setting_properties(FRESH)[name] for name in ("ignore_group", "skin_group")},
)
class SNUGFIT_OT_person(JobOperator, bpy.types.Operator):
    """Make a rigged person from the scan alone, with a face that moves, and with its hair and clothes as meshes"""

    bl_idname = "snugfit.person"
    bl_label = "Make a Person"

    def job(self, context: Context) -> Job[Made]:
        rig, ignore, skin, size = (
            argument(self, context, name) for name in ("rig", "ignore_group", "skin_group", "bake_size")
        )
        scan = objects.choose_scan(self.target)
        return make_person(
            objects.parts_of(scan), PersonOptions(rig.lower(), ignore, skin), size, f"{scan.name} Person"
        )

    def ended(self, context: Context, made: Made) -> Outcome:
        self.tell(made)
        body = made.rig.children[0]
        framing.frame_if_lost(context, reading.transform(body.matrix_world, reading.basis(body)))
        return {"FINISHED"}

    def tell(self, made: Made) -> None:
        for obj in view_layer().objects:
            obj.select_set(obj == made.rig)
        view_layer().objects.active = made.rig
        self.report({"INFO"}, " ".join([f'Made "{made.rig.name}".', *made.report["notes"]]))
        self.warn(made.report["warnings"])


CLASSES = (
    SNUGFIT_OT_person,
    SNUGFIT_OT_fit,
    SNUGFIT_OT_refit,
    SNUGFIT_OT_atlas,
    SNUGFIT_OT_blendshapes,
    SNUGFIT_OT_track,
)
