"""The window's test of Transfer and Bake."""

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
    passed,
    pixel,
    press,
    screenshot,
    until,
    view,
)


def take_from_the_target() -> Steps:
    def has_smile() -> bool:
        return "smile" in data.objects["source"].data.shape_keys.key_blocks

    yield from open_file("taking.blend")
    look_at((0, 0, 0), 6)
    yield from fit_by_button()
    yield from open_section("The Scan's Look, Transfer")
    yield from click_button("snugfit.transfer()")
    yield from screenshot("transferred")
    passed("Transfer brings a key and a UV map", has_smile() and len(data.objects["source"].data.uv_layers) == 2)
    yield from press("ESC", pixel((0, 0, 0)))
    yield from press("Z", pixel((0, 0, 0)), ctrl=True)
    passed("and one Undo takes them back", not has_smile() and len(data.objects["source"].data.uv_layers) == 1)

    context.scene.snugfit.bake_size, context.scene.snugfit.bake_displacement = 256, True
    yield from click_button("snugfit.bake()")
    yield from until(lambda: "source Color" in data.images and not addon("ui.activity").running)
    data.objects["source"].snugfit.display, view().spaces.active.shading.color_type = "SHADED", "TEXTURE"
    yield from screenshot("baked")
    passed(
        "Bake gives tiled images",
        [len(data.images[f"source {literal}"].tiles) for literal in ("Color", "Displacement")] == [2, 2],
    )
