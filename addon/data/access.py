"""Blender's data with its types narrowed, where the stubs allow None or many kinds."""

from typing import Any, cast

import bpy
import numpy as np
from bpy.types import (
    ID,
    Collection,
    Context,
    Depsgraph,
    Mesh,
    Object,
    Preferences,
    Scene,
    ShapeKey,
    ViewLayer,
    WindowManager,
)

from ...core.mesh.arrays import Array

Scan = Object | Collection  # What the user picks as a target.


def active_scene(context: Context | None = None) -> Scene:
    return cast(Scene, (context or bpy.context).scene)


def view_layer() -> ViewLayer:
    return cast(ViewLayer, bpy.context.view_layer)


def depsgraph() -> Depsgraph:
    return bpy.context.evaluated_depsgraph_get()


def mesh_of(obj: Object) -> Mesh:
    return cast(Mesh, obj.data)


def world_of(obj: Object) -> Array:
    return np.array(obj.matrix_world, float)


def key_blocks(obj: Object) -> list[ShapeKey]:
    """Basis first."""
    keys = mesh_of(obj).shape_keys
    return list(keys.key_blocks) if keys else []


def stored(owner: ID) -> Any:
    """What Snugfit keeps on a scene, an object or a mesh. It is declared at run time, in `stored.py`."""
    return cast(Any, owner).snugfit


def panel(context: Context | None = None) -> Any:
    return stored(active_scene(context))


def record_of(source: Object) -> Any:
    """What Snugfit has added to this object's mesh."""
    return stored(mesh_of(source))


def window_manager() -> WindowManager:
    return cast(WindowManager, bpy.context.window_manager)


def preferences() -> Preferences:
    return cast(Preferences, bpy.context.preferences)
