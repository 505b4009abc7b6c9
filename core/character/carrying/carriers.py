"""The motion of the space in and round the source, as affine maps that best fit the motion of the skin.

`Near` has one for each small cell of the skin. Cells are connected, so none holds two fingers. `Far` has them at the
corners of a lattice, each fitted to all the skin, weighted by nearness (moving least squares).
"""

from itertools import product

import numpy as np
from scipy import sparse
from scipy.linalg import blas
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from ...mesh import topology
from ...mesh.arrays import TINY, Array, dot, in_blocks, length, rows, unit
from ...mesh.rotations import cofactors, nearest_rotation
from ...mesh.sampling import nearest, stratify, tree
from ...mesh.skinning import affine_maps
from ...mesh.topology import nearest_seed
from ...registration.prepare.source import Source

SMALL_CELLS, LARGE_CELLS = 3000, 400
SHARING_RINGS = 3  # Rings of small cells that share in each one's map.
BLENDED = 10  # Small cells for each point.
OTHER_SIDE = 0.01  # The say of a cell that a point under the skin lies in front of, as the next finger's.
LATTICE = 0.04  # Of the source's size: the spacing, which grows with the distance from its middle.
FALLOFF = 1.4  # Exponent of the squared distance.
ROUND_A_LIMB = 1.6  # The way along the skin over the straight way. A longer one leads to another part.
SIMILARITY_HOLD = 0.05  # Draws a map towards a similarity, which settles it across a flat sheet.


class Cells:
    """The outer skin, cut into about `count`."""

    def __init__(self, source: Source, count: int) -> None:
        self._rest, outer = source.vertices, source.areas * (source.carried == 0) + 1e-18
        labels = nearest_seed(source.paths, stratify(np.sqrt(outer * source.importance), count)[0])
        self.members = topology.corner_matrix(labels[:, None], count := labels.max() + 1, outer[:, None]).T.tocsr()
        areas = self.members @ np.ones((len(outer), 1))
        self.centres, self.normals = self.members @ source.vertices / areas, self.members @ source.normals / areas
        tails, heads = labels[np.vstack([source.edges, source.bridges])].T
        tails, heads = topology.unique_edges(tails, heads, count).T
        islands = np.zeros(count, int)
        islands[labels] = source.islands
        lengths = length(self.centres[tails] - self.centres[heads]) + TINY + (islands[tails] != islands[heads])
        links = topology.graph(tails, heads, count, lengths)
        self.links, self.at_rest = links + links.T, self.moments(source.vertices)

    def moments(self, skin: Array) -> Array:
        """Per cell, the sums over its area of z x^T, z and 1."""
        products = (skin[:, :, None] * self._rest[:, None]).reshape(-1, 9)
        return self.members @ np.column_stack([products, skin, np.ones(len(skin))])


def _best_maps(at_rest: Array, moved: Array) -> Array:
    """(K, 12): the maps [A | b] for these sums of moments."""
    (spreads, before), (products, now) = (
        (array[:, :9] / array[:, 12:], array[:, 9:12] / array[:, 12:]) for array in (at_rest, moved)
    )
    spreads = spreads.reshape(-1, 3, 3) - before[:, :, None] * before[:, None] + 1e-12 * np.eye(3)
    products = products.reshape(-1, 3, 3) - now[:, :, None] * before[:, None] + 1e-12 * np.eye(3)
    plain = unit(products.reshape(-1, 9)).reshape(-1, 3, 3)
    turns = nearest_rotation(plain + 1.4 * cofactors(plain))  # A flat cell's normal comes from the cofactors.
    products += SIMILARITY_HOLD * turns * (turns * products).sum(axis=(1, 2), keepdims=True)
    spreads += SIMILARITY_HOLD * np.trace(spreads, axis1=1, axis2=2)[:, None, None] * np.eye(3)
    minors = cofactors(spreads)
    linear = products @ minors / dot(minors[:, 0], spreads[:, 0])[:, None, None]
    return affine_maps(linear, before, now)


class Near:
    def __init__(self, source: Source) -> None:
        self._cells = cells = Cells(source, SMALL_CELLS)
        self._tree, self._around = (
            tree(cells.centres),
            cells.links.sign() - (cells.links > 1) + sparse.identity(len(cells.centres)),
        )

    def bind(self, points: Array) -> tuple[sparse.csr_matrix, Array, Array]:
        """Each point's blend of the maps; its distance from the skin; and from 0 to 1, whether it is under it."""
        cells = self._cells
        gaps, near = nearest(self._tree, points, k=list(range(1, min(BLENDED, len(cells.centres)) + 1)))
        # The weight falls to nothing at the furthest cell, so the motion is continuous where the set changes.
        weights = ((1.0001 * gaps[:, -1:] - gaps) / (gaps + 1e-3)) ** 2 + TINY
        heights = np.einsum("nd,nkd->nk", points, rows(cells.normals, near)) - dot(cells.centres, cells.normals)[near]
        slopes = heights / (gaps + 1e-3)
        inside = np.clip(-10 * dot(weights, slopes) / weights.sum(axis=1), 0, 1)
        weights *= 1 - (1 - OTHER_SIDE) * inside[:, None] * np.clip(5 * slopes, 0, 1)
        weights /= weights.sum(axis=1, keepdims=True)
        return topology.corner_matrix(near, len(cells.centres), weights), dot(weights, gaps), inside

    @property
    def normals(self) -> Array:
        return self._cells.normals

    def maps(self, skin: Array) -> Array:
        sums = np.hstack([self._cells.at_rest, self._cells.moments(skin)])
        for _ in range(SHARING_RINGS):
            sums = self._around @ sums
        return _best_maps(*np.hsplit(sums, 2))


class Far:
    """For given points. Those `inside` the skin follow their own limb, and those outside whatever is near."""

    def __init__(self, source: Source, points: Array, inside: Array) -> None:
        self._cells = source.derived(Cells, LARGE_CELLS)
        self._along = source.derived(_along_the_skin) if inside.any() else np.zeros((0, len(self._cells.centres)))
        lows, shares = np.divmod(np.arcsinh(points) / LATTICE + 0.137, 1)
        steps = np.array(list(product((0, 1), repeat=3)))
        keys = np.array([1, 2**14, 2**28])  # No arcsinh that floating point holds for us is too large for this.
        boxes, box = np.unique((lows.astype(np.int64) + 2**13) @ keys, return_inverse=True)
        corners, slots = np.unique(boxes[:, None] + steps @ keys, return_inverse=True)
        sides = np.stack([1 - shares, shares], axis=2)
        weights = (sides[:, 0, :, None, None] * sides[:, 1, None, :, None] * sides[:, 2, None, None, :]).reshape(-1, 8)
        slots = rows(slots.reshape(-1, 8), box)
        weights = np.hstack([weights * (1 - inside[:, None]), weights * inside[:, None]])
        blend = topology.corner_matrix(np.hstack([2 * slots, 2 * slots + 1]), 2 * len(corners), weights)
        blend.eliminate_zeros()
        used = np.flatnonzero(np.bincount(blend.indices, minlength=1))
        self._blend, self._inside = blend[:, used], used % 2 == 1
        self._places = np.sinh((corners[used // 2, None] // keys % 2**14 - 2**13 - 0.137) * LATTICE)

    def _weighted(self, values: Array) -> Array:
        """Per corner, the sum of the cells' `values`, by nearness."""

        def sums(places: Array, inside: Array) -> tuple[Array]:
            ways = cdist(places, self._cells.centres)
            straight = ways[inside] + LATTICE
            ways[inside] *= np.maximum(rows(self._along, straight.argmin(axis=1)) / straight, 1) ** 2
            return (blas.dgemm(1.0, values.T, ((ways**2 + LATTICE**2 / 4) ** -FALLOFF).T).T,)

        return in_blocks(sums, self._places, self._inside)[0]

    def maps(self, skin: Array) -> Array:
        """Per point."""
        sums = self._weighted(np.hstack([self._cells.at_rest, self._cells.moments(skin)]))
        return self._blend @ _best_maps(*np.hsplit(sums, 2))

    def shifts(self, moves: Array) -> Array:
        """Per point, for small `moves` of the skin."""
        sums = self._weighted(self._cells.members @ np.column_stack([moves, np.ones(len(moves))]))
        return self._blend @ (sums[:, :3] / sums[:, 3:])


def _along_the_skin(source: Source) -> Array:
    return csgraph.dijkstra(source.derived(Cells, LARGE_CELLS).links) / ROUND_A_LIMB
