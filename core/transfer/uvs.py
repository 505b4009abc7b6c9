"""A UV map of the target's, for the source. Each polygon stays on the side of a seam that its middle is on."""

import numpy as np

from ..mesh import topology
from ..mesh.arrays import Array, mean_by
from ..mesh.index.closest import SurfaceIndex
from .partners import LONGEST_WALK, Partners

SAME_UV = 1e-5


def uvs_of(partners: Partners, uvs: Array, sizes: Array, corners: Array) -> Array:
    """From those of the target's triangles, (T, 3, 2), to the corners of polygons that are `sizes` of `corners`."""
    theirs, closest, corners = partners.theirs, partners.closest, partners.ours.welds[corners]
    uvs, owners = uvs[theirs.faces].astype(float), np.repeat(np.arange(len(sizes)), sizes)
    middles = mean_by(owners, closest.points[corners], np.ones(len(corners)), len(sizes))
    starts = theirs.index.walked(middles, closest.faces[corners[np.cumsum(sizes) - sizes]], LONGEST_WALK).faces
    twins = _cut_at_seams(theirs.triangles, theirs.index.twins, uvs)
    islands = SurfaceIndex(theirs.vertices, theirs.triangles, theirs.normals, twins)
    ends = islands.walked(closest.points[corners], starts[owners], LONGEST_WALK)
    found, plain = (np.einsum("nk,nkd->nd", points.weights, uvs[points.faces]) for points in (ends, closest))
    return np.where(np.abs(found - plain[corners]).max(axis=1, keepdims=True) < SAME_UV, plain[corners], found.round(6))


def _cut_at_seams(triangles: Array, twins: Array, uvs: Array) -> Array:
    tails, heads = topology.half_edges(triangles)
    ends = np.stack([uvs, np.roll(uvs, -1, axis=1)], axis=2).reshape(-1, 2, 2)
    ends = np.where((tails < heads)[:, None, None], ends, ends[:, ::-1])
    return np.where((twins >= 0) & (np.abs(ends - ends[twins]).max(axis=(1, 2)) > SAME_UV), topology.OPEN, twins)
