"""The tips of a surface's limbs, and which are whose on another surface.

Distances along the surface outlast a change of pose. They pair tips with tips, and each pairing says
roughly where every sample belongs. Distances cannot tell left from right, but the sense in which the
ways to two tips turn about the normal can.
"""

import numpy as np

from ...work import Work
from ..arrays import Array, cross, dot, unit
from ..sampling import Samples, all_dots, tree
from .geodesics import Geodesics

SCOUTS = 16  # Far-apart samples from which remoteness is judged.
LEAST_LIMB = 0.055  # Of the surface's size: how much more remote a tip is than its root. Fingers are less.
MOST_TIPS = 8  # Four legs, a tail and a head, and two to spare.
MISMATCH = 0.2  # Of the surface's size: the cost, per distance, of leaving a tip without a partner.
BEAM = 400  # Partial pairings kept while the tips are paired one by one.
SHORTLIST = 60  # Pairings that are compared over the whole surface.
PAIRING_SHARE = 0.005  # The weight of the tips' own misfit, against that of the whole surface.
GIRTH_RADII = np.array([0.1, 0.2, 0.3, 0.4])  # Of the surface's size.
GIRTH_COST = 2.0  # Per mean difference in the logarithm of the area within those radii.
HANDEDNESS = 0.2  # The weight of the sense of turning, against the distances.


class Limbs:
    """The tips of a surface, most prominent first, and every sample's bearings to them."""

    def __init__(self, geodesics: Geodesics) -> None:
        self.samples = samples = geodesics.samples
        size = np.sqrt(samples.areas.sum())
        fields = geodesics.from_samples(np.linalg.norm(samples.points, axis=1).argmin(keepdims=True))
        for _ in range(SCOUTS):
            fields = np.vstack([fields, geodesics.from_samples(fields.min(axis=0).argmax(keepdims=True))])
        remoteness = np.bincount(fields.argmin(axis=0), samples.areas, len(fields)) @ fields

        tips, prominences = geodesics.peaks(remoteness / samples.areas.sum() / size)
        self.tips = tips[: np.clip((prominences > LEAST_LIMB).sum(), 1, MOST_TIPS)]
        self.fields = geodesics.from_samples(self.tips) / size
        self.places = samples.points[self.tips]
        near = (self.fields < GIRTH_RADII[1]) * samples.areas
        self.pointing = unit(self.places - near @ samples.points / near.sum(axis=1, keepdims=True))
        within = (self.fields[:, None] < GIRTH_RADII[:, None]) @ samples.areas / size**2
        self.girths = np.log(within + 1e-9)  # How fast area grows away from each tip: a tail, a leg, a head.
        uphill = np.array([geodesics.uphill(field) for field in self.fields])
        self._turning = dot(cross(uphill[:, None], uphill), samples.normals)

    def bearings(self, tips: Array) -> Array:
        """Per sample, numbers that a matching sample shares if `tips` are paired rightly."""
        first, second = np.triu_indices(len(tips), 1)
        # The square root lets the nearest tip, whose distance is the surest, count most.
        parts = np.sqrt(self.fields[tips] + 0.05), HANDEDNESS * self._turning[tips[first], tips[second]]
        return np.vstack([part / np.sqrt(len(part)) for part in parts]).T.astype(np.float32)


def alike_pairings(ours: Limbs, theirs: Limbs) -> tuple[Array, Array]:
    """Pairings that keep the distances among the tips, and their costs. None, unless the best pairs three tips."""
    unlike = GIRTH_COST * np.abs(ours.girths[:, None] - theirs.girths).mean(axis=2)
    pairings, costs = _pairings(ours.fields[:, ours.tips], theirs.fields[:, theirs.tips], unlike)
    sizes = (pairings >= 0).sum(axis=1)
    shortlist = np.flatnonzero((sizes >= sizes[0]) & (sizes[0] >= 3))[:SHORTLIST]
    return pairings[shortlist], costs[shortlist]


def pairings_by_distance(
    ours: Limbs, theirs: Limbs, queries: Samples, ranks: slice
) -> Work[list[tuple[Array, Array, Array]]]:
    """The likeliest, best first: the paired tips of each, and roughly which of their samples each query belongs on."""
    beside = tree(ours.samples.features(0.02)).query(queries.features(0.02))[1]

    def match(pairing: Array, stride: int) -> tuple[float, Array]:
        paired = np.flatnonzero(pairing >= 0)
        here, there = ours.bearings(paired)[beside[::stride]], theirs.bearings(pairing[paired])[::stride]
        squared = dot(here, here)[:, None] + dot(there, there) - 2 * all_dots(here, there)
        misfit = sum(np.sqrt(np.abs(squared.min(axis=axis))).mean() for axis in (0, 1)) / 2
        return float(misfit), squared.argmin(axis=1)

    pairings, misfits = alike_pairings(ours, theirs)
    for index, pairing in enumerate(pairings):
        yield
        misfits[index] = match(pairing, 3)[0] + PAIRING_SHARE * misfits[index]
    best = pairings[np.argsort(misfits, kind="stable")[ranks]]
    return [(np.flatnonzero(pairing >= 0), pairing[pairing >= 0], match(pairing, 1)[1]) for pairing in best]


def _pairings(ours: Array, theirs: Array, unlike: Array) -> tuple[Array, Array]:
    """Rows of each source tip's partner, or -1, in order of how well they keep the distances among tips."""
    pairings, costs = np.zeros((1, 0), int), np.zeros(1)
    options = np.arange(-1, len(theirs))
    for tip in range(len(ours)):
        earlier, partner = np.repeat(pairings, len(options), axis=0), np.tile(options, len(pairings))[:, None]
        errors = np.minimum(np.abs(theirs[partner, earlier] - ours[tip, :tip]), 2 * MISMATCH)
        costs = np.repeat(costs, len(options)) + np.where((partner < 0) | (earlier < 0), MISMATCH, errors).sum(axis=1)
        costs += np.where(partner[:, 0] < 0, 2 * MISMATCH, unlike[tip, partner[:, 0]])
        free = np.flatnonzero(~((earlier == partner) & (partner >= 0)).any(axis=1))
        kept = free[np.argsort(costs[free], kind="stable")[:BEAM]]
        pairings, costs = np.hstack([earlier, partner])[kept], costs[kept]
    return pairings, costs
