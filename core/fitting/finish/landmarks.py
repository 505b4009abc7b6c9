"""Meets the landmarks that the steps have missed."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ...mesh.arrays import length
from ...mesh.solving.warp import thin_plate
from ...registration.deformations.folds import folded_hinges, relax_folds
from ...registration.state import Problem, State
from ...registration.steps import CLICK_ERROR
from ...registration.terms.landmarks import MET, LandmarkTerm, slackened
from ...work import Work
from .contact import part_surfaces
from .output import output_of

DOME = 2.0  # The radius that moves with a landmark, over the largest miss.
DOME_RADII = (0.005, 0.05)  # The least and the most, as shares of the source's size.
WORTH_MOVING = CLICK_ERROR / 4
HELD = MET - 2 * WORTH_MOVING  # What ironing and parting have moved is brought back no further than it must be.
FEW_FOLDS = 5
ZONE = 5.0  # Radii, beyond which nothing moves.


def meeting_landmarks(problem: Problem, state: State, within: float = CLICK_ERROR) -> Work[State]:
    """Warps the skin round each landmark, until it is `within` this of its goal."""
    pairs, shape, source = problem.term(LandmarkTerm).pairs, state.shape, state.shape.source
    if not len(pairs):
        return state
    places = shape.places(pairs.points)
    moves = slackened(state.world_from_source.inverse()(pairs.goals), places, within) - places
    if not (missed := length(moves) > WORTH_MOVING).any():
        return state
    yield
    radius = float(np.clip(DOME * length(moves).max(), *DOME_RADII))
    ways = dijkstra(source.paths, indices=pairs.points.corners[missed].ravel(), min_only=True, limit=ZONE * radius)
    zone, positions = np.flatnonzero(np.isfinite(ways)), shape.vertices.copy()
    blend = pairs.points.blend(len(positions))
    positions[zone] += thin_plate(source.membrane(zone), blend, moves, source.painted.hold[zone], radius)
    return replace(state, shape=shape.moved_to(positions), earlier=None)


def holding_landmarks(problem: Problem, state: State) -> Work[State]:
    """After the crossings have been parted. Where that has moved a landmark it is met again, unless that folds."""
    assert state.parted
    source, frame = state.shape.source, state.world_from_source
    if not len(problem.term(LandmarkTerm).pairs):
        return state
    before = replace(state, shape=state.shape.moved_to(frame.inverse()(state.parted.positions[source.representatives])))
    if (met := (yield from meeting_landmarks(problem, before, within=HELD))) is before:
        return state
    met = replace(met, shape=(yield from relax_folds(met.shape)))
    if len(folded_hinges(source, met.shape.vertices)) > len(folded_hinges(source, before.shape.vertices)) + FEW_FOLDS:
        return state
    output, moves = (
        output_of(source, problem.settings),
        frame.scale * frame.turn(met.shape.vertices - before.shape.vertices),
    )
    positions = output.seated(output.made_solid(state.parted.positions + output.shifts(moves), frame), frame)
    return replace(met, parted=(yield from part_surfaces(source.unmixed, positions, frame)))
