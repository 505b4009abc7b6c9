"""Shape statistics: generalised Procrustes analysis, and the principal components of what it leaves.

Each configuration X is centred and scaled to centroid size one, and turned to minimise  sum w |R X - mean|^2.
This is the partial Procrustes fit, with no projection onto the tangent space.
"""

from dataclasses import dataclass

import numpy as np

from ..mesh.arrays import TINY, Array
from ..mesh.rotations import nearest_rotation

MOST_ALIGNMENTS = 50
ALIGNED = 1e-7  # How little the mean, of size one, moves in the last alignment.
NO_VARIATION = 1e-6  # Of the centroid size. A component with less is rounding.


@dataclass(frozen=True)
class Superimposition:
    coordinates: Array  # (S, P, 3), turned as the reference is.
    sizes: Array  # (S,): the roots of the weighted sums of squared distances from the centroids.
    reflected: Array  # (S,).


@dataclass(frozen=True)
class Components:
    """By falling variance. Each one's sign makes its largest entry positive, so it does not depend on the order."""

    deviations: Array  # (K,): the scores' standard deviations, with S - 1 degrees of freedom.
    shares: Array  # (K,), of all variance.
    scores: Array  # (S, K).
    offsets: Array  # (K, P, 3): from the mean, at one standard deviation.


def superimpose(
    shapes: Array, weights: Array | None = None, reference: Array | None = None, may_reflect: bool = False
) -> Superimposition:
    """`shapes` are (S, P, 3), and `weights` (P,). The `reference` is the first shape, unless one is given."""
    weights = np.ones(shapes.shape[1]) if weights is None else weights
    coordinates, sizes = _normalised(shapes, weights)
    mean = upright = coordinates[0].copy() if reference is None else _normalised(reference[None], weights)[0][0]
    reflected = np.zeros(len(shapes), bool)
    for _ in range(MOST_ALIGNMENTS):
        products = np.einsum("pi,spj->sij", weights[:, None] * mean, coordinates, optimize=True)
        # In a plane a reflection is a half turn, and is taken for that.
        signs = np.where(may_reflect & (np.linalg.det(products) < -1e-12), -1, 1)[:, None, None]
        for shape, turn in zip(coordinates, signs * nearest_rotation(signs * products), strict=True):
            shape[:] = shape @ turn.T
        reflected ^= signs.ravel() < 0
        before, mean = mean, coordinates.mean(axis=0, dtype=float)
        mean = mean @ nearest_rotation((weights[:, None] * upright).T @ mean).T
        if weights @ ((mean - before) ** 2).sum(axis=1) < ALIGNED**2:
            break
    return Superimposition(coordinates, sizes, reflected)


def _normalised(shapes: Array, weights: Array) -> tuple[Array, Array]:
    centred = shapes - (weights / weights.sum() @ shapes)[:, None].astype(shapes.dtype)
    sizes = np.sqrt([weights @ (shape**2).sum(axis=1) for shape in centred])
    centred /= np.where(sizes > 0, sizes, 1)[:, None, None]
    return centred, sizes


def principal_components(coordinates: Array, weights: Array | None = None, most: int | None = None) -> Components:
    """Of superimposed shapes, (S, P, 3). It works on the shapes' products with each other, so P may be large."""
    count, residuals = len(coordinates), coordinates - coordinates.mean(axis=0, dtype=float)
    residuals = residuals.reshape(count, -1)
    weighted = residuals if weights is None else residuals * weights.repeat(3)
    squares, loadings = (part[..., ::-1] for part in np.linalg.eigh(weighted @ residuals.T))
    variances = squares.clip(0) / max(count - 1, 1)
    kept = np.flatnonzero(variances > NO_VARIATION**2)[:most]
    offsets = loadings[:, kept].T @ residuals / np.sqrt(max(count - 1, 1))
    signs = np.sign(offsets[np.arange(len(kept)), np.abs(offsets).argmax(axis=1)])
    return Components(
        np.sqrt(variances[kept]),
        variances[kept] / (variances.sum() + TINY),
        signs * loadings[:, kept] * np.sqrt(squares[kept]),
        (signs[:, None] * offsets).reshape(len(kept), *coordinates.shape[1:]),
    )
