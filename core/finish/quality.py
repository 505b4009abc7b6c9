"""Measures a finished fit, and says when it has probably gone wrong."""

from dataclasses import dataclass

import numpy as np

from ..deformations.vertices import Edges
from ..geometry.arrays import TINY, Array, dot, length
from ..matching.exact import STILL
from ..prepare.source import Source
from ..state import Problem, State
from ..work import Work
from .diagnosis import PIN_REMEDY, no_match
from .folds import count_folds

MATCHED = 0.01  # Of the source's size. A vertex further from the target is not matched.
LITTLE_MATCHED = 0.4  # Of the source's area.
MISSED = 0.1  # Of the source's area: what may lie off the target, not counting what lies beyond its rim.
UNPARTNERED = 0.035  # Of either surface's area: less than one limb.
UNPARTNERED_IF_OPEN = 0.15  # A source with openings is often only a part of what was scanned.
EXTREME_STRETCH = 2.0  # Times longer or shorter than at rest, against the mesh as a whole.
MUCH_STRAINED = 0.03  # Of the source's area.
MANY_FOLDS = 0.002  # Of the edges.


@dataclass(frozen=True)
class Quality:
    """Distances are in the target's units; arrays are per vertex of the user's mesh."""

    distances: Array
    stretch: Array
    mean_distance: float
    distance_95: float
    matched_share: float
    folds: int
    warnings: list[str]


def measure(problem: Problem, state: State, world_positions: Array) -> Work[Quality]:
    source, settings, frame, ours = (
        problem.source,
        problem.settings,
        state.world_from_source,
        problem.source.representatives,
    )
    bent = not settings.align_only and settings.method != "rigid"  # It was meant to reach the target.
    outliers = state.overlap.outliers if state.overlap else 0.0
    positions = frame.inverse()(world_positions)
    yield
    stretch, folds = _stretch(source, positions[ours]), count_folds(source, positions[ours])
    yield
    known = np.full((len(positions), 1), -1)
    if last := state.memory.get("surface", {}).get("forward"):  # Those that lie where they were matched need no search.
        known[ours] = np.where((length(positions[ours] - last.points) < STILL)[:, None], last.samples, -1)
    found = problem.aligned(state).closest(positions, known=known)
    distances = length(positions - found.points)
    gaps = distances[ours]
    covered = (source.trust > 0) & (found.trust[ours] > 0) & ~(found.rim[ours] & (gaps > MATCHED / 10))
    matched = covered & (gaps < MATCHED)
    if not covered.any() or (bent and not matched.any()):
        raise no_match(source, settings)
    areas = source.areas * source.trust / dot(source.areas, source.trust)
    strained = dot(areas, np.abs(np.log(stretch)) > np.log(EXTREME_STRETCH))
    share = float(areas[matched].sum())

    warnings = []
    if bent and share < LITTLE_MATCHED:
        warnings.append(
            f"Only {share:.0%} of the source lies on the target. If the target shows more than that, add landmarks."
        )
    elif bent and (missed := areas[covered & ~matched].sum()) > MISSED:
        warnings.append(
            f"{missed:.0%} of the source did not reach the target. Add landmarks there, or lower Stiffness."
        )
    elif outliers > (UNPARTNERED_IF_OPEN if source.rim.any() else UNPARTNERED):
        warnings.append(
            f"{outliers:.0%} of the source or the target has no partner on the other, so a limb may have been missed. "
            "Add landmarks there, or set that part of the target to Ignore."
        )
    if warnings and source.pinned:
        warnings[0] = f"{warnings[0].partition('. ')[0]}. {PIN_REMEDY}"
    if strained > MUCH_STRAINED:
        warnings.append(
            f"{strained:.0%} of the source is stretched or squashed more than twofold. "
            "Look at the stretch heat map, and add landmarks there or raise Stiffness."
        )
    if folds > MANY_FOLDS * len(source.edges):
        warnings.append(f"The result has {folds} folds. Add landmarks near them, or lower Detail.")
    gaps = gaps[covered] * frame.scale
    user_stretch = np.append(stretch, 1.0)[source.user_slots]
    mean, high = float(gaps.mean()), float(np.quantile(gaps, 0.95))
    return Quality(distances * frame.scale, user_stretch, mean, high, share, folds, warnings)


def _stretch(source: Source, skin: Array) -> Array:
    """Per vertex, the length of its edges now over their length at rest, with the median as 1."""
    model = source.derived(Edges)
    now, rest = (model.means.T @ length(model.differences @ shape) + TINY for shape in (skin, source.vertices))
    return now / rest / np.median(now / rest)
