"""The functions that stored properties call.

Blender never releases these, and the bpy module crashes at exit if they keep it alive. So this module
imports it only inside them.
"""

from typing import Any


def is_mesh(_: Any, one: Any) -> bool:
    return one.type == "MESH"


def redraw(_: Any, context: Any) -> None:
    for window in context.window_manager.windows:
        for area in window.screen.areas:
            if area.type == "VIEW_3D":
                area.tag_redraw()


def _frames(settings: Any) -> tuple[int, int]:
    """The first and last frame of the shown source's animation."""
    import bpy

    from . import keys, objects

    source = objects.shown_source(bpy.context)
    animated = keys.made(source, keys.ANIMATED) if source else []
    return (source.data.snugfit.first_frame, animated[-1].frame) if animated else (settings.id_data.frame_current,) * 2


def get_scrub(settings: Any) -> float:
    first, last = _frames(settings)
    return min(max((settings.id_data.frame_current - first) / max(last - first, 1), 0), 1)


def set_scrub(settings: Any, value: float) -> None:
    first, last = _frames(settings)
    settings.id_data.frame_set(round(first + value * (last - first)))
