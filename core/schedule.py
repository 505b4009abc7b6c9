"""The order of the work: find a start, bend ever smaller patches, then move single vertices.

A schedule is a row of moves, and holds no state. So a fit runs through one, and a live fit takes one move at a time.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from .finish.contact import part_surfaces
from .finish.folds import relax_folds
from .matching.sampled import matcher_for, overlap_of
from .parts.seating import Give
from .search.start import find_start, same_subject
from .state import Problem, State, Stream, advance, run
from .steps import (
    COARSE,
    FINE,
    MEDIUM,
    MIXING,
    PAPER,
    TRACKED_FINE,
    TRACKED_MIXING,
    TRACKED_VERTICES,
    VERTICES,
    Stage,
    Step,
)
from .terms.term import Term
from .work import Work

CARRY_ON = 0.8  # The share of the last frame's motion that the next is expected to repeat.
ASTRAY = 0.1  # Of either surface, without a partner.
JUMP = 2.0  # Times the last frame's strain, or size. With more, the patches have bent onto something else.
MOST_SETTLING = 2  # Further steps, while the last still moved the vertices.

Move = Callable[[Problem, State], Work[State]]
Schedule = tuple[Move, ...]


def first_fit(problem: Problem) -> Stream:
    aligned, *bent = yield from find_start(problem)  # Starts are judged by the coarse and the medium patches.
    yield aligned
    if aligned.settled:
        return aligned
    if problem.settings.method != "coarse_to_fine":
        return (yield from _by_the_paper(problem, aligned))
    yield from bent
    return (yield from _to_the_end(problem, (yield from follow(problem, bent[-1], fine(problem)))))


def next_frame(problem: Problem, last: State) -> Stream:
    """Carry on from the frame before: with coarser patches if need be, and afresh if the target has gone too far."""
    if last.overlap is None:
        return (yield from first_fit(problem))
    state = yield from same_subject(problem, last)
    state = replace(state, shape=last.shape.ahead(last.earlier, CARRY_ON), set_aside=frozenset())
    if problem.source.keys:
        state = yield from run(problem, state, TRACKED_MIXING + FINE[1:])
    else:
        state = yield from run(problem, state, TRACKED_FINE, until_settled=True)
    state = judged(problem, state, TRACKED_FINE[-1])
    if last.overlap.is_kept_by(state.overlap, lenience=1):
        return replace((yield from _to_the_end(problem, state, tracking=True)), earlier=last.shape)
    state = yield from follow(problem, state, fine(problem, COARSE + MEDIUM))
    sizes = [one.shape.vertices.std(axis=0).sum() for one in (last, state)]
    alike = state.strain < JUMP * last.strain + 1e-3 and max(sizes) < JUMP * min(sizes)
    if alike and last.overlap.is_kept_by(state.overlap, lenience=3):
        return (yield from _to_the_end(problem, state))
    return (yield from first_fit(problem))


def carry_on(problem: Problem, state: State) -> Stream:
    """From a shape that is about right: with the finest patches, and coarser ones if those leave much unmatched."""
    if problem.settings.align_only:
        return (yield from first_fit(problem))
    if problem.settings.method != "coarse_to_fine":
        return (yield from _by_the_paper(problem, state))
    reached = yield from follow(problem, state, fine(problem))
    if reached.overlap and reached.overlap.outliers > ASTRAY:
        reached = yield from follow(problem, state, fine(problem, COARSE + MEDIUM))
    return (yield from _to_the_end(problem, reached))


def refit(problem: Problem, state: State) -> Schedule:
    """For a live fit, after a change that touches everything."""
    return fine(problem, MEDIUM[-2:]) + finishing(problem, state)


def fine(problem: Problem, first: Stage = ()) -> Schedule:
    *steps, last = first + MIXING * bool(problem.source.keys) + FINE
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
    if tracking:
        return *moves, *_moves(TRACKED_VERTICES)
    return *moves, *_moves(VERTICES), *[partial(_settling, VERTICES[-1])] * MOST_SETTLING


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
    return replace(state, strain=energy / step.under(problem.settings, state.stretched).stiffness)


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


def _to_the_end(problem: Problem, state: State, tracking: bool = False) -> Stream:
    return follow(problem, state, finishing(problem, state, tracking), polished=True)


def _by_the_paper(problem: Problem, state: State) -> Stream:
    steps = (replace(PAPER, stage=problem.settings.method),) * problem.settings.iterations
    return run(problem, state, steps, until_settled=True)


def _polish(problem: Problem, state: State) -> Work[State]:
    shape, problem = (yield from relax_folds(state.shape)), problem.at(state)
    frame, output = state.world_from_source, problem.output
    positions = output.seated(output.positions(shape, frame), frame, Give.FRESH)
    parted = yield from part_surfaces(
        problem.source.unmixed, positions, frame, partial(output.seated, world_from_source=frame)
    )
    return replace(state, shape=shape, earlier=None, parted=parted)
