"""Tells the parts from each other, by their geometry alone.

An eyeball is a ball that is mostly hidden. Other small hidden pieces are solid: teeth that stand side by side in one
piece are a row, and that piece is their gums. Whatever is left, like lashes and brows, follows the skin under it.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from ..geometry import mesh
from ..geometry.arrays import TINY, Array, length, number_rows, unit
from ..geometry.sampling import nearest, tree
from ..geometry.spheres import ball_of, is_ball
from ..inputs import Surface
from ..prepare.source import Source
from .eyes import LYING, Eye
from .lips import Mouth, find_mouths
from .roots import Roots
from .sight import shows
from .teeth import Gums, Jaws

SMALLEST_SOLID, LARGEST_SOLID = 0.025, 0.3  # Of the source's size. A smaller one is a crumb, unless it touches more.
MOST_JAWS = 8
EYE_HIDDEN, SOLID_HIDDEN = 0.4, 0.75  # Of its area.
EYE_SHELL = 1.35  # Of its radius. Round pieces within this are of the eyeball: iris, pupil, cornea.
HOST = 3.0  # Times as long as a tooth, at least.
SET_IN = 0.15  # Of a tooth's extent: how near it comes to its gums, and to the next tooth.
MOST_PIECES = 400  # Of the hidden ones, only the largest are looked at.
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
        placed = [one.members for one in self.eyes] + self.rows + [one.members for one in self.gums]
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
        members = self.members
        extents = np.array([length(np.ptp(self.rest[one], axis=0)) for one in members])
        small = [members[number] for number in np.argsort(-extents, kind="stable") if extents[number] < LARGEST_SOLID]
        if not small:
            return
        hidden = self._hidden(small)
        taken = self._find_eyes(small, np.flatnonzero(hidden > EYE_HIDDEN)[:MOST_PIECES])
        on_eyes = np.array([self._is_on_an_eye(one) for one in small]) & ~taken
        if on_eyes.any():
            lashes = np.concatenate([small[number] for number in np.flatnonzero(on_eyes)])
            self.lashes = Roots(self._source, self.rest, self.faces, lashes, LYING[0] * self.eyes[0].radius)
        if len(solid := np.flatnonzero((hidden > SOLID_HIDDEN) & ~taken & ~on_eyes)[:MOST_PIECES]):
            self._find_rows([small[number] for number in solid])

    def _hidden(self, members: list[Array]) -> Array:
        """The share of each piece's area that the skin hides."""
        areas = mesh.areas_and_normals(self.rest, self.faces)[0] + TINY
        count, steps = max(LOOKED_AT // len(members), 3), np.arange(MOST_LOOKED_AT) * 0.618034 % 1
        probes = [one[np.searchsorted(np.cumsum(areas[one]), steps[:count] * areas[one].sum())] for one in members]
        return 1 - shows(self._source, self.rest[np.concatenate(probes)]).reshape(len(members), -1).mean(axis=1)

    def _find_eyes(self, members: list[Array], wanted: Array) -> Array:
        """Returns which pieces belong to them."""
        source, taken = self._source, np.zeros(len(members), bool)
        extent = np.ptp(source.vertices, axis=0).max()
        for number in wanted:
            if taken[number] or not is_ball(self.rest[members[number]], extent):
                continue
            centre, radius = ball_of(self.rest[members[number]])
            if (length(source.vertices[source.seen] - centre) < 1.2 * radius).sum() < 6:
                continue
            inside = [
                one
                for one in np.flatnonzero(~taken)
                if length(self.rest[members[one]] - centre).max() < EYE_SHELL * radius
            ]
            own = [number, *(one for one in inside if one != number and _is_round(self.rest[members[one]] - centre))]
            taken[own] = True
            self.eyes.append(Eye(source, self.rest, np.concatenate([members[one] for one in own]), members[number]))
        return taken

    def _is_on_an_eye(self, members: Array) -> bool:
        return any(length(self.rest[members] - eye.centre).min() < EYE_SHELL * eye.radius for eye in self.eyes)

    def _find_rows(self, pieces: list[Array]) -> None:
        """The `pieces` come largest first."""
        points = [self.rest[one] for one in pieces]
        extents = np.array([length(np.ptp(one, axis=0)) for one in points])
        gaps = _gaps(points, extents)
        touching = gaps < SET_IN * np.minimum.outer(extents, extents)
        holding = touching & (extents[None] > HOST * extents[:, None])
        hosts = np.where(holding.any(axis=1), np.where(holding, gaps, np.inf).argmin(axis=1), -1)
        ways = np.zeros((len(pieces), 3))
        for number in np.flatnonzero(hosts >= 0):
            ways[number] = _way_out(points[number], points[hosts[number]])
        # Teeth of one row stand the same way. Without gums, all that are alike in size and touch are one row.
        alike = np.maximum.outer(extents, extents) < HOST * np.minimum.outer(extents, extents)
        bare = (hosts < 0) & (extents < np.max(np.where(touching, extents, 0), axis=1) * 1.5) & (touching.sum(1) > 2)
        beside = touching & alike & (hosts[:, None] == hosts) & ((ways @ ways.T > 0.3) | (bare[:, None] & bare))
        labels = csgraph.connected_components(beside, directed=False)[1]
        soft = np.zeros(len(pieces), bool)
        for host in np.unique(hosts[hosts >= 0]):
            if len(held := np.unique(labels[hosts == host])) == 1:
                labels[labels == held[0]] = labels[host]
            soft[host] = len(held) > 1
        self._group(pieces, labels, hosts, soft, csgraph.connected_components(touching, directed=False)[1])

    def _group(self, pieces: list[Array], labels: Array, hosts: Array, soft: Array, groups: Array) -> None:
        order: list[int] = []
        for group in np.unique(groups):
            if (
                length(
                    np.ptp(self.rest[np.concatenate([pieces[one] for one in np.flatnonzero(groups == group)])], axis=0)
                )
                < SMALLEST_SOLID
                or len(self.jaws) == MOST_JAWS
            ):
                soft[groups == group] = False
                continue
            own = np.unique(labels[(groups == group) & ~soft]).tolist()
            members = [
                np.concatenate([pieces[one] for one in np.flatnonzero((labels == label) & ~soft)]) for label in own
            ]
            self.jaws.append(Jaws(self._source, self.rest, members))
            order += own
        for host in np.flatnonzero(soft):
            numbers = [order.index(label) for label in np.unique(labels[(hosts == host) & ~soft])]
            if numbers:
                self.gums.append(Gums(pieces[host], numbers, self._shares(pieces[host], numbers)))

    def _shares(self, members: Array, numbers: list[int]) -> Array:
        """Each point of the gums goes with the row that is nearest along them, so that a tongue goes with the jaw."""
        welds = number_rows(points := self.rest[members])
        slots = np.full(len(self.rest), -1)
        slots[members] = welds
        edges = mesh.unique_edges(*mesh.half_edges(slots[self.faces[slots[self.faces[:, 0]] >= 0]]), len(members))
        places = np.zeros((welds.max() + 1, 3))
        places[welds] = points
        paths = mesh.graph(*edges.T, len(places), length(places[edges[:, 0]] - places[edges[:, 1]]) + TINY)
        gaps = np.array([nearest(tree(self.rest[self.rows[number]]), places)[0] for number in numbers])
        ways = []
        for own in gaps:
            roots = np.flatnonzero((own <= np.quantile(own, 0.05)) & (own == gaps.min(axis=0)) | (own == own.min()))
            ways.append(csgraph.dijkstra(paths, directed=False, indices=roots, min_only=True))
        weights = (np.minimum(np.transpose(ways), 1) + 1e-4) ** -4
        return (weights / weights.sum(axis=1, keepdims=True))[welds]


def _joined(source: Source, others: Surface | None) -> tuple[Array, Array, Array]:
    """The points, the faces of the parts, and each point's piece: -1 on the skin, and where there is no face."""
    rest, faces = source.user_vertices, source.user_surface.faces
    faces, pieces = (
        faces[(source.user_slots[faces] < 0).all(axis=1)],
        np.where(source.user_slots < 0, source.user_pieces, -1),
    )
    if others is not None:
        welds = number_rows(others.vertices)
        theirs = mesh.components(*mesh.half_edges(welds[others.faces]), len(welds))[welds] + pieces.max() + 1
        theirs[np.bincount(others.faces.ravel(), minlength=len(welds)) == 0] = -1
        faces, pieces = np.vstack([faces, others.faces + len(rest)]), np.append(pieces, theirs)
        rest = np.vstack([rest, source.world_from_own.inverse()(others.vertices)])
    return rest, faces, np.unique(np.append(-1, pieces), return_inverse=True)[1][1:] - 1


def _is_round(arms: Array) -> bool:
    """About an axis through the origin."""
    middle, spreads = arms.mean(axis=0), np.linalg.eigvalsh(np.cov(arms.T))
    across = arms - np.outer(arms @ unit(middle), unit(middle))
    flat = np.linalg.eigvalsh(across.T @ across)
    return bool(flat[1] > 0.8 * flat[2] or spreads[0] > 0.5 * spreads[2])


def _gaps(points: list[Array], extents: Array) -> Array:
    """Between each two pieces that are near at all."""
    lows, highs = (np.array([end(one, axis=0) for one in points]) for end in (np.min, np.max))
    near = (lows[:, None] - highs).max(axis=2) < SET_IN * np.minimum.outer(extents, extents)
    gaps, trees = np.full(near.shape, np.inf), list(map(tree, points))
    for larger, smaller in zip(*np.nonzero(np.triu(near & near.T)), strict=True):
        some = points[smaller][:: len(points[smaller]) // 300 + 1]
        gaps[larger, smaller] = gaps[smaller, larger] = trees[larger].query(some)[0].min()
    return gaps


def _way_out(tooth: Array, gums: Array) -> Array:
    """Along the tooth, from the gums in which it stands."""
    arms = tooth - tooth.mean(axis=0)
    gaps = nearest(tree(gums), tooth)[0]
    return unit((gaps - gaps.mean()) @ arms)
