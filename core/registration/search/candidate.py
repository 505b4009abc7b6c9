"""A start, and what the patches have made of it so far. Rigid overlap alone misleads wherever two shapes differ."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...mesh.arrays import TINY, Array, length
from ...mesh.sampling import nearest, tree
from ...work import Work
from ..deformations.shape import Shape
from ..state import State, run
from ..steps import MEDIUM, Stage
from ..terms.landmarks import LandmarkTerm
from .pairing import Pairing, Start
from .score import FLAWLESS, Score, score_of

AS_PLACED = -0.05  # The prior for the start that the user gave. One that features give has three times as much.
MOVED = 0.12  # The prior against leaving the place of a source that lies on the target: more than a tie's noise.
MOVED_PART = 0.8  # More, by the share beyond a rim. A part that may choose its place and size fits well on anything.

WHOLE = -0.25  # The prior for a start that is matched whole against whole: all rims and tips seldom meet by chance.

FACING = 0.03  # Of the target's size: how far to look for a sample that faces the same way.
TIGHT_CURVE = 30.0  # Per size of the surface. Tighter curves count for little more,
PLAIN = 0.03  # and those that vary by less than this share of it are noise.


@dataclass(frozen=True, eq=False)
class Candidate:
    pairing: Pairing
    start: Start
    states: tuple[State, ...]  # The first is the source at rest, aligned.

    @staticmethod
    def of(pairing: Pairing, start: Start) -> Candidate:
        return Candidate(pairing, start, (pairing.at_rest(start),))

    def through(self, stage: Stage, hinted: bool) -> Work[Candidate]:
        problem, states = self.pairing.problem, list(self.states)
        for state in run(
            replace(problem, terms=problem.terms + (self.start.hints if hinted else ())), states[-1], stage
        ):
            states += filter(None, [state])
            yield
        return Candidate(self.pairing, self.start, tuple(states))

    @cached_property
    def score(self) -> Score:
        start = self.start
        prior = AS_PLACED * (start.is_placed + 3 * start.is_found) + self.pairing.prior
        if start.stretched and not (start.is_marked or self.pairing.given):  # Landmarks say more than tips that meet.
            prior += WHOLE
        prior += self.pairing.mirror_prior if start.is_our_mirror else 0
        score = replace(score_of(self.states[-1], prior), landmark_miss=self._landmark_miss())
        if not self.pairing.placed or start.is_found:
            return score
        rest = self.pairing.source.rest_of(self.pairing.source.embedded_samples(100))
        if start.is_our_mirror:  # It has stayed if it fills the source's place.
            source = self.pairing.source
            rest = source.samples.points[source.samples.places.query(source.world_from_own.inverse()(self.places))[1]]
        moved = self.pairing.placed * self.pairing.departure(rest, self.places)
        cost = MOVED + MOVED_PART * score.overlap.beyond + max(FLAWLESS - score.misfit, 0)
        return replace(score, prior=prior + moved * cost)

    def _landmark_miss(self) -> float:
        state, pairs = self.states[-1], self.pairing.problem.term(LandmarkTerm).pairs
        if not len(pairs):
            return 0.0
        return float(
            length(Shape.places(state.shape, pairs.points) - state.world_from_source.inverse()(pairs.goals)).max()
        )

    @property
    def value(self) -> float:
        return self.score.value

    @cached_property
    def unlikeness(self) -> float:
        """One less the correlation of the curvatures that lie on each other. It is low where cusps are on cusps."""
        state, source, count = self.states[-1], self.pairing.source, MEDIUM[-1].samples
        ours, theirs, points = (
            source.samples.thinned(count),
            self.pairing.target.samples.thinned(count),
            source.embedded_samples(count),
        )
        bent = replace(ours, points=state.shape.places(points), normals=state.shape.turned(points, ours.normals))
        bent = bent.moved(self.pairing.target.world_from_own.inverse() @ state.world_from_source)
        near = nearest(tree(theirs.features(FACING)), bent.features(FACING))[1]
        curvatures = np.arctan(np.array([ours.curvatures, theirs.curvatures[near]]) / TIGHT_CURVE)
        (here, shared), (_, there) = np.cov(
            curvatures, aweights=ours.trust * theirs.trust[near] * ~theirs.rim[near] + TINY, ddof=0
        )
        return float(1 - shared / np.sqrt((here + PLAIN**2) * (there + PLAIN**2)))

    @cached_property
    def places(self) -> Array:
        """Of some points of the source, in the world."""
        state = self.states[-1]
        return state.world_from_source(state.shape.places(self.pairing.source.embedded_samples(100)))

    @property
    def has_swung(self) -> bool:
        """Whether a part went far from where it was aligned, with no landmark to say so."""
        return not self.start.is_marked and self.apart_from(replace(self, states=self.states[:1])).max() > 0.15

    def apart_from(self, other: Candidate) -> Array:
        """How far each of those is from where the `other` has it, as a share of the source's size."""
        return length(self.places - other.places) / np.mean(
            [candidate.states[0].world_from_source.scale for candidate in (self, other)]
        )
