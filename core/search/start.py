"""Chooses where the fit starts. The easy start is tried first, and searches run only if it fails.

Many starts go through the coarse patches, and the best few through the medium ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from ..constraints import Constraints, Embedding
from ..deformations.rigid import Rigid
from ..finish.diagnosis import no_match
from ..geometry.arrays import Array, dot, length
from ..geometry.rotations import Similarity, best_similarity
from ..geometry.sampling import tree
from ..prepare.landmarks import Pairs
from ..prepare.source import Source
from ..prepare.target import Target
from ..state import Problem, State, run
from ..steps import COARSE, MEDIUM, POSE, RIGID, SLOW_COARSE, SLOW_MEDIUM
from ..terms.landmarks import LandmarkTerm
from ..terms.term import View
from ..work import Work, complete
from . import guesses
from .icp import SCALES, Aligner, Guesses
from .limbs import guess_poses
from .trials import Trial, distinct, leader

COINCIDENT = 1e-5  # Of the source's size: the rounding of coordinates stored in single precision.
LEAST_OVERLAP = 0.02  # With less of both surfaces on each other, there is nothing to fit.
LOYALTY = 0.015  # Overlap by which a search must beat the user's own alignment.
CHANCE = 0.002  # Overlap by which two runs into the same shape differ.
ENOUGH_LANDMARKS = 4  # With this many, the pose is the user's to say.
FINALISTS = 4  # Starts that each round of a search passes on.
ROUGH_PULL = 0.1  # Against 1 for a match: the pull to where a pairing of tips says that a sample belongs.
MOST_ROUNDS = 4  # Times that a new pose goes through the medium patches again, while that still helps.


def in_place(source: Source, target: Target) -> Similarity:
    """Target from source, as the user has placed them."""
    return target.world_from_own.inverse() @ source.world_from_own


def facing_the_source(source: Source, target: Target, pairs: Pairs) -> Target:
    """A flat surface has no outside of its own, so the target takes the source's."""
    if source.has_outside and target.clean.has_outside:
        return target
    ours = source.samples.thinned(500, evenly=True).moved(pairs.alignment(None) or in_place(source, target))
    theirs = target.samples.thinned(500, evenly=True)
    opposed = dot(ours.normals, theirs.normals[tree(theirs.points).query(ours.points)[1]]).mean() < -0.2
    return target.turned_over if opposed else target


def find_start(problem: Problem) -> Work[list[State]]:
    """The source at rest where it is aligned, settled if that is all there is to do; then the best start's steps."""
    search, settings = _Search(problem), problem.settings
    if search.coincides():
        return [replace(search.at_rest(search.placement), settled=True)]
    best = yield from search.best()
    if max(best.overlap.source, best.overlap.target) < LEAST_OVERLAP and settings.method == "coarse_to_fine":
        raise no_match(problem.source, settings)
    aligned, count = best.states[0], COARSE[0].samples
    theirs = tree(problem.aligned(aligned).thinned(4 * count).points)
    distance = float(np.median(theirs.query(problem.source.samples.thinned(count).points)[0]))
    return [replace(aligned, distance=distance, settled=settings.align_only), *best.states[1:]]


@dataclass
class _Guess:
    """A term that pulls samples to where they are thought to belong, until closest points have a say."""

    points: Embedding
    goals: Array  # In the target's frame.
    weights: Array
    name: str = "guess"

    def constraints(self, view: View, memory: dict[str, Any]) -> Iterator[Constraints]:
        if not view.step.forward:
            yield Constraints(self.points, view.target.source_from_target(self.goals), self.weights)


class _Search:
    """Alignments here take the source's own frame to the target's."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.source, self.target, self.settings = (
            problem,
            problem.source,
            problem.target,
            problem.settings,
        )
        self.pairs = next(term.pairs for term in problem.terms if isinstance(term, LandmarkTerm))
        self.placement = in_place(self.source, self.target)
        self.scale = None if self.settings.scaling else self.placement.scale
        self._deepened: dict[Trial, Trial] = {}

    def at_rest(self, alignment: Similarity) -> State:
        return State.at_rest(self.source, self.target.world_from_own @ alignment)

    def coincides(self) -> bool:
        """Whether the source already is the target, so that any step could only add the noise of sampling."""
        placement = self.placement
        if self.settings.offset or abs(placement.scale - 1) + length(placement.shift) > 100 * COINCIDENT:
            return False
        points = placement(self.source.vertices)
        gaps = length(self.target.closest(points, candidates=8).points - points)
        misses = length(placement(self.pairs.rest) - self.pairs.goals)
        return bool(np.quantile(gaps, 0.99) < COINCIDENT and (misses < COINCIDENT).all())

    def best(self) -> Work[Trial]:
        """The start that the user gave, by pins, landmarks or placement, unless a search finds a better one."""
        first = yield from self._try(self._given or self.pairs.alignment(self.scale) or (yield from self._easy_start()))
        best = yield from self._deepen(first)
        placed = first.covered and best.convincing
        if self._given or (placed and not best.posed):
            return best
        trials = [first] + ([] if placed else (yield from self._rigid_search()))
        # Swapped legs cover each other perfectly, so a new pose needs rivals however convincing it is.
        ahead = leader(trials)
        if ahead.posed or not (ahead.convincing or (yield from self._deepen(ahead)).partnered):
            yield from self._pose_search(trials)
        bar = best.worth + (CHANCE if best.posed else LOYALTY)
        for trial in distinct(trials)[:FINALISTS]:
            if trial.posed and not placed:
                trial = yield from trial.through(self.problem, SLOW_COARSE)
            if (deeper := (yield from self._deepen(trial))).worth > bar:
                best, bar = deeper, deeper.worth
        for _ in range(MOST_ROUNDS if best.posed and not placed else 0):
            before, best = best.worth, (yield from best.through(self.problem, SLOW_MEDIUM))
            if best.worth < before + CHANCE:
                break
        return best

    @cached_property
    def _given(self) -> Similarity | None:
        """The alignment, if it is not ours to search for."""
        if self.source.pinned:
            return self.placement
        marked = self.pairs.alignment(self.scale)
        if not self.settings.search:
            return marked or self.placement
        return marked if len(self.pairs) >= ENOUGH_LANDMARKS else None

    @cached_property
    def _aligner(self) -> Aligner:
        return Aligner(self.source, self.target, self.pairs, self.settings.scaling)

    def _easy_start(self) -> Work[Similarity]:
        """The user's placement, or else their turn or a plainly better one with centre and size matched; refined."""
        aligner = self._aligner
        yield
        ours, theirs = aligner.dense
        starts = guesses.centred(ours, theirs, self.placement.rotation[None], self.scale)
        # A smooth shape bends onto itself convincingly at any turn, so a glance at other turns comes first.
        turns = aligner.refine(guesses.centred(ours, theirs, guesses.AXIS_TURNS, self.scale), 1, 30)
        starts += turns.best_distinct(aligner.scores(turns, 50), 1)
        if SCALES[0] < self.placement.scale < SCALES[1] and np.linalg.norm(self.placement.shift) < SCALES[1]:
            starts = Guesses.of([self.placement]) + starts
        starts = aligner.refine(starts, 5, 150)
        best = starts.one(int((aligner.scores(starts, 300) - 2 * LOYALTY * np.arange(len(starts))).argmax()))
        return best @ cast(Rigid, complete(run(self.problem, self.at_rest(best), RIGID)).shape).motion

    def _rigid_search(self) -> Work[list[Trial]]:
        aligner, finalists, trials = self._aligner, [], []
        for guess in (guesses.by_turning, guesses.by_likeness):
            starts = guess(self.source.samples, self.target.samples, self.scale)
            for iterations, samples, survivors in ((2, 40, 30), (4, 80, 8), (8, 200, FINALISTS)):
                yield
                starts = aligner.refine(starts, iterations, samples)
                starts = starts.best_distinct(aligner.scores(starts, samples), survivors)
            finalists.append(starts)
        starts = finalists[0] + finalists[1]
        starts = starts.best_distinct(aligner.scores(starts, 400), FINALISTS)
        for index in range(len(starts)):
            trials.append((yield from self._try(starts.one(index))))
        return trials

    def _pose_search(self, trials: list[Trial]) -> Work[None]:
        """Adds to `trials`."""
        if self.settings.method != "coarse_to_fine" or self.settings.align_only:
            return
        yield
        ours, count = self.source.geodesics.samples, COARSE[0].samples
        yield
        theirs, queries, enough = (
            self.target.geodesics.samples,
            self.source.samples.thinned(count),
            len(trials) + FINALISTS,
        )
        scale = self.scale or float(np.sqrt(theirs.areas.sum() / ours.areas.sum()))
        for guess in guess_poses(self.source.geodesics, self.target.geodesics, queries):
            yield
            if guess is None:
                continue
            goals, tips = theirs.points[guess.partners], guess.source_tips
            rough = _Guess(self.source.embedded_samples(count), goals, ROUGH_PULL * queries.areas)
            pairs = Pairs(
                Embedding.at_vertices(ours.anchors[tips], ours.points[tips]), theirs.points[guess.target_tips], tips
            )
            alignment = best_similarity(queries.points, goals, queries.areas, scale)
            trials.append((yield from self._try(alignment, rough, LandmarkTerm(pairs, "tips"))))
            if len(trials) >= enough and leader(trials).convincing:
                break

    def _try(self, alignment: Similarity, *hints: _Guess | LandmarkTerm) -> Work[Trial]:
        problem = replace(self.problem, terms=(*self.problem.terms, *hints))
        return Trial([self.at_rest(alignment)]).through(problem, POSE * bool(hints or len(self.pairs)) + COARSE)

    def _deepen(self, trial: Trial) -> Work[Trial]:
        if trial not in self._deepened:
            self._deepened[trial] = yield from trial.through(self.problem, MEDIUM)
        return self._deepened[trial]
