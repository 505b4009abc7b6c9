"""The parts of a target that may be the subject alone: without inner walls, a stand, or other specimens.

These are only proposals. A subject is taken if the source fits it better than it fits the whole.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...inputs import Surface
from ...mesh.arrays import Array, dot, length, mean_by, rows
from ...mesh.index.visibility import visible
from ...mesh.sampling import Samples, nearest, tree
from ...mesh.topology import components
from ...work import Work
from .clean import Clean
from .source import OCCLUDERS, Source
from .target import Target, prepare_target

MUCH_HIDDEN = 0.15  # Of the area. Less is only creases and hollows, which do no harm.
PLANE_SAMPLES = 4000
PLANE_SEEDS = 150  # Enough that a plane of LEAST_PLANE is hit several times.
LEAST_PLANE = 0.04  # Of the area.
FLATNESS = 0.003  # Of the surface's size: how far a scanned floor departs from its plane.
LEAST_SUBJECT = 0.02  # Of the area, that must stand on a plane.
SPECIMEN = 0.12  # Of the area. A smaller piece belongs to the nearest larger one.
TOUCHING = 0.025  # Of the surface's size: the widest gap between two pieces of one specimen.
ONE_PIECE = 0.6  # Of the source's area. If its largest piece has less, no single piece of the target is its like.


@dataclass(frozen=True)
class TargetPart:
    target: Target
    left_aside: tuple[str, ...] = ()


def find_subjects(source: Source, target: Target) -> Work[list[TargetPart]]:
    """Without the whole target itself."""
    found: list[TargetPart] = []
    latest = [TargetPart(target)]
    for words, split in (
        ("inner walls", lambda _, target: outside_of(target)),
        ("a floor or stand", _standing),
        ("other pieces", _specimens),
    ):
        parts = []
        for kept in split(source, latest[0].target):
            yield
            if part := (yield from part_of(latest[0].target, kept)):
                parts.append(TargetPart(part, (*latest[0].left_aside, words)))
        found, latest = found + parts, parts or latest
    return found


def part_of(target: Target, kept: Array) -> Work[Target | None]:
    whole = target.clean
    faces = whole.triangles[kept[whole.triangles].all(axis=1)]
    if len(whole.triangles):
        kept = np.bincount(faces.ravel(), minlength=len(kept)) > 0
    if dot(whole.areas, target.trust * kept) < LEAST_SUBJECT / 2 or kept.sum() < 20:
        return None
    frame = whole.world_from_own
    points, normals = frame(whole.vertices[kept]), frame.turn(whole.normals[kept])
    surface = Surface(points, (np.cumsum(kept) - 1)[faces], normals=normals, ignore=1 - target.trust[kept])
    part = yield from prepare_target(surface)
    noise = max(part.clean.noise, whole.noise * frame.scale / part.world_from_own.scale)
    return replace(part, clean=replace(part.clean, noise=noise)) if noise else part


def outside_of(target: Target) -> Iterator[Array]:
    """What shows from outside, and a margin round it."""
    if not target.clean.has_outside:
        return
    samples = target.samples.thinned(OCCLUDERS, evenly=True)
    seen = visible(samples.points, samples.normals, samples)
    if np.average(~seen, weights=samples.areas) > MUCH_HIDDEN and seen.any():
        reach = 3 * np.sqrt(samples.areas.mean())
        vertices = np.hstack([target.clean.vertices, reach * target.clean.normals])
        pieces = target.clean.pieces
        shown = mean_by(pieces[samples.anchors], seen * 1.0, samples.areas, pieces.max() + 1)
        near = nearest(tree(samples.features(reach)[seen]), vertices, distance_upper_bound=reach)[0] < reach
        yield near & (shown > shown.max() / 3)[pieces]  # A thin wall lets a little of the one behind it show.


def _standing(source: Source, target: Target) -> Iterator[Array]:
    """What stands on the largest plane, unless the source has such a plane too."""
    share, point, normal = _ground(target.samples)
    if share < LEAST_PLANE or _ground(source.samples)[0] > share / 2:
        return
    samples = target.samples.thinned(PLANE_SAMPLES, evenly=True)
    heights = (samples.points - point) @ normal
    roughness = np.median(np.abs(heights[(np.abs(heights) < FLATNESS) & (samples.normals @ normal > 0.9)]))
    side = 1 if (heights > 10 * FLATNESS).sum() > LEAST_SUBJECT * len(heights) else -1  # A bare floor may face down.
    yield side * (target.clean.vertices - point) @ normal > 5 * roughness + FLATNESS / 10


def _ground(surface: Samples) -> tuple[float, Array, Array]:
    """The largest plane that has something in front of it: its share of the area, a point, and its normal."""
    samples = surface.thinned(PLANE_SAMPLES, evenly=True)
    points, normals, areas = samples.points, samples.normals, samples.areas / samples.areas.sum()
    seeds = slice(None, None, len(points) // PLANE_SEEDS + 1)
    centres, axes = points[seeds], normals[seeds]
    for slack in (5, 2, 1):  # One sample's normal is noisy, so each plane is fitted again to what lies near it.
        heights = axes @ points.T - dot(axes, centres)[:, None]
        on = ((np.abs(heights) < slack * FLATNESS) & (axes @ normals.T > 0.9)) * areas
        shares = on.sum(axis=1)
        centres = on @ points / (shares[:, None] + 1e-12)
        spreads = (on @ (points[:, :, None] * points[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)
        sizes, fitted = np.linalg.eigh(spreads - shares[:, None, None] * centres[:, :, None] * centres[:, None])
        axes = fitted[:, :, 0] * np.sign(dot(fitted[:, :, 0], axes))[:, None]
    above = (heights > 10 * FLATNESS) * areas
    closest = above * (heights < np.where(above > 0, heights, np.inf).min(axis=1, keepdims=True) + 20 * FLATNESS)
    aside = length(closest @ points / (closest.sum(axis=1)[:, None] + 1e-12) - centres)
    # A ground is wide both ways, and what stands on it stands inside it. A sheet counts as a ground too.
    bears = (above.sum(axis=1) > LEAST_SUBJECT) & (sizes[:, 1] > sizes[:, 2] / 10)
    bears &= aside**2 * shares < 2 * sizes.sum(axis=1)
    shares *= bears | (shares > 0.5)
    return float(shares.max()), centres[shares.argmax()], axes[shares.argmax()]


def _specimens(source: Source, target: Target) -> Iterator[Array]:
    """Each group of pieces that touch, as a pelvis's bones do; and each piece, if the source is mostly one."""
    whole = target.clean
    if not whole.pieces.any():
        return
    groups = _touching(target)[whole.pieces]
    single = np.bincount(source.islands, source.areas).max() > ONE_PIECE * source.areas.sum()
    proposed: list[Array] = []
    for labels in [groups, whole.pieces] if single else [groups]:
        for kept in _large(whole, labels):
            if not any(dot(whole.areas, kept != other) < LEAST_SUBJECT for other in proposed):
                proposed.append(kept)
                yield kept


def _touching(target: Target) -> Array:
    """Each piece's group."""
    samples, pieces = target.samples.thinned(PLANE_SAMPLES, evenly=True), target.clean.pieces
    first, second = pieces[samples.anchors][tree(samples.points).query_pairs(TOUCHING, output_type="ndarray")].T
    return components(first, second, pieces.max() + 1)


def _large(whole: Clean, labels: Array) -> Iterator[Array]:
    """Each large part, with the small ones nearest to it, if there are several."""
    sizes = np.bincount(labels, whole.areas)
    large = np.flatnonzero(sizes > SPECIMEN * sizes.sum())
    if len(large) < 2:
        return
    anchors = np.flatnonzero(np.isin(labels, large))[:: len(labels) // 20_000 + 1]
    centres = mean_by(labels, whole.vertices, whole.areas, len(sizes))
    owners = labels[anchors[nearest(tree(rows(whole.vertices, anchors)), centres)[1]]]
    owners[large] = large
    for part in large:
        yield (owners == part)[labels]
