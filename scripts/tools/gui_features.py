"""The window's test of Find Features, with the models and the runtime that the zip brings."""

import numpy as np

from .gui_window import (
    Steps,
    addon,
    click_button,
    context,
    data,
    fit_by_button,
    look_at,
    open_file,
    open_section,
    pairs,
    passed,
    pixel,
    press,
    screenshot,
    until,
    vertices,
)


def find_features() -> Steps:
    yield from open_file("head.blend")
    if "face" not in data.objects["source"]:  # A generated head has none that a model would know.
        return
    yield from open_section("Landmarks, Guides")
    yield from click_button("snugfit.find_features()")
    yield from until(lambda: addon("ui.activity").running, 5)
    yield from until(lambda: not addon("ui.activity").running, 180)
    curves = data.objects["source"].snugfit.curves
    passed(f"the button adds {len(pairs())} landmarks and {len(curves)} curves", len(pairs()) > 3 and len(curves) == 6)
    data.objects["source"].hide_set(True)
    nose = vertices("scan")[pairs()["nose tip"].on_target.corners[0]]
    look_at(nose, 0.9 * np.ptp(vertices("scan")[:, 2]))
    yield from screenshot("features-found")
    yield from press("Z", pixel(nose), ctrl=True)
    passed("one Undo takes them back", not len(pairs()) and not len(data.objects["source"].snugfit.curves))

    context.scene.snugfit.find_features = True
    yield from fit_by_button()
    yield from screenshot("features-fitted")
    notes = addon("ui.figures").report_of(data.objects["source"])["notes"]
    passed("and the setting finds the face in a fit", any("face, 6 lines" in note for note in notes))
