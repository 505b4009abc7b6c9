"""Compares a mesh with a scan, or with its own mirror image. Nothing is moved."""

from time import perf_counter

import numpy as np
from bpy.types import Object

from ...core import InputError
from ...core.fitting.report import Report
from ..data import reading
from ..data.access import Scan, mesh_of
from ..data.objects import Handle, check_source, parts_of, remember
from ..options import Options
from ..problems import require_scipy
from ..review.change_map import range_of
from ..scene.character.shown import Shown, surface_of
from ..scene.guides.landmarks import read_landmarks
from ..scene.results import change
from .comparing import comparing
from .progress import Job


def compare_objects(source: Object, target: Scan | None, stable_group: str, options: Options) -> Job[Report]:
    require_scipy()
    check_source(source)
    began, shown, handles = perf_counter(), Shown(source), [Handle(each) for each in (source, target) if each]
    stable = shown.stack.tiled(reading.group_weights(source, mesh_of(source), stable_group)) if stable_group else None
    second = reading.read_target(parts_of(target, source), options.ignore_group) if target else None
    marks, basis = read_landmarks(source, target) if target else None, reading.basis(source)
    found = yield from comparing(surface_of([shown]), second, stable, marks, options.find_features)
    check_source(source := handles[0].get())
    if not np.array_equal(reading.basis(source), basis):
        raise InputError(f'"{source.name}" was changed while Snugfit was working. Compare it again.')
    top = range_of(found.signed_distances, found.measured, found.figures["noise"])
    report = found.report() | {"color_range": top, "seconds": perf_counter() - began}
    change.write(source, found, report)
    mesh_of(source).update()
    if target and (scan := handles[1].find()):
        remember(source, scan)
    return report
