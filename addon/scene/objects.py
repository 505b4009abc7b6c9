"""Finds the source and the target, and refuses those that would silently go wrong."""

from typing import Any

import bpy
import numpy as np

from ...core.errors import InputError
from ...core.inputs import check_size


class Handle:
    """Refers to an object across undo steps and deletions, which leave a Python reference dangling."""

    def __init__(self, one: Any) -> None:
        self.name, self._uid = one.name, one.session_uid

    def exists(self) -> bool:
        scene: Any = bpy.context.scene
        return any(one.session_uid == self._uid for one in scene.objects)

    def get(self) -> Any:
        scene: Any = bpy.context.scene
        for one in scene.objects:
            if one.session_uid == self._uid:
                return one
        raise InputError(f'"{self.name}" left the scene while Snugfit was working. Bring it back and try again.')


def _in_scene(context: Any, one: Any) -> Any:
    return one if one is not None and context.scene.objects.get(one.name) is not None else None


def picked(context: Any) -> tuple[Any, Any]:
    """The panel's source and target. Where one is empty, the selected object and the active one stand in."""
    panel = context.scene.snugfit
    source, target = _in_scene(context, panel.source), _in_scene(context, panel.target)
    active = context.view_layer.objects.active
    if target is None and active != source and panel.task != "BLENDSHAPES":
        target = active
    if source is None:
        selected = [one for one in context.view_layer.objects.selected if one != target]
        source = selected[0] if len(selected) == 1 else None
    return source, target


def shown_source(context: Any) -> Any:
    """The mesh object whose result and landmarks are shown, or None."""
    source = picked(context)[0] or context.view_layer.objects.active
    return source if source is not None and source.type == "MESH" else None


def named(context: Any, name: str, role: str) -> Any:
    if (one := context.scene.objects.get(name)) is None:
        raise InputError(f'The scene has no object "{name}". Check the name of the {role}.')
    return one


def choose(context: Any, source_name: str = "", target_name: str = "") -> tuple[Any, Any]:
    """The source and the target: by name, or else as `picked`."""
    panel = context.scene.snugfit
    for name, one, role in ((source_name, panel.source, "Source"), (target_name, panel.target, "Target")):
        if not name and one is not None and not _in_scene(context, one):
            raise InputError(f'"{one.name}" is no longer in the scene. Pick another {role}.')
    source, target = picked(context)
    source = named(context, source_name, "source") if source_name else source
    target = named(context, target_name, "target") if target_name else target
    if source is None or target is None:
        raise InputError("Pick a Source and a Target, or select the source and then the target.")
    if source == target:
        raise InputError("The source is also the target. Pick two different objects.")
    if source.type != "MESH":
        raise InputError(f'The source "{source.name}" is not a mesh. Convert it with Object > Convert > Mesh.')
    return source, target


def choose_source(context: Any, name: str = "") -> Any:
    source = named(context, name, "source") if name else shown_source(context)
    if source is None:
        raise InputError("Pick a Source, or select it.")
    return source


def check_source(source: Any) -> None:
    """Refuse a source on which shape keys would be lost, hidden, or shared with other objects."""
    name, mesh = f'The source "{source.name}"', source.data
    if source.type != "MESH":
        raise InputError(f"{name} is not a mesh. Convert it with Object > Convert > Mesh.")
    if source.mode != "OBJECT":
        raise InputError(f"{name} is in {source.mode.replace('_', ' ').title()} Mode. Switch to Object Mode.")
    if source.library or mesh.library or mesh.override_library:
        raise InputError(f"{name} is linked from another file. Make it local: Object > Relations > Make Local.")
    if mesh.users - mesh.use_fake_user > 1 and sum(one.data == mesh for one in bpy.data.objects) > 1:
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
