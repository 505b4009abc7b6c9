"""The paper's rigid and ARAP methods, at full resolution.

With x the source as the rigid motion has moved it so far, and e_ik its edges as the local rotations
have turned them so far, each iteration minimises

    data terms (w1, w4)  +  w2 sum |x_i + r x x_i + t - z_i|^2                       section 1
                         +  w3 sum sum |e_ik + r_i x e_ik - (z_k - z_i)|^2           section 2
                         +  damping (|r|^2 + sum |r_i|^2)

over (r, t, z), or (r, t, r_i, z) for ARAP. For any z the best r, t and r_i follow from small systems of their own.
So they are eliminated, and conjugate gradients solve for z alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...mesh.arrays import TINY, Array, apply, dot, rows
from ...mesh.rotations import Similarity, exponential, nearest_rotation, skew
from ...mesh.solving.conjugate_gradients import conjugate_gradients
from ...mesh.solving.laplacian import Laplacian, Solve, factorised
from ...settings import Settings
from ...work import Work
from ..constraints import SYMMETRIC, Constraints
from ..prepare.source import Source
from ..steps import Step
from .shape import Shape, Solution

REGULAR = 1e-10  # Of the largest weight. It holds still what the energy leaves free, such as a plane's sliding.
MOST_SOLVER_STEPS = 400
# The share of the residual at which the system counts as solved. The next iteration takes up the rest.
PRECISION = 1e-2
REUSES = 10  # Iterations for which one factorisation serves as the preconditioner.

Arap = tuple[Array, Array, Array]  # The directed pairs (i, k), their edges e_ik, and their weights w3.


class PaperSystem:
    """One iteration's energy. Positions z are (N, 3)."""

    def __init__(
        self, moved: Array, constraints: list[Constraints], w2: float, damping: float, arap: Arap | None
    ) -> None:
        count = len(moved)
        self._moved, self._w2, self._constraints = moved, w2, constraints
        self._motion = np.concatenate([-skew(moved), np.broadcast_to(np.eye(3), (count, 3, 3))], axis=2).reshape(-1, 6)
        self._motion_inverse = w2 * np.linalg.pinv(
            w2 * self._motion.T @ self._motion + damping * np.diag([1, 1, 1, 0, 0, 0])
        )
        pairs, edges, weights = arap or (np.zeros((0, 2), int), np.zeros((0, 3)), np.zeros(0))
        self._laplacian, self._edges = Laplacian(pairs, count, weights), edges
        # Row a N + i sums w e_ik[a] (z_k - z_i). The antisymmetric part of those moments is the torque on r_i.
        places = (pairs[:, :1] + count * np.arange(3)).ravel(), np.arange(len(pairs)).repeat(3)
        gather = sparse.csr_matrix(((weights[:, None] * edges).ravel(), places), (3 * count, len(pairs)))
        self._moments = gather @ self._laplacian.differences
        spreads = (gather @ edges).reshape(3, count, 3).transpose(1, 0, 2)
        sizes = np.trace(spreads, axis1=1, axis2=2)[:, None, None]
        self._turn_inverses = np.linalg.inv((sizes * (1 + REGULAR) + damping + TINY) * np.eye(3) - spreads)
        self._held = (
            w2
            + sum(term.blend(count).T @ term.hessians()[:, SYMMETRIC.diagonal()].mean(axis=1) for term in constraints)
            + np.zeros(count)
        )
        self._regular = REGULAR * (self._held + self._laplacian.matrix.diagonal()).max()

    def motion(self, positions: Array) -> Array:
        """The best (r, t), (6,)."""
        return self._motion_inverse @ ((positions - self._moved).ravel() @ self._motion)

    def turns(self, positions: Array) -> Array:
        """The best r_i, (N, 3)."""
        x, y, z = (self._moments @ positions).reshape(3, -1, 3)
        return apply(self._turn_inverses, np.column_stack([y[:, 2] - z[:, 1], z[:, 0] - x[:, 2], x[:, 1] - y[:, 0]]))

    def preconditioner(self) -> Solve:
        """The mean of the three axes' matrices, without the turns."""
        return factorised(self._laplacian.matrix + sparse.diags(self._held + self._regular))

    def _times(self, change: Array) -> Array:
        """Half the Hessian, times a `change` of z."""
        rigid = self._motion @ (self._motion_inverse @ (change.ravel() @ self._motion))
        turning = self._moments.T @ skew(self.turns(change)).transpose(2, 0, 1).reshape(-1, 3)
        effect = (self._w2 + self._regular) * change - self._w2 * rigid.reshape(-1, 3)
        effect += self._laplacian.matrix @ change - turning
        for term in self._constraints:
            blend = term.blend(len(change))
            effect += blend.T @ term.forces(blend @ change)
        return effect

    def solve(self, guess: Array, precondition: Solve, precision: float = PRECISION) -> Work[Array]:
        """The best z. Where the energy leaves a direction free, it stays at the `guess`."""
        rigid = self._moved + (self._motion @ self.motion(np.zeros_like(guess))).reshape(-1, 3)
        right = self._w2 * rigid + self._laplacian.divergence @ self._edges + self._regular * guess - self._times(guess)
        for term in self._constraints:
            right += term.blend(len(guess)).T @ term.forces(term.goals)
        return guess + (yield from conjugate_gradients(self._times, precondition, right, MOST_SOLVER_STEPS, precision))


@dataclass(frozen=True, eq=False)
class Paper(Shape):
    """The ARAP method shows z. The rigid one shows the source under the rigid motion, and matches from there."""

    source: Source
    bends: bool
    motion: Similarity
    local_rotations: Array
    positions: Array
    preconditioner: Solve | None = None
    uses: int = 0  # Of that.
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
        rest_edges, w3 = (
            rest[pairs[:, 1]] - rest[pairs[:, 0]],
            settings.arap_weight * source.painted.stiffness[pairs[:, 0]],
        )
        arap = (pairs, apply(self.gradients(pairs[:, 0]), rest_edges), w3) if self.bends else None
        at_blends = [
            replace(constraint, goals=constraint.goals - self.arms(constraint.points)) for constraint in constraints
        ]
        system = PaperSystem(self.motion(rest), at_blends, settings.rigid_weight, settings.damping, arap)
        yield
        precondition = self.preconditioner if self.preconditioner and self.uses % REUSES else system.preconditioner()
        positions = yield from system.solve(self.positions, precondition)
        turn, shift = np.split(system.motion(positions), 2)
        motion = Similarity(1.0, exponential(turn), shift) @ self.motion
        turns = exponential(system.turns(positions) if self.bends else turn) @ self.local_rotations
        shape = Paper(source, self.bends, motion, turns, positions, precondition, self.uses + 1)
        energy = {"rigid": settings.rigid_weight * float(((motion(rest) - shape.positions) ** 2).sum())}
        if self.bends:
            now = shape.positions[pairs[:, 1]] - shape.positions[pairs[:, 0]]
            strain = apply(shape.gradients(pairs[:, 0]), rest_edges) - now
            energy["arap"] = float(dot(w3, dot(strain, strain)))
        return shape, energy
