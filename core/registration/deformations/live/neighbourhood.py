"""Only a neighbourhood moves, and the rest of the skin stays exactly where it is.

Its stiffness is the paper's ARAP term,  sum over edges w |(z_k - z_i) - R e_ik|^2,  with e_ik as the edges were when
the live fit began. Edges grow stiffer towards a landmark, so that it carries its surroundings and pulls no spike.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....mesh import topology
from ....mesh.arrays import TINY, Array, apply, dot, length, mean_by, rows
from ....mesh.rotations import cofactors, nearest_rotation
from ....mesh.solving.conjugate_gradients import conjugate_gradients
from ....mesh.solving.laplacian import Laplacian
from ....settings import Settings
from ...constraints import Constraints, Embedding
from ...prepare.source import Source
from ...steps import Step
from ..folds import FOLD, MOST_SWING, NEARLY_FOLDED, OVERSHOOT, swing
from ..shape import Shape, Solution
from ..vertices import VertexSystem, single
from .nodes import Nodes

HANDLE = 0.04  # Of the source's size: about how much moves as one with a landmark.
MOST_BOOST = 100.0  # Times the plain stiffness, right at a landmark.
AT_REST = 5e-5  # Of the source's size: the largest move of a step that has converged.
UNFOLDING_ROUNDS = 14
SHORTER = (1, 0.3, 0.08)  # Shares of a step that are tried, until one makes no fold.


class Region:
    """The nodes that are free, and the rim of fixed ones round them. Arrays are per member, the free ones first."""

    def __init__(self, source: Source, free: Array, handles: Array) -> None:
        self.nodes = nodes = source.derived(Nodes)
        self.free, self.count = free, int(free.sum())
        self.edges = np.flatnonzero(free[nodes.edges[:, 0]] | free[nodes.edges[:, 1]])
        ends = nodes.edges[self.edges]
        self.members = np.concatenate([np.flatnonzero(free), np.unique(ends[~free[ends]])])
        self.vertices, self.slots = nodes.vertices[self.members], np.full(len(nodes), -1)
        self.slots[self.members] = np.arange(len(self.members))
        self.focus, ends = Embedding.at_vertices(self.vertices[: self.count]), self.slots[ends]

        distances = nodes.distances(handles, 10 * HANDLE)[self.members]
        self.boosts = 1 + 1 / ((distances / HANDLE) ** 2 + 1 / MOST_BOOST)
        weights = nodes.weights[self.edges] * (self.boosts * source.painted.stiffness[self.vertices])[ends].min(axis=1)
        whole, members = Laplacian(ends, len(self.members), weights), np.arange(self.count)
        self.differences, self.means, self.gather = whole.differences, whole.means, whole.means.T.tocsr()
        self.divergence, self.laplacian = whole.divergence[members], whole.matrix[members][:, members]
        self.solve = whole.solver(members, np.where(distances == 0, 10 * self.boosts, 1e-3)[members])

        watched = np.zeros(0, int) if nodes.thinned else np.flatnonzero(free[source.hinges].any(axis=1))
        self.loose = free & ~np.isin(np.arange(len(nodes)), nodes.labels[handles])
        self.hinges, self.rest_creases = source.hinges[watched], source.rest_creases[watched]

    def turns(self, before: Array, after: Array, rounds: int = 0) -> tuple[Array, Array]:
        """Per member, the turn and the growth that take its edges from `before` to `after`."""
        before = before / (length(before)[:, None] + TINY)
        moments = self.gather @ (after[:, :, None] * before[:, None]).reshape(-1, 9)
        for _ in range(rounds):
            moments = self.gather @ (self.means @ moments)
        sizes = length(moments)[:, None, None] + TINY
        moments = moments.reshape(-1, 3, 3) / sizes
        # The edges of a flat place say nothing of its normal, which the cofactors add.
        turns = nearest_rotation(moments + 1.4 * cofactors(moments))
        return turns, (turns * moments * sizes).sum(axis=(1, 2))


@dataclass(frozen=True, eq=False)
class Neighbourhood(Shape):
    source: Source
    positions: Array
    began: Array  # The positions when the live fit began.
    began_normals: Array
    edges: Array  # e_ik, for the nodes' edges.
    region: Region | None = None

    @staticmethod
    def following(source: Source, positions: Array, normals: Array) -> Neighbourhood:
        nodes = source.derived(Nodes)
        ends = rows(positions, nodes.vertices)[nodes.edges]
        return Neighbourhood(source, positions, positions, normals, ends[:, 1] - ends[:, 0])

    @cached_property
    def vertices(self) -> Array:
        return self.positions

    def places(self, points: Embedding) -> Array:
        if points.corners.shape[1] == 1:
            return rows(self.positions, points.corners[:, 0])
        return (self.positions[points.corners] * points.weights[..., None]).sum(axis=1)

    @cached_property
    def _now(self) -> tuple[Region, Array, Array, Array]:
        """The region, its edges' rest and present vectors, and its members' turns."""
        region = self.region
        assert region is not None
        rest, now = rows(self.edges, region.edges), region.differences @ rows(self.positions, region.vertices)
        return region, rest, now, region.turns(rest, now)[0]

    def focus(self) -> tuple[Embedding, Array]:
        region, _, _, turns = self._now
        return region.focus, apply(turns[: region.count], rows(self.began_normals, region.focus.anchors))

    def is_near(self, other: Shape) -> bool:
        assert self.region is not None
        focus = self.region.focus
        return bool(length(self.places(focus) - other.places(focus)).max() < AT_REST)

    def relaxed(self, shares: Array, back: bool) -> Neighbourhood:
        """With that share, per vertex, of the template's own edges; or `back`, of those that it began with."""
        region, rest, _, _ = self._now
        template = rows(region.nodes.rest_edges, region.edges)
        turns, sizes = region.turns(template, rest, rounds=4)
        turns *= (sizes / (region.turns(template, template, rounds=4)[1] + TINY))[:, None, None]
        even = apply((region.means @ turns.reshape(-1, 9)).reshape(-1, 3, 3), template)
        even, edges = region.differences @ rows(self.began, region.vertices) if back else even, self.edges.copy()
        edges[region.edges] += (region.means @ shares[region.vertices])[:, None] * (even - rest)
        return replace(self, edges=edges)

    def solved(self, constraints: list[Constraints], gaps: list[Array], step: Step, settings: Settings) -> Solution:
        region, rest, now, turns = self._now
        strain = now - apply((region.means @ turns.reshape(-1, 9)).reshape(-1, 3, 3), rest)
        gradient, local = step.stiffness * (region.divergence @ strain), []
        across, normals = np.zeros(region.count), np.zeros((region.count, 3))
        for given, gap in zip(constraints, gaps, strict=True):
            local.append(given := _within(region, given))
            gradient += given.blend(region.count).T @ given.forces(gap)
            if given.normals is not None and given.plane_weights is not None and len(given.goals) == region.count:
                across, normals = given.plane_weights, given.normals

        # Sliding reaches far and is factorised. Across the surface, what is matched is held, each on its own.
        system, diagonal = (
            VertexSystem(step.stiffness * region.laplacian, local),
            step.stiffness * region.laplacian.diagonal(),
        )
        held = normals.T * np.sqrt(1 - 1 / np.sqrt(1 + 100 * across / (diagonal + TINY)))

        def precondition(residual: Array) -> Array:
            heights = (held * residual).sum(axis=0)
            sliding = region.solve((residual - held * heights).T).T / step.stiffness
            return single((sliding + held * (heights / (diagonal + across + TINY) - (held * sliding).sum(axis=0))).T)

        change = yield from conjugate_gradients(system.times, precondition, single(gradient), step.solver_steps)
        moves = np.zeros((len(region.nodes), 3))
        moves[region.members[: region.count]] = -change.T
        tries = (self._unfolded(region, self.positions + share * region.nodes.spread(moves)) for share in SHORTER)
        positions = next((attempt for attempt in tries if attempt is not None), self.positions)
        return replace(self, positions=positions), {"arap": step.stiffness * float(dot(strain, strain).mean())}

    def _unfolded(self, region: Region, positions: Array) -> Array | None:
        """Faces that this step would fold swing open again, or else keep their last shape. None if neither helps."""
        hinges, limits = region.hinges, region.rest_creases + NEARLY_FOLDED
        if not (suspect := topology.hinge_angles(positions, hinges) > limits).any():
            return positions
        were = topology.hinge_angles(self.positions, hinges[suspect])
        limits[suspect] = np.where(were < limits[suspect] + FOLD - NEARLY_FOLDED, limits[suspect], np.pi)
        touched, solid = np.zeros(len(positions), bool), hinges[:0]
        for turn in range(2 * UNFOLDING_ROUNDS):
            near = np.flatnonzero(suspect | touched[hinges].view(np.uint32)[:, 0].astype(bool))
            excess = topology.hinge_angles(positions, hinges[near]) - limits[near]
            excess -= (turn >= UNFOLDING_ROUNDS) * 0.9 * (FOLD - NEARLY_FOLDED)
            if not len(folded := hinges[near[excess > 0]]):
                return positions
            touched[folded] = True
            members, corners = np.unique(folded if turn < UNFOLDING_ROUNDS else np.vstack([solid, folded]), False, True)
            corners, loose = corners.reshape(-1, 4), region.loose[members, None]
            if turn < UNFOLDING_ROUNDS:
                angles = np.minimum(excess[excess > 0] + OVERSHOOT, MOST_SWING)
                positions[members] += loose * swing(positions[members], corners, angles)
                if (
                    turn % 2 == 0
                    and len(some := np.flatnonzero(touched & region.loose))
                    and turn < UNFOLDING_ROUNDS - 4
                ):
                    positions[some] = self._evened(positions, some)
                continue
            # Each place moves as one, with its landmark if it has one.
            solid, places = (
                members[corners],
                topology.components(corners[:, :3].ravel(), corners[:, 1:].ravel(), len(members)),
            )
            says = np.where(loose[:, 0], 1, 1e6)
            moves = mean_by(places, positions[members] - self.positions[members], says, places.max() + 1)
            positions[members] = self.positions[members] + region.free[members, None] * moves[places]
        return None

    def _evened(self, positions: Array, some: Array) -> Array:
        """Where these vertices would be had they moved as their neighbours have, since the live fit began."""
        links = self.source.paths[some]
        moves = rows(positions, links.indices) - rows(self.began, links.indices)
        return self.began[some] + np.add.reduceat(moves, links.indptr[:-1]) / np.diff(links.indptr)[:, None]


def _within(region: Region, constraints: Constraints) -> Constraints:
    """On the region's free members, and as much stronger as its edges are stiffer."""
    points = constraints.points if constraints.which is None else constraints.points.subset(constraints.which)
    slots = region.slots[region.nodes.labels[points.corners]]
    inside = (slots >= 0) & (slots < region.count)
    slots = slots * inside
    boosts = region.boosts[slots].max(axis=1)
    planes = None if constraints.plane_weights is None else boosts * constraints.plane_weights
    return Constraints(
        Embedding(slots, points.weights * inside),
        constraints.goals,
        boosts * constraints.point_weights,
        constraints.normals,
        planes,
    )
