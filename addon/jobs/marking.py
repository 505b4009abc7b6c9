"""Turns the features of a source and a target into landmarks and curves, which are the user's from then on."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from bpy.types import Object

from ... import features
from ...core import InputError, Settings
from ...core.mesh.arrays import Array
from ..data import reading
from ..data.access import Scan
from ..data.objects import Handle, matrix_of, parts_of, remember
from ..options import Options
from ..scene.guides import curves, points
from ..scene.guides.listing import CURVES, PAIRS
from . import last_pair
from .progress import Job
from .source_object import read_source
from .target_object import read_guides, read_target

STATIONS = 9  # Of a curve's line: few enough to move by hand.

if TYPE_CHECKING:
    from ...core.registration.terms.features import FoundGuides


def mark_features(source: Object, target: Scan, settings: Settings, options: Options) -> Job[tuple[str, list[str]]]:
    """A fit checks what was found, and is not kept. Returns what was added, and that fit's warnings."""
    settings = Settings(stiffness=settings.stiffness, scaling=settings.scaling, search=settings.search)
    options = replace(
        options, find_features=True, solve_pose=False, use_shapes=False, from_present=False, open_eyes=False
    )
    parts, scan = parts_of(target, source), Handle(target)
    features.Finder()  # Here it is an error to be without.
    subject = read_source(source, settings, options, scans=parts)
    solver, guides = subject.solver(preparations=last_pair.cache()), read_guides(source, target)
    own_from_world = np.linalg.inv(np.array(matrix_of(target), float))
    surface = yield from read_target(solver, parts, options.ignore_group, thorough=True)
    if not (yield from solver.prepare()):
        raise InputError("Nothing was found on the source: no face, body or hand. Pick landmarks by hand.")
    result = (yield from solver.fit(surface, guides, every_shape=False)).result
    if result.found is None:
        raise InputError(f"{next(note for note in result.notes if 'found' in note)} Pick landmarks by hand.")
    source, target = subject.unchanged(), scan.get()
    pairs, paths = _add(source, target, result.found, own_from_world)
    remember(source, target)
    if not pairs + paths:
        return "All that was found has a landmark or a curve already", list(result.warnings)
    return f"Added {pairs} landmarks and {paths} curves, model-labelled. Check them", list(result.warnings)


def _add(source: Object, target: Scan, found: "FoundGuides", own_from_world: Array) -> tuple[int, int]:
    """Not those that are listed already, though switched off; nor those on a mirrored half or another object."""
    ours, theirs = points.Shape.of_source(source), points.Shape.of_target(target, source)
    listed = {guide.name for guides in (PAIRS, CURVES) for guide in guides.of(source, target)}
    pairs = {
        name: landmark
        for name, landmark in found.landmarks.items()
        if name not in listed and landmark[0] < len(ours.vertices)
    }
    for name, (vertex, place) in pairs.items():
        (pair := PAIRS.add(source, target)).name = name
        points.place(pair.on_source, ours, [vertex] * 3, (1, 0, 0))
        points.place_near(pair.on_target, theirs, reading.transform(own_from_world, place[None])[0])
    count = 0
    for name, (path, line) in found.curves.items():
        if name not in listed and (own := path < len(ours.vertices)).sum() > 2:
            curves.extend_path(curve := curves.add_curve(source, target, name), ours, path[own].tolist())
            stations = np.unique(np.linspace(0, own.sum() - 1, STATIONS).round().astype(int))
            for place in reading.transform(own_from_world, line[own][stations]):
                points.place_near(curve.line.add(), theirs, place)
            count += 1
    return len(pairs), count
