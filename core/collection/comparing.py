"""What has changed between two scans of one subject, or between a scan and its mirror image."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..errors import InputError
from ..fitting.fitter import Fitter
from ..fitting.report import REPORT_VERSION, Report
from ..inputs import Landmarks, Regions, Surface, is_finite
from ..mesh.arrays import Array, dot, length
from ..mesh.rotations import Similarity
from ..mesh.sampling import Samples, nearest, stratify, tree
from ..mesh.topology import areas_and_normals
from ..registration.matching.rigid import symmetry_of
from ..registration.prepare.cache import LastPair
from ..registration.prepare.guides.features import FeatureFinder
from ..registration.prepare.source import Source, skin_index
from ..registration.prepare.target import AlignedTarget, Closest, prepare_target
from ..settings import Settings
from ..work import Work
from .stable import Alignment, reflection

# Lengths are shares of the first scan's size, the root of its area.
ROUND_A_POINT = 0.1  # What a point of the stable part stands for.
SAMPLES = 20_000
BESIDE = 0.002  # Beyond the second's edge, nothing is measured.
NEAR = 0.03  # What is further is a partner only if the fit says so, or the second is closed.
NOISES = 3.0  # A distance of fewer times the noise is no change.
OTHER_SUBJECT, LOPSIDED = 0.002, 0.006  # Median distances.
LEAST_MEASURED = 0.5
OTHER_UNITS = 7.0  # Times as large.
UNLIKE = (
    "Little of the two lies together, so they may not be of one subject, or not in one unit. If they are, name the "
    "part that has not changed."
)
NO_MIDPLANE = "It is so unlike its mirror image that it has no clear midplane. Check that it has two sides."
PARTLY = "Only {:.0%} of the first is shown by the second. The figures are of that part."
SETTINGS = Settings(scaling=False, allow_mirror=False)
FIGURES = (
    "mean_distance",
    "rms_distance",
    "distance_95",
    "max_distance",
    "mean_signed_distance",
    "volume_gained",
    "volume_lost",
    "noise",
    "unchanged_share",
    "measured_share",
)


@dataclass(frozen=True)
class Comparison:
    """Arrays are per vertex of the first scan, in its coordinates and units. Figures are by area, where measured."""

    signed_distances: Array  # To the second. Positive where that lies outside the first.
    displacements: Array  # (N, 3): to the vertex's partner by a fit.
    measured: Array  # 0 where the second has no surface, and the distance is only the fit's estimate.
    transform: Array  # (4, 4): from the first's coordinates to the second's. With a mirror, the reflection.
    midplane: tuple[Array, Array] | None  # A point and the normal.
    figures: dict[str, float]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    def report(self) -> Report:
        report: Report = {"format_version": REPORT_VERSION, **self.figures, "transform": self.transform.tolist()}
        if self.midplane:
            report["midplane"] = {"point": self.midplane[0].tolist(), "normal": self.midplane[1].tolist()}
        return report | {"warnings": list(self.warnings), "notes": list(self.notes)}


def stable_round(surface: Surface, points: Array) -> Array:
    """Weights for the vertices near these `points`."""
    reach = ROUND_A_POINT * np.sqrt(areas_and_normals(surface.vertices, surface.faces)[0].sum())
    return (nearest(tree(points[is_finite(points)]), surface.vertices)[0] < reach) * 1.0


def compare(
    first: Surface,
    second: Surface | None,
    stable: Array | None = None,
    landmarks: Landmarks | None = None,
    finder: FeatureFinder | None = None,
) -> Work[Comparison]:
    """Without a `second`, with its own mirror image. `stable`, (N,), weighs the vertices that have not changed."""
    if not len(first.faces):
        raise InputError("The first scan has no faces, so it has no outside to measure from. Mesh it, or swap the two.")
    prepared, image = LastPair(), None
    source: Source = yield from prepared.source(first, Regions())
    frame = source.world_from_own
    if second is None:
        image = yield from _midplane(source, first)
        second = Surface((frame @ image @ frame.inverse())(first.vertices), first.faces[:, ::-1])
    theirs = yield from prepared.target(second)
    if not 1 / OTHER_UNITS < (ratio := theirs.world_from_own.scale / frame.scale) < OTHER_UNITS:
        raise InputError(f"The second is {ratio:.3g} times as large as the first. Give both in one unit.")
    settings = replace(SETTINGS, search=image is None)
    run = Fitter(first, settings=settings, finder=finder, preparations=prepared).start(second, landmarks)
    while not run.done:
        run.advance()
        yield
    fit = run.result()
    # The fit has decided which side of an open scan is its outside.
    skin, target = frame.inverse()(fit.positions[source.representatives]), AlignedTarget(theirs, frame, 0)
    normals, some = areas_and_normals(skin, source.triangles)[1], slice(None, None, len(skin) // 500 + 1)
    if dot(target.closest(skin[some]).normals, normals[some]).sum() < 0:
        target = replace(target, target=theirs.turned_over)

    samples = source.samples
    held = samples if stable is None else _within(source, stable)
    motion = yield from Alignment(held, target, image).found(held.points + (skin - source.vertices)[held.anchors])
    target = replace(target, world_from_source=frame @ motion)
    partners = target.world_from_source.inverse()(fit.positions)
    at_vertices = np.vstack([source.whole_normals, np.zeros(3)])[source.user_welds]
    at_vertices[source.user_slots >= 0] = source.normals[source.user_slots[source.user_slots >= 0]]
    distances, measured = yield from _distances(target, source.user_vertices, at_vertices, partners, fit.measured)
    moves = partners - source.user_vertices
    distances = np.where(measured, distances, dot(moves, at_vertices))

    figures, typical = _figures(
        source, target, distances[source.representatives], measured[source.representatives], held
    )
    figures = {
        name: value * frame.scale ** (3 if "volume" in name else 0 if "share" in name else 1)
        for name, value in figures.items()
    }
    whole, plane = frame @ (image @ motion if image else motion) @ frame.inverse(), None
    if image:
        centre = frame(np.average(samples.points, axis=0, weights=samples.areas))
        normal = np.linalg.eigh(whole.rotation)[1][:, 0]
        plane = (centre + whole(centre)) / 2, normal * np.sign(normal[np.abs(normal).argmax()])
    warnings = [NO_MIDPLANE if image else UNLIKE] * (typical > (LOPSIDED if image else OTHER_SUBJECT))
    partly = [PARTLY.format(figures["measured_share"])] * (figures["measured_share"] < 0.95)
    warnings, notes = (warnings + partly, []) if figures["measured_share"] < LEAST_MEASURED else (warnings, partly)
    return Comparison(
        distances * frame.scale,
        frame.scale * frame.turn(moves),
        measured * 1.0,
        whole.matrix,
        plane,
        figures,
        tuple(warnings),
        tuple(notes),
    )


def _midplane(source: Source, surface: Surface) -> Work[Similarity]:
    """The reflection. A large lump on one side draws the principal axes after it, so several planes are tried."""
    itself, rough = AlignedTarget((yield from prepare_target(surface)), source.world_from_own, 0), symmetry_of(source)
    planes = [reflection(np.zeros(3), np.array(axis)) for axis in product((1.0, 0, -1), repeat=3) if axis > (0, 0, 0)]
    return (yield from Alignment(source.samples, itself, Similarity()).best_of([rough.reflection, *planes], steps=9))


def _within(source: Source, stable: Array) -> Samples:
    if len(stable) != len(source.user_slots):
        raise InputError(
            f"There are {len(stable)} stable weights for {len(source.user_slots)} vertices. Give one each."
        )
    weights = stable[source.representatives][source.samples.anchors]
    if len(some := np.flatnonzero(weights > 0)) < 10:
        raise InputError("The stable part is empty, or too small to align by. Make it larger.")
    return replace(source.samples.subset(some), areas=(source.samples.areas * weights)[some])


def _distances(
    target: AlignedTarget, points: Array, normals: Array, partners: Array, fitted: Array
) -> Work[tuple[Array, Array]]:
    """Signed, and whether each was measured. `fitted` is how far the fit measured it."""
    found: Closest = yield from target.finding_closest(points, normals)
    # A thin wall may have moved by more than its own thickness, and then its back is the nearest.
    if len(behind := np.flatnonzero(dot(found.normals, normals) < 0)):
        starts = target.closest(partners[behind], normals[behind]).samples
        other = target.closest(points[behind], normals[behind], known=starts)
        better = dot(other.normals, normals[behind]) > 0
        for ours, theirs in zip(vars(found).values(), vars(other).values(), strict=True):
            ours[behind[better]] = theirs[better]
    arms = found.points - points
    heights = dot(arms, found.normals)
    is_beside = found.rim & (length(arms - heights[:, None] * found.normals) > BESIDE)
    is_partner = (dot(found.normals, normals) > 0) & (length(arms) < NEAR)
    is_partner |= (fitted > 0.5) | (not target.target.clean.rim.any())
    distances = np.where(found.rim, heights, np.copysign(length(arms), heights))
    return distances, ~is_beside & is_partner & (found.trust > 0)


def _figures(
    source: Source, target: AlignedTarget, distances: Array, measured: Array, held: Samples
) -> tuple[dict[str, float], float]:
    """From values on the skin; and the median distance on the samples that are `held`."""
    if not (weights := source.areas * measured).any():
        raise InputError(UNLIKE)
    sizes, order = np.abs(distances), np.argsort(np.abs(distances))
    shares = np.cumsum(weights[order]) / weights.sum()
    # Noise differs between neighbours, where a change does not.
    tails, heads = source.edges[measured[source.edges].all(axis=1)].T
    means = np.bincount(np.append(tails, heads), distances[np.append(heads, tails)], len(weights))
    rings = np.bincount(np.append(tails, heads), minlength=len(weights))
    noise = 1.48 * float(np.median(np.abs(distances - means / rings.clip(1))[measured])) + 1e-7
    noise = max(noise, min(sizes[order[np.searchsorted(shares, 0.3)]] / 0.385, 1e-3))
    # What lies between two surfaces is the mean of what is seen from each.
    points, normals, trust = target.measurements(SAMPLES)
    areas = target.target.clean.areas
    areas = areas[stratify(np.ones(len(areas)), len(points))[0]] * len(areas) / len(points)
    closest = source.derived(skin_index).near(points, np.inf)[1]
    arms, is_known = points - closest.points, measured[source.triangles[closest.faces]].all(axis=1)
    is_known &= ~closest.rim & (dot(closest.normals, normals) > -0.5) & (trust > 0)
    is_known &= (length(arms) < NEAR + 2 * sizes[measured].max()) | (not source.rim.any())
    heights = np.append(distances, np.copysign(length(arms), dot(arms, closest.normals)))
    volumes = (
        np.append(weights, areas * target.source_from_target.scale**2 * is_known)
        * heights
        * (np.abs(heights) > NOISES * noise)
        / 2
    )
    figures = (
        np.average(sizes, weights=weights),
        np.sqrt(np.average(sizes**2, weights=weights)),
        sizes[order[np.searchsorted(shares, 0.95)]],
        sizes[measured].max(),
        np.average(distances, weights=weights),
        volumes.clip(0).sum(),
        np.abs(volumes.clip(None, 0).sum()),
        noise,
        np.average(sizes < NOISES * noise, weights=weights),
        weights.sum() / source.areas.sum(),
    )
    on_held = np.abs((means + distances) / (rings + 1))[held.anchors][measured[held.anchors]]
    return dict(zip(FIGURES, map(float, figures), strict=True)), float(np.median(on_held)) if len(on_held) else np.inf
