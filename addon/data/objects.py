"""Finds the source and the target, and refuses those that would silently go wrong."""

from typing import Any

import bpy
import numpy as np
from bpy.types import Collection, Object
from mathutils import Matrix

from ...core.errors import InputError
from ...core.inputs import check_size
from ..options import OF_A_COLLECTION
from .access import Scan, active_scene, mesh_of, panel, record_of, view_layer
from .skin import main_mesh

SURFACE_TYPES = {"MESH", "POINTCLOUD", "CURVE", "SURFACE", "FONT"}


class EmptyTargetError(InputError):
    """There is nothing of the target, as in a frame that a scanner dropped."""


class Handle:
    """Refers to an object or a collection across undo steps and deletions, which leave a Python reference dangling."""

    def __init__(self, obj: Scan) -> None:
        self.name, self._uid, self._is_collection = obj.name, obj.session_uid, isinstance(obj, Collection)

    def find(self) -> Any:
        among = bpy.data.collections if self._is_collection else active_scene().objects
        return next((item for item in among if item.session_uid == self._uid), None)

    def get(self) -> Any:
        if (item := self.find()) is None:
            raise InputError(f'"{self.name}" left the scene while Snugfit was working. Bring it back and try again.')
        return item


def parts_of(target: Scan, source: Object | None = None) -> list[Object]:
    """The objects that make up a scan: itself, or all in a collection or under an Empty. Never the source's own."""
    if isinstance(target, Object) and target.type != "EMPTY":
        return [target]
    family = target.all_objects if isinstance(target, Collection) else [target, *target.children_recursive]
    ours = {source, *source.children_recursive} if source and target not in source.children_recursive else {source}
    parts = [
        obj
        for obj in family
        if (obj.type in SURFACE_TYPES or obj.instance_type == "COLLECTION")
        and not (obj.hide_viewport or obj in ours or not _in_scene(obj))
    ]
    if not parts:
        raise EmptyTargetError(f'The target "{target.name}" holds no surface or points. Pick one that does.')
    return parts


def matrix_of(target: Scan) -> Matrix:
    """World from the scan's own space, which for a collection is the world's."""
    return target.matrix_world if isinstance(target, Object) else Matrix()


def _in_scene(obj: Scan | None) -> Any:
    scene = active_scene()
    if isinstance(obj, Collection):
        return obj if obj in scene.collection.children_recursive else None
    return obj if obj is not None and scene.objects.get(obj.name) is not None else None


def _chosen(remembered: bool = True) -> tuple[Any, Any]:
    """What the panel's fields hold. Without `remembered`, only what the user put there."""
    fields = panel()
    source = fields.source if remembered or not fields.remembered_source else None
    target = fields.target if remembered or not fields.remembered_target else None
    return source, fields.target_collection if fields.target_is_collection else target


def picked(remembered: bool = True) -> tuple[Any, Any]:
    """The panel's source and target. Where one is empty, the selected object and the active one stand in."""
    (source, target), fields, layer = map(_in_scene, _chosen(remembered)), panel(), view_layer().objects
    if layer.active and layer.active.mode == "EDIT" and layer.active != target and source is None:
        source = layer.active  # Its selection is what would be fitted.
    if target is None and source is not None and source == layer.active and source.mode == "EDIT":
        others = [obj for obj in layer.selected if obj != source]
        target = others[0] if len(others) == 1 else None
    if (
        target is None
        and layer.active != source
        and fields.task not in OF_A_COLLECTION
        and not fields.target_is_collection
    ):
        target = layer.active
    if source is None:
        selected = [obj for obj in layer.selected if obj != target]
        if len(selected) > 1 and isinstance(target, Object) and target.type == "EMPTY":
            selected = [obj for obj in selected if obj not in target.children_recursive]
        source = selected[0] if len(selected) == 1 else None
    return main_mesh(source), target


def shown_source(remembered: bool = True) -> Object | None:
    """The mesh object whose result and landmarks are shown."""
    source = picked(remembered)[0] or main_mesh(view_layer().objects.active)
    return source if source is not None and source.type == "MESH" else None


def _named(name: str, role: str) -> Any:
    literal = active_scene().objects.get(name) or (
        role in ("target", "clothes") and _in_scene(bpy.data.collections.get(name))
    )
    if not literal:
        raise InputError(f'The scene has no object "{name}". Check the name of the {role}.')
    return main_mesh(literal) if role == "source" else literal


def choose(source_name: str = "", target_name: str = "", scripted: bool = False) -> tuple[Object, Scan]:
    """The source and the target: by name, or else as `picked`.

    A script that selects a new pair means that pair, and not the one that the panel remembers.
    """
    for remembered in (False, True) if scripted else (True,):
        for name, item, role in zip((source_name, target_name), _chosen(False), ("Source", "Target"), strict=True):
            if not name and item is not None and not _in_scene(item):
                raise InputError(f'"{item.name}" is no longer in the scene. Pick another {role}.')
        source, target = picked(remembered)
        source = _named(source_name, "source") if source_name else source
        target = _named(target_name, "target") if target_name else target
        if source and target and source != target and getattr(target, "type", "EMPTY") in {*SURFACE_TYPES, "EMPTY"}:
            break
    if source is None or target is None:
        raise InputError("Pick a Source and a Target, or select the source and then the target.")
    if source == target:
        raise InputError("The source is also the target. Pick two different objects.")
    if source.type == "ARMATURE":
        raise InputError(f'The armature "{source.name}" has no mesh. Pick the mesh that is to be fitted.')
    if source.type != "MESH":
        raise InputError(f'The source "{source.name}" is not a mesh. Convert it with Object > Convert > Mesh.')
    return source, target


def is_refitting() -> bool:
    return bool(panel().task == "REFIT")


def guided_source() -> Object | None:
    """The mesh whose landmarks are shown. Clothes are guided by those of their old body."""
    return main_mesh(_in_scene(panel().body)) if is_refitting() else shown_source()


def guided(source_name: str = "", target_name: str = "", scripted: bool = False) -> tuple[Object, Scan]:
    """The pair that landmarks and curves are for."""
    if is_refitting() and not source_name:
        source_name = choose_body().name
    return choose(source_name, target_name, scripted)


def choose_body(name: str = "") -> Object:
    if (body := main_mesh(_named(name, "body") if name else _in_scene(panel().body))) is None:
        raise InputError("Pick the Old Body, which the clothes were made for.")
    return body


def choose_clothes(name: str = "") -> Scan:
    """An object or a collection."""
    fields = panel()
    chosen = _in_scene(fields.source_collection) if fields.source_is_collection else picked()[0]
    if (clothes := _named(name, "clothes") if name else chosen) is None:
        raise InputError("Pick the clothes as the Source.")
    return clothes


def lone_scan() -> Scan | None:
    """The target, if there is no source: the panel's, or else the active object."""
    source, target = picked()
    return target if source is None and getattr(target, "type", "EMPTY") in {*SURFACE_TYPES, "EMPTY"} else None


def choose_scan(name: str = "") -> Scan:
    if (scan := _named(name, "target") if name else picked()[1]) is None:
        raise InputError("Pick a Target, or select the scan.")
    return scan


def choose_source(name: str = "", scripted: bool = False) -> Object:
    source = _named(name, "source") if name else shown_source()
    if scripted and not name and (selected := shown_source(remembered=False)):
        source = selected if record_of(selected).made_keys or selected != panel().target else source
    if source is None:
        raise InputError("Pick a Source, or select it.")
    return source


def remember(source: Object, target: Scan) -> None:
    """Fill the panel's empty fields with this pair, so that it no longer depends on the selection."""
    fields = panel()
    if fields.source is None or fields.remembered_source:
        fields.source, fields.remembered_source = source, True
    if isinstance(target, Object) and (fields.target is None or fields.remembered_target):
        fields.target, fields.remembered_target = target, True


def shares_mesh(source: Object) -> bool:
    mesh = mesh_of(source)
    return mesh.users - mesh.use_fake_user > 1 and sum(obj.data == mesh for obj in bpy.data.objects) > 1


def check_source(source: Object) -> None:
    """Refuse a source on which shape keys would be lost, hidden, or shared with other objects."""
    name, mesh = f'The source "{source.name}"', mesh_of(source)
    if source.type != "MESH":
        raise InputError(f"{name} is not a mesh. Convert it with Object > Convert > Mesh.")
    if source.mode != "OBJECT":
        raise InputError(f"{name} is in {source.mode.replace('_', ' ').title()} Mode. Switch to Object Mode.")
    if source.library or mesh.library or mesh.override_library:
        raise InputError(f"{name} is linked from another file. Make it local: Object > Relations > Make Local.")
    if shares_mesh(source):
        raise InputError(f"{name} shares its mesh with other objects. Use Object > Relations > Make Single User.")
    keys = mesh.shape_keys
    if keys and not keys.use_relative:
        raise InputError(f"{name} has absolute shape keys, which would hide the fit. Tick Relative under Shape Keys.")
    if keys and keys.animation_data and keys.animation_data.use_tweak_mode:
        raise InputError(f"{name} has an NLA strip in tweak mode. Leave tweak mode.")
    sizes = np.linalg.svd(np.nan_to_num(np.array(source.matrix_world)[:3, :3]), compute_uv=False)
    if sizes[2] <= 1e-9 * sizes[0]:
        raise InputError(f"{name} is scaled to zero along an axis. Give it a scale on all three.")
    check_size("source", len(mesh.vertices))
