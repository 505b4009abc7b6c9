"""A fit that goes on while it is steered. Only what is touched wakes up, and when that has settled, nothing is done."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from ..character.parts.seating import Give
from ..errors import InputError
from ..inputs import Landmarks, Regions, curves_of, expect, weights_of
from ..mesh.arrays import Array, length, rows
from ..mesh.sampling import nearest, tree
from ..one_thread import one_thread
from ..registration.deformations.live.neighbourhood import Neighbourhood, Region
from ..registration.deformations.live.nodes import Nodes
from ..registration.deformations.vertices import Vertices
from ..registration.prepare.guides.landmarks import OFF_SURFACE, Pairs
from ..registration.state import Problem, State, advance
from ..registration.steps import CLICK_ERROR, LIVE
from ..registration.terms.landmarks import LandmarkTerm
from ..registration.terms.listing import list_terms
from ..registration.terms.term import Request
from ..settings import Settings
from ..work import complete
from .finish.contact import part_surfaces
from .finish.output import output_of
from .finish.quality import measure
from .results import Result
from .schedule import Schedule, judged, refit
from .uncovering import Bared

DRAG_REACH = 0.15  # Of the source's size: how far along the skin a landmark wakes it. A long drag wakes more.
STROKE_REACH = 0.04  # The same, round what is painted.
MOST_STEPS = 40  # After a change. Closest points can flicker for ever.


class Live:
    """Made by `Fitter.live`. No array in it is ever changed, so `copy.copy` gives a moment to go back to."""

    _state: State
    _positions: Array

    def __init__(
        self,
        problem: Problem,
        state: State,
        positions: Array,
        request: Request,
        regions: Regions,
        token: object,
        bared: Bared | None,
    ) -> None:
        settings = replace(problem.settings, method="coarse_to_fine", align_only=False)
        self._problem = replace(problem, source=problem.source.repainted(regions, positions), settings=settings)
        self._token, self._request = token, replace(request, settings=settings)
        self._bared = bared
        state = replace(state, shape=Vertices.given(self._problem.source, state.shape.vertices))
        self._refit: Schedule = ()
        self._left, self._steps, self._seconds = 0, 0, 0.0
        self._begin(state, positions)
        self._wake_missed()

    @property
    def settled(self) -> bool:
        """Whether a step would change nothing."""
        return not (self._refit or self._left)

    def update(
        self,
        *,
        landmarks: Landmarks | None = None,
        regions: Regions | None = None,
        settings: Settings | None = None,
        curves: object = None,
    ) -> None:
        """Each that is given replaces the earlier. A bad one raises InputError, and changes nothing."""
        for value, kind in ((landmarks, Landmarks), (regions, Regions), (settings, Settings)):
            if value is not None:
                expect(value, kind, kind.__name__.lower())
        before = vars(self).copy()
        try:
            with one_thread():
                if settings is not None:
                    self._set(replace(settings, method="coarse_to_fine", align_only=False))
                if regions is not None:
                    self._paint(regions)
                if curves is not None:
                    self._ask(replace(self._request, curves=curves_of(curves)))
                    self._start_refit()
                if landmarks is not None:
                    self._mark(landmarks)
        except BaseException:
            vars(self).update(before)
            raise

    def relax(self, weights: ArrayLike, *, back: bool = False) -> None:
        """Even out the edges towards the template's proportions, by a weight from 0 to 1 for each vertex.

        With `back`, they return to how they were when the live fit began.
        """
        source = self._problem.source
        self._relax(source.on_skin(weights_of(weights, len(source.user_slots), "relax")), back)

    def step(self) -> Array:
        """Move on a little. Returns the positions, (N, 3), which are read-only."""
        if self.settled:
            return self._positions
        began, problem, frame = perf_counter(), self._problem, self._state.world_from_source
        with one_thread():
            state = complete((self._refit[0] if self._refit else partial(advance, step=LIVE))(problem, self._state))
            if self._refit:
                self._state, self._refit = state, self._refit[1:]
                self._problem = problem = problem.at(state)
                positions = output_of(problem.source, problem.settings).positions(state.shape, frame)
                if not self._refit:
                    self._begin(
                        state,
                        positions := output_of(problem.source, problem.settings).seated(positions, frame, Give.FRESH),
                    )
                    self._wake_missed()
            else:
                moves = frame.scale * frame.turn(state.shape.vertices - self._state.shape.vertices)
                positions = output_of(problem.source, problem.settings).symmetrised(
                    self._positions + output_of(problem.source, problem.settings).shifts(moves)
                )
                self._state, self._left = replace(state, earlier=None), 0 if state.settled else self._left - 1
        positions.flags.writeable = False
        self._positions, self._steps, self._seconds = positions, self._steps + 1, self._seconds + perf_counter() - began
        return positions

    def result(self) -> Result:
        """The present shape, with its crossings parted, and measured. The live fit can go on."""
        began, problem, source = perf_counter(), self._problem, self._problem.source
        with one_thread():
            frame = self._state.world_from_source
            tidy = partial(
                output_of(problem.source, problem.settings).seated, world_from_source=frame, model=self._model
            )
            positions = tidy(output_of(problem.source, problem.settings).made_solid(self._positions, frame))
            parted = complete(part_surfaces(source.unmixed, positions, frame, tidy))
            shape = Vertices.given(source, frame.inverse()(rows(parted.positions, source.representatives)))
            state = replace(self._state, shape=shape, parted=parted, settled=self.settled, earlier=None, memory={})
            state = replace(judged(problem, replace(state, before_trial=None)), strain=state.strain)
            result = complete(measure(problem, state, parted.positions.copy()))
        result = self._bared.honest(result, source) if self._bared else result
        history = ({"stage": LIVE.stage, "energy": state.energy, "distance": result.mean_distance},)
        result = replace(result, iterations=self._steps, history=history, _state=(self._token, state.kept()))
        return replace(result, seconds=self._seconds + perf_counter() - began)

    @property
    def on_skin(self) -> Array:
        """(N,): which vertices belong to the skin, and not to a part such as an eyeball."""
        return self._problem.source.user_slots >= 0

    def closest_on_target(self, points: Array) -> Array:
        """The nearest points of the target, in the world."""
        target = self._state.subject or self._problem.target
        return target.world_from_own(target.closest(target.world_from_own.inverse()(points)).points)

    def ignore(self, points: Array, weights: Array, before: Array) -> None:
        """These vertices of the target get other weights of Ignore. The skin on them is lifted off, or laid on."""
        problem, state = self._problem, self._state
        if self._bared:
            points, over = self._bared.under(points, STROKE_REACH / 8 * state.world_from_source.scale)
            if not len(points):
                return None
            weights, before = weights[over], before[over]
        target, subject = (target and target.ignoring(points, weights) for target in (problem.target, state.subject))
        self._problem, self._state = (
            replace(problem, target=target or problem.target),
            replace(state, subject=subject, memory={}),
        )
        if self._refit:
            return self._start_refit()
        changed = tree(state.world_from_source.inverse()(points))
        gaps, near = nearest(changed, state.shape.vertices, distance_upper_bound=STROKE_REACH / 2)
        if len(over := np.flatnonzero(np.isfinite(gaps))):
            self._wake(over, STROKE_REACH, anew=True)
        return self._relax(np.append(np.maximum(weights - before, 0) / np.maximum(1 - before, 1e-9), 0)[near])

    def _begin(self, state: State, positions: Array) -> None:
        source = self._problem.source
        skin = state.world_from_source.inverse()(rows(positions, source.representatives))
        shape = Neighbourhood.following(source, skin, Vertices(source, skin, state.shape).normals)
        self._state, self._left = replace(state, shape=shape, earlier=None, memory={}, overlap=None), 0
        self._positions = self._model = positions.copy()  # Parts keep the places that they have in this.
        self._positions.flags.writeable = False

    @property
    def _pairs(self) -> Pairs:
        return self._problem.term(LandmarkTerm).pairs

    def _ask(self, request: Request) -> None:
        problem = self._problem
        terms = list_terms(request, problem.source, problem.target, problem.terms)
        self._request, self._problem = request, replace(problem, terms=terms, settings=request.settings)
        same = {term.name for term, old in zip(terms, problem.terms, strict=True) if term is old}
        self._state = replace(self._state, set_aside=self._state.set_aside & same)

    def _set(self, settings: Settings) -> None:
        if settings != self._problem.settings:
            self._ask(replace(self._request, settings=settings))
            # It refuses Keep Symmetric for a source that is not.
            _ = output_of(self._problem.source, self._problem.settings)
            self._start_refit()

    def _start_refit(self) -> None:
        """For what touches everything."""
        shape = Vertices.given(self._problem.source, self._state.shape.vertices)
        self._state = replace(self._state, shape=shape, earlier=None, memory={}, before_trial=None)
        self._refit = refit(self._problem, self._state)

    def _paint(self, regions: Regions) -> None:
        old = self._problem.source
        source = old.repainted(regions, self._positions)
        self._problem = replace(self._problem, source=source)
        if self._refit:
            return self._start_refit()
        self._state = replace(self._state, shape=replace(self._shape, source=source))
        # What is lifted off the target, or stiffened, goes back towards the template's shape.
        lifted = np.maximum(source.painted.dont_match - old.painted.dont_match, 0) / np.maximum(
            1 - old.painted.dont_match, 1e-9
        )
        stiffened = np.maximum(1 - old.painted.stiffness / source.painted.stiffness, 0)
        changed = (source.painted.dont_match != old.painted.dont_match) | (
            source.painted.stiffness != old.painted.stiffness
        )
        if changed.any() or self._left:
            self._wake(np.flatnonzero(changed), STROKE_REACH, anew=True)
        return self._relax(np.maximum(lifted, stiffened))

    def _relax(self, shares: Array, back: bool = False) -> None:
        if shares.any() and not self._refit:
            self._wake(np.flatnonzero(shares), STROKE_REACH)
            if self._left:
                self._state = replace(self._state, shape=self._shape.relaxed(shares, back))

    def _mark(self, landmarks: Landmarks) -> None:
        old, settings = self._pairs, self._problem.settings
        self._ask(replace(self._request, landmarks=landmarks))
        new, known = self._pairs, _keys(old)
        moved = new.subset(np.flatnonzero([key not in known for key in _keys(new)]))
        gaps = (
            length(self.closest_on_target(moved.goals) - moved.goals) - abs(settings.offset)
            if len(moved)
            else np.zeros(0)
        )
        if (far := gaps > OFF_SURFACE * self._problem.target.world_from_own.scale).any():
            raise InputError(f"Landmark {moved.numbers[far][0]} is far from the target. Put it on the target.")
        gone = old.points.anchors[~np.isin(old.points.anchors, new.points.anchors)]
        if not self._refit and (len(moved) or len(gone)):
            anew = not np.array_equal(old.points.anchors, new.points.anchors)
            self._wake(np.concatenate([moved.points.anchors, gone]), self._reach(moved), anew)

    @property
    def _shape(self) -> Neighbourhood:
        assert isinstance(self._state.shape, Neighbourhood)
        return self._state.shape

    def _reach(self, pairs: Pairs) -> float:
        """In steps, so that a drag seldom needs a new region."""
        began = (self._shape.began[pairs.points.corners] * pairs.points.weights[..., None]).sum(axis=1)
        ways = length(self._state.world_from_source.inverse()(pairs.goals) - began)
        return DRAG_REACH * float(np.ceil(max(3 * ways.max(initial=0) / DRAG_REACH, 1) * 2)) / 2

    def _wake_missed(self) -> None:
        goals = self._state.world_from_source.inverse()(self._pairs.goals)
        missed = self._pairs.subset(
            np.flatnonzero(length(self._shape.places(self._pairs.points) - goals) > 3 * CLICK_ERROR)
        )
        if len(missed):
            self._wake(missed.points.anchors, self._reach(missed), anew=True)

    def _wake(self, vertices: Array, reach: float, anew: bool = False) -> None:
        source, region = self._problem.source, self._shape.region
        nodes = source.derived(Nodes)
        free = np.isfinite(nodes.distances(vertices, reach)) | (region.free if region and self._left else False)
        free &= source.painted.pin[nodes.vertices] < 1
        if free.any() and (anew or region is None or not np.array_equal(free, region.free)):
            region = Region(source, free, self._pairs.points.corners[self._pairs.points.weights > 0])
            self._state = replace(self._state, shape=replace(self._shape, region=region))
        self._left = MOST_STEPS * bool(free.any())


def _keys(pairs: Pairs) -> dict[bytes, None]:
    """One for each pair, in order, that changes when either of its points does."""
    table = np.hstack([pairs.rest, pairs.goals, np.zeros((len(pairs), 1))])
    keys: dict[bytes, None] = {}
    for row in table:
        while row.tobytes() in keys:  # The same pair twice.
            row[-1] += 1
        keys[row.tobytes()] = None
    return keys
