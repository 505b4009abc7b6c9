"""Fits to each scan of a collection, with a shape key per scan."""

from dataclasses import replace
from typing import Any

from ...core import InputError, Settings
from ...core.files.report import describe
from ..memory import check_memory
from ..options import Options
from ..scene.data.objects import SURFACE_TYPES, Handle
from ..scene.guides import curves
from ..scene.guides.landmarks import read_landmarks
from ..scene.results import keys
from .common import Subject, combined
from .progress import Job


def fit_collection(
    source: Any, collection: Any, settings: Settings, options: Options, remove_motion: bool
) -> Job[dict[str, Any]]:
    """A scan that cannot be fitted is named in a warning, and does not cost the others their keys."""
    settings = replace(settings, allow_mirror=False)  # Keys that mix cannot be each other's mirror images.
    subject = Subject(source, settings, replace(options, shapes_for="fit"), {*keys.ANIMATED, keys.BLENDSHAPE})
    from ...core.host import without_rigid_motion

    if keys.made(source, keys.ANIMATED):
        raise InputError(f'"{source.name}" has a fit that the blendshapes would add to. Apply or Clear it first.')
    scans = [Handle(one) for one in collection.all_objects if one != source and one.type in SURFACE_TYPES]
    if not scans:
        raise InputError(f'The collection "{collection.name}" holds no scans. Move them into it.')
    rest = subject.surface
    check_memory(len(rest.vertices), 0, len(scans))

    new_keys, reports, failures = [], {}, []
    for done, handle in enumerate(sorted(scans, key=lambda one: one.name)):
        source, scan = subject.handle.get(), handle.get()
        try:
            ignore = options.ignore_group if options.ignore_group in scan.vertex_groups else ""
            surface, paths = subject.read_target([scan], ignore), curves.read_stored(source, scan)
            run = subject.fitter.start(surface, read_landmarks(source, scan), curves=paths)
            result = yield from subject.follow(run, handle.name, done, len(scans))
        except InputError as error:
            failures.append(f"{handle.name} was left out: {error}")
            continue
        positions = result.positions
        if remove_motion:
            positions = without_rigid_motion(rest.vertices, positions, rest.faces, result.distances, settings.scaling)
        new_keys.append(keys.NewKey(handle.name, handle.name, subject.key_coordinates([positions])[0]))
        reports[handle.name] = describe(subject.with_values(result))
    if not new_keys:
        raise InputError(failures[0])

    source, report = subject.unchanged_source(), combined(reports)
    report["warnings"] += failures
    earlier = {record.label: record.name for record in keys.made(source, {keys.BLENDSHAPE})}
    new_keys = [replace(key, reuses=earlier.get(key.label, "")) for key in new_keys]
    keys.write_keys(source, new_keys, keys.BLENDSHAPE, set(), report, {})
    return report
