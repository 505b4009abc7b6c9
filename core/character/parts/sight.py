"""Whether the skin hides a point, by rays against its very triangles. A lip is too thin for `visible`'s pixels."""

import numpy as np

from ...mesh.arrays import Array, rows
from ...mesh.index.rays import cast
from ...mesh.index.visibility import even_views
from ...registration.prepare.source import Source

RAYS = 20  # From each point.
ESCAPES = 2  # Of those, for it to show. One may slip between two lips.
SURFACE_EPSILON = 2e-4  # Of the source's size: how far over the skin its own points are looked at.


def shows(source: Source, points: Array, normals: Array | None = None) -> Array:
    escapes = np.zeros(len(points), int)
    for view in even_views(RAYS):
        if len(left := np.flatnonzero((escapes < ESCAPES) & (normals is None or normals @ view > 0))):
            hits = cast(source.vertices, source.triangles, rows(points, left), view)
            escapes[left] += np.bincount(hits.rays, minlength=len(left)) == 0
    return escapes >= ESCAPES


def skin_shows(source: Source, vertices: Array) -> Array:
    normals = rows(source.normals, vertices) * source.seen[vertices, None]
    return shows(source, rows(source.vertices, vertices) + SURFACE_EPSILON * normals, normals)
