"""Chooses where the fit starts. The easy start is tried first, and searches run only if it fails.

A start is judged by what the patches make of it, since rigid overlap alone misleads wherever the two
shapes differ. Many starts go through the coarsest level, and the best few through the next.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..geometry.arrays import Array, dot
from ..geometry.rotations import Similarity, best_similarity, nearest_rotation
from ..geometry.sampling import tree
from ..prepare.landmarks import Pairs
from ..prepare.source import Source
from ..prepare.target import Placed, Target
from ..settings import Settings
from ..solve.coarse import LEVELS, PatchModel, PatchStage
from ..solve.matching import Overlap
from ..solve.step import Step
from ..solve.terms import Pulls
from . import guesses
from .limbs import guess_poses
from .rigid import SCALES, Aligner, Guesses

ASTRAY = (0.035, 0.006)  # Of either surface, after each level. More without a partner may be a missed limb.
BOTH_COVERED = 0.8  # Of each surface, that must lie on the other for a start to need no search.
CONTAINED = 0.94  # Or of just one. A part fits in many wrong places, so more is asked of it.
STRAIN_COST = 2.5  # Overlap that a unit of strain is worth, when starts are compared.
LOYALTY = 0.015  # Overlap by which a search must beat the user's own alignment.
CHANCE = 0.002  # Overlap by which two runs into the same shape differ.
ENOUGH_LANDMARKS = 4  # With this many, the pose is the user's to say.
HOPELESS = 0.15  # Overlap by which a start may trail the best and still be followed up.
FINALISTS = 4  # Starts that each round of a search passes on.
ROUGH_PULL = 0.1  # Against 1 for a match: the pull to where a pairing of tips says that a sample belongs.
SWUNG = np.radians(30)  # A patch that turned further against the whole has changed its pose, not just its shape.
POSED = 0.05  # Of the source's area. With more of it swung, limbs may have gone astray.
MOST_ROUNDS = 4  # Times that a new pose goes through the second level again, while that still helps.
PATIENT = [
    replace(LEVELS[0], iterations=16, normal_weight=0.2, momentum=0.8),
    replace(LEVELS[1], iterations=12, momentum=0.9),
]


@dataclass(frozen=True, eq=False)
class Trial:
    """A start, and what the levels up to `level` made of it."""

    level: int
    stage: PatchStage
    steps: list[Step]

    @property
    def overlap(self) -> Overlap:
        return self.stage.overlap()

    @property
    def worth(self) -> float:
        """One surface lying wholly on the other counts most, since the other may simply show more."""
        lesser, greater = sorted((self.overlap.source, self.overlap.target))
        return 1.6 * greater + 0.4 * lesser - STRAIN_COST * self.stage.strain()

    @property
    def covered(self) -> bool:
        lesser, greater = sorted((self.overlap.source, self.overlap.target))
        return lesser > BOTH_COVERED or greater > CONTAINED

    @cached_property
    def posed(self) -> bool:
        """Whether parts of the source have turned against the rest, as limbs do."""
        turns, areas = nearest_rotation(self.stage.maps[:, :, :3]), self.stage.model.patches.areas
        cosines = ((turns * nearest_rotation(np.average(turns, 0, areas))).sum(axis=(1, 2)) - 1) / 2
        return bool(np.average(cosines < np.cos(SWUNG), weights=areas) > POSED)

    @property
    def convincing(self) -> bool:
        return self.covered and self.overlap.astray < ASTRAY[self.level]


def in_place(source: Source, target: Target) -> Similarity:
    """Target from source, as the user has placed them."""
    return target.world_from_own.inverse() @ source.world_from_own


def face_the_same_way(source: Source, target: Target, pairs: Pairs) -> None:
    """A flat surface has no outside of its own, so the target takes the source's."""
    if source.has_outside and target.clean.has_outside:
        return
    ours = source.samples.thinned(500, evenly=True).moved(pairs.alignment(None) or in_place(source, target))
    theirs = target.samples.thinned(500, evenly=True)
    if dot(ours.normals, theirs.normals[tree(theirs.points).query(ours.points)[1]]).mean() < -0.2:
        target.turn_over()


class StartSearch:
    def __init__(self, models: Callable[[int], PatchModel], target: Target, pairs: Pairs, settings: Settings) -> None:
        self.models, self.source = models, models(0).source
        self.target, self.pairs, self.settings = target, pairs, settings
        self._deepened: dict[Trial, Trial] = {}
        self.placement = in_place(self.source, target)
        self.scale = None if settings.scaling else self.placement.scale

    def first(self) -> Trial:
        """The start that the user gave, by pins, landmarks or placement."""
        return self._try(self._given or self.pairs.alignment(self.scale) or self._easy_start())

    def improve(self, first: Trial) -> Generator[None, None, Trial]:
        """The best start, taken through the second level. Yields between pieces of work, for a caller to redraw."""
        best = self._deepen(first)
        placed = first.covered and best.convincing
        if self._given or (placed and not best.posed):
            return best
        trials = [first]
        for trial in () if placed else self._rigid_search():
            yield
            trials += filter(None, [trial])
        if self._pose_in_doubt(_leader(trials)):
            enough = len(trials) + FINALISTS
            for trial in self._pose_search():
                yield
                trials += filter(None, [trial])
                if len(trials) >= enough and _leader(trials).convincing:
                    break
        bar = best.worth + (CHANCE if best.posed else LOYALTY)
        for trial in _distinct(trials)[:FINALISTS]:
            if trial.posed and not placed:
                trial = self._persist(trial)
                yield
            if (deeper := self._deepen(trial)).worth > bar:
                best, bar = deeper, deeper.worth
            yield
        for _ in range(MOST_ROUNDS if best.posed and not placed else 0):
            before, best = best.worth, self._persist(best)
            yield
            if best.worth < before + CHANCE:
                break
        return best

    def _pose_in_doubt(self, leader: Trial) -> bool:
        """Swapped legs cover each other perfectly, so a new pose needs rivals however convincing it is."""
        return leader.posed or not (leader.convincing or self._deepen(leader).overlap.astray < ASTRAY[1])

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

    def _easy_start(self) -> Similarity:
        """The user's placement, or else their turn or a plainly better one with centre and size matched; refined."""
        aligner = self._aligner
        ours, theirs = aligner.dense
        starts = guesses.centred(ours, theirs, self.placement.rotation[None], self.scale)
        # A smooth shape bends onto itself convincingly at any turn, so a glance at other turns comes first.
        turns = aligner.refine(guesses.centred(ours, theirs, guesses.AXIS_TURNS, self.scale), 1, 30)
        starts += turns.best_distinct(aligner.scores(turns, 50), 1)
        if SCALES[0] < self.placement.scale < SCALES[1] and np.linalg.norm(self.placement.shift) < SCALES[1]:
            starts = Guesses.of([self.placement]) + starts
        starts = aligner.refine(starts, 5, 150)
        best = (aligner.scores(starts, 300) - 2 * LOYALTY * np.arange(len(starts))).argmax(keepdims=True)
        return aligner.refine(starts.subset(best), 4, 300).one(0)

    def _rigid_search(self) -> Iterator[Trial | None]:
        aligner, finalists = self._aligner, []
        for guess in (guesses.by_turning, guesses.by_likeness):
            starts = guess(self.source.samples, self.target.samples, self.scale)
            for iterations, samples, survivors in ((2, 40, 30), (4, 80, 8), (8, 200, FINALISTS)):
                yield None
                starts = aligner.refine(starts, iterations, samples)
                starts = starts.best_distinct(aligner.scores(starts, samples), survivors)
            finalists.append(starts)
        starts = finalists[0] + finalists[1]
        starts = starts.best_distinct(aligner.scores(starts, 400), FINALISTS)
        for index in range(len(starts)):
            yield self._try(starts.one(index))

    def _pose_search(self) -> Iterator[Trial | None]:
        if self.settings.method != "coarse_to_fine" or self.settings.align_only:
            return
        yield None
        ours, theirs, seekers = self.source.geodesics.samples, self.target.geodesics.samples, self.models(0).samples
        scale = self.scale or float(np.sqrt(theirs.areas.sum() / ours.areas.sum()))
        for guess in guess_poses(self.source.geodesics, self.target.geodesics, seekers):
            yield None
            if guess is None:
                continue
            goals, tips = theirs.points[guess.partners], guess.source_tips
            alignment = best_similarity(seekers.points, goals, seekers.areas, scale)
            rough = Pulls.towards(np.arange(len(goals)), alignment.inverse()(goals), ROUGH_PULL * seekers.areas)
            pairs = Pairs.at_vertices(ours.anchors[tips], ours.points[tips], theirs.points[guess.target_tips])
            yield self._try(alignment, rough, self.pairs + pairs)

    def _try(self, alignment: Similarity, rough: Pulls | None = None, pairs: Pairs | None = None) -> Trial:
        model, pairs = self.models(0), pairs or self.pairs
        stage = PatchStage(model, Placed(self.target, alignment), pairs, self.settings, model.patches.at_rest())
        return Trial(0, stage, [*(stage.pose(rough) if len(pairs) else ()), *stage.run()])

    def _deepen(self, trial: Trial) -> Trial:
        if trial not in self._deepened:
            stage = trial.stage.hand_over(self.models(1), self.pairs)
            self._deepened[trial] = Trial(1, stage, [*trial.steps, *stage.run()])
        return self._deepened[trial]

    def _persist(self, trial: Trial) -> Trial:
        """Go through the level again, slowly. A twisted limb or a turned head takes many steps to come round."""
        stage = trial.stage.hand_over(trial.stage.model.paced(PATIENT[trial.level]), self.pairs)
        return Trial(trial.level, stage, [*trial.steps, *stage.run()])


def _leader(trials: list[Trial]) -> Trial:
    return max(trials, key=lambda one: one.worth)


def _distinct(trials: list[Trial]) -> list[Trial]:
    """Best first, without those far behind and those that ended where a better one did."""
    kept: list[tuple[Trial, Array]] = []
    bar = _leader(trials).worth - HOPELESS
    for trial in sorted((one for one in trials if one.worth > bar), key=lambda one: -one.worth):
        places = trial.stage.target.target_from_source(trial.stage.maps[:, :, 3])
        if all(np.linalg.norm(places - other, axis=1).max() > 0.04 for _, other in kept):
            kept.append((trial, places))
    return [trial for trial, _ in kept]
