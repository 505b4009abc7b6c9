"""The window's test of Make Atlas."""

from .gui_window import (
    Steps,
    addon,
    click_button,
    context,
    data,
    look_at,
    open_file,
    passed,
    pixel,
    press,
    screenshot,
    until,
)


def make_an_atlas() -> Steps:
    yield from open_file("atlas.blend")
    look_at((1, 0, 1.2), 11)
    yield from click_button("snugfit.atlas()")
    yield from until(lambda: addon("ui.activity").running, 5)
    yield from screenshot("averaging", settle=1.5)
    yield from until(lambda: not addon("ui.activity").running, 180)
    yield from screenshot("atlas")
    keys = context.view_layer.objects.active.data.shape_keys
    passed("Make Atlas gives a new object with its components", len(keys.key_blocks) == 4)
    yield from press("ESC", pixel((0, 0, 0)))
    yield from press("Z", pixel((0, 0, 0)), ctrl=True)
    passed("and one Undo takes it back", "Heads Atlas" not in data.objects)
