"""The mirror symmetry of a set of points."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, length, unit
from ..sampling import nearest, tree

TOLERANCE = 2e-3  # Of the points' spread: how far a point's mirror image may be from its partner.
SYMMETRIC_SHARE = 0.95  # Of the points, that must have a partner.
PROBES = 2000  # Points on which each plane is tried.
NOT_SYMMETRIC = "The source is not mirror-symmetric. Turn Keep Symmetric off, or symmetrise the source."


@dataclass(frozen=True)
class Mirror:
    centre: Array
    normal: Array
    partners: Array  # Each point's opposite number; itself on the plane; -1 if it has none.

    def reflect(self, points: Array) -> Array:
        return _reflect(points, self.centre, self.normal)

    def symmetrise(self, positions: Array) -> Array:
        """Average each position with its partner's image, in the plane that the pairs themselves suggest."""
        paired = np.flatnonzero(self.partners >= 0)
        own, opposite = positions[paired], positions[self.partners[paired]]
        result = positions.copy()
        result[paired] = (own + self.of(positions).reflect(opposite)) / 2
        return result

    def of(self, positions: Array) -> "Mirror":
        """The same pairs, in the plane that they suggest at these positions."""
        paired = np.flatnonzero(self.partners >= 0)
        own, opposite = positions[paired], positions[self.partners[paired]]
        normal = np.linalg.eigh((own - opposite).T @ (own - opposite))[1][:, -1]
        return Mirror((own + opposite).mean(axis=0) / 2, normal, self.partners)


def _reflect(points: Array, centre: Array, normal: Array) -> Array:
    return points - 2 * ((points - centre) @ normal)[..., None] * normal


def find_mirror(points: Array) -> Mirror | None:
    """The plane of symmetry, tried across X, Y, Z and the principal axes in that order; None if there is none."""
    distinct = np.unique(points, axis=0)
    centre = distinct.mean(axis=0)
    arms = distinct - centre
    reach = TOLERANCE * float(np.median(length(arms))) + 1e-300
    points_tree, probes = tree(points), points[:: len(points) // PROBES + 1]
    for normal in np.vstack([np.eye(3), np.linalg.eigh(arms.T @ arms)[1].T]):
        middle = centre
        for _ in range(3):  # A few unpaired points pull the first guess aside; the pairs put it right.
            gaps, partners = points_tree.query(_reflect(probes, middle, normal))
            close = gaps <= np.median(gaps)
            own, opposite = probes[close], points[partners[close]]
            middle = (own + opposite).mean(axis=0) / 2
            across = np.sign((own - opposite) @ normal) @ (own - opposite)
            normal = unit(across) if across.any() else normal
        moves = np.abs((probes - middle) @ normal).max() > reach  # A flat mesh is its own image, to no purpose.
        if moves and (gaps < reach).mean() >= SYMMETRIC_SHARE:
            gaps, partners = nearest(points_tree, _reflect(points, middle, normal))
            return Mirror(middle, normal, np.where(gaps < reach, partners, -1))
    return None
