"""All that a fit has reached, and the one step that moves it on."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeVar

from ..mesh.arrays import Array, length
from ..mesh.rotations import Similarity, best_similarity
from ..settings import Settings
from ..work import Work
from .deformations.choice import deformation_for
from .deformations.rigid import Rigid
from .deformations.shape import Shape
from .deformations.vertices import Vertices
from .matching.sampled import Overlap
from .prepare.rig import Rig
from .prepare.source import Source
from .prepare.target import AlignedTarget, Target
from .steps import Stage, Step
from .terms.term import HasSide, Term, no_side
from .view import Memory, View

Kind = TypeVar("Kind")


@dataclass(frozen=True)
class Problem:
    """What is asked for. The next frame of a sequence, or a drag, is another problem for the same state."""

    source: Source
    target: Target
    terms: tuple[Term, ...]
    settings: Settings
    rig: Rig | None = None  # If its pose is to be solved.
    has_side: HasSide = no_side
    is_rough: bool = False  # What was found on both surfaces is start enough, however badly they then fit.

    def aligned(self, state: State) -> AlignedTarget:
        return AlignedTarget(state.subject or self.target, state.world_from_source, self.settings.offset)

    def view(self, state: State, step: Step) -> View:
        return View(state.shape.source, self.aligned(state), state.shape, step, self.settings)

    def term(self, kind: type[Kind]) -> Kind:
        return next(term for term in self.terms if isinstance(term, kind))

    def at(self, state: State) -> Problem:
        """With the mix of shape keys that the state has reached as the source's rest shape."""
        return replace(self, source=state.shape.source)


@dataclass(frozen=True)
class Parted:
    positions: Array  # Of the user's vertices.
    crossing: Array  # The user's triangles that pass through another, and did not at rest.
    unparted: Array  # Those of them that were not left be, as near a place where the template crosses itself.


@dataclass(frozen=True)
class Verdict:
    """What the search made of its winner."""

    score: float  # Without its priors.
    margin: float  # To the best rival that lies elsewhere.
    looks_mirrored: bool  # The source's mirror image would fit better, and was not allowed.
    side_in_doubt: bool = False  # The target is a part that fits about as well as of either side.


@dataclass(frozen=True)
class Freedom:
    """How the start that won was bent, and so how the fit must go on."""

    stretched: bool = False  # It was matched whole against whole.
    grown: bool = False  # Its size varies from place to place.
    in_place: bool = False  # The user placed it on a target that would let it slide and shrink, and it must not.


@dataclass(frozen=True)
class Tracking:
    """What a sequence remembers from frame to frame."""

    usually_left: float | None = None  # The least share of the target that any frame has left behind.
    fetched: bool = False  # A part had to be fetched, and would slip back if it were let go.


@dataclass(frozen=True, eq=False)
class State:
    world_from_source: Similarity  # The alignment. The shape is in the source's own frame.
    shape: Shape
    earlier: Shape | None = None  # The shape before the last step, which momentum carries on from.
    memory: dict[str, Memory] = field(default_factory=dict)  # By term: correspondences on the present target.
    set_aside: frozenset[str] = frozenset()  # The terms whose own steps were taken back, and that have no more say.
    before_trial: State | None = None  # While a term's own steps are being taken.
    stage: str = "align"
    energy: dict[str, float] = field(default_factory=dict)
    distance: float = 0.0
    settled: bool = False  # The last step moved too little to be worth another.
    overlap: Overlap | None = None  # Of the finest patches, once they have ended.
    strain: float = 0.0  # Theirs too: their energy, at a stiffness of one.
    parted: Parted | None = None  # The user's vertices, once the fit has ended and its crossings are undone.
    unposed: Array | None = None  # Those vertices without the pose, in the source's frame.
    subject: Target | None = None  # The part of the target that is fitted to, if not all of it.
    left_aside: tuple[str, ...] = ()  # What the rest of the target is, in words.
    freedom: Freedom = Freedom()
    verdict: Verdict | None = None
    tracking: Tracking = Tracking()

    @property
    def mirrored(self) -> bool:
        return self.world_from_source.mirrors

    @property
    def lost_share(self) -> float:
        """Of the target: what this frame of a sequence leaves behind, and earlier ones did not."""
        usual = self.tracking.usually_left
        return self.overlap.left_share - usual if self.overlap and usual is not None else 0

    def notes_on_subject(self) -> Iterator[str]:
        if self.left_aside:
            yield f"Left aside in the target: {'; '.join(self.left_aside)}."

    def kept(self) -> State:
        """Without what belongs to the present target, and would keep it alive."""
        return replace(self, memory={}, subject=None, parted=None)

    @staticmethod
    def at_rest(source: Source, world_from_source: Similarity) -> State:
        return State(world_from_source, Rigid(source))

    @staticmethod
    def from_shape(source: Source, positions: Array, may_mirror: bool = False) -> State:
        """From any `positions` of the user's vertices, in the world. Strain is still measured against the source."""
        skin = positions[source.representatives]
        frames = [best_similarity(source.vertices, skin, source.areas, mirrored=flag) for flag in {False, may_mirror}]
        world_from_source = min(
            frames, key=lambda similarity: length(similarity(source.vertices) - skin).sum() * (1 + similarity.mirrors)
        )
        return State(world_from_source, Vertices.given(source, world_from_source.inverse()(skin)))


Stream = Generator[State | None, None, State]  # Each state that it reaches, and None for a pause; then the last.


def advance(problem: Problem, state: State, step: Step) -> Work[State]:
    """Each term gives constraints, the deformation solves for them, and the state moves on."""
    settings, step = problem.settings, step.under(problem.settings, state.freedom.stretched)
    step = replace(step, grows=True) if state.freedom.grown else step
    if state.freedom.in_place and step.deformation == "patches":
        settings, step = replace(settings, scaling=False), replace(step, is_tethered=True)
    yield
    before = deformation_for(step, state.shape, settings)
    shape = before.ahead(state.earlier, step.momentum) if step.momentum and state.earlier else before
    memory = {term.name: dict(state.memory.get(term.name, ())) for term in problem.terms}
    view, named = View(shape.source, problem.aligned(state), shape, step, settings), []
    for term in (term for term in problem.terms if term.name not in state.set_aside):
        yield
        for given in term.constraints(view, memory[term.name]):
            named += [(term.name, given)] if given is not None and len(given.goals) else []
            yield
    gaps = [constraints.gaps(shape.places(constraints.points)) for _, constraints in named]
    solved, energy = yield from shape.solved([constraints for _, constraints in named], gaps, step, settings)

    unit = 1 if step.samples or step.deformation == "paper" else len(problem.source.vertices)
    for (name, given), gap in zip(named, gaps, strict=True):
        point, plane, _ = given.measure(gap)
        for part, value in {"point": point, "plane": plane}.items() if name == "surface" else [(name, point + plane)]:
            energy[part] = energy.get(part, 0.0) + value / unit
    distance = next(
        (constraints.measure(constraints.gaps(solved.places(constraints.points)))[2] for _, constraints in named),
        state.distance,
    )
    reached = {"stage": step.stage, "energy": energy, "distance": distance, "settled": solved.is_near(shape)}
    return replace(state, shape=solved, earlier=before, memory=memory, parted=None, **reached)  # type: ignore[arg-type]


def run(problem: Problem, state: State, stage: Stage, until_settled: bool = False) -> Stream:
    for step in stage:
        state = yield from advance(problem, state, step)
        yield state
        if until_settled and state.settled:
            break
    return state
