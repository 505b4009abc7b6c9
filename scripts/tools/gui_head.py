"""The window's test of a head with eyes, teeth and lashes: the ways to show it, hidden parts, Ignore, and a blink."""

import json

import numpy as np
from mathutils import Vector

from .gui_refining import begin, settle, steering
from .gui_window import (
    OUT,
    Steps,
    addon,
    click_button,
    context,
    data,
    drag,
    fit_by_button,
    look_at,
    open_file,
    open_section,
    ops,
    passed,
    pixel,
    press,
    screenshot,
    until,
    vertices,
)


def fit_head() -> Steps:
    yield from open_file("head.blend")
    source, scan, panel = data.objects["source"], data.objects["scan"], context.scene.snugfit
    lids, panel.use_shapes, panel.shapes_for = np.array(json.loads(source["lids"])), True, "NEUTRAL"
    yield from open_section("Landmarks")
    yield from fit_by_button()
    eyes = vertices("source")[lids.ravel()]
    middle, width = eyes.mean(axis=0), np.ptp(eyes[:, 0])
    look_at(middle - (0, 0, 0.3 * width), 4.5 * width)
    for display in ("BOTH", "OUTLINES", "SHADED"):
        source.snugfit.display = display
        yield from screenshot(f"head-{display.lower()}")

    yield from click_button("snugfit.pick_landmarks")
    yield from press("H", pixel(middle))
    yield from screenshot("head-picking")
    passed("H draws the skin alone while picking", addon("ui.picking").active[0].draws_skin and source.hide_get())
    yield from press("ESC", pixel(middle))
    passed("and Esc shows the object again", not source.hide_get())

    yield from begin()
    for key in ("W", "SIX"):
        yield from press(key, pixel(middle))
    brow = pixel(np.add(middle, (0, 0, 0.6 * width)))
    yield from drag("LEFTMOUSE", brow - Vector((60, 0)), brow + Vector((60, 0)))
    yield from settle()
    yield from screenshot("head-ignore")
    passed("the Ignore brush paints the scan", steering().ignore.any() and steering().skin_only)
    yield from press("RET", brow)
    yield from until(lambda: not addon("ui.activity").refining)
    passed("and leaves a group on it", panel.ignore_group in scan.vertex_groups)

    ops.snugfit.fit()
    yield 0.3
    yield from click_button("snugfit.apply", across=0.3)
    scan.hide_set(True)
    ops.wm.save_as_mainfile(filepath=str(OUT / "head-applied.blend"), copy=True)
    opening = np.subtract(*vertices("source")[lids])[:, 2].mean()
    for name in (*json.loads(source["blink"]), source["jaw"]):
        source.data.shape_keys.key_blocks[name].value = 1
    yield from screenshot("head-animated")
    passed("applied, it blinks", abs(np.subtract(*vertices("source")[lids])[:, 2].mean()) < 0.15 * opening)
