"""Fits to one target, with a shape key per iteration."""

from typing import Any

import bpy

from ...core import Landmarks, Result, Settings
from ...core.files.report import describe
from ..memory import check_memory
from ..options import Options
from ..scene import keys, reading
from ..scene.landmarks import read_landmarks
from .common import Job, Subject, expected_iterations


def fit_object(source: Any, target: Any, settings: Settings, options: Options) -> Job[dict[str, Any]]:
    """Fit with the landmarks stored on the source. Returns the report."""
    subject = Subject(source, settings, options, keys.ANIMATED)
    result = yield from fit_subject(subject, [target], read_landmarks(source, target), options)
    return describe(result)


def fit_subject(
    subject: Subject, targets: list[Any], landmarks: Landmarks | None, options: Options, previous: Result | None = None
) -> Job[Result]:
    """The scene is not touched until the fit has ended, so stopping early leaves it as it was."""
    stride = {"all": 1, "nth": options.nth, "last": 10**9}[options.keep]
    surface = reading.read_target(targets, options.ignore_group)
    key_count = expected_iterations(subject.settings) // stride + 1
    check_memory(len(subject.surface.vertices), len(surface.vertices), key_count)

    kept, count, stage = {}, 0, ""
    steps = subject.follow(subject.fitter.start(surface, landmarks, previous=previous), "Fitting")
    while True:
        try:
            progress = next(steps)
        except StopIteration as end:
            result = end.value
            break
        if progress.iteration:
            count, stage = count + 1, progress.iteration.stage
            if count % stride == 0:
                kept[count] = stage, subject.key_coordinates(progress.iteration.positions)
                if len(kept) > key_count:  # Landmarks and a change of pose add iterations.
                    check_memory(len(subject.surface.vertices), 0, len(kept))
        yield progress
    kept[count] = stage, subject.key_coordinates(result.positions)

    source = subject.unchanged_source()
    scene: Any = bpy.context.scene
    new_keys = [
        keys.NewKey(f"Snugfit {number:03}", f"{number} of {count}: {stage}", coordinates, frame)
        for frame, (number, (stage, coordinates)) in enumerate(kept.items(), scene.frame_start + 1)
    ]
    heat = {"DISTANCE": result.distances, "STRETCH": result.stretch}
    keys.write_keys(source, new_keys, keys.ITERATION, keys.names(source, keys.ANIMATED), describe(result), heat)
    scene.frame_end = max(scene.frame_end, new_keys[-1].frame)
    scene.frame_set(max(scene.frame_current, new_keys[-1].frame))
    return result
