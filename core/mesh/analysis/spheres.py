"""Spheres through points."""

import numpy as np

from ..arrays import Array, length

ROUND = 0.12  # Of its radius: how far the vertices of an eyeball are from a sphere, as a root mean square.
LARGEST_EYE = 0.15  # Its radius, over the source's extent.


def ball_of(points: Array) -> tuple[Array, float]:
    """The centre and radius of the sphere that best fits them."""
    arms = points - (middle := points.mean(axis=0))
    centre = np.linalg.lstsq(np.insert(2 * arms, 3, 1, axis=1), (arms**2).sum(axis=1), rcond=1e-6)[0][:3]
    return middle + centre, float(length(arms - centre).mean())


def is_ball(points: Array, extent: float) -> bool:
    """Whether they could be an eyeball, or the front of one, in a source of this `extent`."""
    if len(points) < 12:
        return False
    (centre, radius), spreads = ball_of(points), np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(
        spreads[2] > 0.3 * spreads[0] and length(points - centre).std() < ROUND * radius < ROUND * LARGEST_EYE * extent
    )
