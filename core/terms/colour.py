"""Slides the source until its colour agrees with the target's:  sum weight (c(z) - c_source)^2,  linearised in z.

c is local contrast: brightness less its surroundings' mean, over their spread. Light and exposure drop out of that.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..constraints import Constraints
from ..geometry.arrays import TINY, Array, length
from ..prepare.colours import Level, SourceColour, TargetColour
from .term import View

COLOUR_WEIGHT = 3.0  # Against 1 for a match, where the contrast changes by one from sample to sample.
CONTRAST_BLURS = 4  # What "its surroundings" are.
AGREEMENT_BLURS = 8  # Over which the two patterns are compared. Where they differ, colour does not pull.
FAINT = 0.5  # Of the usual spread. A place with less is featureless, and its noise is not blown up.
COLOUR_REACH = 0.012  # Of the source's size. A sample further from the target sees none of its colour.


def _contrast(level: Level, values: Array, known: Array) -> Array:
    cover = level.blurred(known, CONTRAST_BLURS) + 1e-6
    detail = known * (values - level.blurred(known * values, CONTRAST_BLURS) / cover)
    detail = level.blurred(detail, 1)
    spreads = level.blurred(detail**2, CONTRAST_BLURS) / cover
    floor = FAINT**2 * np.median(spreads[known > 0.5]) + 1e-6 * np.mean(values**2) + TINY
    return detail / np.sqrt(spreads + floor)


@dataclass(eq=False)
class ColourTerm:
    ours: SourceColour | None = None
    theirs: TargetColour | None = None
    name: str = "colour"

    def seen_from(self, skin: Array, size: float, offset: float) -> Array:
        """The target's brightness at the source's samples, for its `skin` in the world."""
        assert self.ours and self.theirs
        return self.theirs.at(self.ours.levels[0].points.blend(len(skin)) @ skin, COLOUR_REACH * size + abs(offset))

    def constraints(self, view: View, memory: dict[str, Any]) -> Iterator[Constraints]:
        if self.ours is None or view.step.colour_level is None:
            return
        frame, levels = view.target.world_from_source, self.ours.levels
        both = np.column_stack(
            [self.ours.values, self.seen_from(frame(view.shape.vertices), frame.scale, view.settings.offset)]
        )
        known = np.isfinite(both).all(axis=1)
        sums = np.column_stack([np.where(known[:, None], both, 0), known])
        for level in levels[1 : view.step.colour_level + 1]:
            sums = level.from_finer @ sums
        level, known = levels[view.step.colour_level], sums[:, 2]
        if not (known > 0.5).any():
            return
        ours, theirs = (_contrast(level, sums[:, side] / (known + 1e-9), known) for side in (0, 1))
        shared, first, second = level.blurred(np.column_stack([ours * theirs, ours**2, theirs**2]), AGREEMENT_BLURS).T
        agreement = np.clip(shared / np.sqrt(first * second + 1e-6), 0, 1)
        slopes, misses = level.gradients(ours + theirs) / 2, theirs - ours
        steepness = length(slopes) + 1e-9
        weights = (
            agreement**2 * level.blurred(known, 2) ** 8 / (1 + misses**2) * view.source.trust[level.points.anchors]
        )
        weights *= COLOUR_WEIGHT * (steepness * level.spacings) ** 2
        weights *= level.areas if view.step.samples else len(view.source.vertices) / len(weights)
        normals = view.shape.turned(level.points, slopes)
        goals = (
            view.shape.places(level.points)
            - np.clip(misses / steepness, -3 * level.spacings, 3 * level.spacings)[:, None] * normals
        )
        yield Constraints(level.points, goals, np.zeros(len(goals)), normals, weights)
