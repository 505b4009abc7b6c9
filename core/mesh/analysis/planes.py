"""Large planes in a surface of area one: the ground that something stands on, and the cap that closes a cut."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, dot, length
from ..sampling import Samples

PLANE_SAMPLES = 4000
PLANE_SEEDS = 150  # Enough that a plane with a fiftieth of the area is hit several times.
FLATNESS = 0.003  # How far a scanned floor departs from its plane.
SOMETHING = 0.02  # Of the area, in front of a plane.


class Plane(NamedTuple):
    share: float  # Of the surface's area.
    point: Array
    normal: Array


class Planes:
    """Planes that much of a surface lies in. Arrays are per plane."""

    def __init__(self, surface: Samples) -> None:
        samples = surface.thinned(PLANE_SAMPLES, evenly=True)
        self.points, self.areas = points, areas = samples.points, samples.areas / samples.areas.sum()
        seeds = slice(None, None, len(points) // PLANE_SEEDS + 1)
        centres, axes = points[seeds], samples.normals[seeds]
        for slack in (5, 2, 1):  # One sample's normal is noisy, so each plane is fitted again to what lies near it.
            heights = axes @ points.T - dot(axes, centres)[:, None]
            on = ((np.abs(heights) < slack * FLATNESS) & (axes @ samples.normals.T > 0.9)) * areas
            shares = on.sum(axis=1)
            centres = on @ points / (shares[:, None] + 1e-12)
            spreads = (on @ (points[:, :, None] * points[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)
            sizes, fitted = np.linalg.eigh(spreads - shares[:, None, None] * centres[:, :, None] * centres[:, None])
            axes = fitted[:, :, 0] * np.sign(dot(fitted[:, :, 0], axes))[:, None]
        self.centres, self.axes, self.shares = centres, axes, shares
        self.heights, self.sizes = heights, sizes  # (planes, samples); and the variances, times the share.

    def largest(self, chosen: Array) -> Plane:
        best = (shares := self.shares * chosen).argmax()
        return Plane(float(shares[best]), self.centres[best], self.axes[best])


def ground_of(planes: Planes) -> Plane:
    """The largest plane that has something in front of it."""
    heights, sizes = planes.heights, planes.sizes
    above = (heights > 10 * FLATNESS) * planes.areas
    closest = above * (heights < np.where(above > 0, heights, np.inf).min(axis=1, keepdims=True) + 20 * FLATNESS)
    aside = length(closest @ planes.points / (closest.sum(axis=1)[:, None] + 1e-12) - planes.centres)
    # A ground is wide both ways, and what stands on it stands inside it. A sheet counts as a ground too.
    bears = (above.sum(axis=1) > SOMETHING) & (sizes[:, 1] > sizes[:, 2] / 10)
    bears &= aside**2 * planes.shares < 2 * sizes.sum(axis=1)
    return planes.largest(bears | (planes.shares > 0.5))


def cap_of(planes: Planes) -> Plane:
    """The largest plane that has nothing in front of it, and that ends sharply: little lies just behind it.

    A box or a can has several such planes of about one size, and those are its own form.
    """
    heights = planes.heights
    in_front, behind = (
        (heights > 2 * FLATNESS) @ planes.areas,
        (np.abs(heights + 3 * FLATNESS) < FLATNESS) @ planes.areas,
    )
    cap = planes.largest(closes := (in_front < SOMETHING / 4) & (behind < planes.shares / 4))
    is_alone = planes.largest(closes & (planes.axes @ cap.normal < 0.9)).share < cap.share / 2
    return cap._replace(share=cap.share * is_alone)
