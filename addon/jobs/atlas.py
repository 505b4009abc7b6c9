"""Makes the mean shape of a collection's scans, as a new object with a shape key for each principal component."""

from dataclasses import replace

from bpy.types import Collection, Object

from ...core import InputError, Settings
from ...core.fitting.report import Report, combined, describe
from ...core.inputs import with_vertices
from ..data.objects import SURFACE_TYPES, Handle
from ..options import Options
from ..scene.character import family
from ..scene.results import atlases
from .averaging import LEFT_OUT, TOO_FEW, check_room, remarks_on
from .progress import Job
from .source_object import SourceObject, read_source
from .target_object import read_guides, read_target


def read_plain(source: Object, settings: Settings, options: Options) -> SourceObject:
    """The mesh alone, at rest and whole."""
    options = replace(
        options, solve_pose=False, use_shapes=False, subdivided=False, from_present=False, open_eyes=False
    )
    return read_source(source, replace(settings, align_only=False), options, through=("MIRROR",))


def make_atlas(source: Object, collection: Collection, settings: Settings, options: Options) -> Job[Report]:
    """The source is not changed. It counts as a specimen only if it is in the collection."""
    subject = read_plain(source, settings, options)
    solver = subject.solver()
    from ...core.collection.appraisal import Appraisal
    from ...core.collection.atlas import MOST_ATLAS_ROUNDS, average

    objs = {obj for obj in collection.all_objects if obj.type in SURFACE_TYPES and not atlases.is_atlas(obj)}
    scans = sorted(map(Handle, objs - set(family.family_of(source))), key=lambda handle: handle.name)
    if len(scans) < 2:
        raise InputError(f'The collection "{collection.name}" holds {len(scans)} of the scans. {TOO_FEW}')
    check_room(len(subject.surface.vertices), len(scans))
    rest, name = subject.surface, f"{collection.name} Atlas"
    for number in range(1, MOST_ATLAS_ROUNDS + 1):
        shaped, fits, signs, reports, failures = solver.with_rest_shape(rest.vertices), [], [], {}, []
        for done, handle in enumerate(scans):
            source, scan = subject.handle.get(), handle.get()
            try:
                ignore = options.ignore_group if options.ignore_group in scan.vertex_groups else ""
                guides = read_guides(source, scan)
                surface = yield from read_target(shaped, [scan], ignore)
                run = shaped.fitter.start(surface, guides.landmarks, curves=guides.curves)
                result = yield from solver.follow(run, f"Round {number}, {handle.name}", done, len(scans))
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
        if not is_kept:
            report["warnings"].append(LEFT_OUT)
    source, report = subject.unchanged(), combined(reports)
    warnings, notes = remarks_on(atlas, atlases.has_more(source))
    report |= {"warnings": report["warnings"] + failures + warnings, "notes": report["notes"] + notes}
    for entry, outlier in zip(report["history"], atlas.outliers.tolist(), strict=True):
        entry["outlier"] = outlier
    made = atlases.add_atlas(source, subject.surface.vertices, atlas.mean, atlas.components.offsets, name)
    atlases.present(made, source, report)
    return report | {"atlas": made.name, "specimens": int(atlas.kept.sum())}
