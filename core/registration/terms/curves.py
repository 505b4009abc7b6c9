"""Holds a path of the source to a line on the target:  sum weight (distance to the line)^2,  with ends to ends."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import cdist

from ...errors import InputError
from ...inputs import Curve, check_indices
from ...mesh.arrays import TINY, Array, cross, dot, length, unit
from ...mesh.sampling import tree
from ..constraints import Constraints, Embedding
from ..doubt import Doubt
from ..prepare.guides.landmarks import OFF_SURFACE
from ..prepare.source import Source
from ..prepare.target import Target
from ..view import Memory, View
from .term import Outcome, Request, Term

STATIONS = 240  # Evenly spaced points that stand for a line.
CURVE_WEIGHT = 0.4  # Of each vertex, against a landmark's.
EVEN_SPACING = 0.001  # Against that: the pull along the line to where the template's own spacing puts a vertex.
MISSED_LINE = 0.01  # Of the source's size. A path that ends further from its line, on average, gets a warning.
MOST_SLIDE = 0.2  # Of the line's length, from there.


class _Held:
    def __init__(self, curve: Curve, number: int, source: Source, target: Target) -> None:
        self.called = called = f'Curve "{curve.name}"' if curve.name else f"Curve {number}"
        check_indices(curve.vertices, len(source.user_vertices), f"{called}'s vertices")
        self.vertices = curve.vertices
        rest, slots = source.user_vertices[curve.vertices], source.user_slots[curve.vertices]
        if (carried := slots < 0).any():
            slots[carried] = tree(source.vertices).query(rest[carried])[1]
        self.closed = len(rest) > 3 and np.array_equal(rest[0], rest[-1])
        kept = slice(-1 if self.closed else None)
        self.points, self.shares = Embedding.at_vertices(slots[kept], rest[kept]), _shares(rest)[kept]
        frame, self.line = target.world_from_own, _smooth(curve.line, self.closed)
        found = target.closest(own := frame.inverse()(self.line))
        if length(found.points - own).max() > OFF_SURFACE:
            raise InputError(f"{called}'s line is far from the target. Draw it on the target, in the target's units.")
        self.outwards = frame.turn(found.normals)

    def stations(self, places: Array, line: Array) -> Array:
        """Each vertex's at the template's spacing: in the direction, and on a loop from the start, that fit best."""
        if self.closed:
            ways = np.round(self.shares * STATIONS).astype(int) + np.arange(STATIONS)[:, None]
            ways = np.vstack([ways, -ways]) % STATIONS
        else:
            ways = np.round(np.array([self.shares, 1 - self.shares]) * (STATIONS - 1)).astype(int)
        gaps = line[ways] - places
        return ways[dot(gaps, gaps).sum(axis=1).argmin()]


def _shares(points: Array) -> Array:
    """Of the way along, at each."""
    ways = np.append(0, np.cumsum(length(np.diff(points, axis=0))))
    return ways / (ways[-1] + TINY)


def _smooth(line: Array, closed: bool) -> Array:
    line = np.vstack([line, line[:1]]) if closed else line
    line = line[np.append(True, np.diff(_shares(line)) > 1e-6)]
    if closed:
        line[-1] = line[0]
    # Knots spaced by the root of the distance keep the spline from looping between uneven clicks.
    knots = np.append(0, np.cumsum(np.sqrt(length(np.diff(line, axis=0)))))
    spline = CubicSpline(knots, line, bc_type="periodic" if closed else "natural")
    fine = np.linspace(0, knots[-1], 4 * STATIONS)
    return spline(np.interp(np.linspace(0, 1, STATIONS, endpoint=not closed), _shares(spline(fine)), fine))


def across_a_line(tangents: Array) -> tuple[Array, Array]:
    """The normals of two planes that meet in it, and so leave only sliding along it free."""
    first = unit(cross(tangents, np.eye(3)[np.abs(tangents).argmin(axis=1)]))
    return first, cross(tangents, first)


class CurveTerm(Term):
    name = "curves"

    def __init__(self, curves: tuple[Curve, ...], source: Source, target: Target) -> None:
        self.curves = curves
        self.places_the_source = self.slides_the_skin = bool(curves)
        self.held = [_Held(curve, number, source, target) for number, curve in enumerate(curves, 1)]
        if self.held:
            slots = np.concatenate([held.points.anchors for held in self.held])
            self.points = Embedding.at_vertices(slots, np.vstack([source.rest_of(held.points) for held in self.held]))

    @classmethod
    def of(cls, request: Request, source: Source, target: Target, earlier: Self | None) -> Self:
        return earlier if earlier and earlier.curves is request.curves else cls(request.curves, source.unmixed, target)

    def doubts(self, outcome: Outcome) -> Iterator[Doubt]:
        positions, size, offset = outcome.positions, outcome.size, outcome.settings.offset
        for held in self.held:
            if (
                cdist(positions[held.vertices], held.line + offset * held.outwards).min(axis=1).mean()
                > MISSED_LINE * size
            ):
                words = f"{held.called} did not reach its line. Check that its two sides belong together, and any Pin."
                yield Doubt(words, held.vertices)

    def constraints(self, view: View, memory: Memory) -> Iterator[Constraints]:
        if not self.held:
            return
        ends, parts = np.cumsum([len(held.points) for held in self.held]), []
        for other_held, places in zip(self.held, np.split(view.shape.places(self.points), ends[:-1]), strict=True):
            line = view.target.world_from_source.inverse()(other_held.line + view.settings.offset * other_held.outwards)
            even, tangents = other_held.stations(places, line), unit(np.gradient(line, axis=0))
            slides = np.abs(np.arange(STATIONS) - even[:, None]) / STATIONS
            slides = np.minimum(slides, 1 - slides) if other_held.closed else slides
            near = np.where(slides <= MOST_SLIDE, cdist(places, line), np.inf).argmin(axis=1)
            along = np.full(len(places), EVEN_SPACING if view.step.slides else 1)
            if not other_held.closed:
                along[[0, -1]], near[[0, -1]] = 1, even[[0, -1]]
            near = near if view.step.is_close else even
            parts.append((line[near], line[even], tangents[near], along))
        goals, evens, tangents, along = map(np.concatenate, zip(*parts, strict=True))
        weights = np.full(len(goals), CURVE_WEIGHT * view.step.guide_weight)
        goals = goals + dot(evens - goals, tangents)[:, None] * tangents
        for normals in across_a_line(tangents):
            yield Constraints(self.points, goals, along * weights / 2, normals, (1 - along) * weights)
