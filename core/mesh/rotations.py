"""Rotations and similarities. Nothing here mirrors unless it is asked to."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from .arrays import TINY, Array, cross, dot, rows

AXIS_TURNS = Rotation.create_group("O").as_matrix()  # Each way to lay principal axes on principal axes.
EVEN_TURNS = Rotation.create_group("I").as_matrix()  # Sixty, of which one is within 45 degrees of any turn.
MANY = 50  # From this many matrices on, a few steps over all of them beat an SVD of each.
NEWTON_STEPS = 4  # Enough for a matrix that stretches one way twice as much as another.
# In a flattened 3x3 matrix, the entries a, b, c and d from which each cofactor is a b - c d.
MINORS = np.array([np.roll(np.arange(9).reshape(3, 3), by, (0, 1)).ravel() for by in ((2, 2), (1, 1), (2, 1), (1, 2))])


def skew(vectors: Array) -> Array:
    """[v]x for each row: the matrix with [v]x a = v x a."""
    matrices = np.zeros((*vectors.shape, 3))
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        matrices[..., k, j], matrices[..., j, k] = vectors[..., i], -vectors[..., i]
    return matrices


def exponential(vectors: Array) -> Array:
    """exp([r]x): the true rotation that the linearised I + [r]x stands for."""
    return Rotation.from_rotvec(vectors).as_matrix()


def nearest_rotation(matrices: Array) -> Array:
    """The rotation R that minimises |R - M| for each 3x3 matrix M."""
    if matrices.ndim != 3 or len(matrices) < MANY:
        return _by_svd(matrices)
    turns, found = _by_newton(matrices)
    turns[~found] = _by_svd(matrices[~found])
    return turns


def nearest_similarity(matrices: Array) -> Array:
    """The scaled rotation s R that is nearest to each of the `matrices`, (N, 3, 3)."""
    turns = nearest_rotation(matrices)
    return turns * ((turns * matrices).sum(axis=(1, 2), keepdims=True) / 3)


def _by_svd(matrices: Array) -> Array:
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def _by_newton(matrices: Array) -> tuple[Array, Array]:
    """Averages each matrix with its inverse transpose. Also says where that worked: not on flat or mirroring ones."""
    entries = np.ascontiguousarray(matrices.reshape(-1, 9).T)
    with np.errstate(all="ignore"):
        for _ in range(NEWTON_STEPS):
            a, b, c, d = rows(entries, MINORS)
            minors = a * b - c * d
            sizes = np.cbrt(np.einsum("ij,ij->j", entries[:3], minors[:3]))
            sizes[sizes <= 0] = np.nan
            entries = (entries + minors / sizes) / (2 * sizes)
        found = np.abs(np.einsum("ij,ij->j", entries, entries) - 3) < 1e-10
    return np.ascontiguousarray(entries.T).reshape(-1, 3, 3), found


def cofactors(matrices: Array) -> Array:
    """The matrices that carry normals when `matrices` carry points."""
    return cross(matrices[..., [1, 2, 0], :], matrices[..., [2, 0, 1], :])


@dataclass(frozen=True, eq=False)
class Similarity:
    """x -> scale * rotation x + shift."""

    scale: float = 1.0
    rotation: Array = field(default_factory=lambda: np.eye(3))
    shift: Array = field(default_factory=lambda: np.zeros(3))

    def __call__(self, points: Array) -> Array:
        return points @ (self.scale * self.rotation.T) + self.shift

    def __matmul__(self, first: Similarity) -> Similarity:
        return Similarity(self.scale * first.scale, self.rotation @ first.rotation, self(first.shift))

    @property
    def mirrors(self) -> bool:
        return bool(np.linalg.det(self.rotation) < 0)

    @property
    def matrix(self) -> Array:
        return np.vstack([np.column_stack([self.scale * self.rotation, self.shift]), (0, 0, 0, 1)])

    def turn(self, directions: Array) -> Array:
        return directions @ self.rotation.T

    def inverse(self) -> Similarity:
        return Similarity(1 / self.scale, self.rotation.T, -self.shift @ self.rotation / self.scale)


def best_similarity(
    points: Array, goals: Array, weights: Array | None = None, scale: float | None = None, mirrored: bool = False
) -> Similarity:
    """Minimise sum w |S(point) - goal|^2 over rotation and shift.

    Unless given, the scale is the ratio of the two spreads, which poor matches do not shrink.
    """
    shares = np.full(len(points), 1 / len(points)) if weights is None else weights / weights.sum()
    centre, goal_centre = shares @ points, shares @ goals
    arms, goal_arms = points - centre, goals - goal_centre
    sign = -1 if mirrored else 1
    rotation = sign * nearest_rotation(sign * (goal_arms.T * shares) @ arms)
    if scale is None:
        scale = float(np.sqrt((shares @ dot(goal_arms, goal_arms) + TINY) / (shares @ dot(arms, arms) + TINY)))
    return Similarity(scale, rotation, goal_centre - scale * rotation @ centre)


def own_frame(points: Array, areas: Array) -> Similarity:
    """World from a frame that moves with the surface: centred, of area one, along its principal axes."""
    shares = areas / areas.sum()
    centre = shares @ points
    size = float(np.sqrt(areas.sum()))
    arms = (points - centre) / size
    axes = np.linalg.eigh((arms.T * shares) @ arms)[1]
    along = arms @ axes
    lopsidedness = shares @ (along * along * along)
    axes *= np.where(lopsidedness < 0, -1, 1)
    axes[:, np.abs(lopsidedness).argmin()] *= np.sign(np.linalg.det(axes))
    return Similarity(size, axes, centre)
