"""Runs inside a real Blender and works Snugfit with simulated input. Each `yield` lets the window run for a moment."""

import importlib
import os
import shutil
import sys
import time
import traceback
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
    return next(one for one in view().regions if one.type == kind)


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


def drag(button: str, start: Any, end: Any) -> Steps:
    yield from event("MOUSEMOVE", "NOTHING", start)
    yield from event(button, "PRESS", start)
    for share in (0.3, 0.6, 1):
        yield from event("MOUSEMOVE", "NOTHING", Vector(start).lerp(end, share))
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


def find_button(path: str) -> Generator[float, None, Any]:
    """Python cannot ask where a button is. So hover down the sidebar, and have Blender copy what is under the mouse."""
    sidebar = region("UI")
    for y in range(sidebar.y + sidebar.height - 30, sidebar.y, -16):
        at = sidebar.x + sidebar.width * 0.45, y
        yield from event("MOUSEMOVE", "NOTHING", at)
        with context.temp_override(window=window(), area=view(), region=sidebar):
            for copy in (ops.ui.copy_python_command_button, ops.ui.copy_data_path_button):
                if copy.poll() and copy() == {"FINISHED"} and path in context.window_manager.clipboard:
                    return at
    raise AssertionError(f"the sidebar has no button for {path}")


def click_button(path: str) -> Steps:
    yield from press("LEFTMOUSE", (yield from find_button(path)))


def pixel(place: Any) -> Vector:
    main = region("WINDOW")
    return location_3d_to_region_2d(main, main.data, place) + Vector((main.x, main.y))


def vertices(name: str) -> Any:
    mesh = data.objects[name].evaluated_get(context.evaluated_depsgraph_get()).data
    return np.array([vertex.co for vertex in mesh.vertices])


def face_points(name: str) -> list[Any]:
    """Rough places on a head that looks along -Y: the nose's tip, both cheeks and the brow."""
    points = vertices(name)
    upper = points[points[:, 2] > np.quantile(points[:, 2], 0.2)]
    nose = upper[upper[:, 1].argmin()]
    height = points[:, 2].max() - nose[2]
    return [nose + height * np.array(step) for step in ((0, 0, 0), (0.3, 0.2, 0.05), (-0.3, 0.2, 0.05), (0, 0.2, 0.5))]


def set_up() -> Steps:
    yield from press("ESC", (5, 5))  # The splash screen.
    data.batch_remove(list(data.objects))
    with context.temp_override(window=window(), area=view()):
        ops.wm.obj_import(filepath=str(OUT / "source.obj"), forward_axis="Y", up_axis="Z")
        ops.wm.ply_import(filepath=str(OUT / "scan.ply"))
    context.scene.snugfit.source, context.scene.snugfit.target = data.objects["source"], data.objects["scan"]
    data.objects["scan"].select_set(False)
    space, points = view().spaces.active, vertices("source")
    space.show_region_ui, space.overlay.show_cursor = True, False
    space.region_3d.view_rotation = Euler((np.pi / 2, 0, 0)).to_quaternion()
    space.region_3d.view_location, space.region_3d.view_distance = points.mean(axis=0), 2.6 * np.ptp(points[:, 2])
    yield 0.5
    sidebar = region("UI")
    for y in range(sidebar.y + sidebar.height - 10, sidebar.y, -20):
        if sidebar.active_panel_category != "Snugfit":
            yield from press("LEFTMOUSE", (sidebar.x + sidebar.width - 10, y))
    passed("the sidebar has a Snugfit tab", sidebar.active_panel_category == "Snugfit")
    with context.temp_override(window=window()):
        ops.ed.undo_push(message="Set up")
    yield from screenshot("1-panel")


def pick_landmarks() -> Steps:
    yield from click_button("pick_landmarks")
    ours, theirs = face_points("source"), face_points("scan")
    for one, other in zip(ours, theirs, strict=True):
        yield from press("LEFTMOUSE", pixel(one))
        yield from press("LEFTMOUSE", pixel(other))
    passed("eight clicks make four pairs", [pair.on_target.placed for pair in pairs()] == [True] * 4)

    before = tuple(pairs()[3].on_source.corners)
    yield from drag("LEFTMOUSE", pixel(ours[3]), pixel(ours[3]) + Vector((0, 14)))
    passed("a landmark can be dragged", tuple(pairs()[3].on_source.corners) != before and len(pairs()) == 4)
    yield from press("X", pixel(ours[3]) + Vector((0, 14)))
    passed("X deletes the pair under the mouse", len(pairs()) == 3)
    yield from press("Z", pixel(ours[0]), ctrl=True)
    passed("Undo brings it back", len(pairs()) == 4)

    turn, start = view().spaces.active.region_3d.view_rotation.copy(), pixel(ours[0]) + Vector((200, 0))
    yield from drag("MIDDLEMOUSE", start, start + Vector((-50, 0)))
    passed(
        "the view orbits while picking",
        view().spaces.active.region_3d.view_rotation != turn and addon("ui.picking").active,
    )
    yield from screenshot("2-landmarks")
    yield from press("ESC", start)
    passed(
        "Esc ends picking and hides nothing",
        not addon("ui.picking").active and all(one.visible_get() for one in data.objects),
    )


def fit_cancel_and_undo() -> Steps:
    running, untouched, middle = (
        addon("ui.activity").running,
        vertices("source"),
        pixel(vertices("source").mean(axis=0)),
    )
    button = yield from find_button("snugfit.fit()")
    yield from press("LEFTMOUSE", button)
    yield from until(lambda: running and running[0].shape)
    yield from screenshot("3-fitting", settle=0.2)
    passed("the window redraws during a fit", running)
    yield from event("ESC", "PRESS", button)
    yield from until(lambda: not running)
    yield from event("ESC", "RELEASE", button)
    passed(
        "Esc cancels and leaves the source as it was",
        key_count() == 0 and np.array_equal(vertices("source"), untouched),
    )

    yield from press("LEFTMOUSE", button)
    yield from until(lambda: running and running[0].shape)
    with context.temp_override(window=window()):
        ops.wm.save_as_mainfile(filepath=str(OUT / "during.blend"), copy=True)
    yield from until(lambda: not running)
    report = addon("ui.figures").report_of(data.objects["source"])
    passed(
        "Fit makes a key per iteration, though saved midway",
        key_count() == report["iterations"] + 1 and report["matched_share"] > 0.9,
    )
    fitted = vertices("source")
    yield from press("Z", middle, ctrl=True)
    passed("one Undo takes the fit back", key_count() == 0 and len(pairs()) == 4)
    yield from press("Z", middle, ctrl=True, shift=True)
    passed("Redo brings it back", np.allclose(vertices("source"), fitted))


def meddle_during_a_fit() -> Steps:
    running, fitted, middle = addon("ui.activity").running, vertices("source"), pixel(vertices("source").mean(axis=0))
    button, keys = (yield from find_button("snugfit.fit()")), key_count()
    yield from press("LEFTMOUSE", button)
    yield from until(lambda: running)
    yield from press("Z", middle, ctrl=True)
    passed("Undo works during a fit", running and key_count() == 0)
    yield from until(lambda: not running)
    passed("and the fit still ends", key_count() == keys and np.allclose(vertices("source"), fitted, atol=1e-6))

    yield from click_button("snugfit.fit()")
    yield from until(lambda: running)
    data.objects.remove(data.objects["source"])
    with context.temp_override(window=window()):
        ops.ed.undo_push(message="Delete")
    yield from until(lambda: not running)
    yield from screenshot("4-deleted")
    yield from press("ESC", middle)  # The message.
    yield from press("Z", middle, ctrl=True)
    passed("deleting the source drops the fit, and Undo brings back the one before", key_count() == keys)


def inspect_save_and_reopen() -> Steps:
    data.objects["scan"].hide_set(True)
    yield from click_button("snugfit.show_plot")
    yield from click_button("snugfit.heat_map")
    passed(
        "the heat map and the plot switch on",
        context.scene.snugfit.heat_map == "DISTANCE" and context.scene.snugfit.show_plot,
    )
    yield from screenshot("5-distance")
    passed("the heat map is drawn", addon("ui.overlay")._drawn["of"][0] == "DISTANCE")
    context.scene.snugfit.heat_map = "STRETCH"
    yield from screenshot("6-stretch")

    fitted, keys = vertices("source"), key_count()
    with context.temp_override(window=window()):
        ops.wm.save_as_mainfile(filepath=str(OUT / "saved.blend"))
    yield from click_button("snugfit.fit()")
    yield from until(lambda: addon("ui.activity").running)
    with context.temp_override(window=window()):
        ops.wm.open_mainfile(filepath=str(OUT / "saved.blend"))
    yield 1.0
    passed("opening a file stops a running fit", not addon("ui.activity").running)
    passed(
        "the saved file opens whole",
        key_count() == keys and len(pairs()) == 4 and np.allclose(vertices("source"), fitted),
    )
    yield from screenshot("7-reopened")

    with context.temp_override(window=window(), area=view(), region=region("WINDOW")):
        context.scene.snugfit.heat_map = "NONE"
        ops.snugfit.apply()
    passed(
        "Apply keeps the fit and removes the keys",
        key_count() == 0 and np.allclose(vertices("source"), fitted, atol=1e-6),
    )
    for panel in addon("ui.panels").CLASSES[3:]:  # Open the closed sections, so that they are drawn too.
        bpy.utils.unregister_class(panel)
        panel.bl_idname, panel.bl_options = panel.__name__ + "_open", set()
        if "landmarks" not in panel.__name__:
            bpy.utils.register_class(panel)
    yield from screenshot("8-sections")


def everything() -> Steps:
    for steps in (set_up, pick_landmarks, fit_cancel_and_undo, meddle_during_a_fit, inspect_save_and_reopen):
        yield from steps()
    (OUT / "passed").touch()


def tick(steps: Steps = everything()) -> float | None:  # noqa: B008
    try:
        return next(steps)
    except StopIteration:
        status = 0
    except Exception:
        traceback.print_exc()
        list(screenshot("failure"))
        status = 1
    sys.stdout.flush()
    os._exit(status)


context.preferences.view.show_splash = context.preferences.view.show_tooltips = False
context.preferences.view.smooth_view = 0
bpy.app.timers.register(tick, first_interval=1.0, persistent=True)
