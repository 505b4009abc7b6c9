"""Surface in a target that belongs to no subject: the cap or the sheet that a meshing program has added.

Lengths and areas are shares of the target's. Each function returns which of its vertices are on such a piece.
"""

from collections.abc import Iterator

import numpy as np

from ..mesh import topology
from ..mesh.arrays import TINY, Array, dot, length, mean_by, rows, sum_by, unit
from ..mesh.sampling import Samples, nearest, tree
from .damage import ON_TARGET, Damage
from .prepare.target import Target
from .steps import FINE

LEAST_AREA = 0.006
MARGIN = 0.012  # So much round it goes with it, since its edge is often rounded.
FLARE = 0.06  # The same, round a sheet.
COARSE_FACES = 2.2  # Times the median area.
# The length of a region's mean normal: a half sphere has 0.5, and a limb about 0.1.
SHEET_FLATNESS, STUMP_FLATNESS = 0.4, 0.2
SAME_FACING, PLANE = 0.7, 0.9  # Cosines.
CAP_DEPTH = 0.025  # How far a cap may bulge.
MOSTLY_PLANE = 0.55  # The share of a cap that is plane. A rounded end has a third.
CAP_REACH = 0.06  # Of the source's size. A cap that is further from it does not pull.
CROWDED = 0.8  # Of its area, to which skin on a cap has shrunk.


def find_sheets(damage: Damage) -> Array:
    """Regions at the rim that no sound skin lies on: flat ones, or those with the large faces that a mesher makes
    where it had no points. Such faces show where the subject ends. Without them, the sheet is taken to flare from it.
    """
    target, is_bare = damage.target.target, _partners(damage)[2]
    samples, sizes = target.samples.thinned(FINE[-1].samples), target.clean.areas
    is_coarse = sizes[samples.anchors] > COARSE_FACES * np.median(sizes)
    regions = samples.regions(is_coarse)
    areas, bare, rim = (np.bincount(regions, samples.areas * is_coarse * each) for each in (1, is_bare, samples.rim))
    if (is_sheet := ((bare > np.maximum(areas / 3, 5 * LEAST_AREA)) & (rim > 0))[regions]).any():
        is_sheet &= nearest(tree(samples.points[is_sheet & is_bare]), samples.points)[0] < 3 * FLARE
        return _vertices_at(target, is_sheet, MARGIN)
    flat = [own for own, _ in _flat_regions(samples, is_bare, SHEET_FLATNESS) if samples.rim[own].any()]
    return _vertices_at(target, np.any([is_sheet, *flat], axis=0), FLARE)


def find_caps(damage: Damage) -> Array:
    """Planes with a sharp edge all round, which are bare or have crushed skin on them."""
    target, source, (partners, is_met, is_bare) = damage.target.target, damage.shape.source, _partners(damage)
    samples, chosen = target.samples.thinned(FINE[-1].samples), np.zeros_like(is_bare)
    for own, direction in _flat_regions(samples, is_bare, STUMP_FLATNESS):
        for cosine in (SAME_FACING, PLANE):  # A stump's sides nearly cancel out, so it faces about as its cap does.
            direction = unit((samples.areas * own * (samples.normals @ direction > cosine)) @ samples.normals)
        cosines, heights = samples.normals @ direction, samples.points @ direction
        if (is_plane := own & (cosines > PLANE)).any():
            pieces = samples.regions(
                (cosines > SAME_FACING) & (np.abs(heights - np.median(heights[is_plane])) < CAP_DEPTH)
            )
            cap = pieces == np.bincount(pieces, samples.areas * is_plane).argmax()
            if samples.areas @ (cap & is_plane) > max(LEAST_AREA, MOSTLY_PLANE * (samples.areas @ cap)):
                chosen |= cap
    if chosen.any():  # A flat place on which the skin lies unstrained is the subject's own.
        growths = topology.areas_and_normals(damage.shape.vertices, source.triangles)[0] / (source.areas + TINY)
        is_strained, caps = ~is_met | (growths[partners] < CROWDED * np.median(growths)), samples.regions(chosen)
        chosen &= mean_by(caps, 1.0 * is_strained, samples.areas, len(caps))[caps] > 0.5
        gaps = length(damage.shape.vertices[partners] - damage.target.thinned(FINE[-1].samples).points)
        chosen &= np.bincount(caps, gaps < CAP_REACH)[caps] > 0
    return _vertices_at(target, chosen, MARGIN)


def _partners(damage: Damage) -> tuple[Array, Array, Array]:
    """Per sample of the target: the nearest vertex of the skin, whether that lies on it, and whether no sound
    one does.
    """
    (points, places, normals), theirs = damage.samples, damage.target.thinned(FINE[-1].samples)
    spacing = float(np.sqrt(damage.shape.source.samples.thinned(FINE[-1].samples).areas.mean()))
    near = nearest(tree(np.hstack([places, spacing * normals])), theirs.features(spacing), eps=0.5)[1]
    gaps, partners = rows(places, near) - theirs.points, points.anchors[near]
    is_met = (np.abs(dot(gaps, theirs.normals)) < ON_TARGET) & (length(gaps) < 2 * spacing)
    is_met &= dot(rows(normals, near), theirs.normals) > SAME_FACING
    return partners, is_met, (~is_met | damage.crushed[partners]) & (theirs.trust > 0)


def _flat_regions(samples: Samples, is_bare: Array, flatness: float) -> Iterator[tuple[Array, Array]]:
    """Which samples each large bare region has, and the way that it faces."""
    regions = samples.regions(is_bare)
    areas = np.bincount(regions, samples.areas * is_bare)
    facing = sum_by(regions, samples.areas[:, None] * samples.normals, len(areas)) / (areas[:, None] + TINY)
    for region in np.flatnonzero((areas > LEAST_AREA) & (length(facing) > flatness)):
        yield regions == region, unit(facing[region])


def _vertices_at(target: Target, chosen: Array, margin: float) -> Array:
    samples, vertices = target.samples.thinned(FINE[-1].samples), target.clean.vertices
    if not chosen.any():
        return np.zeros(len(vertices), bool)
    spacing = 2 * np.sqrt(samples.areas.mean())
    features = np.hstack([vertices, spacing * target.side * target.clean.normals])
    own = vertices[chosen[nearest(tree(samples.features(spacing)), features, eps=0.5)[1]]]
    return np.isfinite(nearest(tree(own), vertices, eps=0.5, distance_upper_bound=margin)[0])
