"""A start, and what the patches make of it. Rigid overlap alone misleads wherever the two shapes differ."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ..deformations.patches import Patches
from ..geometry.rotations import nearest_rotation
from ..matching.sampled import Matcher, Overlap, overlap_of
from ..state import Problem, State, run
from ..steps import Stage, Step
from ..work import Work

FEW_OUTLIERS = {"coarse": 0.035, "medium": 0.006}  # Of either surface. More without a partner may be a missed limb.
BOTH_COVERED = 0.8  # Of each surface, that must lie on the other for a start to need no search.
CONTAINED = 0.94  # Or of just one. A part fits in many wrong places, so more is asked of it.
STRAIN_COST = 2.5  # Overlap that a unit of strain is worth, when starts are compared.
HOPELESS = 0.15  # Overlap by which a start may trail the best and still be followed up.
SWUNG = np.radians(30)  # A patch that turned further against the whole has changed its pose, not just its shape.
POSED = 0.05  # Of the source's area. With more of it swung, limbs may have been mistaken for each other.


@dataclass(frozen=True, eq=False)
class Trial:
    states: list[State]  # The first is the source at rest, aligned.
    step: Step | None = None  # The last.

    def through(self, problem: Problem, stage: Stage) -> Work[Trial]:
        states = list(self.states)
        for state in run(problem, states[-1], stage):
            states += filter(None, [state])
            yield
        return Trial(states, stage[-1].under(problem.settings))

    @property
    def patches(self) -> Patches:
        return cast(Patches, self.states[-1].shape)

    @cached_property
    def overlap(self) -> Overlap:
        return overlap_of(cast(Matcher, self.states[-1].memory["surface"]["matcher"]), self.patches)

    @property
    def strain(self) -> float:
        energy = self.states[-1].energy
        return (energy["arap"] + energy["bending"]) / self.step.stiffness if self.step else 0.0

    @property
    def strain_cost(self) -> float:
        """An open source lies on some part of a target wherever it is bent to, so there strain says the most."""
        part = not self.patches.source.samples.closed and self.overlap.source > self.overlap.target
        return STRAIN_COST * self.strain * (float(np.interp(self.overlap.target, (0.7, 0.9), (5, 1))) if part else 1)

    @property
    def worth(self) -> float:
        """One surface lying wholly on the other counts most, since the other may simply show more."""
        lesser, greater = sorted((self.overlap.source, self.overlap.target))
        return 1.6 * greater + 0.4 * lesser - self.strain_cost

    @property
    def wholly(self) -> bool:
        """Whether little of the target is left over."""
        return self.overlap.target > BOTH_COVERED

    @property
    def covered(self) -> bool:
        lesser, greater = sorted((self.overlap.source, self.overlap.target))
        return lesser > BOTH_COVERED or greater > CONTAINED

    @cached_property
    def posed(self) -> bool:
        """Whether parts of the source have turned against the rest, as limbs do."""
        turns, areas = nearest_rotation(self.patches.maps[:, :, :3]), self.patches.graph.areas
        cosines = ((turns * nearest_rotation(np.average(turns, 0, areas))).sum(axis=(1, 2)) - 1) / 2
        return bool(np.average(cosines < np.cos(SWUNG), weights=areas) > POSED)

    @property
    def partnered(self) -> bool:
        return self.overlap.outliers < FEW_OUTLIERS[self.states[-1].stage]

    @property
    def convincing(self) -> bool:
        return self.covered and self.partnered


def leader(trials: list[Trial]) -> Trial:
    return max(trials, key=lambda one: one.worth)


def distinct(trials: list[Trial]) -> list[Trial]:
    """Best first, without those far behind and those that ended where a better one did."""
    kept: dict[Trial, np.ndarray] = {}
    for trial in sorted(
        (one for one in trials if one.worth > leader(trials).worth - HOPELESS), key=lambda one: -one.worth
    ):
        frame = trial.states[0].world_from_source
        places = frame(trial.patches.maps[:, :, 3])
        if all(np.linalg.norm(places - other, axis=1).max() > 0.04 * frame.scale for other in kept.values()):
            kept[trial] = places
    return list(kept)
