"""The parts of a target that may be the subject alone: without inner walls, a stand, a cap, or other specimens.

These are only proposals. A subject is taken if the source fits it better than it fits the whole.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...inputs import Surface
from ...mesh.analysis.planes import FLATNESS, PLANE_SAMPLES, Planes, cap_of, ground_of
from ...mesh.arrays import Array, dot, mean_by, rows
from ...mesh.index.visibility import visible
from ...mesh.sampling import nearest, tree
from ...mesh.topology import components
from ...work import Work
from .clean import Clean
from .source import OCCLUDERS, Source
from .target import Target, prepare_target

FILLER = "a flat piece, such as a cap or a sheet"
MUCH_HIDDEN = 0.15  # Of the area. Less is only creases and hollows, which do no harm.
LEAST_GROUND, LEAST_CAP = 0.04, 0.02  # Of the area.
LEAST_SUBJECT = 0.02  # The same.
SPECIMEN = 0.12  # Of the area. A smaller piece belongs to the nearest larger one.
TOUCHING = 0.025  # Of the surface's size: the widest gap between two pieces of one specimen.
ONE_PIECE = 0.6  # Of the source's area. If its largest piece has less, no single piece of the target is its like.


@dataclass(frozen=True)
class TargetPart:
    target: Target
    left_aside: tuple[str, ...] = ()


def find_subjects(source: Source, target: Target, with_caps: bool) -> Work[list[TargetPart]]:
    """Without the whole target itself. `with_caps`, a cap counts as a part of the subject."""
    found: list[TargetPart] = []
    latest = [TargetPart(target)]
    for words, split in (
        ("inner walls", lambda _, target: outside_of(target)),
        ("a floor or stand", _standing),
        (FILLER, lambda *pair: () if with_caps else _uncapped(*pair)),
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
    share, point, normal = ground_of(target.planes)
    if share < LEAST_GROUND or ground_of(Planes(source.samples)).share > share / 2:
        return
    samples = target.samples.thinned(PLANE_SAMPLES, evenly=True)
    heights = (samples.points - point) @ normal
    roughness = np.median(np.abs(heights[(np.abs(heights) < FLATNESS) & (samples.normals @ normal > 0.9)]))
    side = 1 if (heights > 10 * FLATNESS).sum() > LEAST_SUBJECT * len(heights) else -1  # A bare floor may face down.
    yield side * (target.clean.vertices - point) @ normal > 5 * roughness + FLATNESS / 10


def _uncapped(source: Source, target: Target) -> Iterator[Array]:
    """What lies behind the largest plane that closes it, unless the source has such a plane too."""
    share, point, normal = cap_of(target.planes)
    if share > LEAST_CAP and cap_of(Planes(source.samples)).share < share / 2:
        yield (target.clean.vertices - point) @ normal < -FLATNESS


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
