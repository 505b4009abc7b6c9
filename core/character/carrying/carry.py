"""Takes any points to where they belong after a fit."""

from functools import cached_property

import numpy as np

from ...mesh import topology
from ...mesh.arrays import Array, dot, fade, falling, in_blocks, length, rows
from ...mesh.index.closest import SurfaceIndex
from ...mesh.rotations import best_similarity, nearest_rotation
from ...mesh.sampling import spatial_order
from ...mesh.skinning import skinned
from ...registration.prepare.source import Source, skin_index
from .carriers import LATTICE, Far, Near

FAR_FROM = (0.012, 0.035)  # Of the source's size. Between these distances, the near maps give way to the far.
ATTACHED = 0.02  # Of the source's size. Nearer points also follow their closest point, ever more exactly.
SKIN_DEEP = 0.002  # The same, for points under the skin that have another wall about as near.
LEAST_CLEARANCE = 0.3  # Of its distance at rest, that a point outside the skin keeps from it.
MOST_PUSHES = 3  # One pushed out of an arm may land in the chest.
POINTS_AT_ONCE = 200_000


class Carry:
    def __init__(self, source: Source, positions: Array, mirrored: bool, on_parts: bool = True) -> None:
        """`positions` are the user's vertices', in the world. Without `on_parts`, only the skin's count."""
        skin = rows(positions, source.representatives)
        self._source, self._frame = source, best_similarity(source.vertices, skin, source.areas, mirrored=mirrored)
        self._now, self._skin = self._frame.inverse()(positions), self._frame.inverse()(skin)
        self._index, self._now = (_index, self._now) if on_parts else (skin_index, self._skin)
        self._near = source.derived(Near)
        self._maps = self._near.maps(self._skin)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """Their places, and the 3x3 maps of their surroundings."""
        points = self._source.world_from_own.inverse()(points)
        places, linear = np.empty((len(points), 3)), np.empty((len(points), 3, 3))
        order = (
            spatial_order(np.arcsinh(points)) if len(points) else np.zeros(0, int)
        )  # Searches are then twice as quick.
        for start in range(0, len(points), POINTS_AT_ONCE):
            some = order[start : start + POINTS_AT_ONCE]
            places[some], linear[some] = self._some(rows(points, some))
        return self._frame(places), linear

    def turns_and_scales(self, linear: Array) -> tuple[Array, Array]:
        """In the world."""
        frame, own = self._frame, self._source.world_from_own
        turns = in_blocks(lambda some: (nearest_rotation(some),), linear)[0]
        return frame.rotation @ turns @ own.rotation.T, (turns * linear).sum(axis=(1, 2)) / 3 * frame.scale / own.scale

    def _some(self, points: Array) -> tuple[Array, Array]:
        blend, distances, inside = self._near.bind(points)
        maps, nearness = blend @ self._maps, falling(distances, FAR_FROM)
        if len(far := np.flatnonzero(nearness < 1)):
            # A little further in, so that no corner of the lattice lies in the next limb.
            deeper = rows(points, far) - LATTICE / 2 * inside[far, None] * (blend[far] @ self._near.normals)
            theirs = Far(self._source, deeper, inside[far]).maps(self._skin)
            maps[far] = theirs + nearness[far, None] * (rows(maps, far) - theirs)
        places, linear = skinned(maps, points), maps.reshape(-1, 3, 4)[:, :, :3]
        if not len(self._source.triangles):
            return places, linear
        before = self._source.derived(self._index)
        near, closest = before.near(points, ATTACHED)
        arms = rows(points, near) - closest.points
        gaps, outside = length(arms), dot(arms, closest.normals) > 0
        # Midway between two walls the closest point jumps from one to the other, so there it has no say.
        alone = np.clip(dot(rows(blend @ self._near.normals, near), closest.normals), 0, 1) ** 2
        shares = fade(gaps / ATTACHED) * np.where(outside, 1, np.maximum(alone, fade(gaps / SKIN_DEEP)))
        true = (
            topology.corner_matrix(rows(before.triangles, closest.faces), len(self._now), closest.weights) @ self._now
        )
        places[near] += shares[:, None] * (true - skinned(rows(maps, near), closest.points))
        clothes = outside & (gaps > 1e-6) & (gaps < ATTACHED)
        self._keep_outside(places, near[clothes], LEAST_CLEARANCE * gaps[clothes] * fade(gaps[clothes] / ATTACHED))
        return places, linear

    def _keep_outside(self, places: Array, some: Array, clearances: Array) -> None:
        doubtful = ~self._after.plainly_above(rows(places, some), clearances) if len(some) else slice(0)
        some, clearances = some[doubtful], clearances[doubtful]
        for _ in range(MOST_PUSHES):
            if not len(some):
                return
            near, closest = self._after.near(places[some], ATTACHED)
            lacking = clearances[near] - dot(places[some[near]] - closest.points, closest.normals)
            pushed = lacking > 0.01 * clearances[near]
            some, clearances = some[near[pushed]], clearances[near[pushed]]
            places[some] += lacking[pushed, None] * closest.normals[pushed]

    @cached_property
    def _after(self) -> SurfaceIndex:
        source, skin = self._source, self._skin
        return SurfaceIndex(skin, source.triangles, topology.areas_and_normals(skin, source.triangles)[1], source.twins)


def _index(source: Source) -> SurfaceIndex:
    """On all of the user's faces, so that a point on a tooth stays on it."""
    normals = np.vstack([source.whole_normals, np.zeros(3)])[source.user_welds]
    return SurfaceIndex(source.user_vertices, source.real_faces, normals)
