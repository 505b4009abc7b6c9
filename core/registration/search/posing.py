"""Starts in another pose, from tips that are paired."""

from dataclasses import dataclass

import numpy as np

from ...mesh.analysis.limbs import Limbs
from ...mesh.arrays import Array
from ...mesh.rotations import best_similarity
from ...mesh.sampling import squared_distances
from ..constraints import Embedding
from ..prepare.guides.landmarks import Pairs
from ..steps import COARSE
from ..terms.landmarks import LandmarkTerm
from .hints import RoughGoals
from .pairing import Pairing, Start


@dataclass(frozen=True)
class Poser:
    pairing: Pairing
    ours: Limbs
    theirs: Limbs

    def start(self, first: Array, second: Array, patterns: tuple[Array, Array] | None = None) -> Start:
        """With our `first` tips held to their `second`. Each coarse sample goes to the target's that has the most
        alike bearings to those, and the most alike `patterns`, which are given for each sample of either's limbs.
        """
        source, count = self.pairing.source, COARSE[0].samples
        beside = self.ours.beside(queries := source.samples.thinned(count))
        here, there = self.ours.bearings(first, beside), self.theirs.bearings(second)
        if patterns:
            here, there = np.hstack([here, patterns[0][beside]]), np.hstack([there, patterns[1]])
        goals = self.theirs.samples.points[squared_distances(here, there).argmin(axis=1)]
        scale = self.pairing.scale or float(np.sqrt(self.theirs.samples.areas.sum() / self.ours.samples.areas.sum()))
        rough = RoughGoals(source.embedded_samples(count), goals, 0.1 * queries.areas)
        alignment = best_similarity(queries.points, goals, queries.areas, scale)
        return Start(alignment, (rough, self.holding(first, second)))

    def holding(self, first: Array, second: Array) -> LandmarkTerm:
        """A term that holds our `first` tips to their `second`."""
        points = Embedding.at_vertices(self.ours.samples.anchors[self.ours.tips[first]], self.ours.places[first])
        return LandmarkTerm(
            Pairs(points, self.pairing.target.world_from_own(self.theirs.places[second]), first), "tips"
        )
