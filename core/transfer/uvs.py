"""A UV map of the target's, for the source. Each polygon stays on the side of a seam that its middle is on."""

import numpy as np

from ..geometry import mesh
from ..geometry.arrays import Array, mean_by
from .partners import Partners

SAME_UV = 1e-5


def uvs_of(partners: Partners, uvs: Array, sizes: Array, corners: Array) -> Array:
    """From those of the target's triangles, (T, 3, 2), to the corners of polygons that are `sizes` of `corners`."""
    theirs, feet, corners = partners.theirs, partners.feet, partners.ours.welds[corners]
    uvs, owners = uvs[theirs.faces].astype(float), np.repeat(np.arange(len(sizes)), sizes)
    middles = mean_by(owners, feet.points[corners], np.ones(len(corners)), len(sizes))
    starts = theirs.walked(middles, feet.faces[corners[np.cumsum(sizes) - sizes]]).faces
    ends = theirs.walked(feet.points[corners], starts[owners], _cut_at_seams(theirs.triangles, theirs.twins, uvs))
    found, plain = (np.einsum("nk,nkd->nd", one.weights, uvs[one.faces]) for one in (ends, feet))
    return np.where(np.abs(found - plain[corners]).max(axis=1, keepdims=True) < SAME_UV, plain[corners], found.round(6))


def _cut_at_seams(triangles: Array, twins: Array, uvs: Array) -> Array:
    tails, heads = mesh.half_edges(triangles)
    ends = np.stack([uvs, np.roll(uvs, -1, axis=1)], axis=2).reshape(-1, 2, 2)
    ends = np.where((tails < heads)[:, None, None], ends, ends[:, ::-1])
    return np.where((twins >= 0) & (np.abs(ends - ends[twins]).max(axis=(1, 2)) > SAME_UV), mesh.OPEN, twins)
