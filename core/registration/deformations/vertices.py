"""Every vertex on its own, to take up the detail that patches are too coarse for.

Its stiffness is  sum over edges w |(z_k - z_i) - e_ik|^2,  the paper's ARAP term with e_ik as the patches turned
and stretched it. What is left to do is local, so a few conjugate-gradient steps solve for the positions.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...mesh.analysis.local_motion import local_similarities
from ...mesh.arrays import Array, apply, dot, rows
from ...mesh.solving.conjugate_gradients import conjugate_gradients
from ...mesh.solving.laplacian import Laplacian, edge_weights
from ...settings import Settings
from ..constraints import SYMMETRIC, UPPER, Constraints
from ..prepare.source import Source
from ..steps import Step
from .patches.patches import Patches
from .patches.stiffness import INERTIA
from .shape import Shape, Solution


class Edges(Laplacian):
    """The skin's edges, as matrices."""

    painted = True  # It depends on the regions.

    def __init__(self, source: Source) -> None:
        weights = edge_weights(source.vertices, source.edges, source.areas)
        weights *= np.minimum(*source.painted.stiffness[source.edges.T])
        super().__init__(source.edges, len(source.vertices), weights)
        self.rest, self.matrix = self.differences @ source.vertices, self.matrix.astype(np.float32)


@dataclass(frozen=True, eq=False)
class Vertices(Shape):
    source: Source
    positions: Array
    base: Shape | Array  # What gives the gradients: the shape that this refines, or the gradients themselves.
    edges: Array | None = None  # e_ik. None until a step needs them.

    @staticmethod
    def following(shape: Shape) -> Vertices:
        detail = shape.detail if isinstance(shape, Patches) and shape.detail is not None else 0
        base = replace(shape, solver=None, detail=None) if isinstance(shape, Patches) else shape
        if base is not shape:
            vars(base)["vertices"] = shape.vertices
        return Vertices(shape.source, shape.vertices + detail, base)

    @staticmethod
    def given(source: Source, positions: Array) -> Vertices:
        return Vertices(source, positions, local_similarities(source.vertices, positions, source.triangles))

    def on_patches(self, count: int) -> Patches:
        if isinstance(self.base, Patches) and self.base.graph.wanted == count:
            return replace(self.base, detail=self.positions - self.base.vertices)
        return Patches.following(self, count)

    @cached_property
    def vertices(self) -> Array:
        return self.positions

    def gradients(self, vertices: Array) -> Array:
        return self.base.gradients(vertices) if isinstance(self.base, Shape) else rows(self.base, vertices)

    def moved_to(self, positions: Array) -> Vertices:
        return replace(self, positions=positions)

    def ahead(self, earlier: Shape | None, share: float) -> Vertices:
        if not isinstance(earlier, Vertices):
            return self
        if earlier.base is self.base or not isinstance(self.base, Shape) or not isinstance(earlier.base, Shape):
            return self.moved_to(self.positions + share * (self.positions - earlier.positions))
        base = self.base.ahead(earlier.base, share)  # From one frame to the next, only the patches' motion repeats.
        return Vertices(self.source, self.positions + base.vertices - self.base.vertices, base)

    def _rest_edges(self, edges: Edges) -> Array:
        """The patches' own edges are smooth but do not quite meet; the blended shape's meet but are a little bumpy."""
        gradients = edges.means @ self.gradients(np.arange(len(self.positions))).reshape(-1, 9)
        blended = self.base.vertices if isinstance(self.base, Shape) else self.positions
        return (apply(gradients.reshape(-1, 3, 3), edges.rest) + edges.differences @ blended) / 2

    def solved(self, constraints: list[Constraints], gaps: list[Array], step: Step, settings: Settings) -> Solution:
        edges, count = self.source.derived(Edges), len(self.positions)
        yield
        rest = self._rest_edges(edges) if self.edges is None else self.edges
        strain = edges.differences @ self.positions - rest
        rest, strain = rest + step.creep * strain, (1 - step.creep) * strain
        gradient = step.stiffness * (edges.divergence @ strain)
        for constraint, gap in zip(constraints, gaps, strict=True):
            gradient += constraint.blend(count).T @ constraint.forces(gap)
        yield
        system = VertexSystem(step.stiffness * edges.matrix, constraints)
        change = yield from conjugate_gradients(system.times, system.precondition, single(gradient), step.solver_steps)
        energy = {"arap": step.stiffness * float(dot(edges.weights, dot(strain, strain))) / count}
        return replace(self, positions=self.positions - change.T, edges=rest), energy


def single(array: Array) -> Array:
    """One row per axis, in single precision: the solver's few steps are bound by memory, not by rounding."""
    return np.ascontiguousarray(array.T, np.float32)


def _along(blend: sparse.csr_matrix, directions: Array) -> sparse.csr_matrix:
    """Takes all x, then all y and all z, to each point's place along its own one of the `directions`, (3, K)."""
    points, count = blend.shape
    corners, shares = (part.reshape(points, -1).T for part in (blend.indices, blend.data))
    columns, values = (np.empty((points, 3, len(corners)), kind) for kind in (np.int32, np.float32))
    for axis, corner in np.ndindex(3, len(corners)):  # NumPy is slow to broadcast over such short rows.
        columns[:, axis, corner] = corners[corner] + axis * count
        values[:, axis, corner] = shares[corner] * directions[axis]
    return sparse.csr_matrix((values.ravel(), columns.ravel(), 3 * blend.indptr), (points, 3 * count))


class VertexSystem:
    """The Hessian of a stiffness that is the same for x, y and z, and of constraints.

    A point weight is lumped onto its vertices, which can only shorten a step.
    """

    def __init__(self, stiffness: sparse.csr_matrix, constraints: list[Constraints]) -> None:
        count = stiffness.shape[0]
        held, blocks, across = np.full(count, INERTIA), np.zeros((6, count)), []
        for constraint in constraints:
            blend = constraint.blend(count)
            held += blend.T @ constraint.point_weights
            if constraint.normals is None or constraint.plane_weights is None:
                continue
            scaled = np.ascontiguousarray(constraint.normals.T) * np.sqrt(constraint.plane_weights)
            across.append(_along(blend, scaled))
            squares = sparse.csc_matrix((blend.data**2, blend.indices, blend.indptr), blend.shape[::-1])
            for block, row, column in zip(blocks, *UPPER, strict=True):
                block += squares @ (scaled[row] * scaled[column])
        self.shared = (stiffness + sparse.diags(held)).astype(np.float32)
        self.across = [(matrix, matrix.T) for matrix in across]
        blocks[SYMMETRIC.diagonal()] += self.shared.diagonal()
        a, b, c, d, e, f = blocks
        minors = np.array([d * f - e * e, c * e - b * f, b * e - c * d, a * f - c * c, b * c - a * e, a * d - b * b])
        self._inverses = (minors / (a * minors[0] + b * minors[1] + c * minors[2])).astype(np.float32)[SYMMETRIC]

    def times(self, direction: Array) -> Array:
        effect = np.array([self.shared @ axis for axis in direction])
        for matrix, transposed in self.across:
            effect += (transposed @ (matrix @ direction.ravel())).reshape(3, -1)
        return effect

    def precondition(self, residual: Array) -> Array:
        """By each vertex's own 3x3 block."""
        return np.einsum("ijn,jn->in", self._inverses, residual)
