"""Makes the mean shape of a collection's scans, as a new object with a shape key for each principal component."""

from dataclasses import replace
from typing import Any

from bpy.types import Collection, Object

from ...core import InputError, Settings
from ...core.files.report import combined, describe
from ...core.inputs import with_vertices
from ..options import Options
from ..scene.character import family
from ..scene.data.objects import SURFACE_TYPES, Handle
from ..scene.guides import curves
from ..scene.guides.landmarks import read_landmarks
from ..scene.results import atlases, keys
from .averaging import LEFT_OUT, TOO_FEW, check_room, remarks_on
from .common import Subject
from .progress import Job, follow


def plain_subject(source: Object, settings: Settings, options: Options) -> Subject:
    """The mesh alone, at rest and whole."""
    options = replace(options, solve_pose=False, use_shapes=False, subdivided=False, from_present=False)
    return Subject(source, replace(settings, align_only=False), options, keys.ANIMATED, through=("MIRROR",))


def make_atlas(source: Object, collection: Collection, settings: Settings, options: Options) -> Job[dict[str, Any]]:
    """The source is not changed. It counts as a specimen only if it is in the collection."""
    subject = plain_subject(source, settings, options)
    from ...core.host import MOST_ATLAS_ROUNDS, Appraisal, average

    things = {one for one in collection.all_objects if one.type in SURFACE_TYPES and not atlases.is_atlas(one)}
    scans = sorted(map(Handle, things - set(family.family_of(source))), key=lambda one: one.name)
    if len(scans) < 2:
        raise InputError(f'The collection "{collection.name}" holds {len(scans)} of the scans. {TOO_FEW}')
    check_room(len(subject.surface.vertices), len(scans))
    rest, name = subject.surface, f"{collection.name} Atlas"
    for number in range(1, MOST_ATLAS_ROUNDS + 1):
        fitter, fits, signs, reports, failures = subject.fitter._shaped(rest.vertices), [], [], {}, []
        for done, handle in enumerate(scans):
            source, scan = subject.handle.get(), handle.get()
            try:
                ignore = options.ignore_group if options.ignore_group in scan.vertex_groups else ""
                surface = subject.read_target([scan], ignore)
                run = fitter.start(surface, read_landmarks(source, scan), curves=curves.read_stored(source, scan))
                result = yield from follow(
                    run, subject.settings, rest.faces, f"Round {number}, {handle.name}", done, len(scans)
                )
            except InputError as error:
                failures.append(f"{handle.name} was left out: {error}")
                continue
            fits.append(result.positions)
            signs.append(Appraisal(result, surface).signs)
            reports[handle.name] = describe(result)
        if len(fits) < 2:
            raise InputError(f"{failures[0]} {TOO_FEW}")
        atlas = average(rest, fits, [report["mirrored"] for report in reports.values()], signs)
        if atlas.is_steady and number > 1:
            break
        rest = with_vertices(rest, atlas.mean)

    for report, is_kept in zip(reports.values(), atlas.kept, strict=True):
        report["warnings"] += [LEFT_OUT] * (not is_kept)
    source, report = subject.unchanged_source(), combined(reports)
    warnings, notes = remarks_on(atlas, atlases.has_more(source))
    report |= {"warnings": report["warnings"] + failures + warnings, "notes": report["notes"] + notes}
    for entry, outlier in zip(report["history"], atlas.outliers.tolist(), strict=True):
        entry["outlier"] = outlier
    made = atlases.add_atlas(source, subject.surface.vertices, atlas.mean, atlas.components.offsets, name)
    atlases.present(made, source, report)
    return report | {"atlas": made.name, "specimens": int(atlas.kept.sum())}
