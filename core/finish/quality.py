"""Measures a finished fit, and says when it has probably gone wrong."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..geometry.arrays import TINY, Array, dot, length
from ..geometry.parallel import side_by_side
from ..prepare.source import Source
from ..prepare.target import Placed
from ..settings import Settings
from ..solve.folds import count_folds
from ..solve.vertices import VertexModel

MATCHED = 0.01  # Of the source's size. A vertex further from the target is not matched.
LITTLE_MATCHED = 0.4  # Of the source's area.
MISSED = 0.1  # Of the source's area: what may lie off the target, not counting what lies beyond its rim.
ASTRAY = 0.035  # Of either surface's area: less than one limb.
ASTRAY_IF_OPEN = 0.15  # A source with openings is often only a part of what was scanned.
EXTREME_STRETCH = 2.0  # Times longer or shorter than at rest, against the mesh as a whole.
MUCH_STRAINED = 0.03  # Of the source's area.
MANY_FOLDS = 0.002  # Of the edges.
PIN_REMEDY = (
    "The Pin keeps the source where it stands: move it onto the target first (Align Only, then Apply), or unpin it."
)


def no_match(source: Source, settings: Settings) -> InputError:
    """Its remedy is whatever keeps the source from the target."""
    off = [label for label, on in (("Find Alignment", settings.search), ("Allow Scaling", settings.scaling)) if not on]
    remedy = f"Turn {' and '.join(off)} on, or add landmarks." if off else "Add landmarks, or check the two objects."
    return InputError(
        f"No part of the source could be matched to the target. {PIN_REMEDY if source.pinned else remedy}"
    )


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


def measure(
    model: VertexModel, target: Placed, world_positions: Array, bent: bool, astray: float, settings: Settings
) -> Quality:
    """`bent` says that the source was meant to reach the target, and not only to be aligned with it.

    `astray` is the share of either surface that the patches left without a partner.
    """
    source, frame = model.source, target.world_from_source
    positions = frame.inverse()(world_positions)
    ours = np.zeros(len(source.vertices), int)  # One of the user's vertices for each of the skin's.
    ours[source.user_slots[source.user_slots >= 0]] = np.flatnonzero(source.user_slots >= 0)

    skin = positions[ours]
    found, strain = side_by_side(
        lambda: target.closest(positions), lambda: (_stretch(model, skin), count_folds(source, skin))
    )
    stretch, folds = strain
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
    elif astray > (ASTRAY_IF_OPEN if source.rim.any() else ASTRAY):
        warnings.append(
            f"{astray:.0%} of the source or the target has no partner on the other, so a limb may have been missed. "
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


def _stretch(model: VertexModel, skin: Array) -> Array:
    """Per vertex, the length of its edges now over their length at rest, with the median as 1."""
    source = model.source
    now, rest = (model.means.T @ length(model.differences @ shape) + TINY for shape in (skin, source.vertices))
    return now / rest / np.median(now / rest)
