"""Fits only the source's selected vertices, on from its present shape."""

from dataclasses import fields, replace

import numpy as np
from bpy.types import Object

from ...core import Curve, Landmarks, Regions, Result, Settings, Surface
from ...core.fitting.report import Report, describe
from ...core.mesh.arrays import Array
from ..data import reading
from ..data.access import Scan, mesh_of
from ..data.objects import Handle, parts_of, remember
from ..editing import keys
from ..options import Options
from .progress import Job
from .single import fit_object
from .solver import Guides, KeptShape, Solver, SourceArrays
from .source_object import read_source
from .target_object import read_guides, read_target
from .writing import write_fit


def fit_selection(source: Object, target: Scan, settings: Settings, options: Options) -> Job[Report]:
    """The source is in Object Mode. It gets one more shape key, or an ordinary fit if all of it is selected."""
    from ...core.fitting.selection import Selection

    if (selected := reading.array(mesh_of(source).vertices, "select", 1, bool)).all():
        return (yield from fit_object(source, target, settings, options))
    options = replace(options, from_present=True, subdivided=False, solve_pose=False, use_shapes=False, open_eyes=False)
    parts, scan = parts_of(target, source), Handle(target)
    read, scans = read_source(source, settings, options, scans=parts), list(map(Handle, parts))
    present, guides, regions = (
        Surface(read.present(), read.surface.faces),
        read_guides(source, target),
        read.arrays.regions,
    )
    chosen = read.stack.tiled(selected)
    selection = Selection(present, chosen if regions.pin is None else chosen & (regions.pin < 1))
    settings, regions = replace(read.settings, match_color=False), replace(regions, pin=None)
    whole = Solver(SourceArrays(present, regions, notes=read.arrays.notes), settings, options)
    surface = yield from read_target(whole, parts, options.ignore_group)

    def fitting(vertices: Array | None) -> Job[Result]:
        if vertices is None:
            return (yield from whole.fit(surface, guides, every_shape=False)).result
        weights = {each.name: getattr(regions, each.name) for each in fields(regions)}
        own = Regions(**{name: values[vertices] for name, values in weights.items() if values is not None})
        alone = replace(settings, symmetric=False, under_cover=False)
        solver = Solver(SourceArrays(selection.surface(), own), alone, options)
        return (yield from solver.fit(surface, _guides_on(guides, vertices), every_shape=False)).result

    result = yield from selection.fitted(fitting)
    shapes = [KeptShape(1, keys.REFINED, result.positions)]
    result = write_fit(read, shapes, read.warned(result), scans, onward=True, after=True)
    if found := scan.find():
        remember(read.handle.get(), found)
    return describe(result)


def _guides_on(guides: Guides, vertices: Array) -> Guides:
    """Those that lie wholly on these vertices, renumbered."""
    curves = [
        Curve(np.searchsorted(vertices, curve.vertices), curve.line, name=curve.name)
        for curve in guides.curves
        if np.isin(curve.vertices, vertices).all()
    ]
    marks = guides.landmarks
    if marks is None or not (kept := np.isin(marks.indices, vertices).reshape(len(marks), -1).all(axis=1)).any():
        return Guides(None, curves)
    indices, weights = np.searchsorted(vertices, marks.indices[kept]), marks.weights
    return Guides(
        Landmarks(
            indices, marks.positions[kept], None if weights is None else weights[kept], numbers=marks.numbers[kept]
        ),
        curves,
    )
