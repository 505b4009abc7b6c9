"""The window's test of Refine: closes the eyelids by dragging, uses each brush, undoes and confirms."""

import json
from typing import Any

import bpy
import numpy as np
from mathutils import Euler, Vector

from .gui_window import (
    OUT,
    Steps,
    addon,
    click_button,
    context,
    data,
    drag,
    event,
    key_count,
    pairs,
    passed,
    pixel,
    press,
    screenshot,
    until,
    vertices,
    view,
)


def steering() -> Any:
    return addon("ui.activity").refining[0].session.steering


def begin() -> Steps:
    yield from click_button("snugfit.refine", across=0.7)
    yield from until(lambda: addon("ui.activity").refining)
    yield 0.3


def settle() -> Steps:
    yield 0.2
    yield from until(lambda: steering().settled)


def close_eyelids(lids: Any) -> Steps:
    def opening() -> float:
        return -float(np.diff(steering().positions[lids, 2], axis=1).mean())  # As seen from the front.

    before = opening()
    yield from press("M", pixel(steering().positions[lids[0, 0]]))
    yield from screenshot("refine-00")
    for number, (upper, lower) in enumerate(lids):
        ends = steering().positions[[upper, lower]]
        start, end = pixel(ends[0]) + Vector((0, 4)), pixel(ends[1])
        yield from event("MOUSEMOVE", "NOTHING", start)
        yield from event("LEFTMOUSE", "PRESS", start)
        for part in (1, 2, 3):
            yield from event("MOUSEMOVE", "NOTHING", start.lerp(end, part / 3))
            yield from screenshot(f"refine-{3 * number + part:02}", settle=0.8)
        yield from event("LEFTMOUSE", "RELEASE", end)
        yield from settle()
    passed(f"dragging closes the eyelids to {opening() / before:.0%}", opening() < 0.4 * before)
    passed("with Mirror, each drag leaves two landmarks", len(steering().marks) == len(pairs()) + 2 * len(lids))


def use_brushes(middle: Vector) -> Steps:
    for key, region, height in (("THREE", "pin", 200), ("FOUR", "stiffness", -130), ("FIVE", "dont_match", -250)):
        yield from press(key, start := middle + Vector((0, height)))
        yield from drag("LEFTMOUSE", start, start + Vector((-50, 0)))
        yield from settle()
        passed(f"a brush paints {region}", steering().painted(region).max() > 0.4)
    yield from screenshot("refine-brushes")
    painted = steering().painted("dont_match").sum()
    yield from drag("LEFTMOUSE", start, start + Vector((-50, 0)), ctrl=True)
    yield from settle()
    passed("Ctrl erases", steering().painted("dont_match").sum() < painted / 2)
    controls, before = context.window_manager.snugfit, steering().positions
    yield from press("TWO", middle)
    yield from press("F", middle)
    yield from press("LEFTMOUSE", middle + Vector((30, 0)))
    passed("F sets the radius", controls.radius == 80)
    yield from drag("LEFTMOUSE", middle + Vector((0, 50)), middle + Vector((-40, 50)))
    yield from settle()
    passed("Relax moves the mesh", not np.array_equal(steering().positions, before))
    yield from press("Z", middle, ctrl=True)
    passed("Ctrl+Z takes back one stroke", np.array_equal(steering().positions, before))
    controls.detail = 0.3
    yield from settle()
    passed("Detail acts at once", not np.array_equal(steering().positions, before))
    controls.detail = 0.5
    yield from press("Z", middle, ctrl=True)
    yield from settle()


def numpad_and_save(middle: Vector) -> Steps:
    keys, controls, path = key_count(), context.window_manager.snugfit, OUT / "refined.blend"
    bpy.ops.wm.save_as_mainfile(filepath=str(path))
    context.preferences.inputs.use_emulate_numpad, controls.tool, saved = True, "GRAB", path.stat().st_mtime_ns
    yield from begin()
    yield from press("TWO", middle)
    passed("with Emulate Numpad a digit picks no tool", controls.tool == "GRAB")
    turn = view().spaces.active.region_3d.view_rotation.copy()
    yield from press("NUMPAD_6", middle)
    yield 0.6
    passed("and the view's keys turn it", view().spaces.active.region_3d.view_rotation != turn)
    context.preferences.inputs.use_emulate_numpad = False
    yield from drag("LEFTMOUSE", middle, middle + Vector((0, 10)))
    yield from settle()
    yield from press("TAB", middle)
    passed("Tab takes the next tool", controls.tool == "RELAX")
    yield from press("S", middle, ctrl=True)
    yield from until(lambda: path.stat().st_mtime_ns != saved, 20)
    passed("Ctrl+S saves what is shown", key_count() == keys + 1 and data.objects["source"].visible_get())
    yield from press("Z", middle, ctrl=True)


def refine() -> Steps:
    lids, fitted = np.array(json.loads((OUT / "lids.json").read_text())), vertices("source")
    looking, keys, marks = view().spaces.active.region_3d, key_count(), len(pairs())
    usual = looking.view_rotation.copy(), looking.view_location.copy(), looking.view_distance
    yield from screenshot("refine-before")
    looking.view_rotation = Euler((np.pi / 2, 0, 0)).to_quaternion()
    looking.view_location, looking.view_distance = (eye := fitted[lids].mean(axis=(0, 1))) * (0, 1, 1), usual[2] / 4
    yield from begin()
    yield from drag("LEFTMOUSE", middle := pixel(eye), middle + Vector((0, 60)))
    yield from press("ESC", middle)
    passed(
        "Esc leaves all as it was",
        (key_count(), len(pairs())) == (keys, marks) and data.objects["source"].visible_get(),
    )
    yield from begin()
    yield from close_eyelids(lids)
    yield from use_brushes(middle)
    steered = steering().positions
    yield from press("RET", middle)
    yield from screenshot("refine-kept")
    passed(
        "Enter keeps one more key", key_count() == keys + 1 and np.median(np.abs(vertices("source") - steered)) < 1e-6
    )
    passed("and the landmarks and groups", len(pairs()) > marks and context.scene.snugfit.pin_group)
    yield from press("Z", middle, ctrl=True)
    passed("as one Undo step", (key_count(), len(pairs())) == (keys, marks) and data.objects["source"].visible_get())
    yield from press("Z", middle, ctrl=True, shift=True)
    yield from numpad_and_save(middle)
    looking = view().spaces.active.region_3d
    looking.view_rotation, looking.view_location, looking.view_distance = usual
