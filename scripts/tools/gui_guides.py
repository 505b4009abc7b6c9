"""The window's test of the guides: draws curves, and fits by them, by shape keys and by colour."""

import json
from typing import Any

import numpy as np
from mathutils import Vector

from .gui_window import (
    OUT,
    Steps,
    addon,
    click_button,
    context,
    data,
    event,
    fit_by_button,
    look_at,
    open_file,
    open_section,
    passed,
    pixel,
    press,
    screenshot,
    vertices,
)


def stroke(places: Any) -> Steps:
    pixels = [pixel(place) for place in places]
    yield from event("MOUSEMOVE", "NOTHING", pixels[0])
    yield from event("LEFTMOUSE", "PRESS", pixels[0])
    for vector in pixels[1:]:
        yield from event("MOUSEMOVE", "NOTHING", vector)
    yield from event("LEFTMOUSE", "RELEASE", pixels[-1])


def draw_curves() -> Steps:
    """Both lids of one eye, to one line, and then the other eye's by Mirror."""
    upper, lower = json.loads((OUT / "paths.json").read_text())
    fitted, stored = vertices("source"), data.objects["source"].snugfit
    look_at(fitted[lower].mean(axis=0) * (0, 1, 1), 4.5 * np.ptp(fitted[lower, 0]) + 2 * abs(fitted[lower, 0].mean()))
    context.scene.snugfit.mirror_landmarks = True
    yield from open_section("Guides")
    yield from click_button("draw_curves")
    for path, lift in ((upper, 5), (lower, -5)):
        clicks = [pixel(fitted[path[round(share * (len(path) - 1))]]) + Vector((0, lift)) for share in (0, 0.3, 0.6, 1)]
        for at in clicks:
            yield from press("LEFTMOUSE", at)
        yield from press("RET", at)
        for side in (1, -1):
            if path is upper:
                yield from stroke(fitted[lower] * (side, 1, 1))
                yield from screenshot("curves-drawing", settle=0.2)
                yield from press("RET", at)
            else:
                yield from press("L", pixel(fitted[lower[0]] * (side, 1, 1)))
    lines = [len(curve.line) for curve in stored.curves]
    passed(
        "two paths and Mirror give four curves, on two lines",
        len(lines) == 4 and lines[:2] == lines[2:] and min(lines) > 3,
    )
    yield from press("Z", at, ctrl=True)
    passed("Undo takes back one edit", len(data.objects["source"].snugfit.curves[3].line) == 0)
    yield from press("Z", at, ctrl=True, shift=True)
    yield from press("ESC", at)
    passed("Esc ends drawing", not addon("ui.picking").active)

    def opening() -> float:
        return float(abs(np.subtract(*(vertices("source")[path[len(path) // 2], 2] for path in (upper, lower)))))

    before = opening()
    yield from fit_by_button()
    yield from screenshot("curves-fitted")
    passed(f"the curves close the eyelids to {opening() / before:.0%}", opening() < 0.5 * before)


def fit_guided() -> Steps:
    yield from open_file("guided.blend")
    truth = np.load(OUT / "guided.npy")
    look_at((0, 0, 0), 6)
    yield from fit_by_button()
    plain = np.linalg.norm(vertices("source") - truth, axis=1).mean()
    yield from open_section("Guides")
    yield from click_button("snugfit.match_color")
    yield from click_button("snugfit.use_shapes")
    yield from fit_by_button()
    yield from screenshot("guided")
    error = np.linalg.norm(vertices("source") - truth, axis=1).mean()
    weights = addon("ui.figures").report_of(data.objects["source"])["shape_weights"]
    passed(f"colour and shape keys leave {error / plain:.0%} of the error", error < plain / 2 and weights["jaw"] > 0.5)
