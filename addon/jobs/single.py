"""Fits to one target, with a shape key per iteration."""

from dataclasses import replace
from typing import Any

from bpy.types import Object

from ...core import Landmarks, Result, Settings
from ...core.files.report import describe
from ...core.geometry.arrays import Array
from ..memory import check_memory
from ..options import Options
from ..scene import display, keys, motion, places, reading
from ..scene.access import Scan, active_scene
from ..scene.landmarks import read_landmarks
from ..scene.objects import Handle, parts_of, remember
from .common import Subject
from .progress import Job, expected_iterations

DISCARDED = "Your edits to the last fit were discarded. To keep them, Undo, and fit From Present Shape."


def fit_object(source: Object, target: Scan, settings: Settings, options: Options) -> Job[dict[str, Any]]:
    """Fit with the landmarks stored on the source. Returns the report."""
    if options.from_present and places.is_mirrored(source):
        settings = replace(settings, allow_mirror=True)
    subject = Subject(source, settings, options, keys.ANIMATED, remembering=True)
    scan, discards = Handle(target), keys.has_edits(source) and subject.start_for(options) is None
    result = yield from fit_subject(subject, parts_of(target, source), read_landmarks(source, target), options)
    if found := scan.find():
        remember(source := subject.handle.get(), found)
        display.show_fit(source, parts_of(found, source))
    return describe(replace(result, warnings=result.warnings + (DISCARDED,) * discards))


def fit_subject(
    subject: Subject,
    targets: list[Object],
    landmarks: Landmarks | None,
    options: Options,
    previous: Result | None = None,
) -> Job[Result]:
    """The scene is not touched until the fit has ended, so stopping early leaves it as it was."""
    stride = {"all": 1, "nth": options.nth, "last": 10**9}[options.keep]
    surface = reading.read_target(targets, options.ignore_group)
    key_count = expected_iterations(subject.settings) // stride + 1
    check_memory(len(subject.surface.vertices), len(surface.vertices), key_count)

    kept, count, stage = {}, 0, ""
    start = None if previous else subject.start_for(options)
    steps = subject.follow(subject.fitter.start(surface, landmarks, previous=previous, start=start), "Fitting")
    while True:
        try:
            progress = next(steps)
        except StopIteration as end:
            result = end.value
            break
        if progress.iteration:
            count, stage = count + 1, progress.iteration.stage
            if count % stride == 0:
                kept[count] = stage, progress.iteration.positions
                if len(kept) > key_count:  # Landmarks and a change of pose add iterations.
                    check_memory(len(subject.surface.vertices), 0, len(kept))
        yield progress
    kept[count] = stage, result.positions
    write_fit(subject, [(n, f"{n} of {count}: {stage}", shape) for n, (stage, shape) in kept.items()], result)
    return result


def write_fit(subject: Subject, shapes: list[tuple[int, str, Array]], result: Result, after: bool = False) -> None:
    """Make a shape key of each number, label and positions: in place of the last fit's keys, or `after` them."""
    source, scene = subject.unchanged_source(), active_scene()
    earlier = keys.made(source, {keys.ITERATION}) if after else []
    new_keys = [
        keys.NewKey(entry.name, entry.label, reading.array(keys.block_named(source, entry.name).points, "co"))
        for entry in earlier
    ]
    last = max([int(key.name[-3:]) for key in new_keys if key.name[-3:].isdigit()], default=0)
    new_keys += [
        keys.NewKey(f"Snugfit {last + number:03}", label, subject.key_coordinates(shape))
        for number, label, shape in shapes
    ]
    new_keys = [replace(key, frame=frame) for frame, key in enumerate(new_keys, scene.frame_start + 1)]

    attributes, placed = places.marks(source, result)
    attributes |= {keys.HEAT_MAPS["DISTANCE"]: result.distances, keys.HEAT_MAPS["STRETCH"]: result.stretch}
    attributes |= {keys.MIX: subject.mixed} if subject.mixed.any() else {}
    on_slider = motion.is_animated(source)  # Moving the playhead would then part the source from the target.
    report = describe(result) | {"placed": placed}
    keys.write_keys(source, new_keys, keys.ITERATION, keys.names(source, keys.ANIMATED), report, attributes, on_slider)
    if not on_slider:
        scene.frame_end = max(scene.frame_end, new_keys[-1].frame)
        scene.frame_set(max(scene.frame_current, new_keys[-1].frame))
