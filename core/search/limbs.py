"""Guesses at a large change of pose, by pairing the tips of limbs.

Distances along the surface outlast a change of pose. They pair tips with tips, and each pairing says
roughly where every sample belongs. They cannot tell left from right, so several pairings are returned.
"""

import numpy as np

from ..geometry.arrays import Array
from ..geometry.geodesics import Geodesics
from ..geometry.sampling import Samples, tree

SCOUTS = 16  # Far-apart samples from which remoteness is judged.
TIP_REACH = 0.2  # Of the surface's size. A tip is the most remote place within this distance.
MOST_TIPS = 8
MISMATCH = 0.25  # Of the surface's size: the cost, per distance, of leaving a tip without a partner.
BEAM = 400  # Partial pairings kept while the tips are paired one by one.
PAIRINGS = 12


def guess_poses(source: Samples, target: Samples, seekers: Samples) -> list[Array]:
    """For each likely pairing, the sample of `target` at which each of the source's `seekers` belongs."""
    (our_tips, ours), (their_tips, theirs) = _tips(source), _tips(target)
    if min(len(our_tips), len(their_tips)) < 3:
        return []
    beside = tree(source.features(0.02)).query(seekers.features(0.02))[1]
    guesses = []
    for pairing in _pairings(ours[:, our_tips], theirs[:, their_tips]):
        paired = pairing >= 0
        if paired.sum() >= 3:
            # The square root lets the nearest tip, whose distance is the surest, count most.
            places = tree(np.sqrt(theirs[pairing[paired]].T + 0.05))
            guesses.append(places.query(np.sqrt(ours[paired][:, beside].T + 0.05), eps=0.3)[1])
    return guesses


def _tips(samples: Samples) -> tuple[Array, Array]:
    """The tips, most remote first, and the distance from each to every sample, on a surface of area one."""
    geodesics, size = Geodesics(samples), np.sqrt(samples.areas.sum())
    fields = geodesics.from_samples(np.array([np.linalg.norm(samples.points, axis=1).argmin()]))
    for _ in range(SCOUTS):
        fields = np.vstack([fields, geodesics.from_samples(fields.min(axis=0).argmax(keepdims=True))])
    shares = np.bincount(fields.argmin(axis=0), samples.areas, len(fields))
    remoteness = shares @ fields

    tips, distances = [], []
    for scout in np.argsort(-remoteness[fields.argmin(axis=1)], kind="stable"):
        tip = int(np.where(fields[scout] < TIP_REACH * size / 2, remoteness, -1).argmax())
        field = geodesics.from_samples(np.array([tip]))[0] / size
        if tip not in tips and remoteness[field < TIP_REACH].max() <= remoteness[tip]:
            tips.append(tip)
            distances.append(field)
    return np.array(tips[:MOST_TIPS], int), np.array(distances[:MOST_TIPS])


def _pairings(ours: Array, theirs: Array) -> Array:
    """Rows of each source tip's partner, or -1, that keep the distances among tips best."""
    pairings, costs = np.zeros((1, 0), int), np.zeros(1)
    options = np.arange(-1, len(theirs))
    for tip in range(len(ours)):
        earlier, partner = np.repeat(pairings, len(options), axis=0), np.tile(options, len(pairings))[:, None]
        errors = np.minimum(np.abs(theirs[partner, earlier] - ours[tip, :tip]), 2 * MISMATCH)
        costs = np.repeat(costs, len(options)) + np.where((partner < 0) | (earlier < 0), MISMATCH, errors).sum(axis=1)
        free = np.flatnonzero(~((earlier == partner) & (partner >= 0)).any(axis=1))
        kept = free[np.argsort(costs[free], kind="stable")[:BEAM]]
        pairings, costs = np.hstack([earlier, partner])[kept], costs[kept]
    return pairings[:PAIRINGS]
