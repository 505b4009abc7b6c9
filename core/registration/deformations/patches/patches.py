"""Patches of the skin, each of which moves by its own affine map."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ....mesh.analysis.sliding import nearest_move
from ....mesh.arrays import Array, apply, length, mean_by, rows, unit
from ....mesh.rotations import cofactors, exponential
from ....mesh.topology import corner_matrix, summing_matrix
from ....settings import Settings
from ...constraints import SYMMETRIC, Constraints, Embedding
from ...prepare.source import Source
from ...steps import Step
from ..shape import Shape, Solution
from ..sliding import unresisted
from .banded import BandSolver
from .graph import PatchGraph
from .shape_keys import JointSystem
from .stiffness import add_stiffness

UPPER_4 = np.triu_indices(4)
SYMMETRIC_4 = np.array([[0, 1, 2, 3], [1, 4, 5, 6], [2, 5, 7, 8], [3, 6, 8, 9]])


@dataclass(frozen=True, eq=False)
class Patches(Shape):
    source: Source
    graph: PatchGraph
    maps: Array  # (K, 3, 4): each is [A | p], which takes a rest point x to A (x - centre) + p.
    solver: BandSolver | None = None  # With a factorisation that may serve again.
    detail: Array | None = None  # What single vertices had added to these patches, in the frame before.
    settles_at = 1e-3

    @staticmethod
    def following(shape: Shape, count: int) -> Patches:
        """About `count` patches that give nearly this shape."""
        source, graph = shape.source, shape.source.unmixed.derived(PatchGraph, count)
        if isinstance(shape, Patches) and shape.graph is graph:
            return shape
        if isinstance(shape, Patches):
            maps = shape._blended(graph.seeds)
            maps[:, :, 3] += apply(maps[:, :, :3], graph.centres)
        else:
            centres = mean_by(graph.labels, shape.vertices, source.importance, graph.count)
            maps = np.concatenate([shape.gradients(graph.seeds), centres[:, :, None]], axis=2)
            middles = mean_by(graph.labels, source.vertices, source.importance, graph.count)  # Shape keys move them.
            maps[:, :, 3] += apply(maps[:, :, :3], graph.centres - middles)
        return Patches(source, graph, maps)

    def _blended(self, vertices: Array | None = None) -> Array:
        """Per vertex, the blend of the maps, each written as x -> A x + b."""
        plain = self.maps.copy()
        plain[:, :, 3] -= apply(self.maps[:, :, :3], self.graph.centres)
        blend = self.graph.whole_blend if vertices is None else self.graph.blend(vertices)
        return (blend @ plain.reshape(-1, 12)).reshape(-1, 3, 4)

    @cached_property
    def vertices(self) -> Array:
        blended = self._blended()
        return apply(blended[:, :, :3], self.source.vertices) + blended[:, :, 3]

    def gradients(self, vertices: Array) -> Array:
        many = len(vertices) > len(self.graph.labels) / 4
        return (rows(self._blended(), vertices) if many else self._blended(vertices))[:, :, :3]

    def _arms_of(self, points: Embedding) -> tuple[Array, sparse.csr_matrix, sparse.csc_matrix]:
        """Each point moves with one patch. Its patch; the matrix that gives it; and the one that sums its products."""
        if points.cache.get(self.graph, [None])[0] is not self.source.mix:
            graph, labels = self.graph, self.graph.labels[points.anchors]
            arms = graph.arms(self.source.rest_of(points), labels)
            spread = (
                corner_matrix(
                    labels[:, None] * array.shape[1] + np.arange(array.shape[1]), graph.count * array.shape[1], array
                )
                for array in (arms, arms[:, UPPER_4[0]] * arms[:, UPPER_4[1]])
            )
            points.cache[graph] = self.source.mix, labels, next(spread), next(spread).T
        return points.cache[self.graph][1:]

    def places(self, points: Embedding) -> Array:
        return self._arms_of(points)[1] @ self.maps.transpose(0, 2, 1).reshape(-1, 3)

    def turned(self, points: Embedding, normals: Array) -> Array:
        return unit(apply(rows(cofactors(self.maps[:, :, :3]), self._arms_of(points)[0]), normals))

    def ahead(self, earlier: Shape | None, share: float) -> Patches:
        if not isinstance(earlier, Patches) or earlier.graph is not self.graph:
            return self
        return replace(self, maps=self.maps + share * (self.maps - earlier.maps))

    def is_near(self, other: Shape) -> bool:
        moves = length(self.maps[:, :, 3] - Patches.following(other, self.graph.wanted).maps[:, :, 3])
        return bool(np.average(moves, weights=self.graph.areas) < self.settles_at)

    def solved(self, constraints: list[Constraints], gaps: list[Array], step: Step, settings: Settings) -> Solution:
        """One Gauss-Newton step."""
        graph, maps = self.graph, self.maps
        sums, forces = np.zeros((graph.count * 10, 6)), np.zeros((graph.count * 4, 3))
        joint = JointSystem(self.source, graph.count) if step.mixes and self.source.keys else None
        for constraint, gap in zip(constraints, gaps, strict=True):
            labels, arms, products = self._arms_of(constraint.points)
            entries, pulls = constraint.hessians(), constraint.forces(gap)
            if constraint.which is not None:
                gather = summing_matrix(constraint.which, len(constraint.points))
                entries, pulls = gather @ entries, gather @ pulls
            sums, forces = sums + products @ entries, forces + arms.T @ pulls
            if joint:
                joint.add(constraint.points, rows(maps[:, :, :3], labels), arms, entries, pulls)
        hessians = sums.reshape(-1, 10, 6)[:, SYMMETRIC_4[None, :, None, :], SYMMETRIC[:, None, :, None]]
        gradients = forces.reshape(-1, 4, 3).transpose(0, 2, 1).copy()
        seams, energy = add_stiffness(graph, maps, step, settings, hessians, gradients)
        yield
        if joint:
            solve = partial(BandSolver(graph).solve_many, hessians.reshape(-1, 12, 12), seams)
            change, weights = joint.solve(solve, gradients.ravel())
            return Patches(self.source.mixed(weights), graph, maps - change.reshape(-1, 3, 4)), energy
        change, solver = (self.solver or BandSolver(graph)).solve(
            hessians.reshape(-1, 12, 12), seams, gradients.ravel()
        )
        maps = maps - change.reshape(-1, 3, 4)

        if (sliding := unresisted(constraints)).any():
            centres = self.maps[:, :, 3]
            slide = sliding @ nearest_move(centres, maps[:, :, 3] - centres, graph.areas)
            maps = exponential(-slide[None, :3]) @ maps
            maps[:, :, 3] -= slide[3:]
        return replace(self, maps=maps, solver=solver), energy
