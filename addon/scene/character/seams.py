"""Finds the further objects of a skin that is in several: those whose open edge lies on the source's."""

import numpy as np
from bpy.types import Object

from ....core.mesh.arrays import Array, number_rows
from ...data import reading
from ...data.access import mesh_of, stored, world_of
from ...data.modifiers import mirror_of
from . import family

SEAM = 2e-4  # Of the source's extent: how far apart the two sides may be.
LEAST_SEAM = 6  # Vertices.


def _rim(obj: Object) -> Array:
    """In the world."""
    from ....core.mesh import topology

    points, faces = reading.transform(world_of(obj), reading.basis(obj)), reading.triangles(mesh_of(obj))
    welds = number_rows(points)  # A split seam is no open edge.
    on_rim = topology.rim_vertices(welds[faces], topology.find_twins(welds[faces], len(welds)), len(welds))
    return np.unique(points[on_rim[welds]], axis=0)


def candidates(source: Object, objs: list[Object]) -> list[Object]:
    if mirror_of(source):
        return []
    plain = (obj for obj in objs if family.has_own_shape(obj) and len(mesh_of(obj).polygons) and not mirror_of(obj))
    return [obj for obj in plain if stored(obj).carry_as in ("AUTO", "FOLLOW") and not family.why_fixed(obj, True)]


def further_skins(source: Object, objs: list[Object]) -> list[Object]:
    """Among these, as all stand now. They may join each other too."""
    from ....core.mesh.sampling import tree

    if not (objs := candidates(source, objs)) or not len(rim := _rim(source)):
        return []
    reach = SEAM * np.ptp(reading.transform(world_of(source), reading.basis(source)), axis=0).max()
    rims, found, open_ends = {obj: _rim(obj) for obj in objs}, [], [rim]
    for rim in open_ends:
        for obj in [obj for obj in rims if (tree(rim).query(rims[obj])[0] < reach).sum() >= LEAST_SEAM]:
            found.append(obj)
            open_ends.append(rims.pop(obj))
    return found


def closed(parts: list[Array], like: list[Array] | None = None) -> Array:
    """All their points, with those of later parts moved onto any earlier one that they meet: here, or in `like`."""
    from ....core.mesh.sampling import tree

    joined, model = parts[0], (like or parts)[0]
    reach = SEAM * np.ptp(model, axis=0).max()
    for points, own in zip(parts[1:], (like or parts)[1:], strict=True):
        gaps, near = tree(model).query(own)
        joined, model = (
            np.vstack([joined, np.where(gaps[:, None] < reach, joined[near], points)]),
            np.vstack([model, own]),
        )
    return joined
