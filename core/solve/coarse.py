"""The patch stages: large patches first, then small, each growing softer as it goes."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..geometry.arrays import Array, apply, length, rows, unit
from ..geometry.rotations import cofactors, exponential
from ..geometry.sampling import stratify
from ..geometry.sliding import nearest_move, sliding_part
from ..prepare.landmarks import Pairs
from ..prepare.source import Source
from ..prepare.target import Placed
from ..settings import Settings
from .matching import Matcher, Overlap
from .patch_system import PatchSystem, Riders
from .patches import Patches
from .step import Step
from .terms import Pulls


@dataclass(frozen=True)
class Level:
    """Lengths are shares of the source's size."""

    stage: str
    patches: int
    samples: int
    stiffness: tuple[float, float]  # At the first iteration and at the last.
    iterations: int
    normal_weight: float  # How far to look for a sample that faces the same way.
    point_factor: float  # Times w1. Rough matches need more of it, or the surface slides away.
    floor: float  # A match this near is never doubted.
    sharpness: int
    momentum: float  # The share of the last step that is taken again before matching.


LEVELS = (
    Level("coarse", 60, 800, (1e-2, 1.5e-3), 8, 0.10, 5, 0.020, 1, 0.5),
    Level("medium", 150, 2000, (2e-3, 1.7e-4), 5, 0.05, 2, 0.008, 1, 0.8),
    Level("fine", 500, 5000, (1.7e-4, 1.7e-5), 4, 0.008, 1, 0.008, 2, 0.8),
)
DENSER = 4  # The target's samples to find, per sample that seeks.
STIFFNESS_RANGE = 900.0  # From the slider's one end to its other.
LANDMARK_WEIGHT = 3.0  # Times the stiffness, so that a landmark bends its surroundings alike at every level.
CLICK_ERROR = 0.002  # Of the source's size. On the finest level, a landmark missed by more pulls ever harder.
MOST_INSISTENCE = 30.0  # Times its usual weight.
PIN_WEIGHT = 100.0  # Per area, against 1 for a match.
POSING_STIFFNESS = 0.03  # High, so that a landmark swings a whole limb and does not dent it.
POSING_ITERATIONS = 5  # Enough to turn a limb through a right angle.
OVERLAP_TOLERANCE = 0.02  # Of the smaller surface's size.
SETTLED = 1e-3  # Of the source's size: the mean motion of an iteration that has converged.


class PatchModel:
    """One level's part of the work that depends on the source alone."""

    def __init__(self, source: Source, level: Level) -> None:
        self.source, self.level = source, level
        self.patches = Patches(source, level.patches)
        self.samples = source.samples.thinned(level.samples)
        self.riders = Riders(self.patches, self.samples.points, self.samples.anchors)

    def paced(self, level: Level) -> "PatchModel":
        """The same patches and samples, under another schedule."""
        model = copy(self)
        model.level = level
        return model


class PatchStage:
    """One level at work on one placed target. `maps` is its present state."""

    def __init__(
        self,
        model: PatchModel,
        target: Placed,
        pairs: Pairs,
        settings: Settings,
        maps: Array,
        system: PatchSystem | None = None,
    ) -> None:
        """An earlier stage's `system` brings its factorisation along."""
        self.model, self.target, self.settings, self.maps = model, target, settings, maps
        self.pairs = pairs
        level, source = model.level, model.source
        sparse, dense = target.thinned(level.samples), target.thinned(DENSER * level.samples)
        self.matcher = Matcher(model.samples, dense, sparse, level.normal_weight)
        self.system = system or PatchSystem(model.patches)
        self._landmarks = Riders(model.patches, pairs.rest, pairs.anchors)
        self._landmark_goals = target.target_from_source.inverse()(pairs.goals)
        self._overlap: Overlap | None = None
        self._sliding = np.zeros((6, 6))
        self._insistence = np.ones(len(pairs))
        self._pins: tuple[Riders, Pulls] | None = None
        if source.hold.any():
            held = source.hold * source.areas
            pinned, factors = stratify(held, level.samples)
            places = target.unmoved(source.world_from_own, source.vertices[pinned])
            weights = PIN_WEIGHT * held[pinned] * factors
            riders = Riders(model.patches, source.vertices[pinned], pinned)
            self._pins = riders, Pulls.towards(np.arange(len(pinned)), places, weights)

    def pose(self, guesses: Pulls | None = None) -> Iterator[Step]:
        """Bend towards the landmarks, and `guesses` for the samples, before closest points have a say."""
        for _ in range(POSING_ITERATIONS):
            yield self._step("pose", guesses, POSING_STIFFNESS)

    def run(self, stiffnesses: Array | None = None) -> Iterator[Step]:
        level, settings = self.model.level, self.settings
        if stiffnesses is None:
            stiffnesses = np.geomspace(*level.stiffness, level.iterations)
        weights = settings.point_weight * level.point_factor, settings.plane_weight
        earlier = self.maps
        for number, stiffness in enumerate(stiffnesses):
            # A level's first step mostly closes the gap. The later ones slide, slowly and all the same way.
            earlier, self.maps = self.maps, self.maps + (number > 1) * level.momentum * (self.maps - earlier)
            pulls = self.matcher.pulls(*self._samples(), level.floor, level.sharpness, weights)
            if number == 0 and not len(self.pairs) and not self._pins:
                self._sliding = sliding_part(pulls.goals, pulls.normals, pulls.point_weights + pulls.plane_weights)
            yield self._step(level.stage, pulls, self.stiffness(stiffness))

    def stiffness(self, scheduled: float) -> float:
        """The schedule's stiffness, under the user's settings."""
        return scheduled * max(self.settings.arap_weight, 1e-3) * STIFFNESS_RANGE ** (self.settings.stiffness - 0.5)

    def strain(self) -> float:
        """The energy of deformation after `run`, apart from its weight."""
        return (self.last.energy["arap"] + self.last.energy["bending"]) / self.stiffness(self.model.level.stiffness[1])

    def hand_over(self, model: PatchModel, pairs: Pairs) -> "PatchStage":
        """A stage on another level that starts from this one's shape."""
        return PatchStage(
            model, self.target, pairs, self.settings, model.patches.inherit(self.model.patches, self.maps)
        )

    def overlap(self) -> Overlap:
        if self._overlap is None:
            self._overlap = self.matcher.overlap(*self._samples(), OVERLAP_TOLERANCE)
        return self._overlap

    def _samples(self) -> tuple[Array, Array]:
        model = self.model
        normals = apply(rows(cofactors(self.maps[:, :, :3]), model.riders.labels), model.samples.normals)
        return model.riders.positions(self.maps), unit(normals)

    def _without_sliding(self, before: Array, maps: Array) -> Array:
        """`maps`, less the part of the step from `before` that only slid the whole source along the target."""
        if not self._sliding.any():
            return maps
        centres = before[:, :, 3]
        slide = self._sliding @ nearest_move(centres, maps[:, :, 3] - centres, self.model.patches.areas)
        maps = exponential(-slide[None, :3]) @ maps
        maps[:, :, 3] -= slide[3:]
        return maps

    def _step(self, stage: str, matches: Pulls | None, stiffness: float) -> Step:
        model, before = self.model, self.maps
        terms = {} if matches is None else {"point": (model.riders, matches)}
        if count := len(self._landmark_goals):
            misses = length(self._landmarks.positions(before) - self._landmark_goals)
            self._insistence = np.clip(self._insistence * np.sqrt(misses / CLICK_ERROR), 1, MOST_INSISTENCE)
            weights = LANDMARK_WEIGHT * stiffness * (self._insistence if self.model.level is LEVELS[-1] else 1)
            pulls = Pulls.towards(np.arange(count), self._landmark_goals, weights)
            terms["landmarks"] = self._landmarks, pulls
        if self._pins:
            terms["pins"] = self._pins
        data = [riders.lift(*pulls.linearise(riders.positions(before))) for riders, pulls in terms.values()]
        maps, energy = self.system.step(before, data, stiffness, self.settings.damping, self.settings.scaling)
        maps = self._without_sliding(before, maps)
        self.maps, self._overlap = maps, None

        for name, (riders, pulls) in terms.items():
            energy[name], plane = pulls.energies(riders.positions(before))
            if name == "point":
                energy["plane"] = plane
        riders, pulls = next(iter(terms.values()))
        distance = pulls.distance(riders.positions(maps))
        moved = np.average(length(maps[:, :, 3] - before[:, :, 3]), weights=model.patches.areas)
        shape = partial(model.patches.positions, maps), partial(model.patches.gradients, maps)
        self.last = Step(stage, energy, distance, *shape, settled=bool(moved < SETTLED))
        return self.last
