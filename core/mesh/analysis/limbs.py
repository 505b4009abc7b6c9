"""The tips of a surface's limbs, and which are whose on another surface.

Distances along the surface outlast a change of pose. They pair tips with tips, and each pairing says
roughly where every sample belongs. Distances cannot tell left from right, but the sense in which the
ways to two tips turn about the normal can.
"""

from __future__ import annotations

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array, cross, rows, unit
from ..sampling import Samples, squared_distances, tree
from .geodesics import Geodesics

SCOUTS = 16  # Far-apart samples from which remoteness is judged.
LEAST_LIMB = 0.055  # Of the surface's size: how much more remote a tip is than its root. Fingers are less.
MOST_TIPS = 8  # Four legs, a tail and a head, and two to spare.
LEAST_BUMP, MOST_BUMPS = 0.02, 9  # The same, with ears, jaws and fingers.
LIMBED = 4  # Tips. A surface with so many may be a creature.
MISMATCH = 0.3  # Of the surface's size: the cost, per distance, of leaving a tip without a partner.
BEAM = 400  # Partial pairings kept while the tips are paired one by one.
SHORTLIST = 30  # Pairings that are compared over the whole surface.
JUDGES = (270, 1300)  # The samples of each surface by which that is done.
GIRTH_RADII = np.array([0.1, 0.2, 0.3, 0.4])  # Of the surface's size.
GIRTH_COST = 1.0  # Per mean difference in the logarithm of the area within those radii.
FACING_REACH = 0.02  # Of the surface's size: how far to look for a sample that faces the same way.
HANDEDNESS = 0.2  # The weight of the sense of turning, against the distances.


class TipPairing(NamedTuple):
    """A sample that goes to the other surface's with the most alike bearings, and back, should end where it began.
    Under a wrong pairing one limb is crowded onto another, and does not find its way back.
    """

    ours: Array  # Tips.
    theirs: Array
    round_trip: float  # Of their sizes: the mean miss of each surface, summed.


class Limbs:
    """The tips of a surface, most prominent first, and every sample's bearings to them."""

    def __init__(self, geodesics: Geodesics) -> None:
        self._geodesics = geodesics
        self.samples = samples = geodesics.samples
        size = np.sqrt(samples.areas.sum())
        fields = geodesics.from_samples(np.linalg.norm(samples.points, axis=1).argmin(keepdims=True))
        for _ in range(SCOUTS):
            fields = np.vstack([fields, geodesics.from_samples(fields.min(axis=0).argmax(keepdims=True))])
        self.to_scouts = np.ascontiguousarray(fields.T / size, np.float32)  # (N, SCOUTS + 1)
        remoteness = np.bincount(fields.argmin(axis=0), samples.areas, len(fields)) @ fields

        self._peaks, self._prominences = geodesics.peaks(remoteness / samples.areas.sum() / size)
        self._take_tips(LEAST_LIMB, MOST_TIPS)

    def _take_tips(self, least: float, most: int) -> None:
        geodesics, samples, size = self._geodesics, self.samples, np.sqrt(self.samples.areas.sum())
        self.tips = self._peaks[: np.clip((self._prominences > least).sum(), 1, most)]
        self.fields = geodesics.from_samples(self.tips) / size
        self.places = samples.points[self.tips]
        near = (self.fields < GIRTH_RADII[1]) * samples.areas
        self.pointing = unit(self.places - near @ samples.points / near.sum(axis=1, keepdims=True))
        within = (self.fields[:, None] < GIRTH_RADII[:, None]) @ samples.areas / size**2
        self.girths = np.log(within + 1e-9)  # How fast area grows away from each tip: a tail, a leg, a head.
        uphill = np.array([geodesics.uphill(field) for field in self.fields])
        turning = np.einsum("ink,jnk->ijn", cross(samples.normals, uphill), uphill)
        # The square root lets the nearest tip, whose distance is the surest, count most.
        self._nearness, self._turning = np.sqrt(self.fields + 0.05, dtype=np.float32), turning.astype(np.float32)

    @cached_property
    def with_bumps(self) -> Limbs:
        """With lesser tips after its own. On a head that is turned aside, an ear stands out more than the snout."""
        more = copy(self)
        more._take_tips(LEAST_BUMP, MOST_BUMPS)
        return more

    def mirrored(self) -> Limbs:
        """With the bearings that the surface's mirror image has."""
        image = copy(self)
        image._turning = -self._turning
        return image

    def bearings(self, tips: Array, samples: Array | slice = slice(None)) -> Array:
        """For each of these `samples`, numbers that a matching sample shares if `tips` are paired rightly."""
        first, second = np.triu_indices(len(tips), 1)
        parts = self._nearness[tips], HANDEDNESS * self._turning[tips[first], tips[second]]
        return np.vstack([part[:, samples] / len(part) ** 0.5 for part in parts]).T

    def mean_apart(self, first: Array, second: Array) -> float:
        """Between pairs of samples, along the surface: at least as far as their distances to any scout differ."""
        return float(np.abs(rows(self.to_scouts, first) - rows(self.to_scouts, second)).max(axis=1).mean())

    @cached_property
    def _oriented_tree(self) -> cKDTree:
        return tree(self.samples.features(FACING_REACH))

    def beside(self, queries: Samples) -> Array:
        """The sample that is nearest to each, and faces as it does."""
        return self._oriented_tree.query(queries.features(FACING_REACH))[1]


def pairings_by_distance(ours: Limbs, theirs: Limbs) -> list[TipPairing]:
    """Those that keep the distances among the tips, the likeliest first. None, unless the best pairs three tips."""
    unlike = GIRTH_COST * np.abs(ours.girths[:, None] - theirs.girths).mean(axis=2)
    longer = ours.to_scouts.mean() / theirs.to_scouts.mean()  # A slender shape is longer for its area.
    partners = _partners(ours.fields[:, ours.tips], longer * theirs.fields[:, theirs.tips], unlike)
    sizes = (partners >= 0).sum(axis=1)
    here, there = ours.beside(ours.samples.thinned(JUDGES[0])), theirs.beside(theirs.samples.thinned(JUDGES[1]))

    def judged(first: Array, second: Array) -> TipPairing:
        squared = squared_distances(ours.bearings(first, here), theirs.bearings(second, there))
        ahead, back = squared.argmin(axis=1), squared.argmin(axis=0)
        misses = ours.mean_apart(here, here[back[ahead]]) + theirs.mean_apart(there, there[ahead[back]])
        return TipPairing(first, second, misses)

    shortlist = partners[(sizes >= sizes[0]) & (sizes[0] >= 3)][:SHORTLIST]
    pairings = (judged(np.flatnonzero(row >= 0), row[row >= 0]) for row in shortlist)
    return sorted(pairings, key=lambda pairing: pairing.round_trip)


def _partners(ours: Array, theirs: Array, unlike: Array) -> Array:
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
    return pairings
