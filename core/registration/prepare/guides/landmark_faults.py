"""Recognises what can be wrong with a set of landmarks as a whole: its axes, its units, or its left and right."""

from itertools import permutations, product

import numpy as np

from ....mesh.arrays import Array, dot, length
from ....mesh.rotations import best_similarity
from ..target import Target

ON_TARGET = 0.006  # Of the target's size: three careful clicks' error.
LEAST_JUDGED = 4  # Landmarks. Fewer lie on the target in some way or other by chance.
MOST_JUDGED = 24
NORMAL_ARM = 0.1  # Of the source's size. Normals tell the two sides apart where the landmarks lie in a plane.
UNITS = (1, 10, 100, 1000, 1e6, 2.54, 25.4, 1 / 0.0254)  # Among micrometres, mm, cm, m and inches.
AXES = np.array(
    [np.eye(3)[list(order)] * signs for order in permutations(range(3)) for signs in product((1, -1), repeat=3)]
)

SIDES_EXCHANGED = "The landmarks have left and right exchanged, so they were left out. Exchange the two sides' pairs."
SIDES_OR_MIRROR = (
    "The landmarks have left and right exchanged, or the target is the source's mirror image, so they were left out. "
    "Exchange the two sides' pairs, or turn Allow Mirroring on."
)


def other_coordinates(positions: Array, target: Target) -> str:
    """A warning, if the landmarks lie on the target only in other axes or units."""
    some = np.unique(positions[:: len(positions) // MOST_JUDGED + 1], axis=0)
    to_own = target.world_from_own.inverse()

    def miss(points: Array) -> Array:
        own = to_own(points.reshape(-1, 3))
        return np.quantile(length(target.closest(own).points - own).reshape(points.shape[:-1]), 0.7, axis=-1)

    if len(some) < LEAST_JUDGED or (given := miss(some)) < 2 * ON_TARGET:
        return ""
    factors = np.array([*UNITS, *(1 / unit for unit in UNITS[1:])])
    tries = factors[:, None, None, None] * (some @ AXES.transpose(0, 2, 1))
    spreads = np.ptp(tries, axis=2).max(axis=2) * to_own.scale
    near = (length(to_own(tries)).max(axis=2) < np.abs(target.clean.vertices).max() * 2) & (spreads > 20 * ON_TARGET)
    if not near.any():
        return ""
    misses = np.full(near.shape, np.inf)
    misses[near] = miss(tries[near])
    if misses.min() > min(ON_TARGET, given / 5):
        return ""
    # On a symmetric target a mirrored reading does as well as the true one, which is nearly always a turn.
    unit, axes = np.unravel_index((misses + ON_TARGET * (np.linalg.det(AXES) < 0)).argmin(), misses.shape)
    causes, remedies = [], []
    if axes:
        names = ["-" * int(row.sum() < 0) + "xyz"[np.abs(row).argmax()] for row in AXES[axes]]
        known = {"-x, -y, z": "x and y negated, as between LPS and RAS", "x, -z, y": "Y-up for Z-up"}
        known["x, z, -y"] = "Z-up for Y-up"
        causes.append("other axes" + (f" ({known[', '.join(names)]})" if ", ".join(names) in known else ""))
        remedies.append(f"write each x, y, z as {', '.join(names)}")
    if unit:
        causes.append("other units")
        remedies.append(f"multiply them by {factors[unit]:.4g}")
    remedy = " and ".join(remedies)
    return (
        f"The landmarks are in {' and '.join(causes)} than the target, so they were left out. "
        f"{remedy[0].upper()}{remedy[1:]}."
    )


def are_mirrored(rest: Array, goals: Array, rest_normals: Array, goal_normals: Array) -> bool:
    """Whether the source's mirror image meets the landmarks far better than the source does."""
    if len(rest) < LEAST_JUDGED:
        return False
    scale = best_similarity(rest, goals).scale
    ours = np.vstack([rest, rest + NORMAL_ARM * rest_normals])
    theirs = np.vstack([goals, goals + scale * NORMAL_ARM * goal_normals])
    gaps = (best_similarity(ours, theirs, mirrored=mirrored)(ours) - theirs for mirrored in (False, True))
    proper, improper = (dot(gap, gap).mean() for gap in gaps)
    return bool(improper < proper / 3 and proper > (scale * NORMAL_ARM / 3) ** 2)
