"""One place for each point, from the places that several templates give it.

A template that is far from the others' median is left out. The rest are averaged, each by how little it had to deform
round that point, and less where it strays.
"""

from dataclasses import dataclass

import numpy as np

from ..mesh.arrays import TINY, Array, length

MEDIAN_STEPS, WEIGHING_STEPS = 30, 3
# How far a template may be from the median, as the root mean square over its points:
DISSENT = 4.0  # times the usual template's distance,
TOLERATED = (0.05, 0.4)  # within these shares of the specimen's radius.
STRAYING = 10.0  # Times the usual distance of a point from the median, at which its weight has halved.
MOST_SAY = 30.0  # Of one template over the usual one, since even a perfect fit may carry a point that was misplaced.


@dataclass(frozen=True)
class Consensus:
    points: Array  # (P, 3). NaN where no template that was kept has the point.
    spreads: Array  # (P,): the root mean square distance of their places from it, or if it `is_split`, of all.
    distances: Array  # (T,): of each template from the median.
    kept: Array  # (T,).
    is_split: bool  # No two agree, and only the one that fits best was kept.


def consensus_of(places: Array, radius: float, strains: Array | None = None) -> Consensus:
    """`places` are (T, P, 3), with NaN for a point that a template lacks. `strains`, (T, P), are positive."""
    known = np.isfinite(places[..., 0])
    places, strains = np.where(known[..., None], places, 0), np.ones(known.shape) if strains is None else strains
    median = _median(places, known, radius)
    distances = np.sqrt((known * length(places - median) ** 2).sum(axis=1) / known.sum(axis=1).clip(1))
    kept = distances <= np.clip(DISSENT * np.median(distances), TOLERATED[0] * radius, TOLERATED[1] * radius)
    if is_split := kept.sum() < min(2, len(kept)):
        kept = np.arange(len(kept)) == np.argmin(
            [np.log(own[has]).mean() for own, has in zip(strains, known, strict=True)]
        )
    heard, known = known & (kept | is_split)[:, None], known & kept[:, None]
    says = np.where(known, 1 / strains, 0)
    says = np.minimum(says, MOST_SAY * np.median(says[known]))
    points = _median(places, known, radius)
    scale = STRAYING * np.median(length(places - points)[known]) + 1e-6 * radius
    for _ in range(WEIGHING_STEPS):
        points = _mean(places, says / (1 + (length(places - points) / scale) ** 2))
    spreads = np.sqrt((heard * length(places - points) ** 2).sum(axis=0) / heard.sum(axis=0).clip(1))
    points[~known.any(axis=0)] = spreads[~known.any(axis=0)] = np.nan
    return Consensus(points, spreads, distances, kept, bool(is_split))


def _mean(places: Array, weights: Array) -> Array:
    return np.einsum("tp,tpd->pd", weights / (weights.sum(axis=0) + TINY), places)


def _median(places: Array, known: Array, radius: float) -> Array:
    """The geometric one, by Weiszfeld's steps. Unlike that of each coordinate, it turns with the specimen."""
    median = _mean(places, known * 1.0)
    for _ in range(MEDIAN_STEPS):
        median = _mean(places, known / (length(places - median) + 1e-6 * radius))
    return median
