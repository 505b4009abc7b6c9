"""How far a scan lies from the figure's skin, and what that says of hair and clothes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..mesh.arrays import TINY, Array, dot, falling, length
from ..registration.prepare.target import AlignedTarget
from .figure import Figure

ASIDE = (0.01, 0.02)  # Metres from a normal, between which the scan ceases to lie over its vertex.
FOLD = 0.03  # Metres: the breadth of the unevenness that counts.
SMOOTH = 0.12  # Radians of it that bare skin has too.
ROOM = 0.18  # Metres under cover for each further radian,
MOST_ROOM, HAIR = 0.03, 0.003  # up to this; and more on a scalp that is at all uneven.
SKIRT, HANGING = 0.06, (0.008, 0.02)  # Metres. Over the first, legs lie so much deeper than expected in a skirt.
RESTING = 0.3  # Of that room, what is missing where cover lies on the body by its weight.


@dataclass(frozen=True)
class Gaps:
    """Per vertex of the skin, in the figure's frame."""

    figure: Figure
    skin: Array
    places: Array  # The closest points of the scan,
    normals: Array  # and its normals there.
    known: Array  # From 0 to 1: the scan has a surface for it.
    trust: Array

    @staticmethod
    def of(figure: Figure, target: AlignedTarget, region: Array, skin: Array | None = None) -> Gaps:
        """Of the outer skin in the `region`, (S,): where the figure has it, or at a `skin` near that."""
        some, skin = np.flatnonzero(region & figure.model.outer), figure.skin if skin is None else skin
        places, normals = skin.copy(), figure.normals.copy()
        found, (known, trust) = target.closest(places[some], normals[some]), np.zeros((2, len(places)))
        arms = found.points - places[some]
        known[some] = ~found.rim * falling(length(arms - found.normals * dot(arms, found.normals)[:, None]), ASIDE)
        places[some], normals[some], trust[some] = found.points, found.normals, found.trust
        return Gaps(figure, skin, places, normals, known, trust)

    @cached_property
    def depths(self) -> Array:
        """Below the scan; negative where the skin stands out of it."""
        return dot(self.places - self.skin, self.normals)

    @cached_property
    def facing(self) -> Array:
        return dot(self.normals, self.figure.normals)

    @cached_property
    def folds(self) -> Array:
        """How uneven the scan is round each vertex, in radians, where the figure's own forms do not explain that."""
        blur, weights = self.figure.model.blur(FOLD), self.known * (self.facing > 0.5)
        both = np.hstack([self.normals, self.normals - self.figure.normals])
        return blur(length((both - blur(both, weights)).reshape(-1, 2, 3)).min(axis=1), weights)

    @cached_property
    def hugging(self) -> Array:
        """From 1 where cover lies as the body does, to 0 where it hangs free, as a skirt does, or hair over an ear."""
        model = self.figure.model
        deeper = model.blur(SKIRT)(self.depths.clip(0, 0.1), self.known) - self.room
        loose = model.rigs["game"].share("thigh", "calf")[model.skin] + model.ears
        return 1 - loose * (1 - falling(deeper / model.fineness, HANGING))

    @cached_property
    def smoothness(self) -> Array:
        return falling(self.folds, (2 * SMOOTH / 3, 1.2 * SMOOTH)) * (self.hugging > 0.9)

    @cached_property
    def room(self) -> Array:
        """How deep each vertex is expected to lie. Loose cloth folds more than tight cloth does."""
        model, upwards = self.figure.model, self.figure.normals[:, 1].clip(0)
        room = ROOM * (self.folds - SMOOTH).clip(0) * (1 - RESTING * upwards) * (1 - model.bare) * model.fineness**0.25
        return np.minimum(room + HAIR * model.scalp * (1 - falling(self.folds, (0.03, 0.08))), MOST_ROOM)

    @property
    def dressed(self) -> float:
        """Of the skin that clothes may cover and the scan lies over: the share that is under folds."""
        model = self.figure.model
        return float(np.average(1 - self.smoothness, weights=model.areas * model.dressed * self.known + TINY))
