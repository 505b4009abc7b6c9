"""Chooses where the fit starts. The easy start is tried first, and searches run only if it fails.

A start is judged by what the coarsest patches make of it, since rigid overlap alone misleads
wherever the two shapes differ.
"""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array, dot
from ..geometry.rotations import Similarity, best_similarity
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

ASTRAY = 0.055  # Of either surface. A start that leaves more without a partner may have missed a limb.
CONTAINED = 0.88  # Of one surface, that must lie on the other too.
EASY_STRAIN = 0.05  # A start that had to strain more than this may have crossed its legs.
STRAIN_COST = 2.0  # Overlap that a unit of strain is worth, when starts are compared.
LOYALTY = 0.03  # Overlap by which a search must beat the user's own alignment.
ENOUGH_LANDMARKS = 4  # With this many, the pose is the user's to say.
FINALISTS = 4
ROUGH_PULL = 0.5  # Against 1 for a match: the pull to where a pairing of tips says that a sample belongs.


@dataclass(frozen=True)
class Trial:
    """A start, and what the coarsest level made of it."""

    target: Placed
    steps: list[Step]
    maps: Array
    overlap: Overlap
    strain: float

    @property
    def worth(self) -> float:
        return self.overlap.source + self.overlap.target - STRAIN_COST * self.strain

    @property
    def convincing(self) -> bool:
        overlap = self.overlap
        contained = max(overlap.source, overlap.target) > CONTAINED
        return contained and overlap.astray < ASTRAY and self.strain < EASY_STRAIN


def in_place(source: Source, target: Target) -> Similarity:
    """Target from source, as the user has placed them."""
    return target.world_from_own.inverse() @ source.world_from_own


def face_the_same_way(source: Source, target: Target, pairs: Pairs) -> None:
    """A flat surface has no outside of its own, so the target takes the source's."""
    if source.has_outside and target.clean.has_outside:
        return
    ours = source.thinned(500, evenly=True).moved(pairs.alignment(None) or in_place(source, target))
    theirs = target.thinned(500, evenly=True)
    if dot(ours.normals, theirs.normals[tree(theirs.points).query(ours.points)[1]]).mean() < -0.2:
        target.turn_over()


class StartSearch:
    """Its generators yield between pieces of work, so that a caller can redraw or cancel."""

    def __init__(self, model: PatchModel, target: Target, pairs: Pairs, settings: Settings) -> None:
        self.model, self.source, self.target, self.pairs, self.settings = model, model.source, target, pairs, settings
        self.placement = in_place(self.source, target)
        self.scale = None if settings.scaling else self.placement.scale

    def run(self) -> Generator[None, None, Trial]:
        if self.source.hold.max() > 0.5:  # What is pinned stays, so the source as a whole must too.
            return self._try(self.placement)
        marked = self.pairs.alignment(self.scale)
        if not self.settings.search or (marked and len(self.pairs) >= ENOUGH_LANDMARKS):
            return self._try(marked or self.placement)

        aligner = Aligner(self.source, self.target, self.pairs, self.settings.scaling)
        best = self._try(marked or self._easy_start(aligner))
        if best.convincing:
            return best
        bar = best.worth + LOYALTY
        for trial in self._rigid_search(aligner):
            yield
            if trial is not None and trial.worth > bar:
                best, bar = trial, trial.worth
        if best.convincing:
            return best
        for tried, trial in enumerate(self._pose_search(), 1):
            yield
            if trial.worth > best.worth + LOYALTY / 3:
                best = trial
            if best.convincing and tried >= FINALISTS:
                break
        return best

    def _easy_start(self, aligner: Aligner) -> Similarity:
        """The user's placement, or else their turn with centre and size made to match, refined."""
        starts = guesses.centred(*aligner.dense, self.placement.rotation[None], self.scale)
        if SCALES[0] < self.placement.scale < SCALES[1] and np.linalg.norm(self.placement.shift) < SCALES[1]:
            starts = Guesses.of([self.placement]) + starts
        starts = aligner.refine(starts, 8, 200)
        return starts.one(int((aligner.scores(starts, 300) - LOYALTY * np.arange(len(starts))).argmax()))

    def _rigid_search(self, aligner: Aligner) -> Generator[Trial | None, None, None]:
        finalists = []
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

    def _pose_search(self) -> Generator[Trial, None, None]:
        if self.settings.method != "coarse_to_fine" or self.settings.align_only:
            return
        ours, theirs = self.source.geodesics, self.target.geodesics
        seekers = self.model.samples
        scale = self.scale or float(np.sqrt(theirs.samples.areas.sum() / ours.samples.areas.sum()))
        for guess in guess_poses(ours, theirs, seekers):
            goals = theirs.samples.points[guess.partners]
            alignment = best_similarity(seekers.points, goals, seekers.areas, scale)
            rough = Pulls.towards(np.arange(len(goals)), alignment.inverse()(goals), ROUGH_PULL * seekers.areas)
            tips = guess.source_tips
            pairs = Pairs(
                ours.samples.anchors[tips], ours.samples.points[tips], theirs.samples.points[guess.target_tips], tips
            )
            yield self._try(alignment, rough, self.pairs + pairs)

    def _try(self, alignment: Similarity, rough: Pulls | None = None, pairs: Pairs | None = None) -> Trial:
        target, pairs = Placed(self.target, alignment), pairs or self.pairs
        stage = PatchStage(self.model, target, pairs, self.settings, self.model.patches.at_rest())
        steps = list(stage.pose(rough)) if len(pairs) else []
        steps += stage.run()
        strain = (steps[-1].energy["arap"] + steps[-1].energy["bending"]) / stage.stiffness(LEVELS[0].stiffness[1])
        return Trial(target, steps, stage.maps, stage.overlap(), strain)
