"""Makes a rigged person from a scan alone."""

from time import perf_counter
from typing import NamedTuple

import numpy as np
from bpy.types import Object

from ... import features
from ...core import InputError, Surface
from ...core.fitting.report import REPORT_VERSION, Report
from ..data import arrays, reading
from ..data.access import mesh_of, view_layer
from ..data.objects import Handle
from ..data.transaction import transaction
from ..editing.keys import HEAT_MAPS
from ..memory import check_memory
from ..options import PersonOptions
from ..scene.baking import dressing, slots
from ..scene.baking.baker import Recipe
from ..scene.results import people
from .baking import bake_scan
from .progress import Job, finish, paced
from .solver import NO_FEATURES

ESTIMATED = "The scan shows {:.0%} of the skin. The rest is an estimate."
SECONDS = 5.0  # About how long it takes, for the progress bar.


class Made(NamedTuple):
    rig: Object
    images: dressing.Images
    report: Report


def make_person(parts: list[Object], options: PersonOptions, bake_size: int, name: str, stem: str = "") -> Job[Made]:
    """It stands beside the scan. The scene is not touched until the person is found."""
    began, scans, notes, finder = perf_counter(), list(map(Handle, parts)), [], None
    scan, human = _read(parts, options), features.Human()
    check_memory(human.model.skin.stop, len(scan.vertices), len(human.model.keys))
    try:
        finder = features.Finder()
    except InputError as error:
        notes.append(NO_FEATURES.format(error))
    person = yield from paced(human._person(scan, finder, options.rig), "Finding the person", SECONDS)
    if not np.array_equal(reading.read_target(parts := [handle.get() for handle in scans]).faces, scan.faces):
        raise InputError("The scan was edited while Snugfit was working. Try again.")
    warnings, images, share = list(person.warnings), dressing.Images(), person.measured_share
    with transaction() as undo:
        body, worn = people.add_body(undo, person, name), people.add_garments(undo, person, parts, name)
        arrays.set_attribute(mesh_of(body), HEAT_MAPS["MEASURED"], person.measured)
        view_layer().update()
        if bake_size and (scan.colors is not None or scan.textures):
            baked, images = finish(
                bake_scan(body, parts, Recipe(bake_size, False, options.ignore_group, plain=True), stem=stem)
            )
            warnings += baked.warnings
            slots.adopt(body)
        rig = people.stand_up(undo, person, body, worn, name)
        finite = scan.vertices[np.isfinite(scan.vertices).all(axis=1)]
        rig.location = finite[:, 0].max() + 0.6 * np.ptp(person.vertices[:, 0]), finite[:, 1].mean(), finite[:, 2].min()
    view_layer().update()
    report: Report = {
        "format_version": REPORT_VERSION,
        "whole_body": person.is_whole,
        "height": float(np.ptp(person.vertices[:, 1])),
    }
    report |= {"measured_share": share, "seconds": perf_counter() - began}
    return Made(rig, images, report | {"warnings": warnings, "notes": [*notes, *person.notes, ESTIMATED.format(share)]})


def _read(parts: list[Object], options: PersonOptions) -> Surface:
    """A missing image only means that there is no colour to go by."""
    try:
        return reading.read_target(parts, options.ignore_group, True, options.skin_group)
    except InputError:
        return reading.read_target(parts, options.ignore_group, False, options.skin_group)
