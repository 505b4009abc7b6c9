"""Fits to one target, with a shape key per iteration."""

import json
from dataclasses import replace
from typing import Any

from bpy.types import Object

from ...core import Curve, Landmarks, Result, Settings, Surface
from ...core.files.report import describe
from ..memory import check_memory
from ..options import Options
from ..scene.data.access import Scan, record_of
from ..scene.data.objects import Handle, parts_of, remember
from ..scene.guides import curves
from ..scene.guides.landmarks import read_landmarks
from ..scene.results import display, keys, places, sliders
from .common import Subject
from .progress import Job, expected_iterations
from .writing import write_fit

DISCARDED = "Your edits to the last fit were discarded. To keep them, Undo, and fit From Present Shape."


def fit_object(source: Object, target: Scan, settings: Settings, options: Options) -> Job[dict[str, Any]]:
    """Fit with the landmarks stored on the source. Returns the report."""
    if options.from_present and places.is_mirrored(source):
        settings = replace(settings, allow_mirror=True)
    parts = parts_of(target, source)
    subject = Subject(source, settings, options, keys.ANIMATED, remembering=True, joining=True, scans=parts)
    scan, discards = Handle(target), keys.has_edits(source) and subject.start_for(options) is None
    guides = read_landmarks(source, target), curves.read_stored(source, target)
    result = yield from fit_subject(subject, parts, *guides, options)
    if subject.shapes_for == "sliders":
        record_of(subject.handle.get()).report = json.dumps(describe(result))
    if found := scan.find():
        remember(source := subject.handle.get(), found)
        if subject.shapes_for != "sliders":
            display.show_fit(source, parts_of(found, source))
    return describe(replace(result, warnings=result.warnings + (DISCARDED,) * discards))


def fit_subject(
    subject: Subject,
    targets: list[Object],
    landmarks: Landmarks | None,
    paths: list[Curve],
    options: Options,
    previous: Result | None = None,
    surface: Surface | None = None,  # Of the targets, if they have been read.
) -> Job[Result]:
    """The scene is not touched until the fit has ended, so stopping early leaves it as it was."""
    stride = {"all": 1, "nth": options.nth, "last": 10**9}[options.keep]
    surface = surface or subject.read_target(targets, options.ignore_group)
    key_count = expected_iterations(subject.settings) // stride + 1
    check_memory(len(subject.surface.vertices), len(surface.vertices), key_count)

    kept, count, stage, scans = {}, 0, "", list(map(Handle, targets))
    start = None if previous else subject.start_for(options)
    run = subject.fitter.start(surface, landmarks, previous=previous, start=start, curves=paths)
    steps = subject.follow(run, "Fitting")
    while True:
        try:
            progress = next(steps)
        except StopIteration as end:
            result = subject.with_values(end.value)
            break
        if progress.iteration:
            count, stage = count + 1, progress.iteration.stage
            if count % stride == 0:
                kept[count] = stage, progress.iteration.positions
                if len(kept) > key_count:  # Landmarks and a change of pose add iterations.
                    check_memory(len(subject.surface.vertices), 0, len(kept))
        yield progress
    if subject.shapes_for == "sliders":
        sliders.set_values(subject.unchanged_source(), result.shape_weights)
        return result
    kept[count] = stage, result.positions
    shapes = [(number, f"{number} of {count}: {stage}", one) for number, (stage, one) in kept.items()]
    if subject.shapes_for == "neutral":
        from ...core.host import without_shapes

        result = replace(result, positions=without_shapes(result, subject.settings))
        shapes.append((count + 1, keys.NEUTRAL, result.positions))
    return write_fit(subject, shapes, result, scans, onward=start is not None)
