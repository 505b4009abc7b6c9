"""Turns the features of a source and a target into landmarks and curves, which are the user's from then on."""

from dataclasses import replace

import numpy as np
from bpy.types import Object

from ...core import InputError, Settings
from ...core.geometry.arrays import Array
from ...core.results import FoundGuides
from ..memory import check_memory
from ..options import Options
from ..scene.data import reading
from ..scene.data.access import Scan
from ..scene.data.objects import Handle, matrix_of, parts_of, remember
from ..scene.guides import curves, points
from ..scene.guides.landmarks import read_landmarks
from ..scene.guides.listing import CURVES, PAIRS
from ..scene.results import keys
from .common import Subject
from .progress import Job

STATIONS = 9  # Of a curve's line: few enough to move by hand.


def mark_features(source: Object, target: Scan, settings: Settings, options: Options) -> Job[tuple[str, list[str]]]:
    """A fit checks what was found, and is not kept. Returns what was added, and that fit's warnings."""
    settings = Settings(stiffness=settings.stiffness, scaling=settings.scaling, search=settings.search)
    options = replace(options, find_features=True, solve_pose=False, use_shapes=False, from_present=False)
    parts, scan = parts_of(target, source), Handle(target)
    subject = Subject(source, settings, options, keys.ANIMATED, remembering=True, joining=True, scans=parts)
    surface = subject.read_target(parts, options.ignore_group)
    check_memory(len(subject.surface.vertices), len(surface.vertices), 0)
    own_from_world = np.linalg.inv(np.array(matrix_of(target), float))
    run = subject.fitter.start(surface, read_landmarks(source, target), curves=curves.read_stored(source, target))
    result = yield from subject.follow(run, "Finding features")
    if result._found is None:
        raise InputError(f"{next(note for note in result.notes if 'found' in note)} Pick landmarks by hand.")
    source, target = subject.unchanged_source(), scan.get()
    pairs, paths = _add(source, target, result._found, own_from_world)
    remember(source, target)
    if not pairs + paths:
        return "All that was found has a landmark or a curve already", list(result.warnings)
    return f"Added {pairs} landmarks and {paths} curves, model-labelled. Check them", list(result.warnings)


def _add(source: Object, target: Scan, found: FoundGuides, own_from_world: Array) -> tuple[int, int]:
    """Not those that are listed already, though switched off; nor those on a mirrored half or another object."""
    ours, theirs = points.Shape.of_source(source), points.Shape.of_target(target, source)
    listed = {guide.name for guides in (PAIRS, CURVES) for guide in guides.of(source, target)}
    pairs = {name: one for name, one in found.landmarks.items() if name not in listed and one[0] < len(ours.vertices)}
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
