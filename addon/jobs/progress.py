"""What a job is: a generator that reports its progress. Nothing here needs Blender."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from time import perf_counter
from typing import TYPE_CHECKING, TypeVar

from ...core import Iteration, Result, Settings
from ...core.mesh.arrays import Array
from ...core.registration.steps import USUAL_ITERATIONS
from ...core.work import Work

if TYPE_CHECKING:
    from ...core import Run

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Progress:
    text: str
    share: float
    iteration: Iteration | None = None
    triangles: Array | None = None


Job = Generator[Progress, None, Outcome]


def finish(job: Job[Outcome], show: Callable[[Progress], None] = lambda _: None) -> Outcome:
    """Run a job to its end, handing its progress to `show`."""
    while True:
        try:
            show(next(job))
        except StopIteration as end:
            return end.value


def expected_iterations(settings: Settings) -> int:
    if settings.align_only:
        return 1
    return USUAL_ITERATIONS if settings.method == "coarse_to_fine" else settings.iterations + 1


def follow(run: "Run", settings: Settings, triangles: Array, text: str, done: int = 0, total: int = 1) -> Job[Result]:
    """Progress for one of `total` fits, and then its result."""
    count, stage = 0, "preparing"
    while not run.done:
        if iteration := run.advance():
            count, stage = count + 1, iteration.stage
        share = (done + min(count / expected_iterations(settings), 1)) / total
        yield Progress(f"{text}: {stage}", share, iteration, triangles)
    return run.result()


def paced(work: Work[Outcome], text: str, seconds: float) -> Job[Outcome]:
    """For `work` that cannot say how far it is, and takes about so many `seconds`."""
    from ...core.one_thread import one_thread

    began = perf_counter()
    while True:
        yield Progress(text, 1 - math.exp((began - perf_counter()) / seconds))
        with one_thread():
            try:
                deadline = perf_counter() + 0.02
                while perf_counter() < deadline:
                    next(work)
            except StopIteration as end:
                return end.value
