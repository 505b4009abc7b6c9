"""The order of the work: find a start, bend ever smaller patches, then move single vertices.

A schedule is a row of moves, and holds no state. So a fit runs through one, and a live fit takes one move at a time.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ..character.parts.seating import Give
from ..character.posing.moves import laying_bones, solving_pose, with_pose
from ..character.posing.solving import bones_for, filled_in, posed_like, stands_otherwise
from ..mesh.arrays import Array, length
from ..registration.damage import Damage
from ..registration.deformations.bones import Bones
from ..registration.deformations.folds import relax_folds
from ..registration.deformations.posed import Pose, Posed
from ..registration.deformations.vertices import Vertices
from ..registration.filler import find_caps
from ..registration.matching.sampled import matcher_for, overlap_of
from ..registration.prepare.subjects import FILLER, part_of
from ..registration.search.start import find_start, same_subject
from ..registration.state import Parted, Problem, State, Stream, Tracking, advance, run
from ..registration.steps import (
    COARSE,
    FETCHING,
    FINE,
    MEDIUM,
    MIXING,
    PAPER,
    POSING,
    TRACKED_BONES,
    TRACKED_FINE,
    TRACKED_VERTICES,
    VERTICES,
    Stage,
    Step,
)
from ..registration.terms.features import FeatureTerm
from ..registration.terms.term import Term
from ..work import Work
from .finish.contact import part_surfaces
from .finish.landmarks import holding_landmarks, meeting_landmarks
from .finish.output import output_of
from .same_topology import NAMESAKES, agrees, has_its_features, is_plain

CARRY_ON = 0.8  # The share of the last frame's motion that the next is expected to repeat.
ASTRAY = 0.1  # Of either surface, without a partner.
JUMP = 2.0  # Times the last frame's strain, or size. With more, the patches have bent onto something else.
SLIPPING = 0.001  # Of the target. With more newly left behind, a part is fetched before it is lost.
MOST_SPARINGS = 3
MOST_SWING = 0.1  # Of the source's size: more than a finger's length.
MOST_SETTLING = 2  # Further steps, while the last still moved the vertices.

Move = Callable[[Problem, State], Work[State]]
Schedule = tuple[Move, ...]
KeyChoice = Callable[[Problem, State], Work[tuple[Problem, State]]]


def first_fit(problem: Problem, pose_optional: bool = False, choose_keys: KeyChoice | None = None) -> Stream:
    """With `pose_optional`, a target that stands as the rig does gets a plain fit."""
    aligned, *bent = yield from find_start(problem)  # Starts are judged by the coarse and the medium patches.
    yield aligned
    if aligned.settled and (pose_optional or not problem.rig):
        return aligned
    if problem.settings.method != "coarse_to_fine":
        return (yield from _by_the_paper(problem, aligned))
    yield from bent
    state, posing = [aligned, *bent][-1], cast(Schedule, ())
    if choose_keys and problem.source.keys:
        problem, state = yield from choose_keys(problem, state)
    if problem.rig:
        posed = yield from laying_bones(problem, state)
        if pose_optional and not stands_otherwise(cast(Posed, posed.shape).pose.bones):
            problem = replace(problem, rig=None)
        else:  # With the pose taken out, the patches no longer strain at the joints, and slide to where they belong.
            yield (state := posed)
            posing = (*_moves(MEDIUM), solving_pose)
    return (yield from _to_the_end(problem, (yield from follow(problem, state, posing + fine(problem)))))


def by_namesakes(problem: Problem, exact: State, positions: Array, pose_optional: bool, ordinary: Stream) -> Stream:
    """To the `exact` state, whose user's vertices are at these `positions`.

    A plain topology proves nothing, and nor does one that lies otherwise on the shape. There the `ordinary` fit must
    first have come to about the same.
    """
    is_evident = not problem.source.derived(is_plain) and has_its_features(exact)
    if not is_evident and not agrees(fitted := (yield from ordinary), positions):
        return fitted
    none = np.zeros(0, int)
    state = replace(judged(problem, exact), parted=Parted(positions.copy(), none, none), settled=True, stage=NAMESAKES)
    if problem.rig:
        bones = yield from bones_for(problem.rig, state.shape, problem.settings)
        if not pose_optional or stands_otherwise(bones):
            state = replace((yield from _polish(problem, state)), stage=POSING[0].stage)
    yield state
    return state


def next_frame(problem: Problem, last: State) -> Stream:
    """Carry on from the frame before: with coarser patches if need be, and afresh if the target has gone too far."""
    if last.overlap is None:
        return (yield from first_fit(problem))
    if problem.rig:
        return (yield from _next_pose(problem, last))
    usual = min(last.overlap.left_share, np.inf if last.tracking.usually_left is None else last.tracking.usually_left)
    state = replace((yield from same_subject(problem, last)), set_aside=frozenset(), tracking=Tracking(usual))
    state = expected = replace(state, shape=last.shape.ahead(last.earlier, CARRY_ON))
    if problem.source.keys:
        state = yield from run(problem, state, MIXING[-2:] + FINE[1:])
    else:
        state = yield from run(problem, state, TRACKED_FINE, until_settled=True)
    state = judged(problem, state, TRACKED_FINE[-1])
    if state.lost_share > SLIPPING or last.tracking.fetched:
        fetched = judged(problem, (yield from run(problem, expected, FETCHING)), FETCHING[-1])
        if fetched.lost_share < state.lost_share + SLIPPING * (1 if last.tracking.fetched else -0.5):
            state = replace(fetched, strain=state.strain, tracking=Tracking(usual, state.lost_share > SLIPPING / 2))
    if last.overlap.is_kept_by(state.overlap, lenience=1):
        return replace((yield from _to_the_end(problem, state, tracking=True)), earlier=last.shape)
    state = yield from follow(problem, state, fine(problem, COARSE + MEDIUM))
    sizes = [other_state.shape.vertices.std(axis=0).sum() for other_state in (last, state)]
    alike = state.strain < JUMP * last.strain + 1e-3 and max(sizes) < JUMP * min(sizes)
    if alike and last.overlap.is_kept_by(state.overlap, lenience=3):
        return (yield from _to_the_end(problem, state))
    return (yield from first_fit(problem))


def _next_pose(problem: Problem, last: State) -> Stream:
    """Only the pose changes. The rest shape stays the first frame's."""
    assert problem.rig and isinstance(last.shape, Posed) and last.overlap and last.unposed is not None
    rest, start = last.shape.rest, last.shape.pose.bones.built(last.shape.rest.vertices)
    state = replace((yield from same_subject(problem, last)), shape=start.ahead(last.earlier, CARRY_ON), earlier=None)
    state = judged(problem, (yield from run(problem, state, TRACKED_BONES)))
    if not last.overlap.is_kept_by(state.overlap, lenience=1):  # The patches find a limb that has gone far.
        found = yield from find_start(problem)
        moved = last.world_from_source.inverse()(found[-1].world_from_source(found[-1].shape.vertices))
        near = Bones.near(start.source, problem.rig, moved)
        guess = replace(start, turns=near.turns, root=near.root)
        guess = yield from bones_for(problem.rig, Vertices.given(start.source, moved), problem.settings, guess)
        afresh = judged(problem, (yield from run(problem, replace(state, shape=guess, earlier=None), TRACKED_BONES)))
        state = max(
            state, afresh, key=lambda state: state.overlap.source + state.overlap.target if state.overlap else 0
        )
    parted = Parted(last.world_from_source(last.unposed), np.zeros(0, int), np.zeros(0, int))
    state = with_pose(replace(state, shape=rest, parted=parted), Pose(cast(Bones, state.shape)))
    yield (state := replace(state, earlier=start, unposed=last.unposed, verdict=None))
    return state


def carry_on(problem: Problem, state: State) -> Stream:
    """From a shape that is about right: with the finest patches, and coarser ones if those leave much unmatched."""
    if problem.settings.align_only:
        return (yield from first_fit(problem))
    if problem.settings.method != "coarse_to_fine":
        return (yield from _by_the_paper(problem, state))
    reached = yield from follow(problem, state, ((solving_pose,) if problem.rig else ()) + fine(problem))
    if reached.overlap and reached.overlap.outliers > ASTRAY:
        reached = yield from follow(problem, state, fine(problem, COARSE + MEDIUM))
    return (yield from _to_the_end(problem, reached))


def refit(problem: Problem, state: State) -> Schedule:
    """For a live fit, after a change that touches everything."""
    return *fine(problem, MEDIUM[-2:]), *finishing(problem, state), _sparing


def fine(problem: Problem, first: Stage = ()) -> Schedule:
    *steps, last = first + (MIXING if problem.source.keys and problem.source.keys.ranges.any() else ()) + FINE
    return *_moves(tuple(steps)), partial(_judging, last)


def finishing(problem: Problem, state: State, tracking: bool = False) -> Schedule:
    """Each term's own steps, and then the vertices'."""
    moves: list[Move] = []
    for term in problem.terms:
        if term.name not in state.set_aside and (steps := term.own_steps(tracking)):
            moves += [
                partial(_beginning_trial, steps[0]),
                *_moves(steps[1:-1]),
                partial(_ending_trial, term, steps[-1]),
            ]
    stage = TRACKED_VERTICES if tracking else VERTICES
    return *moves, *_moves(stage), *[partial(_settling, stage[-1])] * MOST_SETTLING, meeting_landmarks


def follow(problem: Problem, state: State, schedule: Schedule, polished: bool = False) -> Stream:
    """Gives each state that is new. If `polished`, the last has its folds ironed out and its crossings parted."""
    for number, move in enumerate(schedule):
        reached = yield from move(problem, state)
        if polished and number and reached is not state:  # Which is the last is known only afterwards.
            yield state
        state = reached
        if not polished:
            yield state
    if polished:
        yield (state := (yield from _polish(problem, state)))
    return state


def judged(problem: Problem, state: State, step: Step = FINE[-1]) -> State:
    """With its overlap; and its strain, if `step` was its last."""
    matcher = matcher_for(problem.view(state, step), dict(state.memory.get("surface", ())))
    state = replace(state, overlap=overlap_of(matcher, state.shape))
    if "bending" not in state.energy:
        return state
    energy = state.energy["arap"] + state.energy["bending"]
    return replace(state, strain=energy / step.under(problem.settings, state.freedom.stretched).stiffness)


def _moves(stage: Stage) -> Schedule:
    return tuple(partial(advance, step=step) for step in stage)


def _judging(step: Step, problem: Problem, state: State) -> Work[State]:
    return judged(problem, (yield from advance(problem, state, step)), step)


def _beginning_trial(step: Step, problem: Problem, state: State) -> Work[State]:
    return advance(problem, replace(state, earlier=None, before_trial=state), step)


def _ending_trial(term: Term, step: Step, problem: Problem, state: State) -> Work[State]:
    state = yield from advance(problem, state, step)
    if state.before_trial is None or term.accepts(state.memory[term.name]):
        return replace(state, before_trial=None)
    return replace(state.before_trial, set_aside=state.set_aside | {term.name})


def _settling(step: Step, problem: Problem, state: State) -> Work[State]:
    return state if state.settled else (yield from advance(problem, state, step))


def _sparing(problem: Problem, state: State) -> Work[State]:
    """Where the target has damaged the source, or shows no subject, it stops pulling, and the fit is done again.

    Skin that then swings far was in another pose, and not damaged. That try is taken back.
    """
    posed = np.zeros(len(problem.source.vertices), bool)
    for _ in range(0 if problem.settings.match_all or not len(problem.source.triangles) else MOST_SPARINGS):
        yield
        source, target, tried = state.shape.source, state.subject or problem.target, state
        is_free = partial(problem.term(FeatureTerm).are_free, source, source.every_vertex)
        damage = Damage(state.shape, problem.aligned(state))
        if (cap := find_caps(damage)).any() and (part := (yield from part_of(target, ~cap))):
            # That may be all that is wrong. So the skin is let go only until it has its shape again.
            tried = replace(state, subject=part, left_aside=tuple(dict.fromkeys((*state.left_aside, FILLER))))
            first, then = source.sparing(damage.crushed & is_free()), source
            letting_go, again = (COARSE, MEDIUM) if damage.crushed.any() else (MEDIUM * 2, ())
        elif damage.vertices.any() and (spared := damage.vertices & is_free() & ~posed).any():
            first = then = source.sparing(spared)
            letting_go, again = MEDIUM * 2, ()
        else:
            break
        for matched, moves in ((first, _moves(letting_go)), (then, fine(problem, again) + finishing(problem, state))):
            tried = replace(tried, shape=tried.shape.of(matched), earlier=None, memory={})
            for move in moves:
                tried = yield from move(problem, tried)
        if first is not then:
            if state.overlap and tried.overlap and tried.overlap.outliers > state.overlap.outliers + 10 * SLIPPING:
                break
            state = tried
        elif (swung := length(tried.shape.vertices - state.shape.vertices) > MOST_SWING).any():
            posed |= damage.regions_with(swung)
        else:
            state = tried
    return state


def _to_the_end(problem: Problem, state: State, tracking: bool = False) -> Stream:
    return follow(
        problem, state, finishing(problem, state, tracking) + (() if tracking else (_sparing,)), polished=True
    )


def _by_the_paper(problem: Problem, state: State) -> Stream:
    steps = (replace(PAPER, stage=problem.settings.method),) * problem.settings.iterations
    return run(problem, state, steps, until_settled=True)


def _polish(problem: Problem, state: State) -> Work[State]:
    if problem.rig:  # In the rest pose, where limbs do not touch.
        posed = yield from filled_in(
            (yield from posed_like(problem.rig, state.shape, problem.settings)), problem.aligned(state)
        )
        rest = yield from _untangled(problem, replace(state, shape=posed.rest))
        return with_pose(rest, posed.pose)
    return (yield from holding_landmarks(problem, (yield from _untangled(problem, state))))


def _untangled(problem: Problem, state: State) -> Work[State]:
    shape, problem = (yield from relax_folds(state.shape)), problem.at(state)
    frame, output = state.world_from_source, output_of(problem.source, problem.settings)
    positions = output.seated(output.positions(shape, frame), frame, Give.FRESH)
    parted = yield from part_surfaces(
        problem.source.unmixed, positions, frame, partial(output.seated, world_from_source=frame)
    )
    return replace(state, shape=shape, earlier=None, parted=parted)
