"""How much of a fit is shown, from 0 for the untouched source to 1: by the playhead, or by the keys' own values."""

from collections.abc import Iterator
from contextlib import contextmanager

from bpy.types import Object

from ....core.mesh.arrays import Array
from ...data import animation, reading
from ...data.access import active_scene, key_blocks, record_of
from ...editing import keys


def frames(source: Object) -> tuple[int, int]:
    """The first and the last. Keys on the slider have frames too, which only space them out."""
    made = keys.made(source, keys.ANIMATED)
    return (record_of(source).first_frame, made[-1].frame) if made else (active_scene().frame_current,) * 2


def shown_frame(source: Object) -> float:
    if not record_of(source).on_slider:
        return active_scene().frame_current
    first, made = frames(source)[0], keys.made(source, keys.ANIMATED)
    return first + sum(keys.block_named(source, entry.name).value * (entry.frame - first) for entry in made)


def shown_share(source: Object) -> float:
    first, last = frames(source)
    return min(max((shown_frame(source) - first) / max(last - first, 1), 0), 1)


def show(source: Object, share: float) -> None:
    first, last = frames(source)
    frame = round(first + share * (last - first))
    if not record_of(source).on_slider:
        active_scene().frame_set(frame)
    else:
        for entry in keys.made(source, keys.ANIMATED):
            keys.block_named(source, entry.name).value = float(entry.frame == frame)
    edit_what_is_shown(source)


def edit_what_is_shown(source: Object) -> None:
    """Make the fit's shown key the active one, which is the one that Edit and Sculpt Mode change."""
    if (ours := keys.names(source, {keys.ITERATION})) and source.mode == "OBJECT":
        shown = max((block for block in key_blocks(source) if block.name in ours), key=lambda block: block.value)
        source.active_shape_key_index = key_blocks(source).index(shown) if shown.value else 0


def present_shape(source: Object, skipped: set[str]) -> Array:
    """What is shown, in the object's space; or the finished fit, where the slider is at Untouched.

    The keys that are `skipped` add nothing.
    """
    shown = reading.shown_shape(source, skipped)
    if any(keys.block_named(source, name).value for name in keys.names(source, keys.ANIMATED)):
        return shown
    with finished(source):
        return reading.shown_shape(source, skipped)


@contextmanager
def finished(source: Object) -> Iterator[None]:
    """Show the end of a single fit, as it lies on the scan, for a while, and move nothing else."""
    made = keys.made(source, {keys.ITERATION})
    blocks = [keys.block_named(source, entry.name) for entry in made]
    values, ends_neutral = [block.value for block in blocks], bool(keys.off_the_scan(source))
    curves = [curve for block in blocks if (curve := animation.curve_of(block)) and not curve.mute]
    try:
        for curve in curves:
            curve.mute = True
        for block in blocks:
            block.value = float(block == blocks[-1 - ends_neutral])
        yield
    finally:
        for curve in curves:
            curve.mute = False
        for block, value in zip(blocks, values, strict=True):
            block.value = value
