"""The order of the work: find a start, bend ever smaller patches, then move single vertices."""

from dataclasses import replace

from .finish.contact import part_surfaces
from .finish.folds import relax_folds
from .matching.sampled import overlap_of
from .search.start import find_start, same_subject
from .state import Problem, State, Stream, advance, run
from .steps import COARSE, COLOUR, FINE, MEDIUM, MIXING, PAPER, TRACKED_FINE, TRACKED_VERTICES, VERTICES, Stage, Step
from .terms.colour import ALIKE, ColourTerm
from .work import Work

CARRY_ON = 0.8  # The share of the last frame's motion that the next is expected to repeat.
ASTRAY = 0.1  # Of either surface, without a partner.
JUMP = 2.0  # Times the last frame's strain, or size. With more, the patches have bent onto something else.
MOST_SETTLING = 2  # Further steps, while the last still moved the vertices.


def first_fit(problem: Problem) -> Stream:
    settings = problem.settings
    aligned, *bent = yield from find_start(problem)  # Starts are judged by the coarse and the medium patches.
    yield aligned
    if aligned.settled:
        return aligned
    if settings.method != "coarse_to_fine":
        return (yield from _by_the_paper(problem, aligned))
    yield from bent
    state = yield from run(problem, bent[-1], fine_steps(problem))
    return (yield from _finish(problem, _judged(problem, state), VERTICES))


def next_frame(problem: Problem, last: State) -> Stream:
    """Carry on from the frame before: with coarser patches if need be, and afresh if the target has gone too far."""
    if last.overlap is not None:
        state = replace((yield from same_subject(problem, last)), shape=last.shape.ahead(last.earlier, CARRY_ON))
        if problem.source.keys:
            state = yield from run(problem, state, MIXING[-2:] + FINE[1:])
        else:
            state = yield from run(problem, state, TRACKED_FINE, until_settled=True)
        state = _judged(problem, state, TRACKED_FINE[-1])
        if last.overlap.is_kept_by(state.overlap, lenience=1):
            return replace((yield from _finish(problem, state, TRACKED_VERTICES)), earlier=last.shape)
        state = _judged(problem, (yield from run(problem, state, COARSE + MEDIUM + fine_steps(problem))))
        sizes = [one.shape.vertices.std(axis=0).sum() for one in (last, state)]
        alike = state.strain < JUMP * last.strain + 1e-3 and max(sizes) < JUMP * min(sizes)
        if alike and last.overlap.is_kept_by(state.overlap, lenience=3):
            return (yield from _finish(problem, state, VERTICES))
    return (yield from first_fit(problem))


def carry_on(problem: Problem, state: State) -> Stream:
    """From a shape that is about right: with the finest patches, and coarser ones if those leave much unmatched."""
    settings = problem.settings
    if settings.align_only:
        return (yield from first_fit(problem))
    if settings.method != "coarse_to_fine":
        return (yield from _by_the_paper(problem, state))
    reached = _judged(problem, (yield from run(problem, state, fine_steps(problem))))
    if reached.overlap and reached.overlap.outliers > ASTRAY:
        reached = _judged(problem, (yield from run(problem, state, COARSE + MEDIUM + fine_steps(problem))))
    return (yield from _finish(problem, reached, VERTICES))


def fine_steps(problem: Problem) -> Stage:
    return MIXING * bool(problem.source.keys) + FINE


def _by_the_paper(problem: Problem, state: State) -> Stream:
    steps = (replace(PAPER, stage=problem.settings.method),) * problem.settings.iterations
    return run(problem, state, steps, until_settled=True)


def _judged(problem: Problem, state: State, last: Step = FINE[-1]) -> State:
    strain = (state.energy["arap"] + state.energy["bending"]) / last.under(problem.settings, state.stretched).stiffness
    return replace(state, overlap=overlap_of(state.memory["surface"], state.shape), strain=strain)


def _by_colour(problem: Problem, state: State, stage: Stage) -> Stream:
    """Patterns that turn out to be unlike have only dragged the skin about, so that is taken back."""
    slid = yield from run(problem, replace(state, earlier=None), stage)
    if slid.memory["colour"]["correlation"] >= ALIKE:
        return slid
    return replace(state, memory=state.memory | {"colour": {"unlike": True}})


def _finish(problem: Problem, state: State, stage: Stage) -> Stream:
    if problem.term(ColourTerm).has_colour:
        state = yield from _by_colour(problem, state, COLOUR if stage is VERTICES else COLOUR[-4:])
    state = yield from run(problem, state, stage[:-1])
    state = yield from advance(problem, state, stage[-1])
    for _ in range(MOST_SETTLING * (stage is VERTICES)):
        if not state.settled:
            yield state
            state = yield from advance(problem, state, stage[-1])
    state = yield from polish(problem, state)
    yield state
    return state


def polish(problem: Problem, state: State) -> Work[State]:
    """Iron out the folds, and part what has passed through itself."""
    shape, problem = (yield from relax_folds(state.shape)), problem.at(state)
    positions = problem.output.positions(shape, state.world_from_source)
    parted = yield from part_surfaces(
        problem.source.unmixed, positions, state.world_from_source, problem.output.symmetrised
    )
    return replace(state, shape=shape, earlier=None, parted=parted)
