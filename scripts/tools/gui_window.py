"""Works a real Blender's window with simulated input. Each `yield` lets the window run for a moment."""

import importlib
import shutil
import sys
import time
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy_extras.view3d_utils import location_3d_to_region_2d
from mathutils import Euler, Vector

OUT = Path(sys.argv[-1])
FRAME_BUFFER = Path(
    "/tmp/Xvfb_screen0"
)  # Where Xvfb keeps its screen, if asked to. Blender's own screenshot is black there.
context: Any = bpy.context
ops: Any = bpy.ops
data: Any = bpy.data
Steps = Iterator[float]


def addon(name: str) -> Any:
    return importlib.import_module(f"bl_ext.user_default.snugfit.addon.{name}")


def window() -> Any:
    return context.window_manager.windows[0]


def view() -> Any:
    return next(area for area in window().screen.areas if area.type == "VIEW_3D")


def region(kind: str) -> Any:
    return next(item for item in view().regions if item.type == kind)


def key_count() -> int:
    keys = data.objects["source"].data.shape_keys
    return len(keys.key_blocks) if keys else 0


def pairs() -> Any:
    return data.objects["source"].snugfit.landmarks


def passed(what: str, holds: Any) -> None:
    if not holds:
        raise AssertionError(what)
    print("ok:", what, flush=True)


def event(kind: str, value: str, at: Any, **modifiers: bool) -> Steps:
    window().event_simulate(kind, value, x=int(at[0]), y=int(at[1]), **modifiers)
    yield 0.03


def press(kind: str, at: Any, **modifiers: bool) -> Steps:
    yield from event("MOUSEMOVE", "NOTHING", at)
    yield from event(kind, "PRESS", at, **modifiers)
    yield from event(kind, "RELEASE", at, **modifiers)


def drag(button: str, start: Any, end: Any, **modifiers: bool) -> Steps:
    yield from event("MOUSEMOVE", "NOTHING", start)
    yield from event(button, "PRESS", start, **modifiers)
    for share in (0.3, 0.6, 1):
        yield from event("MOUSEMOVE", "NOTHING", Vector(start).lerp(end, share), **modifiers)
    yield from event(button, "RELEASE", end)


def until(condition: Callable[[], Any], seconds: float = 60) -> Steps:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        yield 0.02


def screenshot(name: str, settle: float = 0.6) -> Steps:
    yield settle
    if FRAME_BUFFER.exists():
        shutil.copy(FRAME_BUFFER, OUT / f"{name}.xwd")
    else:
        with context.temp_override(window=window()):
            ops.screen.screenshot(filepath=str(OUT / f"{name}.png"))


def find_button(path: str, across: float = 0.45) -> Generator[float, None, Any]:
    """Python cannot ask where a button is. So hover down the sidebar, and have Blender copy what is under the mouse."""
    sidebar = region("UI")
    for y in range(sidebar.y + sidebar.height - 30, sidebar.y, -16):
        at = sidebar.x + sidebar.width * across, y
        for _ in range(2):  # The first may only leave the button before.
            yield from event("MOUSEMOVE", "NOTHING", at)
        with context.temp_override(window=window(), area=view(), region=sidebar):
            for copy in (ops.ui.copy_python_command_button, ops.ui.copy_data_path_button):
                if copy.poll() and copy() == {"FINISHED"} and path in context.window_manager.clipboard:
                    return at
    raise AssertionError(f"the sidebar has no button for {path}")


def click_button(path: str, across: float = 0.45) -> Steps:
    yield from press("LEFTMOUSE", (yield from find_button(path, across)))


def pixel(place: Any) -> Vector:
    main = region("WINDOW")
    return location_3d_to_region_2d(main, main.data, place) + Vector((main.x, main.y))


def vertices(name: str) -> Any:
    mesh = data.objects[name].evaluated_get(context.evaluated_depsgraph_get()).data
    return np.array([vertex.co for vertex in mesh.vertices])


def look_at(place: Any, distance: float) -> None:
    """From the front."""
    looking = view().spaces.active.region_3d
    looking.view_rotation = Euler((np.pi / 2, 0, 0)).to_quaternion()
    looking.view_location, looking.view_distance = place, distance
    looking.update()


def open_file(name: str) -> Steps:
    with context.temp_override(window=window()):
        ops.wm.open_mainfile(filepath=str(OUT / name), load_ui=False)
    yield 0.5
    yield from press("ESC", (5, 5))  # Blender drops the first simulated click after a file has been opened.
    with context.temp_override(window=window()):
        ops.ed.undo_push(message="Open")


def open_section(label: str) -> Steps:
    """Python cannot open a panel. So it is registered anew, as open, and in place of the other sections but Result."""
    panels = addon("ui.panels")
    sections = panels.CLASSES[panels.CLASSES.index(panels.SNUGFIT_PT_result) + 1 :]
    for panel in (*sections, *addon("ui.guide_panel").CLASSES[1:], addon("ui.comparing").CLASSES[-1]):
        if panel.is_registered:
            bpy.utils.unregister_class(panel)
        panel.bl_idname, panel.bl_options = panel.__name__ + "_open", set()
        if panel.bl_label in label:
            bpy.utils.register_class(panel)
    view().tag_redraw()
    yield 0.3


def fit_by_button(button: str = "snugfit.fit()", across: float = 0.45) -> Steps:
    yield from click_button(button, across)
    yield from until(lambda: addon("ui.activity").running, 5)
    yield from until(lambda: not addon("ui.activity").running, 180)
    yield 0.3
