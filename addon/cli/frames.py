"""The frames of a take. Each one's fit waits in a small file until all are done."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...core import Result
from ...core.character.posing.outcome import SolvedPose
from ...core.files.atomic import write_whole
from ...core.files.timing import Timing
from ...core.mesh.arrays import Array


@dataclass(frozen=True)
class Frame:
    shapes: list[Array]  # Of the source and its family as they are shown, in the target file's coordinates.
    mirrored: bool
    positions: Array  # The fit's, if its pose was solved.
    pose: SolvedPose | None

    @staticmethod
    def of(result: Result, shapes: list[Array]) -> "Frame":
        return Frame(shapes, result.mirrored, result.positions if result.pose else np.zeros(0), result.pose)

    def save(self, path: Path) -> None:
        pose = vars(self.pose) if self.pose else {}
        np.savez(data := io.BytesIO(), *self.shapes, mirrored=self.mirrored, positions=self.positions, **pose)
        write_whole(path, data.getvalue())

    @staticmethod
    def load(path: Path) -> "Frame":
        with np.load(path) as saved:
            shapes = [saved[f"arr_{number}"] for number in range(sum(name.startswith("arr_") for name in saved))]
            pose = SolvedPose(saved["rest"], saved["ends"], saved["matrices"]) if "rest" in saved else None
            return Frame(shapes, bool(saved["mirrored"]), saved["positions"], pose)


@dataclass(frozen=True)
class Take:
    """The frames that were fitted. Those round one that failed blend across it."""

    timing: Timing
    files: list[Path]

    @staticmethod
    def of(timing: Timing, files: Mapping[int, Path], fps: float | None) -> "Take":
        """`files` go by their place in the `timing`, from 0. With `fps`, the frames play at that rate."""
        timing = replace(timing.in_frames(), rate=fps) if fps else timing
        return Take(replace(timing, codes=tuple(timing.codes[place] for place in files)), list(files.values()))

    def __iter__(self) -> Iterator[Frame]:
        return map(Frame.load, self.files)
