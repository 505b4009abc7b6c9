"""Fits to one target, with a shape key per iteration."""

from dataclasses import replace
from typing import Any

from bpy.types import Object

from ...core import Landmarks, Result, Settings
from ...core.files.report import describe
from ..memory import check_memory
from ..options import Options
from ..scene import display, keys, places, reading
from ..scene.access import Scan
from ..scene.landmarks import read_landmarks
from ..scene.objects import Handle, parts_of, remember
from .common import Subject
from .progress import Job, expected_iterations
from .writing import write_fit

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

    kept, count, stage, scans = {}, 0, "", list(map(Handle, targets))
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
    return write_fit(subject, [(n, f"{n} of {count}: {stage}", one) for n, (stage, one) in kept.items()], result, scans)
