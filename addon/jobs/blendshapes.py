"""Fits to each scan of a collection, with a shape key per scan."""

from dataclasses import replace
from typing import Any

from bpy.types import Collection, Object

from ...core import InputError, Settings
from ...core.fitting.report import Report, combined, describe
from ...core.mesh.arrays import Array
from ..data.objects import SURFACE_TYPES, Handle
from ..editing import keys
from ..memory import check_memory
from ..options import Options
from ..scene.character import family
from ..scene.character.expressions import Expressions
from ..scene.results import driven_keys
from .progress import Job
from .source_object import SourceObject, read_source
from .target_object import read_guides, read_target


def fit_collection(
    source: Object, collection: Collection, settings: Settings, options: Options, remove_motion: bool
) -> Job[Report]:
    """A scan that cannot be fitted is named in a warning, and does not cost the others their keys."""
    # Keys that mix cannot be each other's mirror images. Symmetry comes afterwards, so that twins are found.
    twinned, settings = settings.symmetric, replace(settings, allow_mirror=False, side="auto", symmetric=False)
    options = replace(options, shapes_for="fit", solve_pose=False, open_eyes=False)
    subject = read_source(source, settings, options, {*keys.ANIMATED, keys.BLENDSHAPE})
    solver = subject.solver()
    from ...core.character.keys.steady import without_rigid_motion
    from ...core.character.keys.twins import with_twins
    from ...core.mesh.analysis.mirror import NOT_SYMMETRIC, find_mirror
    from ...core.mesh.rotations import Similarity, best_similarity

    if keys.made(source, keys.ANIMATED):
        raise InputError(f'"{source.name}" has a fit that the blendshapes would add to. Apply or Clear it first.')
    scans = [Handle(obj) for obj in collection.all_objects if obj != source and obj.type in SURFACE_TYPES]
    if not scans:
        raise InputError(f'The collection "{collection.name}" holds no scans. Move them into it.')
    rest = subject.surface
    check_memory(len(rest.vertices), 0, len(scans))

    if (mirror := find_mirror(rest.vertices) if twinned else None) is None and twinned:
        raise InputError(NOT_SYMMETRIC)

    shapes, reports, failures = {}, {}, []
    for done, handle in enumerate(sorted(scans, key=lambda handle: handle.name)):
        source, scan = subject.handle.get(), handle.get()
        try:
            ignore = options.ignore_group if options.ignore_group in scan.vertex_groups else ""
            guides = read_guides(source, scan)
            surface = yield from read_target(solver, [scan], ignore)
            run = solver.fitter.start(surface, guides.landmarks, curves=guides.curves)
            result = subject.warned((yield from solver.follow(run, handle.name, done, len(scans))))
        except InputError as error:
            failures.append(f"{handle.name} was left out: {error}")
            continue
        steady = without_rigid_motion(rest.vertices, result.positions, rest.faces, result.distances, settings.scaling)
        shapes[handle.name] = steady, Similarity() if remove_motion else best_similarity(steady, result.positions)
        reports[handle.name] = describe(solver.with_values(result))
    if not shapes:
        raise InputError(failures[0])

    surfaces = [steady for steady, _ in shapes.values()]
    surfaces = with_twins(mirror, rest.vertices, surfaces) if mirror else surfaces
    moved = {name: motion(surface) for (name, (_, motion)), surface in zip(shapes.items(), surfaces, strict=True)}
    report = combined(reports)
    report["warnings"] += failures
    _write(subject, moved, report, [scan.find() for scan in scans], remove_motion)
    return report


def _write(
    subject: SourceObject, surfaces: dict[str, Array], report: dict[str, Any], scans: list[Object], still: bool
) -> None:
    source = subject.unchanged()
    objs = family.family_of(source, scans) if subject.options.carry else []
    expressions = Expressions(source, objs, subject.rest, subject.arrays.regions, still)
    report["warnings"] += expressions.warnings
    earlier = {record.label: record.name for record in keys.made(source, {keys.BLENDSHAPE})}
    new_keys, followers = [], []
    for name, surface in surfaces.items():
        shape, theirs = expressions.of(subject.key_coordinates([surface])[0] + subject.own_keys.mixed)
        new_keys.append(keys.NewKey(name, name, shape - subject.own_keys.mixed, reuses=earlier.get(name, "")))
        followers.append(theirs)
    blocks = keys.write_keys(source, new_keys, keys.BLENDSHAPE, set(), report, {})
    driven_keys.write(source, {block.name: theirs for block, theirs in zip(blocks, followers, strict=True)})
