"""What a finder has found on both surfaces. It knows its own errors, so each thing pulls only until it is that near."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self, cast

import numpy as np
from scipy.spatial.distance import cdist

from ...inputs import landmark_corners
from ...mesh.arrays import TINY, Array, falling, length, unit
from ..constraints import Constraints, Embedding
from ..doubt import Doubt
from ..prepare.guides.features import Finding, Line, Shared
from ..prepare.source import Source
from ..prepare.target import Target
from ..steps import ALONG_LINES, Stage
from ..view import Memory, View
from .curves import across_a_line
from .landmarks import slackened
from .term import Outcome, Request, Term

USERS_REACH = 0.04  # Of the source's size. So near to a landmark or a curve of the user's, what was found has no say.
JOINT_WEIGHT = 0.5  # Against a landmark's, once the start is chosen.
LINE_WEIGHT = 0.07  # The same, for each point of a line.
LETTING_GO = 0.05  # Of the source's size. A point that the surface keeps further off loses its pull.
LINE_REACH = 0.5  # Of its length. A line that is further off belongs to something that the fit has not gone by.
SHORTEST_LINE = 0.04  # Of the source's size. On a whole body a lid is shorter than a patch, which cannot follow it.
LINES_SURROUNDINGS = (0.5, 1.2)  # Of a line's length. Beyond these, the skin is held while the lines are met,
HOLD, HELD_SAMPLES = 0.3, 2000  # with this weight against the surface's, at so many places.
FAR_OFF = 0.07  # Of the source's size: from where it was found, for a point to be missed.
MUCH_MISSED = 0.15  # Of a part's weight. With more missed, the fit and the finder disagree.


def _grips(view: View, shared: Shared) -> tuple[Array, Array, Array]:
    """The points' places and goals, and from 0 to 1 how far each still holds."""
    places, goals = view.shape.places(shared.points), view.target.world_from_source.inverse()(shared.goals)
    return places, goals, 1 / (1 + (length(places - goals) / LETTING_GO) ** 2)


@dataclass(frozen=True, eq=False)
class FoundGuides:
    """What a finder found, by name, as the source's vertices and their places on the target."""

    landmarks: dict[str, tuple[int, Array]]
    curves: dict[str, tuple[Array, Array]]


@dataclass
class Hint(Term):
    """For a start: pulls each point to where it was found."""

    shared: Shared
    weights: Array
    name: str = "guess"

    def constraints(self, view: View, memory: Memory) -> Iterator[Constraints]:
        _, goals, grips = _grips(view, self.shared)
        weights = view.step.guide_weight * self.weights * (grips if view.step.is_close else 1)
        yield Constraints(self.shared.points, goals, weights)


class FeatureTerm(Term):
    name = "features"

    def __init__(self, finding: Finding | None, source: Source, marked: Array) -> None:
        """`marked` are the places on the source, at rest, that the user has given landmarks or curves."""
        self.finding, self._source, self._marked = finding, source, marked

    @classmethod
    def of(cls, request: Request, source: Source, target: Target, earlier: Self | None) -> Self:
        marks = [landmark_corners(request.landmarks)[0].ravel()] if request.landmarks else []
        vertices = np.concatenate([np.zeros(0, int), *marks, *(curve.vertices for curve in request.curves)])
        return cls(request.finding, source.unmixed, source.unmixed.user_vertices[np.unique(vertices)])

    @property
    def _shared(self) -> Shared | None:
        return self.finding.shared if self.finding else None

    def are_free(self, source: Source, points: Embedding) -> Array:
        """Where the user has said nothing: by a landmark or a curve, or by a painted region."""
        apart = cdist(self._source.rest_of(points), self._marked).min(axis=1, initial=np.inf)
        return (apart > USERS_REACH) & (
            source.painted.dont_match[points.anchors] + source.painted.pin[points.anchors] < 0.5
        )

    def constraints(self, view: View, memory: Memory) -> Iterator[Constraints | None]:
        step = view.step
        if self.finding and step.is_fine and any(feature.lines for feature in self.finding.ours.values()):
            shared = yield from self.finding.look()
            for points, line in shared.lines.values() if shared else ():
                if self.are_free(view.source, points).all():
                    yield from _along(view, points, line)
            if shared and step.stage == ALONG_LINES[0].stage:
                yield self._holding_the_rest(view, shared, memory)
        if (shared := self._shared) and step.deformation == "patches" and step.slides:
            places, goals, grips = _grips(view, shared)
            weights = JOINT_WEIGHT * step.guide_weight * shared.weights * grips**2 * np.isfinite(shared.slacks)
            if (weights := weights * self.are_free(view.source, shared.points)).any():
                slacks = shared.slacks / view.target.world_from_source.scale
                yield Constraints(shared.points, slackened(goals, places, slacks), weights)

    def _holding_the_rest(self, view: View, shared: Shared, memory: Memory) -> Constraints:
        """Patches that are soft enough for a lid would let the skin slide everywhere else."""
        points, samples = view.source.embedded_samples(HELD_SAMPLES), view.source.samples.thinned(HELD_SAMPLES)
        lines = (self._source.rest_of(ours) for ours, _ in shared.lines.values())
        apart = [cdist(samples.points, line).min(axis=1) / (length(line[0] - line[-1]) + TINY) for line in lines]
        nearness = falling(np.min(apart, axis=0), LINES_SURROUNDINGS)
        places = cast(Array, memory.setdefault("held", view.shape.places(points)))
        return Constraints(points, places, HOLD * samples.areas * (1 - nearness))

    def own_steps(self, tracking: bool) -> Stage:
        lines = [self._source.rest_of(ours) for ours, _ in self._shared.lines.values()] if self._shared else []
        if not lines or np.median([length(line[0] - line[-1]) for line in lines]) < SHORTEST_LINE:
            return ()
        return ALONG_LINES[: 2 if tracking else None]

    def notes(self, outcome: Outcome) -> Iterator[str]:
        if not (self.finding and self.finding.has_looked):
            return
        if shared := self._shared:
            lines = [f"{len(shared.lines)} lines of lids and lips"] if shared.lines else []
            yield f"Found on both, as model-labelled points: {', '.join([*dict.fromkeys(shared.parts), *lines])}."
        elif self.finding.ours:
            yield f"Nothing was found on the target to match the source's {', '.join(self.finding.ours)}."

    def _misses(self, shared: Shared, outcome: Outcome) -> Array:
        """Of the source's size, and without how deep under the skin a joint lies."""
        source, anchors = self._source, shared.points.anchors
        depths = length(source.rest_of(shared.points) - source.vertices[anchors])
        apart = length(outcome.positions[source.representatives[anchors]] - shared.goals)
        return (apart - abs(outcome.settings.offset)) / outcome.size - depths

    def doubts(self, outcome: Outcome) -> Iterator[Doubt]:
        if not (shared := self._shared) or not outcome.settings.bends:
            return
        missed = (self._misses(shared, outcome) > FAR_OFF) & self.are_free(self._source, shared.points)
        for part in dict.fromkeys(shared.parts):
            if np.average(missed, weights=shared.weights * (own := shared.parts == part)) > MUCH_MISSED:
                words = f"The source's {part} is not where it was found on the target. Check it, and add landmarks."
                yield Doubt(words, self._source.representatives[shared.points.anchors[missed & own]])

    def guides(self, outcome: Outcome) -> FoundGuides | None:
        """A vertex by each point, and a path along each line. Where the fit agrees, it knows their places better."""
        if not (shared := self._shared):
            return None
        source, positions = self._source, outcome.positions
        vertices = source.representatives[shared.points.anchors]
        places = np.where((self._misses(shared, outcome) > FAR_OFF)[:, None], shared.goals, positions[vertices])
        chosen = np.flatnonzero((shared.names != "") & self.are_free(source, shared.points))
        paths = {
            name: source.representatives[list(dict.fromkeys(points.anchors.tolist()))]
            for name, (points, _) in shared.lines.items()
            if self.are_free(source, points).all()
        }
        return FoundGuides(
            {str(shared.names[index]): (int(vertices[index]), places[index]) for index in chosen},
            {name: (path, positions[path]) for name, path in paths.items() if len(path) > 2},
        )


def _along(view: View, points: Embedding, found: Line) -> Iterator[Constraints]:
    """The corners say how wide an opening is, and the middle how far it is open."""
    frame, weight = view.target.world_from_source, view.step.guide_weight
    places, line = view.shape.places(points), frame.inverse()(found.points)
    near, span = cdist(places, line).argmin(axis=1), float(length(line[0] - line[-1]))
    if length(places - line[near]).mean() > LINE_REACH * span:
        return
    offset, ends = abs(view.settings.offset) / frame.scale, np.array([0, len(places) - 1])
    goals = slackened(line[[0, -1]], places[ends], found.end_slack * span + offset)
    yield Constraints(points, goals, np.zeros(2), unit(line[[0, 0]] - line[-1]), np.full(2, 2 * weight), ends)
    inner = np.sin(np.linspace(0, np.pi, len(near))) * ((near > 0) & (near < len(line) - 1))
    weights = LINE_WEIGHT * weight * inner
    goals, tangents = slackened(line[near], places, found.slack * span + offset), unit(np.gradient(line, axis=0))[near]
    for normals in across_a_line(tangents):
        yield Constraints(points, goals, 0 * weights, normals, weights)
