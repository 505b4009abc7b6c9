"""The closest point on a triangle."""

import numpy as np

from ..arrays import TINY, Array, dot


def closest_on_triangles(points: Array, first: Array, second: Array, third: Array) -> tuple[Array, Array]:
    """Minimise |point - q| over q in each point's own triangle. Returns q and its barycentric weights."""
    u, v, arm = second - first, third - first, points - first
    uu, uv, vv, au, av = dot(u, u), dot(u, v), dot(v, v), dot(arm, u), dot(arm, v)
    determinant = np.maximum(uu * vv - uv * uv, TINY)
    s, t = (vv * au - uv * av) / determinant, (uu * av - uv * au) / determinant

    outside = np.flatnonzero((s < 0) | (t < 0) | (s + t > 1))
    uu, uv, vv, au, av = uu[outside], uv[outside], vv[outside], au[outside], av[outside]
    on_far_side = np.clip((av - au + uu - uv) / (uu - 2 * uv + vv + TINY), 0, 1)
    zero = np.zeros(len(outside))
    side_s = np.stack([np.clip(au / (uu + TINY), 0, 1), zero, 1 - on_far_side])
    side_t = np.stack([zero, np.clip(av / (vv + TINY), 0, 1), on_far_side])
    squared = side_s * (side_s * uu + 2 * (side_t * uv - au)) + side_t * (side_t * vv - 2 * av)
    best = squared.argmin(axis=0), np.arange(len(outside))
    s[outside], t[outside] = side_s[best], side_t[best]
    return first + s[:, None] * u + t[:, None] * v, np.stack([1 - t - s, s, t], axis=1)
