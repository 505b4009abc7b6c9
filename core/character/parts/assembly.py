"""Tells the parts from each other, by their geometry alone.

An eyeball is a ball that is mostly hidden and has lids, and whatever else lies on it counts as lashes. Other small
hidden pieces are teeth and gums. What is left, like brows or a beard, follows the skin under it.
"""

from functools import cached_property

import numpy as np

from ...inputs import Surface
from ...mesh import topology
from ...mesh.analysis.spheres import ball_of, is_ball
from ...mesh.arrays import TINY, Array, dot, length, number_rows, unit
from ...registration.prepare.source import Source
from .eyes import LYING, Eye
from .lips import Mouth, find_mouths
from .roots import Roots
from .rows import find_jaws
from .sight import shows
from .teeth import Gums, Jaws

LARGEST_SOLID = 0.3  # Of the source's size.
EYE_HIDDEN, SOLID_HIDDEN = 0.4, 0.75  # Of its area.
LIDDED = (0.4, 0.7, 0.3)  # In radii, skin this near and this parallel to it has this area. Skin cuts through a bead.
EYE_SHELL = 1.35  # Of its radius. Round pieces within this are of the eyeball: iris, pupil, cornea.
MOST_LOOKED_INTO, MOST_PIECES = 3000, 200  # The largest pieces, and the largest hidden ones. Hair has far more.
LOOKED_AT, MOST_LOOKED_AT = 2000, 60  # Points in all, and on one piece.


class Assembly:
    """Its points are the user's vertices and then those of the `others`, in the source's own frame."""

    def __init__(self, source: Source, others: Surface | None = None) -> None:
        self._source, self.count = source, len(source.user_slots)
        self.rest, self.faces, self.pieces = _joined(source, others)
        self.loose = np.flatnonzero(np.append(source.user_slots < 0, np.ones(len(self.rest) - self.count, bool)))
        order = np.argsort(self.pieces, kind="stable")
        self.members = np.split(order, np.flatnonzero(np.diff(self.pieces[order])) + 1)[1:]  # Of each piece.
        self.eyes: list[Eye] = []
        self.jaws: list[Jaws] = []
        self.gums: list[Gums] = []
        self.lashes: Roots | None = None  # And whatever else lies on the eyes, like a tear line.
        if len(source.triangles) and (self.pieces >= 0).any():
            self._sort()
        placed = [eye.members for eye in self.eyes] + self.rows + [gums.members for gums in self.gums]
        placed += [self.lashes.members] if self.lashes else []
        self.rooted = np.setdiff1d(self.loose, np.concatenate([np.zeros(0, int), *placed]))

    @property
    def rows(self) -> list[Array]:
        return [members for jaws in self.jaws for members in jaws.members]

    @cached_property
    def mouths(self) -> list[Mouth]:
        return find_mouths(self._source) if self.eyes or self.jaws else []

    def rest_with(self, source: Source) -> Array:
        """Its points, where the source has another shape of the template."""
        return np.vstack([source.user_vertices, self.rest[self.count :]])

    def _sort(self) -> None:
        points, starts = self.rest[np.concatenate(self.members)], np.cumsum([0, *map(len, self.members[:-1])])
        extents = length(np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts))
        order = np.argsort(-extents, kind="stable")
        if not len(order := order[extents[order] < LARGEST_SOLID][:MOST_LOOKED_INTO]):
            return
        small, free = [self.members[number] for number in order], extents < LARGEST_SOLID
        hidden = self._hidden(small)
        free[order] = ~self._find_eyes(small, np.flatnonzero(hidden > EYE_HIDDEN)[:MOST_PIECES])
        on_eyes = np.zeros(len(free), bool)
        for eye in self.eyes:
            on_eyes |= free & (np.minimum.reduceat(length(points - eye.centre), starts) < EYE_SHELL * eye.radius)
        if on_eyes.any():
            lashes = np.flatnonzero(np.append(on_eyes, False)[self.pieces])
            self.lashes = Roots(self._source, self.rest, self.faces, lashes, LYING[0] * self.eyes[0].radius)
        if len(solid := np.flatnonzero((hidden > SOLID_HIDDEN) & (free & ~on_eyes)[order])[:MOST_PIECES]):
            self.jaws, self.gums = find_jaws(
                self._source, self.rest, self.faces, [small[item] for item in solid], bool(self.eyes)
            )

    def _hidden(self, members: list[Array]) -> Array:
        """The share of each piece's area that the skin hides."""
        areas = topology.areas_and_normals(self.rest, self.faces)[0] + TINY
        count, steps = max(LOOKED_AT // len(members), 3), np.arange(MOST_LOOKED_AT) * 0.618034 % 1
        probes = [
            member[np.searchsorted(np.cumsum(areas[member]), steps[:count] * areas[member].sum())] for member in members
        ]
        return 1 - shows(self._source, self.rest[np.concatenate(probes)]).reshape(len(members), -1).mean(axis=1)

    def _find_eyes(self, members: list[Array], wanted: Array) -> Array:
        """Returns which pieces belong to them."""
        source, taken = self._source, np.zeros(len(members), bool)
        extent = np.ptp(source.vertices, axis=0).max()
        for number in wanted:
            if taken[number] or not is_ball(self.rest[members[number]], extent):
                continue
            centre, radius = ball_of(self.rest[members[number]])
            arms = (source.vertices - centre) / radius
            lids = (np.abs(length(arms) - 1) < LIDDED[0]) & (np.abs(dot(unit(arms), source.normals)) > LIDDED[1])
            if source.areas @ (lids & source.seen) < LIDDED[2] * radius**2:
                continue
            inside = [
                index
                for index in np.flatnonzero(~taken)
                if length(self.rest[members[index]] - centre).max() < EYE_SHELL * radius
            ]
            own = [
                number,
                *(index for index in inside if index != number and _is_round(self.rest[members[index]] - centre)),
            ]
            taken[own] = True
            self.eyes.append(
                Eye(
                    source,
                    self.rest,
                    np.concatenate([members[index] for index in own]),
                    members[number],
                )
            )
        return taken


def _joined(source: Source, others: Surface | None) -> tuple[Array, Array, Array]:
    """The points, the faces of the parts, and each point's piece: -1 on the skin, and where there is no face."""
    rest, faces = source.user_vertices, source.part_faces
    if others is not None:
        faces = np.vstack([faces, others.faces + len(rest)])
        rest = np.vstack([rest, source.world_from_own.inverse()(others.vertices)])
    used, corners = np.unique(faces, return_inverse=True)
    pieces, welds = np.full(len(rest), -1), number_rows(rest[used])
    if len(used):
        labels = topology.components(*topology.half_edges(welds[corners.reshape(-1, 3)]), welds.max() + 1)
        pieces[used] = labels[welds]
    return rest, faces, pieces


def _is_round(arms: Array) -> bool:
    """About an axis through the origin."""
    middle, spreads = arms.mean(axis=0), np.linalg.eigvalsh(np.cov(arms.T))
    across = arms - np.outer(arms @ unit(middle), unit(middle))
    flat = np.linalg.eigvalsh(across.T @ across)
    return bool(flat[1] > 0.8 * flat[2] or spreads[0] > 0.5 * spreads[2])
