"""A Gaussian model of the shapes that one mesh takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..mesh.arrays import TINY, Array
from ..mesh.rotations import Similarity, best_similarity
from .procrustes import principal_components, superimpose

ALIGNMENTS = 8  # Rounds in which the model's place and its coefficients are solved for in turn.
INDEPENDENT = 200  # The most observations that a surface counts for, since neighbours err alike.


@dataclass(frozen=True, eq=False)
class Posterior:
    """The likeliest shape, given what was measured, and in its coordinates."""

    coefficients: Array  # (K,), in standard deviations.
    positions: Array  # (N, 3)
    deviations: Array  # (N,): the root mean square distance of each vertex from there.


class ShapeModel:
    """shape = mean + sum c_k deviation_k mode_k,  where each coefficient c_k is standard normal.

    `mean` is (N, 3), `modes` (K, N, 3) and `deviations` (K,). The modes are called PC1, PC2 and so on, unless named.
    """

    def __init__(self, mean: ArrayLike, modes: ArrayLike, deviations: ArrayLike, names: Sequence[str] = ()) -> None:
        self.mean, self.modes, self.deviations = (np.asarray(array, float) for array in (mean, modes, deviations))
        self.names = tuple(names) or tuple(f"PC{number + 1}" for number in range(self.deviations.size))
        count = len(self.names)
        if (
            self.mean.shape[1:] != (3,)
            or self.modes.shape != (count, *self.mean.shape)
            or self.deviations.shape != (count,)
        ):
            raise InputError(
                f"The model's mean, modes and deviations have shapes {self.mean.shape}, {self.modes.shape} and "
                f"{self.deviations.shape}. Pass (N, 3), (K, N, 3) and (K,)."
            )
        if not all(np.isfinite(array).all() for array in (self.mean, self.modes, self.deviations)):
            raise InputError("The model holds a NaN or infinite value. Remove or repair it.")

    @staticmethod
    def of(shapes: ArrayLike, most: int | None = None) -> "ShapeModel":
        """From `shapes`, (S, N, 3), whose vertices correspond: their principal components, at their mean size."""
        found = superimpose(np.asarray(shapes, float))
        components, size = principal_components(found.coordinates, most=most), found.sizes.mean()
        modes = components.offsets / components.deviations[:, None, None]
        return ShapeModel(size * found.coordinates.mean(axis=0), modes, size * components.deviations)

    @property
    def offsets(self) -> Array:
        """(K, N, 3): each mode at one standard deviation."""
        return self.modes * self.deviations[:, None, None]

    def shape(self, coefficients: ArrayLike) -> Array:
        return self.mean + np.tensordot(np.asarray(coefficients) * self.deviations, self.modes, 1)

    def posterior(self, positions: Array, weights: Array, noise: float, mirrored: bool = False) -> Posterior:
        """Given `positions`, (N, 3) in any place and size, each counting by its weight, (N,), from 0 to 1.

        `noise` is how far off a measured position may be, in their units.
        """
        known = np.flatnonzero(weights)
        shares, offsets = weights[known] * min(1, INDEPENDENT / (weights.sum() + TINY)), self.offsets
        basis = offsets[:, known].reshape(len(offsets), -1)
        products, coefficients = (basis * shares.repeat(3)) @ basis.T, np.zeros(len(offsets))
        frame, covariance = Similarity(), np.eye(len(offsets))
        for _ in range(ALIGNMENTS if len(known) else 0):
            frame = best_similarity(self.shape(coefficients)[known], positions[known], shares, mirrored=mirrored)
            variance, gaps = (noise / frame.scale) ** 2, frame.inverse()(positions[known]) - self.mean[known]
            covariance = np.linalg.inv(np.eye(len(offsets)) + products / variance)
            coefficients = covariance @ (basis @ (shares[:, None] * gaps).ravel()) / variance
        spread = np.tensordot(np.linalg.cholesky(covariance).T, offsets, 1)
        return Posterior(
            coefficients, frame(self.shape(coefficients)), frame.scale * np.sqrt((spread**2).sum(axis=(0, 2)))
        )
