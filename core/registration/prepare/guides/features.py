"""Faces, bodies and hands that something else has found on both surfaces, as points, weights and lines."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol, runtime_checkable

import numpy as np

from ....inputs import Surface
from ....mesh.arrays import Array, length
from ....mesh.rotations import Similarity
from ....work import Work
from ...constraints import Embedding
from ..clean import Clean
from ..source import Source, embed_on_faces
from ..target import Target
from .appearance import Appearance

SMALL_PART = 0.05  # Of the largest piece's area.
PART_BEHIND = 0.2  # Of a line's squared length: more area than a scan's crumbs have.
LINE_POINTS = 21  # That stand for a line of the source.


@dataclass(frozen=True)
class Line:
    """Of a lid or a lip. It may well be off by these shares of its length: sideways, and at its ends."""

    points: Array  # (P, 3), on the skin.
    slack: float
    end_slack: float


@dataclass(frozen=True)
class Feature:
    """A face, a body or a hand. Its points mean the same on every surface."""

    points: Array  # (K, 3): on the skin, or inside it as joints are.
    weights: Array  # From 0, for a point that was not found, to 1.
    names: tuple[str, ...]  # Empty for a point that would make a poor landmark.
    slack: float  # How far off a point may well be. If infinite, the points serve only for a start.
    lines: Mapping[str, Line] = field(default_factory=dict)

    def moved(self, motion: Similarity) -> Feature:
        lines = {name: replace(line, points=motion(line.points)) for name, line in self.lines.items()}
        return replace(self, points=motion(self.points), slack=motion.scale * self.slack, lines=lines)


Features = Mapping[str, Feature]


@runtime_checkable
class FeatureFinder(Protocol):
    def _find(self, appearance: Appearance, wanted: Collection[str] = ()) -> Work[Features]:
        """By name, and in the world. If any are `wanted`, it need not look for others."""


@dataclass(frozen=True)
class Shared:
    """What both surfaces have: points of the source, and their goals in the world."""

    points: Embedding
    goals: Array
    weights: Array
    slacks: Array
    names: Array
    parts: Array  # The name of each point's feature.
    lines: Mapping[str, tuple[Embedding, Line]]  # The source's and the target's, whose points do not pair up.


def find_on_source(finder: FeatureFinder, source: Source) -> Work[Features]:
    """On its skin alone, since lashes would hide the lids."""
    slots, is_cloud = source.user_slots, not len(source.triangles)
    normals, areas = source.normals[slots], np.append(source.areas, 0)[slots]
    frame, points = source.world_from_own, source.user_vertices
    return (yield from finder._find(Appearance(source.user_surface, frame, points, normals, areas, slots, is_cloud)))


def _is_modelled(target: Clean, line: Line) -> bool:
    """Whether an eyeball or teeth of their own lie behind it.

    Then it is a true edge, which the surface finds better.
    """
    sizes, points = np.bincount(target.pieces, target.areas), target.world_from_own.inverse()(line.points)
    span, is_part = length(points[0] - points[-1]), (sizes < SMALL_PART * sizes.max())[target.pieces]
    near = is_part & (length(target.vertices - points[len(points) // 2]) < span / 2)
    return (
        len(target.triangles) > 0 and bool(target.areas @ near > PART_BEHIND * span**2) and target.areas @ is_part < 0.5
    )


class Finding:
    """The source is looked at only when something asks, and the target only for what the source has.

    `on_source` gives the source's features. If they are `likely`, the search asks at once.
    """

    def __init__(
        self,
        finder: FeatureFinder,
        on_source: Callable[[], Work[Features]],
        likely: bool,
        source: Source,
        surface: Surface,
        target: Target,
    ) -> None:
        self._finder, self._on_source, self.is_likely = finder, on_source, likely
        self._source, self._surface, self._target = source, surface, target
        self.ours: Features = {}
        self.shared: Shared | None = None
        self.has_looked = False

    def look_at_source(self) -> Work[None]:
        self.ours = yield from self._on_source()

    def look(self) -> Work[Shared | None]:
        if not self.has_looked:
            yield from self.look_at_source()
            if self.ours:
                appearance = Appearance.of(self._surface, self._target.clean, self._target.trust > 0.5)
                self.shared = self._paired((yield from self._finder._find(appearance, self.ours.keys())))
            self.has_looked = True
        return self.shared

    def _paired(self, theirs: Features) -> Shared | None:
        columns, lines = [], {}
        for part, here, there in (
            (name, feature, theirs[name]) for name, feature in self.ours.items() if name in theirs
        ):
            both = np.flatnonzero(weights := here.weights * there.weights)
            each = here.points, there.points, weights, there.slack + 0 * weights, np.array(here.names)
            columns.append([*(column[both] for column in each), np.full(len(both), part)])
            for name in (name for name in here.lines if name in there.lines):
                if _is_modelled(self._target.clean, there.lines[name]):
                    continue
                path = here.lines[name].points
                path = path[np.linspace(0, len(path) - 1, LINE_POINTS).round().astype(int)]
                end_slack = max(here.lines[name].end_slack, there.lines[name].end_slack)
                lines[name] = self._tied(path), replace(there.lines[name], end_slack=end_slack)
        if sum(len(column[0]) for column in columns) < 3:
            return None
        points, goals, weights, slacks, names, parts = map(np.concatenate, zip(*columns, strict=True))
        return Shared(self._tied(points), goals, weights, slacks, names, parts, lines)

    def _tied(self, points: Array) -> Embedding:
        """To the nearest skin that shows."""
        source, rest = self._source, self._source.world_from_own.inverse()(points)
        anchors = source.samples.anchors[source.samples.places.query(rest)[1]]
        return embed_on_faces(source, rest, anchors) if len(source.triangles) else Embedding.at_vertices(anchors, rest)


def is_person(finding: Finding | None) -> bool:
    """Whether the source is known to be one."""
    return finding is not None and not finding.ours.keys().isdisjoint(("face", "body"))
