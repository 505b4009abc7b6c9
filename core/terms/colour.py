"""Slides the source until its colour agrees with the target's:  sum weight (c(z) - c_source)^2,  linearised in z.

c is local contrast: a value less its surroundings' mean, over their spread. Exposure drops out of that. There are two
values, brightness and redness, and shading changes only the first.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..constraints import Constraints
from ..geometry.arrays import Array, length
from ..prepare.colours import Level, SourceColour, TargetColour
from ..results import Doubt
from .term import View

COLOUR_WEIGHT = 10.0  # Against 1 for a match, where the contrast changes by one from sample to sample.
ON_VERTICES = 0.1  # Of that. Single vertices would follow the noise.
COARSER = 0.25  # Of that, per level. Coarse patterns are fewer, and shading moves them more.
CONTRAST_BLURS = 4  # What "its surroundings" are.
AGREEMENT_BLURS = 4  # On the next coarser level: over which the two patterns are compared.
FAINT = 1.0  # Of the usual spread. A place with less is featureless, and its noise is not blown up.
DARK = 0.2  # Of the mean brightness. What is darker is mostly noise.
ALIKE = 0.35  # The best correlation of the two patterns, at any level, below which they are not the same skin's.
COLOUR_REACH = 0.012  # Of the source's size. A sample further from the target sees none of its colour.


def _brightness_and_redness(colours: Array, known: Array) -> list[Array]:
    red, rest = (np.fmax(channel.astype(np.float32), 0) * known for channel in colours.T)
    red, rest = (
        np.log(one * np.float32(known.sum() / (float(one.sum()) + 1e-20)) + np.float32(DARK)) for one in (red, rest)
    )
    return [(red + 2 * rest) / 3 * known, (red - rest) * known]


def _contrast(level: Level, values: Array, known: Array) -> Array:
    """`values` come multiplied by how far each is `known`, (N, 1)."""
    around = level.blurred(np.hstack([values, known]), CONTRAST_BLURS)
    cover = around[:, -1:] + 1e-6
    detail = values - known * around[:, :-1] / cover
    spreads = level.blurred(detail**2, CONTRAST_BLURS) / cover
    floor = FAINT**2 * np.median(spreads[::7][known[::7, 0] > 0.5], axis=0) + 1e-7
    return detail / np.sqrt(spreads + floor)


def _agreement(levels: tuple[Level, ...], products: Array) -> Array:
    """The local correlation of each channel, on the first of these levels. Where the patterns differ, it is 0."""
    if len(levels) == 1:
        shared, first, second = np.hsplit(levels[0].blurred(products, 2 * AGREEMENT_BLURS), 3)
    else:
        shared, first, second = np.hsplit(levels[1].blurred(levels[1].from_finer @ products, AGREEMENT_BLURS), 3)
    agreement = np.clip(shared / np.sqrt(first * second + 1e-6), 0, 1)
    return agreement if len(levels) == 1 else agreement[levels[1].spread_to(levels[0])]


@dataclass(eq=False)
class ColourTerm:
    ours: SourceColour | None = None
    theirs: TargetColour | None = None
    name: str = "colour"

    @property
    def has_colour(self) -> bool:
        """A source that is to borrow its first target's has none yet."""
        return self.ours is not None and not np.isnan(self.ours.values).all()

    def seen_from(self, places: Array, size: float, offset: float) -> Array:
        """The target's colour at these places in the world."""
        assert self.theirs
        return self.theirs.at(places, COLOUR_REACH * size + abs(offset))

    def constraints(self, view: View, memory: dict[str, Any]) -> Iterator[Constraints]:
        if (number := view.step.colour_level) is None or memory.get("unlike") or not (self.ours and self.has_colour):
            return
        frame, levels, shape = view.target.world_from_source, self.ours.levels, view.shape
        stride = max(number, 1)  # The coarsest level averages so many samples that every other one is enough.
        seen = self.seen_from(frame(shape.places(levels[0].points)[::stride]), frame.scale, view.settings.offset)
        values = self.ours.values[::stride]
        known = np.isfinite(seen[:, 0] + values[:, 0])
        memory.setdefault("correlation", 0.0)
        if known.mean() < 0.01:
            return
        left, right = (_brightness_and_redness(one, known) for one in (values, seen))
        sums = np.repeat(np.column_stack([*left, *right, known]), stride, axis=0)[: len(levels[0].points)]
        for level in levels[1 : number + 1]:
            sums = level.from_finer @ sums
        level, known = levels[number], sums[:, -1:]
        if not (known[::7] > 0.5).any():
            return
        ours, theirs = np.hsplit(_contrast(level, sums[:, :-1], known), 2)
        products = np.hstack([ours * theirs, ours**2, theirs**2])
        shared, first, second = np.split(np.ones(len(known), np.float32) @ products, 3)
        memory["correlation"] = max(memory["correlation"], *(shared / np.sqrt(first * second + 1)))
        trust = level.blurred(known, 2)[:, 0] ** 8 * view.source.trust[level.points.anchors] * level.area
        trust *= COLOUR_WEIGHT * COARSER**number * (1 if view.step.samples else ON_VERTICES * len(view.source.vertices))
        places, agreement = shape.places(level.points), _agreement(levels[number:], products)
        channels = zip(level.gradients(ours + theirs) / 2, (theirs - ours).T, agreement.T, strict=True)
        for slopes, misses, alike in channels:
            steepness, normals = length(slopes) + 1e-9, shape.turned(level.points, slopes)
            weights = trust * (alike * steepness * level.spacing) ** 2 / (1 + misses**2)
            goals = places - np.clip(misses / steepness, -3 * level.spacing, 3 * level.spacing)[:, None] * normals
            yield Constraints(level.points, goals, np.zeros(len(goals)), normals, weights)

    def doubts(self, memory: dict[str, Any]) -> Iterator[Doubt]:
        if memory.get("unlike"):
            yield Doubt(
                "The colors of the source and the target have little in common, so they were not matched. "
                "Give the source this subject's own color, by Bake, or turn Match Color off."
            )
