"""Searches for the start on one target. The easy start is tried first, and searches run only if it fails.

Many starts go through the coarse patches, and the best few through the medium ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from ..constraints import Constraints, Embedding
from ..deformations.rigid import Rigid
from ..geometry.arrays import Array, length
from ..geometry.rotations import Similarity, best_similarity
from ..prepare.landmarks import Pairs
from ..prepare.source import Source
from ..prepare.subjects import Subject
from ..prepare.target import Target
from ..state import Problem, State, run
from ..steps import COARSE, MEDIUM, POSE, RIGID, SLOW_COARSE, SLOW_MEDIUM, WHOLE_COARSE, WHOLE_MEDIUM
from ..terms.landmarks import LandmarkTerm
from ..terms.term import Term, View
from ..work import Work, complete
from . import guesses
from .icp import SCALES, Aligner, Guesses
from .limbs import Limbs, alike_pairings, guess_poses
from .proportions import arrangements
from .trials import CONTAINED, Trial, distinct, leader

COINCIDENT = 1e-5  # Of the source's size: the rounding of coordinates stored in single precision.
LOYALTY = 0.015  # Overlap by which a search must beat the user's own alignment.
CHANCE = 0.002  # Overlap by which two runs into the same shape differ.
ENOUGH_LANDMARKS = 4  # With this many, the pose is the user's to say.
FINALISTS = 4  # Starts that each round of a search passes on.
ROUGH_PULL = 0.1  # Against 1 for a match: the pull to where a pairing of tips says that a sample belongs.
MOST_ROUNDS = 4  # Times that a new pose goes through the medium patches again, while that still helps.
WHOLLY = 0.7  # Of each surface, that must lie on the other for a stretched source to count.
CROPPED = 0.02  # A surface's opening. With more than scattered holes give, it may be only a part.
OTHER_PROPORTIONS = 0.035  # Strain. A change of pose alone, or another build of one kind, takes less.
PART_STRAIN = 0.004  # Strain. An open source bends onto many wrong places, but needs more than this to do so.
ZOOMS = (2.0, 3.2)  # Times closer, in the search for a source that is a small part of the target.
SHRUNK = 0.96  # Of the size that the source started with.
REFLECTION = Similarity(1.0, -np.eye(3))


def in_place(source: Source, target: Target) -> Similarity:
    """Target from source, as the user has placed them."""
    return target.world_from_own.inverse() @ source.world_from_own


@dataclass
class _Guess(Term):
    """A term that pulls samples to where they are thought to belong, until closest points have a say."""

    points: Embedding
    goals: Array  # In the target's frame.
    weights: Array
    name: str = "guess"

    def constraints(self, view: View, memory: dict[str, Any]) -> Iterator[Constraints]:
        if not view.step.forward:
            yield Constraints(self.points, view.target.source_from_target(self.goals), self.weights)


class Search:
    """Alignments here take the source's own frame to the target's."""

    def __init__(self, problem: Problem, subject: Subject | None = None) -> None:
        self.problem, self.source, self.settings = problem, problem.source, problem.settings
        self.target, self._subject = subject.target if subject else problem.target, subject
        pairs = next(term.pairs for term in problem.terms if isinstance(term, LandmarkTerm))
        self.pairs = replace(pairs, goals=self.target.world_from_own.inverse()(pairs.goals))
        self.placement = in_place(self.source, self.target)
        self.scale = None if self.settings.scaling else self.placement.scale
        self._deepened: dict[Trial, Trial] = {}
        self._first: Trial | None = None

    def at_rest(self, alignment: Similarity) -> State:
        state = State.at_rest(self.source, self.target.world_from_own @ alignment)
        return replace(state, subject=self.target, left_aside=self._subject.left_aside) if self._subject else state

    def coincides(self) -> bool:
        """Whether the source already is the target, so that any step could only add the noise of sampling."""
        placement = self.placement
        if self.settings.offset or abs(placement.scale - 1) + length(placement.shift) > 100 * COINCIDENT:
            return False
        points = placement(self.source.vertices)
        gaps = length(self.target.closest(points, candidates=8).points - points)
        misses = length(placement(self.pairs.rest) - self.pairs.goals)
        if not all(term.is_met(points, COINCIDENT) for term in self.problem.terms):
            return False
        return bool(np.quantile(gaps, 0.99) < COINCIDENT and (misses < COINCIDENT).all())

    def first(self) -> Work[Trial]:
        """The start that the user gave, by pins, landmarks or placement."""
        if self._first is None:
            given = self.given or self.pairs.alignment(self.scale)
            trials = []
            for alignment in [given] if given else (yield from self._easy_starts()):
                trials.append((yield from self.attempt(alignment)))
            self._first = leader(trials)
        return self._first

    def placed(self) -> Work[bool]:
        first = yield from self.first()
        return first.covered and (yield from self.deepen(first)).convincing

    def best(self) -> Work[Trial]:
        """The first start, unless a search finds a better one."""
        first, placed = (yield from self.first()), (yield from self.placed())
        best = yield from self.deepen(first)
        if self.given:  # Landmarks say where limbs go, but not that they must stretch evenly to get there.
            free = self.settings.search and not self.source.pinned and best.strain > OTHER_PROPORTIONS
            return _better(best, (yield from self._stretch()) if free and not placed else None)
        if placed and not best.posed:
            return best
        # A source that was cut from a whole, and lies easily on a part of the target, is not stretched over the rest.
        cut, cropped = (one.samples.opening > CROPPED for one in (self.source, self.target))
        part = cut and best.overlap.source > CONTAINED and best.strain < OTHER_PROPORTIONS and not best.wholly
        stretched = None if placed or part else (yield from self._stretch())
        if stretched and not cropped and not len(alike_pairings(*(yield from self._limbs()))[0]):
            return stretched
        trials = [first]
        if stretched:  # The tips have settled the alignment.
            trials.append((yield from self.attempt(self.alignment_of(stretched))))
        elif not placed:
            trials += yield from self.rigid_search()
            for zoom in () if self.source.samples.closed else ZOOMS:
                if leader(trials).strain > PART_STRAIN:
                    trials += yield from self.rigid_search(zoom)
        # Swapped legs cover each other perfectly, so a new pose needs rivals however convincing it is.
        ahead = leader(trials)
        if ahead.posed or not (ahead.convincing or (yield from self.deepen(ahead)).partnered):
            yield from self._pose_search(trials)
        bar = best.worth + (CHANCE if best.posed else LOYALTY)
        for trial in distinct(trials)[:FINALISTS]:
            if trial.posed and not placed:
                trial = yield from trial.through(self.problem, SLOW_COARSE)
            if (deeper := (yield from self.deepen(trial))).worth > bar:
                best, bar = deeper, deeper.worth
        for _ in range(MOST_ROUNDS if best.posed and not placed else 0):
            before, best = best.worth, (yield from best.through(self.problem, SLOW_MEDIUM))
            if best.worth < before + CHANCE:
                break
        return _better(best, stretched)

    def alignment_of(self, trial: Trial) -> Similarity:
        return self.target.world_from_own.inverse() @ trial.states[0].world_from_source

    @cached_property
    def given(self) -> Similarity | None:
        """The alignment, if it is not ours to search for."""
        if self.source.pinned:
            return self.placement
        marked = self.pairs.alignment(self.scale)
        if not self.settings.search:
            return marked or self.placement
        return marked if len(self.pairs) >= ENOUGH_LANDMARKS else None

    @cached_property
    def aligner(self) -> Aligner:
        return Aligner(self.source, self.target, self.pairs, self.settings.scaling)

    @property
    def bends(self) -> bool:
        return self.settings.method == "coarse_to_fine" and not self.settings.align_only

    def _easy_starts(self) -> Work[list[Similarity]]:
        """The user's placement, or else their turn or a plainly better one with centre and size matched; refined."""
        aligner = self.aligner
        yield
        ours, theirs = aligner.dense
        starts = guesses.centred(ours, theirs, self.placement.rotation[None], self.scale)
        # A smooth shape bends onto itself convincingly at any turn, so a glance at other turns comes first.
        starts += glance(aligner, guesses.AXIS_TURNS, self.scale)
        if SCALES[0] < self.placement.scale < SCALES[1] and np.linalg.norm(self.placement.shift) < SCALES[1]:
            starts = Guesses.of([self.placement]) + starts
        refined = aligner.refine(starts, 5, 150)
        index = int((aligner.scores(refined, 300) - 2 * LOYALTY * np.arange(len(starts))).argmax())
        best = refined.one(index)
        best @= cast(Rigid, complete(run(self.problem, self.at_rest(best), RIGID)).shape).motion
        if self.source.samples.closed or best.scale > SHRUNK * starts.scales[0]:
            return [best]
        # A stiff sheet lies better on a bent one the smaller it is, so the start at its full size is tried too.
        return [aligner.refine(starts.subset(np.array([0])), 3, 150, scaling=False).one(0), best]

    def rigid_guesses(self, mirrored: bool = False, zoom: float = 1) -> Work[Guesses]:
        aligner = (
            self.aligner if zoom == 1 else Aligner(self.source, self.target, self.pairs, self.settings.scaling, zoom)
        )
        finalists = Guesses.of([self.placement]).subset(np.zeros(0, int))
        theirs = self.target.samples.thinned(20_000).moved(REFLECTION) if mirrored else self.target.samples
        for guess in [guesses.by_turning] * (zoom == 1) + [partial(guesses.by_likeness, zoom=zoom)]:
            yield
            starts = guess(self.source.samples, theirs, self.scale)
            starts = Guesses(starts.scales, -starts.rotations, -starts.shifts) if mirrored else starts
            for iterations, samples, survivors in ((2, 40, 30), (4, 80, 8), (8, 200, FINALISTS)):
                yield
                starts = aligner.refine(starts, iterations, samples)
                starts = starts.best_distinct(aligner.scores(starts, samples), survivors)
            finalists += starts
        return finalists.best_distinct(aligner.scores(finalists, 400), FINALISTS)

    def rigid_search(self, zoom: float = 1) -> Work[list[Trial]]:
        starts, trials = (yield from self.rigid_guesses(zoom=zoom)), []
        for index in range(len(starts)):
            trials.append((yield from self.attempt(starts.one(index))))
        return trials

    def _limbs(self) -> Work[tuple[Limbs, Limbs]]:
        yield
        ours = self.source.derived(_limbs_of)
        yield
        return ours, self._their_limbs

    @cached_property
    def _their_limbs(self) -> Limbs:
        return Limbs(self.target.geodesics)

    def _tips(self, ours: Array, theirs: Array) -> LandmarkTerm:
        """A term that holds these samples of the source to those of the target."""
        here, there = self.source.geodesics.samples, self.target.geodesics.samples
        points = Embedding.at_vertices(here.anchors[ours], here.points[ours])
        return LandmarkTerm(Pairs(points, self.target.world_from_own(there.points[theirs]), ours), "tips")

    def _stretch(self) -> Work[Trial | None]:
        """Whole against whole, if both surfaces are closed: the pairing of tips that takes the least energy."""
        if not (self.bends and self.source.samples.closed and self.target.samples.closed):
            return None
        tries = []
        for ours, theirs, turn in arrangements(*(yield from self._limbs())):
            problem = replace(self.problem, terms=(*self.problem.terms, self._tips(ours, theirs)))
            trial = Trial([replace(self.at_rest(Similarity(self.scale or 1.0, turn)), stretched=True)])
            tries.append((problem, (yield from trial.through(problem, WHOLE_COARSE))))
        if not tries:
            return None
        problem, best = min(tries, key=lambda one: sum(one[1].states[-1].energy.values()))
        best = yield from best.through(problem, WHOLE_MEDIUM)
        return best if min(best.overlap.source, best.overlap.target) > WHOLLY else None

    def _pose_search(self, trials: list[Trial]) -> Work[None]:
        """Adds to `trials`."""
        if not self.bends:
            return
        ours, theirs = yield from self._limbs()
        count, enough = COARSE[0].samples, len(trials) + FINALISTS
        queries = self.source.samples.thinned(count)
        scale = self.scale or float(np.sqrt(theirs.samples.areas.sum() / ours.samples.areas.sum()))
        for guess in guess_poses(ours, theirs, queries):
            yield
            if guess is None:
                continue
            goals = theirs.samples.points[guess.partners]
            rough = _Guess(self.source.embedded_samples(count), goals, ROUGH_PULL * queries.areas)
            alignment = best_similarity(queries.points, goals, queries.areas, scale)
            trials.append((yield from self.attempt(alignment, rough, self._tips(guess.source_tips, guess.target_tips))))
            if len(trials) >= enough and leader(trials).convincing:
                break

    def attempt(self, alignment: Similarity, *hints: _Guess | LandmarkTerm) -> Work[Trial]:
        problem = replace(self.problem, terms=(*self.problem.terms, *hints))
        return Trial([self.at_rest(alignment)]).through(problem, POSE * bool(hints or len(self.pairs)) + COARSE)

    def deepen(self, trial: Trial) -> Work[Trial]:
        if trial not in self._deepened:
            self._deepened[trial] = yield from trial.through(self.problem, MEDIUM)
        return self._deepened[trial]


def _better(bent: Trial, stretched: Trial | None) -> Trial:
    if stretched and bent.strain > OTHER_PROPORTIONS and stretched.overlap.outliers < bent.overlap.outliers:
        return stretched
    return bent


def _limbs_of(source: Source) -> Limbs:
    return Limbs(source.geodesics)


def glance(aligner: Aligner, turns: Array, scale: float | None, count: int = 1) -> Guesses:
    """The best of these turns, with centre and size matched."""
    starts = aligner.refine(guesses.centred(aligner.dense[0], aligner.dense[1], turns, scale), 1, 30)
    return starts.best_distinct(aligner.scores(starts, 50), count)
