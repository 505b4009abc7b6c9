"""Slides the source until its colour agrees with the target's:  sum weight (c(z) - c_source)^2,  linearised in z.

c is local contrast: a value less its surroundings' mean, over their spread. Exposure drops out of that. There are two
values, brightness and redness, and shading changes only the first.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from ...errors import InputError
from ...mesh.arrays import Array, length
from ..constraints import Constraints
from ..doubt import Doubt
from ..prepare.guides.colours import Level, SourceColour, TargetColour, has_colour
from ..prepare.source import Source
from ..prepare.target import Target
from ..steps import FINE, Stage
from ..view import Memory, View
from .term import Outcome, Request, Term

COLOUR_WEIGHT = 10.0  # Against 1 for a match, where the contrast changes by one from sample to sample.
ON_VERTICES = 0.1  # Of that. Single vertices would follow the noise.
COARSER = 0.25  # Of that, per level. Coarse patterns are fewer, and shading moves them more.
CONTRAST_BLURS = 4  # What "its surroundings" are.
AGREEMENT_BLURS = 4  # On the next coarser level: over which the two patterns are compared.
FAINT = 1.0  # Of the usual spread. A place with less is featureless, and its noise is not blown up.
DARK = 0.2  # Of the mean brightness. What is darker is mostly noise.
ALIKE = 0.35  # The best correlation of the two patterns, at any level, below which they are not the same skin's.
COLOUR_REACH = 0.012  # Of the source's size. A sample further from the target sees none of its colour.
COLOUR_STEPS = tuple(replace(FINE[-1], stage="colour", momentum=0.4, level=level) for level in (2, 2, 1, 1, 1, 0, 0))


def _brightness_and_redness(colours: Array, known: Array) -> list[Array]:
    red, rest = (np.fmax(channel.astype(np.float32), 0) * known for channel in colours.T)
    red, rest = (
        np.log(item * np.float32(known.sum() / (float(item.sum()) + 1e-20)) + np.float32(DARK)) for item in (red, rest)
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
class ColourTerm(Term):
    ours: SourceColour | None = None
    theirs: TargetColour | None = None
    name: str = "colour"
    borrow: Callable[[Outcome], None] | None = None

    def __post_init__(self) -> None:
        self.slides_the_skin = self.has_colour

    @classmethod
    def check(cls, request: Request) -> None:
        lacks = []
        if not has_colour(request.target):
            lacks.append("Give the target a texture or vertex colors")
        if not (has_colour(request.source) or request.borrows):
            lacks.append("Give the source a texture or vertex colors: fit it to the neutral scan, Bake and Apply")
        if not len(request.source.faces):
            lacks.append("Give the source faces")
        if lacks and request.settings.match_color:
            raise InputError(f"Match Color needs color on both meshes. {'. '.join(lacks)}. Or turn it off.")

    @classmethod
    def of(cls, request: Request, source: Source, target: Target, earlier: Self | None) -> Self:
        """The source's colours are sampled once for a fitter, or borrowed from its first target."""
        if not request.settings.match_color:
            return cls()
        if earlier and earlier.theirs:
            return earlier
        cls.check(request)
        ours = cast(SourceColour | None, request.lasting.get(cls.name)) or SourceColour.of(
            request.source, source.unmixed
        )
        request.lasting[cls.name], term = ours, cls(ours, TargetColour(request.target))

        def borrow(outcome: Outcome) -> None:
            skin = outcome.positions[source.representatives]
            seen = term.seen_from(ours.levels[0].points.blend(len(skin)) @ skin, outcome.size, outcome.settings.offset)
            request.lasting[cls.name] = replace(ours, values=seen)

        return replace(term, borrow=borrow) if request.borrows and not term.has_colour else term

    @property
    def has_colour(self) -> bool:
        """A source that is to borrow its first target's has none yet."""
        return self.ours is not None and not np.isnan(self.ours.values).all()

    def seen_from(self, places: Array, size: float, offset: float) -> Array:
        """The target's colour at these places in the world."""
        assert self.theirs
        return self.theirs.at(places, COLOUR_REACH * size + abs(offset))

    def constraints(self, view: View, memory: Memory) -> Iterator[Constraints]:
        if (number := view.step.level) is None or not (self.ours and self.has_colour):
            return
        frame, levels, shape = view.target.world_from_source, self.ours.levels, view.shape
        stride = max(number, 1)  # The coarsest level averages so many samples that every other one is enough.
        seen = self.seen_from(frame(shape.places(levels[0].points)[::stride]), frame.scale, view.settings.offset)
        values = self.ours.values[::stride]
        known = np.isfinite(seen[:, 0] + values[:, 0])
        if known.mean() < 0.01:
            return
        left, right = (_brightness_and_redness(array, known) for array in (values, seen))
        sums = np.repeat(np.column_stack([*left, *right, known]), stride, axis=0)[: len(levels[0].points)]
        for level in levels[1 : number + 1]:
            sums = level.from_finer @ sums
        level, known = levels[number], sums[:, -1:]
        if not (known[::7] > 0.5).any():
            return
        ours, theirs = np.hsplit(_contrast(level, sums[:, :-1], known), 2)
        products = np.hstack([ours * theirs, ours**2, theirs**2])
        shared, first, second = np.split(np.ones(len(known), np.float32) @ products, 3)
        memory["correlation"] = max(
            cast(float, memory.get("correlation", 0.0)), *(shared / np.sqrt(first * second + 1))
        )
        trust = level.blurred(known, 2)[:, 0] ** 8 * view.source.trust[level.points.anchors] * level.area
        trust *= COLOUR_WEIGHT * COARSER**number * (1 if view.step.samples else ON_VERTICES * len(view.source.vertices))
        places, agreement = shape.places(level.points), _agreement(levels[number:], products)
        channels = zip(level.gradients(ours + theirs) / 2, (theirs - ours).T, agreement.T, strict=True)
        for slopes, misses, alike in channels:
            steepness, normals = length(slopes) + 1e-9, shape.turned(level.points, slopes)
            weights = trust * (alike * steepness * level.spacing) ** 2 / (1 + misses**2)
            goals = places - np.clip(misses / steepness, -3 * level.spacing, 3 * level.spacing)[:, None] * normals
            yield Constraints(level.points, goals, np.zeros(len(goals)), normals, weights)

    def own_steps(self, tracking: bool) -> Stage:
        return (COLOUR_STEPS[-4:] if tracking else COLOUR_STEPS) * self.has_colour

    def accepts(self, memory: Memory) -> bool:
        """Patterns that turn out to be unlike have only dragged the skin about."""
        return cast(float, memory.get("correlation", 0.0)) >= ALIKE

    def learn(self, outcome: Outcome) -> None:
        if self.borrow:
            self.borrow(outcome)

    def doubts(self, outcome: Outcome) -> Iterator[Doubt]:
        if outcome.set_aside and self.has_colour:
            yield Doubt(
                "The colors of the source and the target have little in common, so they were not matched. "
                "Give the source this subject's own color, by Bake, or turn Match Color off."
            )
