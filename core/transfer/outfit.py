"""Clothes as the body sees them: cloth, and the hard pieces on it."""

from copy import copy
from functools import cached_property

import numpy as np

from ..inputs import Surface
from ..mesh import topology
from ..mesh.arrays import Array, dot, least_by, length, number_rows
from ..mesh.index.closest import ClosestPoints, SurfaceIndex
from ..mesh.sampling import nearest, tree
from ..mesh.solving.blur import Blur, loose_reach
from ..registration.prepare.source import Source, skin_index
from .cloth import Cloth

# Lengths are shares of the body's size, which for a person is about 1.3 m.
TIGHTEST = 0.002  # The least reach over which cloth shares what the skin gives it.
ON_SKIN, WORN = 0.001, 0.25  # Between these distances from the skin, a mesh is worn and not fitted.
# Of its area, that lies outside the skin if it is worn. Of a mesh that was laid on the skin, about half does.
OVER = 0.75
FAINT = 0.02  # Of a vertex's greatest weight.


class Outfit:
    """In the body's own frame. Arrays are per vertex of a coarse stand-in for the `fine` cloth, which is welded."""

    def __init__(self, surface: Surface, body: Source, rigid: Array | None = None, owners: Array | None = None) -> None:
        """`rigid` weights and the number of each vertex's object, `owners`, are per vertex of the user's."""
        owners = np.zeros(len(surface.vertices)) if owners is None else owners
        self.body, self.welds = body, number_rows(np.column_stack([surface.vertices, owners]))
        points, hard = np.zeros((count := self.welds.max() + 1, 3)), np.zeros(count)
        points[self.welds] = body.world_from_own.inverse()(surface.vertices)
        if rigid is not None:
            np.maximum.at(hard, self.welds, rigid)
        self.fine = Cloth.of(points, self.welds[surface.faces], hard)
        cloth, self._kept, self.blend = self.fine.coarser()
        self.points, self.triangles, self.edges, self.areas = cloth.points, cloth.triangles, cloth.edges, cloth.areas
        self.pieces, self.hardness, self.solids = cloth.pieces, cloth.hardness, cloth.solids
        self._find_the_skin()

    def _find_the_skin(self) -> None:
        self.closest: ClosestPoints = self.body.derived(skin_index).near(self.points, np.inf)[1]
        arms = self.points - self.closest.points
        self.gaps, self.heights = length(arms), dot(arms, self.closest.normals)
        self._corners = self.body.representatives[self.body.triangles[self.closest.faces]]
        self.under = np.flatnonzero(np.bincount(self._corners.ravel()))  # The body's vertices, as the user has them.

    def on(self, body: Source, positions: Array) -> "Outfit":
        """The same outfit at these `positions` in the world, on another body."""
        other = copy(self)
        points = np.empty_like(self.fine.points)
        points[self.welds] = positions
        other.body, other.points = body, body.world_from_own.inverse()(points[self._kept])
        other._find_the_skin()
        return other

    @property
    def is_near(self) -> bool:
        """Whether it can be this body's at all."""
        return bool(self.areas @ (self.gaps < WORN) > 0.5 * self.areas.sum() and self.gaps.min() < WORN / 4)

    @property
    def is_worn(self) -> bool:
        """Whether it lies round the body, and neither on it nor elsewhere."""
        return self.is_near and bool(self.areas @ (self.heights > ON_SKIN) > OVER * self.areas.sum())

    @cached_property
    def blur(self) -> Blur:
        return Blur(self.points, self.edges, self.areas, loose_reach(self.gaps, TIGHTEST))

    @cached_property
    def hosts(self) -> Array:
        """For each vertex, the one that it goes with: itself; or on a hard piece, the cloth nearest to that."""
        is_hard = (np.bincount(self.pieces, self.hardness < 1) == 0)[self.pieces]
        hosts, hard, cloth = np.arange(len(is_hard)), np.flatnonzero(is_hard), np.flatnonzero(~is_hard)
        if len(hard):
            gaps, near = nearest(tree(self.points[cloth]), self.points[hard]) if len(cloth) else (self.gaps[hard], hard)
            on_cloth = np.append(cloth, 0)[np.minimum(near, len(cloth))]
            near = np.where(gaps < self.gaps[hard], on_cloth, hard)
            pieces = np.unique(self.pieces[hard], return_inverse=True)[1]
            hosts[hard] = near[least_by(pieces, np.minimum(gaps, self.gaps[hard]))][pieces]
        return hosts

    def values(self, theirs: Array) -> Array:
        """From the body's vertices, (B, K), to the outfit's, both as the user has them. A hard piece gets one."""
        used, values = np.flatnonzero(theirs[self.under].any(axis=0)), np.zeros((len(self.welds), theirs.shape[1]))
        beneath = topology.corner_matrix(self._corners, len(theirs), self.closest.weights) @ theirs[:, used]
        values[:, used] = self.blend[self.welds] @ self.blur(beneath)[self.hosts]
        return values

    def weights(self, theirs: Array) -> Array:
        """As `values`, for the weights of bones: without faint ones, and with a sum of one."""
        weights = self.values(theirs / (theirs.sum(axis=1, keepdims=True) + 1e-12))
        weights = (weights - FAINT * weights.max(axis=1, keepdims=True, initial=0)).clip(0)
        return weights / (weights.sum(axis=1, keepdims=True) + 1e-12)

    def index(self, points: Array, chosen: Array) -> SurfaceIndex:
        """Of the triangles among the `chosen` vertices, at these `points`."""
        return SurfaceIndex(points, self.triangles[chosen[self.triangles].all(axis=1)])
