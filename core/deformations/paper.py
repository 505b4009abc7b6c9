"""The paper's rigid and ARAP methods, at full resolution.

With x the source as the rigid motion has moved it so far, and e_ik its edges as the local rotations
have turned them so far, each iteration minimises

    data terms (w1, w4)  +  w2 sum |x_i + r x x_i + t - z_i|^2                       section 1
                         +  w3 sum sum |e_ik + r_i x e_ik - (z_k - z_i)|^2           section 2
                         +  damping (|r|^2 + sum |r_i|^2)

over (r, t, z), or (r, t, r_i, z) for ARAP, in that order.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ..constraints import SYMMETRIC, Constraints
from ..geometry import mesh
from ..geometry.arrays import Array, apply, dot, rows
from ..geometry.conjugate_gradients import conjugate_gradients
from ..geometry.rotations import Similarity, exponential, nearest_rotation, skew
from ..prepare.source import Source
from ..settings import Settings
from ..steps import Step
from ..work import Work
from .shape import Shape, Solution

REGULAR = 1e-10  # Of the largest weight. It holds still what the energy leaves free, such as a plane's sliding.
MOST_SOLVER_STEPS = 400
PRECISION = 1e-7  # The share of the residual at which the system counts as solved.

Arap = tuple[Array, Array, Array]  # The directed pairs (i, k), their edges e_ik, and their weights w3.


def _block_rows(blocks: Array, columns: Array, count: int) -> sparse.bsr_matrix:
    """A matrix of 3x3 blocks, one in each block row, in the given block column."""
    return sparse.bsr_matrix((blocks, columns, np.arange(len(blocks) + 1)), shape=(3 * len(blocks), 3 * count))


def assemble(
    moved: Array, constraints: list[Constraints], w2: float, damping: float, arap: Arap | None = None
) -> Work[tuple[sparse.csr_matrix, Array]]:
    """The symmetric system H u = b of 6 + 3N unknowns, or with `arap` of 6 + 6N.

    Each term is written as |J u - c|^2, and adds J^T J and J^T c. Since r x a = -[a]x r, a rotation's block in J
    is -[a]x.
    """
    count = len(moved)
    local = 3 * count if arap else 0
    motion = np.concatenate([-skew(moved), np.broadcast_to(np.eye(3), (count, 3, 3))], axis=2).reshape(-1, 6)
    jacobian = sparse.hstack([motion, sparse.csr_matrix((3 * count, local)), -sparse.identity(3 * count)]).tocsr()
    matrix, right = w2 * (jacobian.T @ jacobian), w2 * (jacobian.T @ -moved.ravel())
    yield
    if arap:
        pairs, edges, weights = arap
        differences = sparse.kron(mesh.corner_matrix(pairs, count, np.array([1.0, -1.0])), np.eye(3))
        turning = _block_rows(-skew(edges), pairs[:, 0], count)
        jacobian = sparse.hstack([sparse.csr_matrix((edges.size, 6)), turning, differences]).tocsr()
        yield
        weighted = jacobian.T @ sparse.diags(np.repeat(weights, 3))
        matrix, right = matrix + weighted @ jacobian, right + weighted @ -edges.ravel()
    yield
    data = sparse.csr_matrix((3 * count, 3 * count))
    for one in constraints:
        blend, number = sparse.kron(one.blend(count), np.eye(3), "csr"), len(one.goals)
        data += blend.T @ _block_rows(one.hessians()[:, SYMMETRIC], np.arange(number), number) @ blend
        right[6 + local :] += blend.T @ one.forces(one.goals).ravel()
    tikhonov = sparse.diags(damping * np.concatenate([np.ones(3), np.zeros(3), np.ones(local)]))
    return (matrix + sparse.block_diag([tikhonov, data])).tocsr(), right


def solve(matrix: sparse.csr_matrix, right: Array, guess: Array, count: int) -> Work[Array]:
    """Solve the system for `count` vertices. Where it leaves a direction free, stay at `guess`.

    A factorisation of the whole would take seconds, without a pause. So it is solved by conjugate gradients, with each
    rotation's own block, and for z the mean of its three axes' matrices, as the preconditioner.
    """
    right, first = right - matrix @ guess, len(right) - 3 * count
    matrix = (matrix + REGULAR * matrix.diagonal()[6:].max() * sparse.identity(len(right))).tocsr()
    scalar: sparse.csr_matrix = sum(matrix[first + axis :: 3, first + axis :: 3] for axis in range(3)) / 3
    order = csgraph.reverse_cuthill_mckee(scalar, symmetric_mode=True)  # Or SuperLU's ordering may never finish.
    yield
    factors = linalg.splu(scalar[order][:, order].tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    whole, turning = (
        np.linalg.inv(matrix[:6, :6].toarray()),
        matrix[6:first, 6:first].tobsr((3, 3)) if first > 6 else None,
    )
    blocks = np.zeros((0, 3, 3)) if turning is None else np.linalg.inv(turning.data)

    def precondition(residual: Array) -> Array:
        positions = np.empty((count, 3))
        positions[order] = factors.solve(residual[first:].reshape(-1, 3)[order])
        turns = apply(blocks, residual[6:first].reshape(-1, 3))
        return np.concatenate([whole @ residual[:6], turns.ravel(), positions.ravel()])

    return guess + (yield from conjugate_gradients(matrix.dot, precondition, right, MOST_SOLVER_STEPS, PRECISION))


@dataclass(frozen=True, eq=False)
class Paper(Shape):
    """The ARAP method shows z. The rigid one shows the source under the rigid motion, and matches from there."""

    source: Source
    bends: bool
    motion: Similarity
    local_rotations: Array
    positions: Array
    settles_at = 1e-5

    @staticmethod
    def following(shape: Shape, bends: bool) -> Paper:
        turns = nearest_rotation(shape.gradients(np.arange(len(shape.vertices))))
        return Paper(shape.source, bends, Similarity(), turns, shape.vertices)

    @cached_property
    def vertices(self) -> Array:
        return self.positions if self.bends else self.motion(self.source.vertices)

    def gradients(self, vertices: Array) -> Array:
        return rows(self.local_rotations, vertices)

    def solved(self, constraints: list[Constraints], gaps: list[Array], step: Step, settings: Settings) -> Solution:
        source, rest = self.source, self.source.vertices
        edges = np.concatenate([source.edges, source.bridges])
        pairs = np.concatenate([edges, edges[:, ::-1]])
        rest_edges, w3 = rest[pairs[:, 1]] - rest[pairs[:, 0]], settings.arap_weight * source.stiffness[pairs[:, 0]]
        arap = (pairs, apply(self.gradients(pairs[:, 0]), rest_edges), w3) if self.bends else None
        at_blends = [replace(one, goals=one.goals - self.arms(one.points)) for one in constraints]
        matrix, right = yield from assemble(self.motion(rest), at_blends, settings.rigid_weight, settings.damping, arap)
        guess = np.concatenate([np.zeros(len(right) - rest.size), self.positions.ravel()])
        unknowns = yield from solve(matrix, right, guess, len(rest))

        motion = Similarity(1.0, exponential(unknowns[:3]), unknowns[3:6]) @ self.motion
        turns = exponential(unknowns[6 : -rest.size].reshape(-1, 3) if self.bends else unknowns[:3])
        shape = Paper(source, self.bends, motion, turns @ self.local_rotations, unknowns[-rest.size :].reshape(-1, 3))
        energy = {"rigid": settings.rigid_weight * float(((motion(rest) - shape.positions) ** 2).sum())}
        if self.bends:
            now = shape.positions[pairs[:, 1]] - shape.positions[pairs[:, 0]]
            strain = apply(shape.gradients(pairs[:, 0]), rest_edges) - now
            energy["arap"] = float(dot(w3, dot(strain, strain)))
        return shape, energy
