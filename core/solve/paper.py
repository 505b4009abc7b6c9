"""The paper's rigid and ARAP methods, at full resolution.

With x the source as the rigid motion has moved it so far, and e_ik its edges as the local rotations
have turned them so far, each iteration minimises

    data terms (w1, w4)  +  w2 sum |x_i + r x x_i + t - z_i|^2                       section 1
                         +  w3 sum sum |e_ik + r_i x e_ik - (z_k - z_i)|^2           section 2
                         +  damping (|r|^2 + sum |r_i|^2)

over (r, t, z), or (r, t, r_i, z) for ARAP, in that order.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ..geometry import mesh
from ..geometry.arrays import Array, apply, dot, length, rows
from ..geometry.rotations import Similarity, exponential, skew
from ..prepare.landmarks import Pairs
from ..prepare.source import Source
from ..prepare.target import Placed
from ..settings import Settings
from .step import Step
from .terms import SYMMETRIC, Pulls

LANDMARK_WEIGHT = 100.0  # Against 1 for a vertex's match.
PIN_WEIGHT = 1000.0  # Against 1 for a vertex's match.
CANDIDATES = 4  # Faces from which to seek each closest point.
INERTIA = 1e-10  # Of the largest weight. It holds still what the energy leaves free, such as a plane's sliding.
SETTLED = 1e-5  # Of the source's size: the mean motion of an iteration that has converged.


def _block_rows(blocks: Array, columns: Array, count: int) -> sparse.bsr_matrix:
    """A matrix of 3x3 blocks, one in each block row, in the given block column."""
    return sparse.bsr_matrix((blocks, columns, np.arange(len(blocks) + 1)), shape=(3 * len(blocks), 3 * count))


def assemble(
    moved: Array,
    pulls: list[Pulls],
    rigid_weight: float,
    damping: float,
    arap: tuple[Array, Array, Array] | None = None,
) -> tuple[sparse.csr_matrix, Array]:
    """The symmetric system H u = b of 6 + 3N unknowns, or with `arap` of 6 + 6N.

    `arap` holds the directed pairs (i, k), their edges e_ik, and their weights w3. Each term is written
    as |J u - c|^2, and adds J^T J and J^T c. Since r x a = -[a]x r, a rotation's block in J is -[a]x.
    """
    count = len(moved)
    local = 3 * count if arap else 0

    motion = np.concatenate([-skew(moved), np.broadcast_to(np.eye(3), (count, 3, 3))], axis=2).reshape(-1, 6)
    jacobian = sparse.hstack([motion, sparse.csr_matrix((3 * count, local)), -sparse.identity(3 * count)]).tocsr()
    matrix, right = rigid_weight * (jacobian.T @ jacobian), rigid_weight * (jacobian.T @ -moved.ravel())

    if arap:
        pairs, edges, weights = arap
        differences = sparse.kron(mesh.corner_matrix(pairs, count, np.array([1.0, -1.0])), np.eye(3))
        turning = _block_rows(-skew(edges), pairs[:, 0], count)
        jacobian = sparse.hstack([sparse.csr_matrix((edges.size, 6)), turning, differences]).tocsr()
        weighted = jacobian.T @ sparse.diags(np.repeat(weights, 3))
        matrix, right = matrix + weighted @ jacobian, right + weighted @ -edges.ravel()

    entries, forces = np.zeros((count, 6)), np.zeros((count, 3))
    for term in pulls:
        hessian, gradient = term.linearise(np.zeros_like(moved))
        entries, forces = entries + hessian, forces + gradient
    tikhonov = sparse.diags(damping * np.concatenate([np.ones(3), np.zeros(3), np.ones(local)]))
    matrix = matrix + sparse.block_diag([tikhonov, _block_rows(entries[:, SYMMETRIC], np.arange(count), count)])
    right[6 + local :] -= forces.ravel()
    return matrix.tocsr(), right


def solve(matrix: sparse.csr_matrix, right: Array, guess: Array) -> Array:
    """Solve the system. Where it leaves a direction free, stay at `guess`."""
    right = right - matrix @ guess
    matrix = (matrix + INERTIA * matrix.diagonal()[6:].max() * sparse.identity(len(right))).tocsr()
    # The six dense rows of the rigid motion are eliminated last, and the rest renumbered: either would
    # otherwise slow SuperLU's ordering down by orders of magnitude.
    order = 6 + csgraph.reverse_cuthill_mckee(matrix[6:, 6:], symmetric_mode=True)
    body, border = matrix[order][:, order].tocsc(), matrix[:6].toarray()
    factors = linalg.splu(body, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    solved = factors.solve(np.column_stack([border[:, order].T, right[order]]))
    reduced = border[:, order] @ solved
    change = np.empty(len(right))
    change[:6] = np.linalg.lstsq(border[:, :6] - reduced[:, :6], right[:6] - reduced[:, 6], rcond=1e-12)[0]
    change[order] = solved[:, 6] - solved[:, :6] @ change[:6]
    return guess + change


def fit_by_paper(source: Source, target: Placed, landmarks: Pairs, settings: Settings) -> Iterator[Step]:
    """The ARAP method yields z. The rigid one yields the source under the rigid motion, and matches from there."""
    rest, count = source.vertices, len(source.vertices)
    edges = np.concatenate([source.edges, source.bridges])
    pairs = np.concatenate([edges, edges[:, ::-1]])
    rest_edges = rest[pairs[:, 1]] - rest[pairs[:, 0]]
    edge_weights = settings.arap_weight * source.stiffness[pairs[:, 0]]
    goals = target.target_from_source.inverse()(landmarks.goals)
    places = target.unmoved(source.world_from_own, rest)
    pins = Pulls.towards(np.arange(count), places, PIN_WEIGHT * source.hold)
    bends = settings.method == "arap"

    motion, local_rotations, positions, shown = Similarity(), np.tile(np.eye(3), (count, 1, 1)), rest, rest
    for _ in range(settings.iterations):
        found = target.closest(shown, candidates=CANDIDATES)
        trust = source.trust * found.trust
        matches = Pulls(
            pins.points, found.points, found.normals, settings.point_weight * trust, settings.plane_weight * trust
        )
        arms = apply(local_rotations[landmarks.anchors], landmarks.rest - rest[landmarks.anchors])
        marks = Pulls.towards(landmarks.anchors, goals - arms, LANDMARK_WEIGHT)
        arap = (pairs, apply(rows(local_rotations, pairs[:, 0]), rest_edges), edge_weights) if bends else None
        matrix, right = assemble(motion(rest), [matches, marks, pins], settings.rigid_weight, settings.damping, arap)
        unknowns = solve(matrix, right, np.concatenate([np.zeros(len(right) - rest.size), positions.ravel()]))

        motion = Similarity(1.0, exponential(unknowns[:3]), unknowns[3:6]) @ motion
        turns = unknowns[6 : -rest.size].reshape(-1, 3) if bends else unknowns[:3]
        local_rotations = exponential(turns) @ local_rotations
        positions = unknowns[-rest.size :].reshape(-1, 3)

        energy = dict(zip(("point", "plane"), matches.energies(positions), strict=True))
        energy["rigid"] = settings.rigid_weight * float(((motion(rest) - positions) ** 2).sum())
        if bends:
            strain = (
                apply(rows(local_rotations, pairs[:, 0]), rest_edges) - positions[pairs[:, 1]] + positions[pairs[:, 0]]
            )
            energy["arap"] = float(dot(edge_weights, dot(strain, strain)))
        if len(landmarks):
            energy["landmarks"] = marks.energies(positions)[0]
        before, shown = shown, positions if bends else motion(rest)
        settled = bool(length(shown - before).mean() < SETTLED)
        shape = partial(np.asarray, shown), partial(rows, local_rotations)
        yield Step(settings.method, energy, matches.distance(shown), *shape, settled)
        if settled:
            return
