"""The ways to ask for a fit: all at once, for many targets, or one iteration at a time."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from functools import cached_property, partial
from time import perf_counter
from typing import Any

from .errors import InputError
from .finish.quality import measure
from .geometry.blas import one_thread
from .geometry.parallel import with_chores
from .inputs import Landmarks, Regions, Surface, check_finite, check_size, left_out_warning
from .prepare.landmarks import misplaced_warnings, tie_landmarks
from .prepare.source import Source
from .prepare.target import Target
from .results import Iteration, Result
from .settings import Settings
from .stages import Template, Track, run_stages


def fit(
    source: Surface,
    target: Surface,
    landmarks: Landmarks | None = None,
    *,
    settings: Settings | None = None,
    regions: Regions | None = None,
) -> Result:
    """Fit `source` onto `target`. Raises InputError if that cannot be done."""
    return Fitter(source, settings=settings, regions=regions).fit(target, landmarks)


class Fitter:
    """Fits one source to any number of targets. What depends on the source alone is worked out once."""

    def __init__(self, source: Surface, *, settings: Settings | None = None, regions: Regions | None = None) -> None:
        self._surface, self._token = source, object()
        self._settings = Settings() if settings is None else settings
        self._regions = Regions() if regions is None else regions
        _expect(source, Surface, "source")
        _expect(self._settings, Settings, "settings")
        _expect(self._regions, Regions, "regions")
        check_size("source", len(source.vertices))
        check_finite(source.vertices, "The source's vertices")

    def fit(self, target: Surface, landmarks: Landmarks | None = None, *, previous: Result | None = None) -> Result:
        """Fit to `target`. In a sequence, `previous` is this fitter's result for the frame before."""
        return self.start(target, landmarks, previous=previous).result()

    def start(self, target: Surface, landmarks: Landmarks | None = None, *, previous: Result | None = None) -> Run:
        """As `fit`, but the work is done only as its iterations are asked for."""
        _expect(target, Surface, "target")
        check_size("target", len(target.vertices))
        if landmarks is not None:
            _expect(landmarks, Landmarks, "landmarks")
        track = None
        if previous is not None:
            _expect(previous, Result, "previous result")
            token, track = previous._state
            if token is not self._token:
                raise InputError("The previous result comes from another Fitter. Use one Fitter for a whole sequence.")
        return Run(self._work(target, landmarks, track))

    @cached_property
    def _template(self) -> Template:
        return Template(Source(self._surface, self._regions), self._settings)

    def _work(
        self, surface: Surface, landmarks: Landmarks | None, track: Track | None
    ) -> Generator[Iteration | None, None, dict[str, Any]]:
        settings = self._settings

        def chores() -> Iterator[object]:
            nonlocal track
            track = track.renewed() if track else None
            yield from self._template.getting_ready()

        target = with_chores(lambda: Target(surface, settings.offset), chores())
        template = self._template
        yield None
        pairs, misplaced = tie_landmarks(landmarks, template.source, target)
        stages = run_stages(template, target, pairs, track)
        history = []
        while True:
            try:
                progress = next(stages)
            except StopIteration as end:
                track = end.value
                break
            if progress is None:
                yield None
                continue
            step, placed = progress
            frame = placed.world_from_source
            positions = partial(template.output.positions, step, frame)
            iteration = Iteration(step.stage, step.energy, step.distance * frame.scale, positions)
            history.append({"stage": step.stage, "energy": step.energy, "distance": iteration.distance})
            yield iteration

        bent = not settings.align_only and settings.method != "rigid"
        astray = track.overlap.astray if track else 0.0
        quality = measure(template.vertices, placed, iteration.positions, bent, astray, settings)
        warnings = misplaced_warnings(misplaced) + [left_out_warning(target.left_out)] * bool(target.left_out)
        return vars(quality) | {
            "positions": iteration.positions,
            "converged": step.settled,
            "iterations": len(history),
            "warnings": (*warnings, *quality.warnings),
            "history": tuple(history),
            "_state": (self._token, track),
        }


class Run:
    """A fit in progress. Iterate over it for the iterations, then ask for the `result`."""

    def __init__(self, work: Generator[Iteration | None, None, dict[str, Any]]) -> None:
        self._work, self._seconds = work, 0.0
        self._result: Result | None = None

    @property
    def done(self) -> bool:
        return self._result is not None

    def advance(self) -> Iteration | None:
        """Do a short piece of the work. Returns the iteration that it completed, if it completed one."""
        if self.done:
            return None
        began = perf_counter()
        try:
            with one_thread():
                return next(self._work)
        except StopIteration as end:
            if end.value is None:
                raise RuntimeError("This run has already failed. Start a new one.") from None
            self._result = Result(**end.value, seconds=self._seconds + perf_counter() - began)
            return None
        finally:
            self._seconds += perf_counter() - began

    def __iter__(self) -> Iterator[Iteration]:
        while not self.done:
            if iteration := self.advance():
                yield iteration

    def result(self) -> Result:
        """Finish the work, if any is left."""
        while self._result is None:
            self.advance()
        return self._result


def _expect(value: object, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"The {name} came as a {type(value).__name__}. Pass a snugfit.core.{kind.__name__}.")
