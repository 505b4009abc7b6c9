"""The ways to ask for a fit: all at once, for many targets, or one iteration at a time."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..character.keys.expression import keeping_shown_keys
from ..errors import InputError
from ..inputs import (
    Landmarks,
    Regions,
    ShapeKeys,
    Skeleton,
    Surface,
    check_size,
    curves_of,
    expect,
    is_finite,
    shape_keys_of,
    shape_of,
    with_vertices,
)
from ..mesh.arrays import Array
from ..mesh.denoising import is_noisy
from ..mesh.rotations import Similarity
from ..missing_vertices import missing_note, with_missing_placed
from ..one_thread import one_thread
from ..registration.deformations.posed import Posed
from ..registration.deformations.shape import Shape
from ..registration.matching.rigid import symmetry_of
from ..registration.prepare.cache import Preparations
from ..registration.prepare.guides.features import FeatureFinder, Features, Finding, find_on_source, is_person
from ..registration.prepare.rig import Rig
from ..registration.prepare.source import Source
from ..registration.prepare.target import without_noise
from ..registration.search.sides import has_side
from ..registration.search.start import facing_the_source, same_subject
from ..registration.state import Problem, State
from ..registration.terms.features import FeatureTerm
from ..registration.terms.landmarks import LandmarkTerm
from ..registration.terms.listing import TERMS, list_terms
from ..registration.terms.term import Outcome, Request
from ..registration.view import Memory
from ..settings import Settings
from ..statistics.shape_model import ShapeModel
from ..work import Work, complete
from .finish.cover import notes_on_cover
from .finish.output import output_of
from .finish.quality import measure
from .live import Live
from .results import Iteration, Result
from .same_topology import NAMESAKES, SAME_TOPOLOGY, shares_topology
from .schedule import by_namesakes, carry_on, first_fit, next_frame
from .uncovering import Bared, Barer

FACE_LIKE = 1.5  # In `symmetry_of`. Scanned heads give 1.7 or more, and femurs up to 1.45.
FIT_ERROR = 0.003  # Of the source's size: about how far a measured vertex is from its true place.
SHORT = 0.02  # Seconds after which `advance` returns at the next pause.

Iterations = Generator[Iteration | None, None, Result]  # With None for a pause.


def fit(
    source: Surface,
    target: Surface,
    landmarks: Landmarks | None = None,
    *,
    settings: Settings | None = None,
    regions: Regions | None = None,
    curves: object = None,
    shapes: object = None,
    shape_ranges: object = None,
    skeleton: Skeleton | None = None,
    finder: FeatureFinder | None = None,
    human: Barer | None = None,
) -> Result:
    """Fit `source` onto `target`. Raises InputError if that cannot be done."""
    fitter = Fitter(
        source,
        settings=settings,
        regions=regions,
        shapes=shapes,
        shape_ranges=shape_ranges,
        skeleton=skeleton,
        finder=finder,
        human=human,
    )
    return fitter.fit(target, landmarks, curves=curves)


class Fitter:
    """Fits one source to any number of targets. What depends on the source alone is worked out once.

    `shapes` are offsets, (N, 3), by name. Their weights are solved for, within any `shape_ranges`, (low, high).
    They may be a ShapeModel, in the source's coordinates. Then what the target lacks takes its likeliest shape.
    With `borrow_color`, a source that has no colour takes that of the first target that it is fitted to.
    With a `skeleton`, the target's pose is solved for, and each result has the fit without it too.
    With a `finder`, a face, a body and hands that it finds on both surfaces guide the fit.
    The setting `under_cover` needs the built-in `human`.
    A `rigged` source is never mirrored.
    With `pose_optional`, a target that stands as the `skeleton` does gets a plain fit.
    With `expression_only`, a shape is solved for only if the target plainly shows it.
    """

    def __init__(
        self,
        source: Surface,
        *,
        settings: Settings | None = None,
        regions: Regions | None = None,
        shapes: object = None,
        shape_ranges: object = None,
        borrow_color: bool = False,
        skeleton: Skeleton | None = None,
        finder: FeatureFinder | None = None,
        human: Barer | None = None,
        rigged: bool = False,
        pose_optional: bool = False,
        expression_only: bool = False,
        preparations: Preparations | None = None,
    ) -> None:
        self._surface, self._token, self._prepared = source, object(), preparations or Preparations()
        self._settings = Settings() if settings is None else settings
        self._regions = Regions() if regions is None else regions
        expect(source, Surface, "source")
        expect(self._settings, Settings, "settings")
        expect(self._regions, Regions, "regions")
        check_size("source", len(source.vertices))
        self._notes: tuple[str, ...] = ()
        if (missing := ~is_finite(source.vertices)).any():
            self._surface = with_vertices(source, with_missing_placed(source.vertices, source.faces))
            self._notes = (missing_note(missing),)
        self._model = shapes if isinstance(shapes, ShapeModel) else None
        self._keys = _keys_of(shapes, shape_ranges, self._surface)
        self._borrows, self._lasting = borrow_color, Memory()
        self._source: Source | None = None
        self._skeleton, self._finder, self._looks_always, self._unbilled = skeleton, finder, False, 0.0
        self._choose_keys = keeping_shown_keys if expression_only else None
        self._is_rigged, self._pose_optional = rigged or skeleton is not None, pose_optional
        if not isinstance(finder, FeatureFinder | None):
            raise InputError(f"The finder came as a {type(finder).__name__}. Pass a snugfit.features.Finder.")
        self._human, self._build = human if self._settings.under_cover else None, cast(object, None)
        if self._settings.under_cover and not isinstance(human, Barer):
            raise InputError("Under Hair and Clothes needs the built-in human. Pass human=snugfit.features.Human().")
        if skeleton is not None:
            _check_skeleton(skeleton, len(source.vertices), self._settings, self._regions)
        if (self._keys or self._settings.match_color) and self._settings.method != "coarse_to_fine":
            raise InputError("Shape keys and colour guide only the Coarse to Fine method. Choose it, or turn them off.")

    def fit(
        self,
        target: Surface,
        landmarks: Landmarks | None = None,
        *,
        previous: Result | None = None,
        start: ArrayLike | None = None,
        curves: object = None,
    ) -> Result:
        """Fit to `target`. In a sequence, `previous` is this fitter's result for the frame before.

        With `start`, (N, 3) in the target's coordinates, it carries on from that shape, and pins hold there.
        """
        return self.start(target, landmarks, previous=previous, start=start, curves=curves).result()

    def start(
        self,
        target: Surface,
        landmarks: Landmarks | None = None,
        *,
        previous: Result | None = None,
        start: ArrayLike | None = None,
        curves: object = None,
    ) -> Run:
        """As `fit`, but the work is done only as its iterations are asked for."""
        request, shape = self._checked(target, landmarks, previous, start, curves)
        seconds, self._unbilled = self._unbilled, 0.0
        return Run(self._work(request, shape, self._state_of(previous)), seconds)

    def prepare(self, thorough: bool = False) -> Work[bool]:
        """Prepare the source ahead of the first fit, with pauses. Returns whether it is known to have features.

        Unless `thorough`, a source that is unlikely to have any is looked at only if a search is in doubt.
        """
        self._looks_always |= thorough
        work = self._has_features()
        while True:
            began = perf_counter()
            try:
                with one_thread():
                    next(work)
            except StopIteration as end:
                return end.value
            finally:
                self._unbilled += perf_counter() - began
            yield

    def live(
        self,
        target: Surface,
        landmarks: Landmarks | None = None,
        *,
        previous: Result | None = None,
        start: ArrayLike | None = None,
        curves: object = None,
    ) -> Live:
        """A fit to steer: from a `previous` result for this target, from the shape `start`, or else from a new fit."""
        asked, start = self._checked(target, landmarks, previous, start, curves)
        if start is None:
            previous = self.fit(target, landmarks, curves=asked.curves) if previous is None else previous
            expect(previous, Result, "previous result")
            start = shape_of(previous.positions, len(self._surface.vertices), "The previous result's positions")
        with one_thread():
            asked, bared = complete(self._bared(asked))
            problem, asked = complete(self._problem(asked, bared))
            problem = replace(problem, rig=None)
            if previous and self._keys and tuple(previous.shape_weights) == self._keys.names:
                problem = replace(problem, source=problem.source.mixed(np.array([*previous.shape_weights.values()])))
            state = (
                State.from_shape(problem.source, start, previous.mirrored)
                if previous
                else self._start_at(problem, start)
            )
            if last := previous and previous._state[1]:
                state = replace(last, world_from_source=state.world_from_source, shape=state.shape, earlier=None)
                state = complete(same_subject(problem, state))
            return Live(problem, state, start, asked, self._regions, self._token, bared)

    def with_rest_shape(self, vertices: Array) -> Fitter:
        """For the same source, colour and regions, with another rest shape."""
        other = copy(self)
        other._surface, other._source = with_vertices(self._surface, vertices), None
        other._token, other._prepared, other._lasting = object(), Preparations(), Memory()
        return other

    def _checked(
        self,
        target: Surface,
        landmarks: Landmarks | None,
        previous: Result | None,
        start: ArrayLike | None,
        curves: object,
    ) -> tuple[Request, Array | None]:
        expect(target, Surface, "target")
        check_size("target", len(target.vertices))
        if landmarks is not None:
            expect(landmarks, Landmarks, "landmarks")
        if start is not None and previous is not None:
            raise InputError("Both a previous result and a start were given. Pass one of them.")
        request = Request(
            self._surface, target, self._settings, landmarks, curves_of(curves), self._borrows, self._lasting
        )
        for term in TERMS:
            term.check(request)
        start = None if start is None else shape_of(start, len(self._surface.vertices), "The start's positions")
        return request, start

    def _state_of(self, previous: Result | None) -> State | None:
        if previous is None:
            return None
        expect(previous, Result, "previous result")
        token, state = previous._state
        if token is not self._token:
            raise InputError("The previous result comes from another Fitter. Use one Fitter for a whole sequence.")
        return state

    def _prepared_source(self) -> Work[Source]:
        source = self._source or (yield from self._prepared.source(self._surface, self._regions)).with_keys(self._keys)
        self._source = source
        output_of(source, self._settings)  # It may refuse, so it comes first.
        return source

    def _may_have_features(self, source: Source) -> bool:
        """A face is open or about symmetric. Looking costs as much as half of an easy fit."""
        return self._looks_always or not source.samples.closed or source.derived(symmetry_of).overlap > FACE_LIKE

    def _source_features(self, finder: FeatureFinder, source: Source) -> Work[Features]:
        return self._prepared.features(self._surface, partial(find_on_source, finder, source))

    def _has_features(self) -> Work[bool]:
        source = yield from self._prepared_source()
        if self._finder is None or not self._may_have_features(source):
            return False
        return bool((yield from self._source_features(self._finder, source)))

    def _bared(self, asked: Request, follows: bool = False) -> Work[tuple[Request, Bared | None]]:
        """Under cover, the target is what lies beneath. A frame that `follows` another keeps its build."""
        if not self._human:
            return asked, None
        work = self._human._bared(asked.target, self._finder, self._build if follows else None)
        bared = yield from work if follows else self._prepared.bared(asked.target, work)
        self._build = bared.build
        return replace(asked, target=bared.surface), bared

    def _problem(self, asked: Request, bared: Bared | None) -> Work[tuple[Problem, Request]]:
        settings, source = self._settings, (yield from self._prepared_source())
        target = yield from self._prepared.target(asked.target)
        if settings.method == "coarse_to_fine" and not source.unmixed.derived(_is_rough):
            target = yield from without_noise(target)
        yield
        if self._finder:
            on_source, likely = partial(self._source_features, self._finder, source), self._may_have_features(source)
            finding = Finding(bared or self._finder, on_source, likely, source, asked.target, target)
            asked = replace(asked, finding=finding)
            if likely:
                yield from finding.look_at_source()
        asked = replace(asked, has_side=partial(self._has_side, source, asked.finding))
        rig = source.derived(Rig, self._skeleton) if self._skeleton else None
        problem = Problem(source, target, list_terms(asked, source, target), settings, rig, asked.has_side)
        return replace(problem, target=facing_the_source(source, target, problem.term(LandmarkTerm).pairs)), asked

    def _has_side(self, source: Source, finding: Finding | None, surely: bool) -> bool:
        return not (self._is_rigged or is_person(finding)) and has_side(source, surely)

    def _start_at(self, problem: Problem, positions: Array) -> State:
        state = State.from_shape(problem.source, positions, self._settings.may_mirror)
        return state if not state.mirrored or problem.has_side(True) else State.from_shape(problem.source, positions)

    def _namesakes(self, problem: Problem, asked: Request, last: State | None) -> State | None:
        """With each vertex at the target's of the same number, if that may be meant and nothing else was asked for."""
        settings, theirs = self._settings, asked.target.vertices
        is_steered = asked.landmarks or asked.curves or self._keys or settings.offset or settings.symmetric
        is_steered = is_steered or settings.match_color
        is_painted = any(
            part is not None and part.any() for part in (*vars(self._regions).values(), asked.target.ignore)
        )
        is_free = settings.method == "coarse_to_fine" and settings.scaling and not (settings.align_only or is_steered)
        if not is_free or is_painted or not shares_topology(self._surface, asked.target):
            return None
        if last is None and np.array_equal(theirs, self._surface.vertices):
            return None  # A first fit finds that at once, and a take goes on better from its state.
        if last and problem.rig:  # Only the pose may change.
            return None
        state = self._start_at(problem, theirs)
        return state if state.mirrored == State.from_shape(problem.source, theirs, True).mirrored else None

    def _work(self, asked: Request, start: Array | None, last: State | None) -> Iterations:
        asked, bared = yield from self._bared(asked, follows=last is not None)
        problem, _ = yield from self._problem(asked, bared)
        ordinary = next_frame(problem, last) if last else first_fit(problem, self._pose_optional, self._choose_keys)
        if start is None and (exact := self._namesakes(problem, asked, last)):
            stream = by_namesakes(problem, exact, asked.target.vertices, self._pose_optional, ordinary)
        elif start is not None:
            problem = replace(problem, source=problem.source.repainted(self._regions, start))
            stream = carry_on(problem, self._start_at(problem, start))
        else:
            stream = ordinary
        history = []
        while True:
            try:
                state = next(stream)
            except StopIteration as end:
                last = end.value
                break
            if state is not None:
                frame = state.world_from_source
                lazily = partial(
                    _positions,
                    replace(self._settings, symmetric=False) if isinstance(state.shape, Posed) else self._settings,
                    state.shape,
                    frame,
                )
                positions = state.parted.positions.view if state.parted else lazily
                iteration = Iteration(state.stage, state.energy, state.distance * frame.scale, positions)
                history.append({"stage": state.stage, "energy": state.energy, "distance": iteration.distance})
            yield iteration if state else None
        assert last is not None
        result = yield from measure(problem.at(last), last, iteration.positions)
        outcome = Outcome(result.positions, last.world_from_source.scale, self._settings, False)
        for term in problem.terms:
            term.learn(outcome)
        result = replace(result, notes=result.notes + self._notes, found=problem.term(FeatureTerm).guides(outcome))
        if bared:
            result = bared.honest(result, problem.source)
        elif last.stage == NAMESAKES:
            result = replace(result, notes=(*result.notes, SAME_TOPOLOGY))
        elif self._settings.bends and is_person(problem.term(FeatureTerm).finding):
            result = replace(result, notes=result.notes + tuple(notes_on_cover(last, result.stretch)))
        if self._model:
            posterior = self._model.posterior(
                result.positions, result.measured, FIT_ERROR * outcome.size, last.mirrored
            )
            result = replace(result, deviations=posterior.deviations)
        return replace(result, iterations=len(history), history=tuple(history), _state=(self._token, last.kept()))


def _is_rough(source: Source) -> bool:
    """Then a target's roughness is form too."""
    return is_noisy(source.vertices, source.triangles)


def _keys_of(shapes: object, ranges: object, source: Surface) -> ShapeKeys | None:
    """A model's modes are keys with a Gaussian prior. The source may be any of its shapes."""
    if not isinstance(shapes, ShapeModel):
        return shape_keys_of(shapes, ranges, len(source.vertices))
    if not (keys := shape_keys_of(dict(zip(shapes.names, shapes.offsets, strict=True)), ranges, len(source.vertices))):
        return None
    basis = shapes.offsets.reshape(len(shapes.names), -1).T
    return replace(keys, prior_means=np.linalg.lstsq(basis, (shapes.mean - source.vertices).ravel(), rcond=None)[0])


def _check_skeleton(skeleton: Skeleton, count: int, settings: Settings, regions: Regions) -> None:
    expect(skeleton, Skeleton, "skeleton")
    if skeleton.weights.shape[1] != count:
        raise InputError(
            f"The bones have weights for {skeleton.weights.shape[1]} vertices of {count}. Give all of them."
        )
    if settings.method != "coarse_to_fine" or settings.align_only:
        raise InputError("Solve Pose needs the Coarse to Fine method, without Align Only. Change those.")
    if regions.pin is not None and regions.pin.any():
        raise InputError("A pinned part cannot be posed. Leave the Pin group empty, or turn Solve Pose off.")


def _positions(settings: Settings, shape: Shape, world_from_source: Similarity) -> Array:
    return output_of(shape.source, settings).positions(shape, world_from_source)


class Run:
    """A fit in progress. Iterate over it for the iterations, then ask for the `result`."""

    def __init__(self, work: Iterations, seconds: float = 0.0) -> None:
        self._work, self._seconds = work, seconds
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
            self._result = replace(end.value, seconds=self._seconds + perf_counter() - began)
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
