"""Makes each connected part of the Rigid region move as one solid piece."""

import numpy as np

from ...mesh import topology
from ...mesh.arrays import TINY, Array, apply, dot, mean_by
from ...mesh.rotations import nearest_rotation
from ...registration.prepare.source import Source


class Solids:
    def __init__(self, source: Source, scaling: bool) -> None:
        self._members = np.flatnonzero(source.painted.user_rigid)
        self._weights, self._scaling = source.painted.user_rigid[self._members], scaling
        # Connected through the skin's edges, or by being one carried piece; a loose vertex stands alone.
        slots, pieces = source.user_slots[self._members], source.user_pieces[self._members]
        inside = np.zeros(len(source.vertices), bool)
        inside[slots[slots >= 0]] = True
        edges = source.edges[inside[source.edges].all(axis=1)]
        on_skin = topology.components(edges[:, 0], edges[:, 1], len(inside))[slots]
        carried = np.where(pieces >= 0, pieces, len(source.user_slots) + self._members)
        self._parts = np.unique(np.where(slots >= 0, on_skin, -1 - carried), return_inverse=True)[1]
        rest = source.user_vertices[self._members]
        self._arms = rest - self._mean(rest)

    def _mean(self, values: Array) -> Array:
        """For each member, the mean over its part."""
        return mean_by(self._parts, values, self._weights, self._parts.max() + 1)[self._parts]

    def enforce(self, positions: Array) -> None:
        """Replace each part's shape by its rest shape, turned and sized to lie closest."""
        now = positions[self._members]
        centres = self._mean(now)
        count = self._parts.max() + 1
        spread = mean_by(self._parts, (now - centres)[:, :, None] * self._arms[:, None], self._weights, count)
        turned = apply(nearest_rotation(spread)[self._parts], self._arms)
        if self._scaling:
            turned *= (self._mean(dot(turned, now - centres)) / (self._mean(dot(turned, turned)) + TINY))[:, None]
        positions[self._members] += self._weights[:, None] * (centres + turned - now)
