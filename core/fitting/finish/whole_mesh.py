"""The source with all its faces, as the search for crossings needs it."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ...character.parts.assembly import Assembly
from ...mesh import topology
from ...mesh.arrays import Array, dot, length, rows
from ...mesh.index.crossings import BoxTree, tree_order
from ...mesh.sampling import tree
from ...registration.prepare.source import Source
from ...work import Work


class WholeMesh:
    """All of the user's faces, inner parts too, with split seams joined."""

    painted = True  # It depends on the regions.

    def __init__(self, source: Source) -> None:
        welds = np.where(source.user_welds >= 0, source.user_welds, -1 - np.arange(len(source.user_welds)))
        _, self.firsts, self.slots = np.unique(welds, return_index=True, return_inverse=True)
        self.triangles = self.slots.astype(np.int32)[source.user_surface.faces]
        self.rest, self.pieces = rows(source.user_vertices, self.firsts), source.user_pieces[self.firsts]
        self.held = np.maximum(source.painted.user_pin, source.painted.user_rigid)[self.firsts]
        seated = np.ones(len(welds), bool)
        seated[source.user_slots >= 0] = seated[source.derived(Assembly).rooted] = False
        self._seated = seated[source.user_surface.faces[:, 0]]
        self._normals, self._slots = source.whole_normals, source.user_welds[self.firsts]
        self._source = source
        self._order: Array | None = None

    def tree(self, points: Array) -> Work[BoxTree]:
        if self._order is None:
            self._order = yield from tree_order(np.add.reduce([rows(self.rest, corner) for corner in self.triangles.T]))
        return BoxTree(self.triangles, self._order, points)

    def telling(self, pairs: Array) -> Array:
        """Without eyes, teeth and lashes, which are meant to pass into the skin and each other, and are seated anew."""
        return pairs[~self._seated[pairs].any(axis=1)]

    def sides(self, faces: Array) -> Array:
        """-1 for those of these faces that are wound inwards."""
        corners = self.triangles[faces]
        outward = self._normals[self._slots[corners]].sum(axis=1)
        return np.where(dot(topology.area_vectors(self.rest, corners), outward) < 0, -1, 1)

    @cached_property
    def links(self) -> sparse.csr_matrix:
        """Averages each vertex's neighbours."""
        one_way = topology.graph(*topology.half_edges(self.triangles), len(self.rest))
        links = (one_way + one_way.T).tocsr()
        links.data = np.repeat(1 / np.maximum(np.diff(links.indptr), 1), np.diff(links.indptr))
        return links

    @cached_property
    def faces_of(self) -> sparse.csr_matrix:
        return topology.corner_matrix(self.triangles, len(self.rest)).T.tocsr()

    @cached_property
    def hinges(self) -> Array:
        """The skin's."""
        return self.slots[self._source.representatives][self._source.hinges]

    @cached_property
    def hinges_of(self) -> sparse.csr_matrix:
        return topology.corner_matrix(self.hinges, len(self.rest)).T.tocsr()

    @cached_property
    def places(self) -> cKDTree:
        return tree(self.rest)

    @cached_property
    def spacings(self) -> Array:
        """The mean length of each vertex's edges."""
        links = self.links
        tails = np.repeat(np.arange(len(self.rest)), np.diff(links.indptr))
        return np.bincount(
            tails, links.data * length(rows(self.rest, links.indices) - rows(self.rest, tails)), len(self.rest)
        )

    def grown(self, vertices: Array) -> Array:
        return np.union1d(vertices, topology.neighbours_in(self.links, vertices))
