"""The functions that stored properties call.

Blender never releases these, and the bpy module crashes at exit if they keep it alive. So this module
imports it only inside them.
"""

from typing import Any


def may_be_source(_: Any, obj: Any) -> bool:
    return obj.type in ("MESH", "ARMATURE")


def redraw(_: Any, context: Any) -> None:
    for window in context.window_manager.windows:
        for area in window.screen.areas:
            if area.type == "VIEW_3D":
                area.tag_redraw()


def chose_source(settings: Any, _: object) -> None:
    settings.remembered_source = False


def chose_target(settings: Any, _: object) -> None:
    settings.remembered_target = False


def get_pose(settings: Any) -> int:
    return (1 if settings.solve_pose else 2) if settings.is_property_set("solve_pose") else 0


def set_pose(settings: Any, choice: int) -> None:
    if choice:
        settings.solve_pose = choice == 1
    else:
        settings.property_unset("solve_pose")


def get_scrub(_: Any) -> float:
    from ...data import objects
    from ..results import playback

    source = objects.shown_source()
    return playback.shown_share(source) if source else 0


def set_scrub(_: Any, value: float) -> None:
    from ...data import objects
    from ..results import playback

    if source := objects.shown_source():
        playback.show(source, value)


def show_display(stored: Any, _: object) -> None:
    from ..results import display

    display.update(stored.id_data)
