"""A comparison, kept on its first mesh: as attributes that other tools can read too, and a report on the object."""

import json
from typing import TYPE_CHECKING

from bpy.types import Object

from ....core.fitting.report import Report
from ...data import arrays
from ...data.access import mesh_of, stored

if TYPE_CHECKING:
    from ....core.collection.comparing import Comparison

DISTANCE, DISPLACEMENT, MEASURED = "snugfit_signed_distance", "snugfit_displacement", "snugfit_compared"


def write(source: Object, found: "Comparison", report: Report) -> None:
    """Lengths are the world's."""
    arrays_of = {DISTANCE: found.signed_distances, DISPLACEMENT: found.displacements, MEASURED: found.measured}
    for name, values in arrays_of.items():
        arrays.set_attribute(mesh_of(source), name, values[: len(mesh_of(source).vertices)])
    stored(source).comparison = json.dumps(report)


def is_shown(source: Object) -> bool:
    return bool(stored(source).comparison) and all(name in mesh_of(source).attributes for name in (DISTANCE, MEASURED))


def remove(source: Object) -> None:
    if stored(source).comparison:
        for name in (DISTANCE, DISPLACEMENT, MEASURED):
            arrays.set_attribute(mesh_of(source), name, None)
        stored(source).property_unset("comparison")
