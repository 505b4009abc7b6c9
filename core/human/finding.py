"""Finds roughly where a person is in a scan, by the search that every fit begins with."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..inputs import Regions, Surface
from ..mesh import topology
from ..mesh.arrays import Array, unit
from ..mesh.sampling import nearest
from ..registration.prepare.cache import Preparations
from ..registration.prepare.guides.appearance import Appearance
from ..registration.prepare.guides.features import FeatureFinder, Features, Finding, Shared, find_on_source
from ..registration.prepare.source import Source
from ..registration.prepare.target import FACING_REACH, Target
from ..registration.search.start import find_start
from ..registration.state import Problem
from ..registration.terms.listing import list_terms
from ..registration.terms.term import Request
from ..settings import Settings
from ..work import Work
from .model import HumanModel

LINE_WEIGHT = 60.0  # Against a point's.
BLURRED = 0.01  # Metres.
CALMING = 12  # Neighbours.
SETTINGS = Settings(allow_mirror=False)


@dataclass(frozen=True)
class Scan:
    """With the face, body and hands that were found on it. It answers for the finder that found them."""

    surface: Surface
    target: Target
    features: Features

    def _find(self, appearance: Appearance, wanted: Collection[str] = ()) -> Work[Features]:
        yield
        return self.features


@dataclass(frozen=True)
class Marks:
    """Points that were found on both. Each goes with a vertex of the model."""

    vertices: Array
    offsets: Array  # From those, at rest.
    goals: Array  # In the world.
    weights: Array


@dataclass(frozen=True)
class Sighting:
    """The skin of the whole human, or of its head, bent onto a scan."""

    vertices: Array  # Of the model.
    positions: Array  # Theirs, in the world.
    marks: Marks | None
    subject: Target  # The scan, without a floor or the like.
    region: Array  # (S,): the skin that the scan may show.
    features: Features  # Of the scan.
    problem: Problem
    users: Array  # The model's vertex for each of the problem's source.
    is_blurred: bool  # The finder has seen a body, and could not make out its face.
    notes: tuple[str, ...]

    def grain(self, scale: float) -> float:
        """How large the scan's smallest forms are, for a figure of this `scale`."""
        subject = self.subject
        spacing = float(np.sqrt(np.median(subject.clean.areas))) * subject.world_from_own.scale / scale
        return max(spacing, BLURRED * self.is_blurred)


class Template:
    """The mean skin over the `chosen` vertices, (S,), as a source. A scan that it is found on may show the `region`."""

    def __init__(self, model: HumanModel, chosen: Array, region: Array) -> None:
        self._region = region
        self._vertices, self._prepared = np.flatnonzero(chosen), Preparations()
        triangles = (np.cumsum(chosen) - 1)[model.triangles[chosen[model.triangles].all(axis=1)]]
        self._surface = Surface(model.mean[self._vertices], triangles)

    def sighted(self, scan: Scan, finder: FeatureFinder | None) -> Work[Sighting]:
        source: Source = yield from self._prepared.source(self._surface, Regions())
        asked = Request(self._surface, scan.surface, SETTINGS)
        if finder and scan.features:
            ours = partial(self._prepared.features, self._surface, partial(find_on_source, finder, source))
            asked = replace(asked, finding=(finding := Finding(scan, ours, True, source, scan.surface, scan.target)))
            yield from finding.look()
        problem = Problem(source, scan.target, list_terms(asked, source, scan.target), SETTINGS, is_rough=True)
        state, vertices = (yield from find_start(problem))[-1], self._vertices[source.representatives]
        marks = _marks(source, vertices, asked.finding.shared) if asked.finding and asked.finding.shared else None
        positions = state.world_from_source(state.shape.vertices)
        is_blurred = "body" in scan.features and "face" not in scan.features
        return Sighting(
            vertices,
            positions,
            marks,
            _calmed(state.subject or scan.target),
            self._region,
            scan.features,
            problem,
            self._vertices,
            is_blurred,
            tuple(state.notes_on_subject()),
        )


def _marks(source: Source, vertices: Array, shared: Shared) -> Marks:
    """The points; and the middles of the lids and lips, which say how far those are open."""
    columns = [(shared.points.anchors, source.rest_of(shared.points), shared.goals, shared.weights)]
    for ours, theirs in shared.lines.values():
        here, there = ((np.array([0.35, 0.5, 0.65]) * len(line)).astype(int) for line in (ours, theirs.points))
        columns.append((ours.anchors[here], source.rest_of(ours)[here], theirs.points[there], np.full(3, LINE_WEIGHT)))
    anchors, rest, goals, weights = map(np.concatenate, zip(*columns, strict=True))
    return Marks(
        vertices[anchors], source.world_from_own(rest) - source.world_from_own(source.vertices[anchors]), goals, weights
    )


def _calmed(target: Target) -> Target:
    """With a cloud's normals averaged, so that a scanner's noise does not pass for folds."""
    if len(target.clean.triangles) or len((samples := target.samples).points) <= CALMING:
        return target
    near = nearest(target.oriented_tree, samples.features(FACING_REACH), k=CALMING, eps=0.5)[1]
    means = topology.corner_matrix(near, len(near))
    return replace(target, samples=replace(samples, normals=unit(means @ (means @ samples.normals))))
