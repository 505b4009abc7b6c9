"""Runs inside a real Blender, and works Snugfit as a user would."""

import os
import sys
import traceback
from typing import Any

import bpy
import numpy as np
from mathutils import Euler, Vector

from .gui_atlas import make_an_atlas
from .gui_character import fit_character, fit_pose
from .gui_features import find_features
from .gui_guides import draw_curves, fit_guided
from .gui_head import fit_head
from .gui_people import compare_two, fit_the_selection, make_a_person, refit_clothes
from .gui_refining import refine
from .gui_taking import take_from_the_target
from .gui_window import (
    OUT,
    Steps,
    addon,
    click_button,
    context,
    data,
    drag,
    event,
    find_button,
    fit_by_button,
    key_count,
    look_at,
    open_file,
    open_section,
    ops,
    pairs,
    passed,
    pixel,
    press,
    region,
    screenshot,
    until,
    vertices,
    view,
    window,
)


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
    for first, second in zip(ours, theirs, strict=True):
        yield from press("LEFTMOUSE", pixel(first))
        yield from press("LEFTMOUSE", pixel(second))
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
        not addon("ui.picking").active and all(obj.visible_get() for obj in data.objects),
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
    yield from click_button("snugfit.display", across=0.62)
    passed("Source hides the scan", not data.objects["scan"].visible_get())
    yield from click_button("snugfit.show_plot")
    yield from click_button("snugfit.heat_map")
    passed(
        "the heat map and the plot switch on",
        context.scene.snugfit.heat_map == "DISTANCE" and context.scene.snugfit.show_plot,
    )
    look_at(vertices("source").mean(axis=0), 2 * np.ptp(vertices("source")[:, 2]))
    yield from screenshot("5-distance")
    passed("the heat map is drawn", addon("ui.painting")._drawn["surface"][0][0][0] == "DISTANCE")
    context.scene.snugfit.heat_map = "STRETCH"
    yield from screenshot("6-stretch")

    fitted, keys, marks = vertices("source"), key_count(), len(pairs())
    with context.temp_override(window=window()):
        ops.wm.save_as_mainfile(filepath=str(OUT / "saved.blend"))
    yield from press("LEFTMOUSE", button := (yield from find_button("snugfit.fit()")))
    yield from screenshot("7-edits")
    passed("a Fit that would discard edits asks first", not addon("ui.activity").running)
    yield from press("K", button)
    yield from until(lambda: addon("ui.activity").running)
    with context.temp_override(window=window()):
        ops.wm.open_mainfile(filepath=str(OUT / "saved.blend"))
    yield 1.0
    passed("opening a file stops a running fit", not addon("ui.activity").running)
    passed(
        "the saved file opens whole",
        key_count() == keys and len(pairs()) == marks and np.allclose(vertices("source"), fitted),
    )
    yield from screenshot("7-reopened")

    with context.temp_override(window=window(), area=view(), region=region("WINDOW")):
        context.scene.snugfit.heat_map = "NONE"
        ops.snugfit.apply()
    passed(
        "Apply keeps the fit and removes the keys",
        key_count() == 0 and np.allclose(vertices("source"), fitted, atol=1e-6),
    )
    yield from open_section("Regions, The Scan's Look, Advanced")
    yield from screenshot("8-sections")


def curves_on_a_fresh_fit() -> Steps:
    yield from open_file("during.blend")
    data.objects["source"].snugfit.landmarks.clear()
    context.scene.snugfit.find_features = False  # It would shut the lids before the curves can.
    yield from fit_by_button()
    yield from draw_curves()


def everything() -> Steps:
    head = set_up, pick_landmarks, fit_cancel_and_undo, meddle_during_a_fit, refine, inspect_save_and_reopen
    for steps in (
        *head,
        curves_on_a_fresh_fit,
        fit_guided,
        fit_character,
        fit_pose,
        fit_head,
        find_features,
        make_an_atlas,
        make_a_person,
        refit_clothes,
        fit_the_selection,
        compare_two,
        take_from_the_target,
    ):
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
