"""The ways to ask for a fit: all at once, for many targets, or one iteration at a time."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

from .errors import InputError
from .finish.output import Output
from .finish.quality import measure
from .geometry.arrays import Array
from .inputs import Landmarks, Regions, Surface, check_finite, check_size, expect, shape_of
from .live import Live
from .one_thread import one_thread
from .prepare.cache import Preparations
from .prepare.landmarks import tie_landmarks
from .results import Doubt, Iteration, Result
from .schedule import carry_on, first_fit, next_frame
from .search.start import facing_the_source, same_subject
from .settings import Settings
from .state import Problem, State
from .terms.listing import list_terms
from .work import Work, complete

SHORT = 0.02  # Seconds after which `advance` returns at the next pause.

Fields = Generator[Iteration | None, None, dict[str, Any]]  # Iterations and pauses, and then a result's fields.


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
        self._surface, self._token, self._prepared = source, object(), Preparations()
        self._settings = Settings() if settings is None else settings
        self._regions = Regions() if regions is None else regions
        expect(source, Surface, "source")
        expect(self._settings, Settings, "settings")
        expect(self._regions, Regions, "regions")
        check_size("source", len(source.vertices))
        check_finite(source.vertices, "The source's vertices")

    def fit(
        self, target: Surface, landmarks: Landmarks | None = None, *, previous: Result | None = None, start: Any = None
    ) -> Result:
        """Fit to `target`. In a sequence, `previous` is this fitter's result for the frame before.

        With `start`, (N, 3) in the target's coordinates, it carries on from that shape, and pins hold there.
        """
        return self.start(target, landmarks, previous=previous, start=start).result()

    def start(
        self, target: Surface, landmarks: Landmarks | None = None, *, previous: Result | None = None, start: Any = None
    ) -> Run:
        """As `fit`, but the work is done only as its iterations are asked for."""
        start = self._checked(target, landmarks, previous, start)
        return Run(self._work(target, landmarks, self._state_of(previous), start))

    def live(
        self, target: Surface, landmarks: Landmarks | None = None, *, previous: Result | None = None, start: Any = None
    ) -> Live:
        """A fit to steer: from a `previous` result for this target, from the shape `start`, or else from a new fit."""
        start = self._checked(target, landmarks, previous, start)
        if start is None:
            previous = self.fit(target, landmarks) if previous is None else previous
            expect(previous, Result, "previous result")
            start = shape_of(previous.positions, len(self._surface.vertices), "The previous result's positions")
        with one_thread():
            problem, _ = complete(self._problem(target, landmarks))
            state = State.from_shape(
                problem.source, start, previous.mirrored if previous else self._settings.allow_mirror
            )
            if last := previous and previous._state[1]:
                state = complete(
                    same_subject(problem, replace(state, left_aside=last.left_aside, stretched=last.stretched))
                )
            return Live(problem, state, start, landmarks, self._regions, self._token)

    def _checked(
        self, target: Surface, landmarks: Landmarks | None, previous: Result | None, start: Any
    ) -> Array | None:
        expect(target, Surface, "target")
        check_size("target", len(target.vertices))
        if landmarks is not None:
            expect(landmarks, Landmarks, "landmarks")
        if start is not None and previous is not None:
            raise InputError("Both a previous result and a start were given. Pass one of them.")
        return None if start is None else shape_of(start, len(self._surface.vertices), "The start's positions")

    def _state_of(self, previous: Result | None) -> State | None:
        if previous is None:
            return None
        expect(previous, Result, "previous result")
        token, state = previous._state
        if token is not self._token:
            raise InputError("The previous result comes from another Fitter. Use one Fitter for a whole sequence.")
        return state

    def _problem(self, surface: Surface, landmarks: Landmarks | None) -> Work[tuple[Problem, list[Doubt]]]:
        settings = self._settings
        source = yield from self._prepared.source(self._surface, self._regions)
        source.derived(Output, settings.scaling, settings.symmetric)  # It may refuse, so it comes before the target.
        target = yield from self._prepared.target(surface)
        pairs, doubts = tie_landmarks(landmarks, source, target, settings)
        return Problem(source, facing_the_source(source, target, pairs), list_terms(pairs), settings), doubts

    def _work(self, surface: Surface, landmarks: Landmarks | None, last: State | None, start: Array | None) -> Fields:
        problem, doubts = yield from self._problem(surface, landmarks)
        if start is not None:
            problem = replace(problem, source=problem.source.repainted(self._regions, start))
            stream = carry_on(problem, State.from_shape(problem.source, start, self._settings.allow_mirror))
        else:
            stream = first_fit(problem) if last is None else next_frame(problem, last)
        output, history = problem.output, []
        while True:
            try:
                state = next(stream)
            except StopIteration as end:
                last = end.value
                break
            if state is not None:
                frame = state.world_from_source
                positions = (
                    state.parted.positions.view if state.parted else partial(output.positions, state.shape, frame)
                )
                iteration = Iteration(state.stage, state.energy, state.distance * frame.scale, positions)
                history.append({"stage": state.stage, "energy": state.energy, "distance": iteration.distance})
            yield iteration if state else None

        assert last is not None
        fields = yield from measure(problem, last, iteration.positions, doubts)
        return fields | {"iterations": len(history), "history": tuple(history), "_state": (self._token, last.kept())}


class Run:
    """A fit in progress. Iterate over it for the iterations, then ask for the `result`."""

    def __init__(self, work: Fields) -> None:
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
                while (iteration := next(self._work)) is None and perf_counter() < began + SHORT:
                    pass
                return iteration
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
