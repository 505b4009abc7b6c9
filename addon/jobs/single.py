"""Fits to one target, with a shape key per iteration."""

import json
from dataclasses import replace

from bpy.types import Object

from ...core import Settings
from ...core.fitting.report import Report, describe
from ...core.mesh.arrays import Array
from ..data import reading
from ..data.access import Scan, record_of, world_of
from ..data.objects import Handle, parts_of, remember
from ..editing import keys
from ..options import Options
from ..scene.results import display, places, sliders
from . import last_pair
from .progress import Job
from .solver import StandsOtherwiseError
from .source_object import read_source
from .target_object import read_guides, read_target
from .writing import write_fit

SET_ASIDE = (
    'Your edits to the last fit are in the muted shape key "{}". To go on from such edits, fit From Present Shape.'
)


def fit_object(source: Object, target: Scan, settings: Settings, options: Options) -> Job[Report]:
    """Fit with the guides stored on the source, and return the report.

    The scene is not touched until the fit has ended, so stopping early leaves it as it was.
    """
    if options.from_present and places.is_mirrored(source):
        settings = replace(settings, allow_mirror=True, side="auto")
    parts, scan = parts_of(target, source), Handle(target)
    read, scans = read_source(source, settings, options, scans=parts), list(map(Handle, parts))
    solver, guides, start = read.solver(preparations=last_pair.cache()), read_guides(source, target), read.start()
    surface = yield from read_target(solver, parts, options.ignore_group)
    try:
        result, shapes = yield from solver.fit(surface, guides, start=start)
    except StandsOtherwiseError:
        return (yield from fit_object(read.unchanged(), scan.get(), settings, replace(options, solve_pose=True)))
    source, result = read.unchanged(), read.warned(result)
    if solver.shapes_for == "sliders":
        sliders.set_values(source, result.shape_weights)
    else:
        edited = edited_shape(source) if start is None else None
        result = write_fit(read, shapes, result, scans, onward=start is not None)
        if edited is not None:
            name = keys.add_edits(source, reading.to_local(source, edited))
            result = replace(result, warnings=(*result.warnings, SET_ASIDE.format(name)))
    record_of(source).report = json.dumps(places.stored_report(source) | describe(result))
    if found := scan.find():
        remember(source, found)
        if solver.shapes_for != "sliders":
            display.show_fit(source, parts_of(found, source))
    return describe(result)


def edited_shape(source: Object) -> Array | None:
    """The last key of the fit that holds work by hand, (V, 3), in the world."""
    if not (edited := keys.edited(source)):
        return None
    return reading.transform(world_of(source), reading.array(keys.block_named(source, edited[-1]).points, "co"))
