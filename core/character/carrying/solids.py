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
        self._rest = source.user_vertices[self._members]

    def enforce(self, positions: Array) -> None:
        now = positions[self._members]
        solid = made_solid(self._rest, now, self._parts, self._weights, None if self._scaling else 1.0)
        positions[self._members] += self._weights[:, None] * (solid - now)


def made_solid(rest: Array, now: Array, parts: Array, weights: Array, scale: float | None) -> Array:
    """Each part's `rest` shape, turned to lie closest to where it is `now`; and sized so too, without a `scale`."""
    count = parts.max() + 1

    def mean(values: Array) -> Array:
        return mean_by(parts, values, weights, count)

    arms, centres = rest - mean(rest)[parts], mean(now)[parts]
    turned = apply(nearest_rotation(mean((now - centres)[:, :, None] * arms[:, None]))[parts], arms)
    sizes = mean(dot(turned, now - centres)) / (mean(dot(turned, turned)) + TINY)
    return centres + turned * (sizes[parts, None] if scale is None else scale)
