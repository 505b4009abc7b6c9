"""The window's tests of Make a Person, Refit, a fit in Edit Mode, and Compare."""

import numpy as np

from .gui_window import (
    Steps,
    context,
    data,
    fit_by_button,
    key_count,
    look_at,
    open_file,
    open_section,
    passed,
    pixel,
    press,
    screenshot,
    vertices,
    view,
)


def _undo() -> Steps:
    yield from press("ESC", pixel(middle := view().spaces.active.region_3d.view_location))
    yield from press("Z", pixel(middle), ctrl=True)
    yield 0.3


def make_a_person() -> Steps:
    yield from open_file("person.blend")
    look_at((0.6, 0, 0.9), 3.6)
    yield from screenshot("lone-scan")
    yield from fit_by_button("snugfit.person()")
    yield from screenshot("person")
    passed("Make a Person needs only the scan", len(data.objects["Scan Person Body"].data.shape_keys.key_blocks) == 53)
    yield from _undo()
    passed("and one Undo takes it back", list(data.objects.keys()) == ["Scan"])


def refit_clothes() -> Steps:
    yield from open_file("refit.blend")
    new = data.objects["New"]
    look_at(new.location / 2, 2.2 * max(new.dimensions))
    yield from fit_by_button("snugfit.refit()")
    yield from screenshot("refit")
    passed("Refit puts the tights on the new body", data.objects["tights"].parent == data.objects["New"])
    yield from _undo()
    passed("and one Undo takes them back", data.objects["tights"].parent == data.objects["Rig"])


def fit_the_selection() -> Steps:
    yield from open_file("noses.blend")
    look_at((1.2, 0, 0), 7)
    before = vertices("source")
    yield from press("TAB", pixel((0, 0, 0)))
    yield from fit_by_button()
    yield from screenshot("selection")
    passed("Fit stays in Edit Mode, with one more key", context.mode == "EDIT_MESH" and key_count() == 2)
    for _ in range(3):
        yield from _undo()
    passed("and Undo leads back", context.mode == "OBJECT" and np.array_equal(vertices("source"), before))
    yield from press("TAB", pixel((0, 0, 0)))
    yield from fit_by_button()
    yield from _undo()
    yield from _undo()
    yield from press("TAB", pixel((0, 0, 0)))
    passed("also to Edit Mode before the fit", np.array_equal(vertices("source"), before) and not key_count())


def compare_two() -> Steps:
    yield from open_file("noses.blend")
    look_at((1.2, 0, 0), 7)
    yield from open_section("Compare")
    yield from fit_by_button("snugfit.compare()", 0.25)
    yield from screenshot("compared")
    passed("Compare leaves a map", "snugfit_signed_distance" in data.objects["source"].data.attributes)
