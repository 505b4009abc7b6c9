"""When the frames of a take are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

USUAL_RATE = 24.0
WIDEST_STEP = 10  # Numbers that usually lie further apart are times, and not frames.
LONGEST_GAP = 1000  # Frames. After a longer one the numbers mean something else, such as a date.


@dataclass(frozen=True)
class Timing:
    codes: tuple[float, ...]  # Of each frame, as its file counts time.
    rate: float  # Codes in a second.
    in_seconds: bool = False  # The file counts in seconds, as glTF does, so its take need not start at zero.

    def in_frames(self) -> "Timing":
        """The same times as whole frames, for a format that has no others."""
        steps = np.diff(self.codes)
        step = float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 1.0
        if step <= WIDEST_STEP and all(float(code).is_integer() for code in self.codes):
            return self
        frames = round(self.codes[0] / step) + np.cumsum([0, *np.maximum(np.round(steps / step), 1)])
        return replace(self, codes=tuple(frames.tolist()), rate=self.rate / step)

    def for_gltf(self) -> "Timing":
        """Its players start at zero."""
        framed = self.in_frames()
        return (
            framed if self.in_seconds else replace(framed, codes=tuple(code - framed.codes[0] for code in framed.codes))
        )


def numbers_in(names: Sequence[str]) -> list[float] | None:
    """The one number in which these names differ, if there is one.

    `t_0.25` and `t_0.5` hold decimals, and `take1.9` and `take1.10` do not: whichever reading steps more evenly counts.
    """
    readings: list[tuple[float, int, list[float]]] = []
    for pattern in (r"([0-9]+\.[0-9]+|[0-9]+)", r"([0-9]+)"):
        parts = [re.split(pattern, name.casefold()) for name in names]
        differing = [place for place, column in enumerate(zip(*parts, strict=False)) if len(set(column)) > 1]
        if len(set(map(len, parts))) == 1 and len(differing) == 1 and differing[0] % 2:
            numbers = [float(part[differing[0]]) for part in parts]
            if len(set(numbers)) == len(numbers):
                steps = np.diff(sorted(numbers))
                readings.append((round(float(steps.max() / steps.min()), 6), len(readings), numbers))
    return min(readings)[2] if readings else None


def timing_of_files(names: Sequence[str]) -> Timing:
    """For files in the order of their numbers. The first is frame 1, and a gap in the numbers stays a gap."""
    numbers = numbers_in(names)
    frames = Timing(tuple(numbers), USUAL_RATE).in_frames().codes if numbers else ()
    if not frames or np.diff(frames).max() > LONGEST_GAP:
        frames = tuple(range(len(names)))
    return Timing(tuple(frame - frames[0] + 1 for frame in frames), USUAL_RATE)
