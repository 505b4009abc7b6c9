"""The point of the target that each vertex of a fitted source stands for.

The closest point will not do where two surfaces nearly touch, as lips and fingers do. There a vertex finds its point
by walking over the target from its neighbour's, and a walk cannot cross a gap.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from ..character.parts.assembly import Assembly
from ..errors import InputError
from ..mesh import topology
from ..mesh.arrays import Array, dot, least_by, length, rows
from ..mesh.index.closest import ClosestPoints, SurfaceIndex
from ..mesh.rotations import Similarity, best_similarity
from ..mesh.sampling import nearest, tree
from ..mesh.solving.inpainting import Inpainting
from ..registration.prepare.source import Source
from .baking.survey import NOWHERE_NEAR

# Lengths are shares of the source's size.
NEAR = 0.015  # A vertex that is further from its point takes its values from its neighbours.
TURNING_AWAY = 0.02  # How far to look for a point that faces the same way.
PART_NEAR = 0.06  # How far an eyeball or the teeth may be from the target's.
LEAST_ON = 0.1  # Of the skin's area.
SAME_PLACE = 1e-5  # If every vertex is this near to the one of its own number, that is its point.
FACE_SPACING = 0.008
LONGEST_WALK = 60  # Faces, between two neighbours' points.


class Whole:
    """A prepared mesh with its parts, welded, and moved from its own frame `into` another."""

    def __init__(self, prepared: Source, into: Similarity) -> None:
        strays = np.flatnonzero(prepared.user_welds < 0)
        self.welds = prepared.user_welds.copy()  # Of each of the user's vertices.
        self.welds[strays] = len(prepared.whole_normals) + np.arange(len(strays))
        self.firsts = np.zeros(self.welds.max() + 1, int)  # One of the user's for each.
        self.firsts[self.welds] = np.arange(len(self.welds))
        self.vertices, self.on_skin = into(prepared.user_vertices[self.firsts]), prepared.user_slots[self.firsts] >= 0
        normals = np.vstack([prepared.whole_normals, np.zeros((len(strays), 3))])
        normals[self.welds[prepared.representatives]] = prepared.normals
        self.normals = into.turn(normals)
        a, b, c = (triangles := self.welds[prepared.user_surface.faces]).T
        self.faces = np.flatnonzero((a != b) & (b != c) & (c != a))  # The user's numbers of those that have an area.
        self.triangles, self.prepared = triangles[self.faces], prepared

    @cached_property
    def index(self) -> SurfaceIndex:
        return SurfaceIndex(self.vertices, self.triangles, self.normals)

    @cached_property
    def assembly(self) -> Assembly:
        return Assembly(self.prepared.unmixed)

    def closest(self, points: Array, normals: Array, among: Array) -> ClosestPoints:
        """On the faces of the vertices `among`, (N,), where they face about the same way."""
        faces = self.index.facing(
            points, normals, TURNING_AWAY, FACE_SPACING, np.flatnonzero(among[self.triangles[:, 0]])
        )
        return self.index.walked(points, faces, LONGEST_WALK)


class Partners:
    """Arrays are per welded vertex of `ours`, in the template's own frame."""

    def __init__(self, template: Source, positions: Array, mirrored: bool, target: Source) -> None:
        """The template is fitted to these `positions`. What is its skin and its parts is told before that."""
        skin = rows(positions, template.representatives)
        self.from_world = best_similarity(skin, template.vertices, template.areas, mirrored=mirrored)
        fitted = template.shaped(self.from_world(positions))
        self.ours = ours = Whole(fitted, Similarity())
        self.theirs = theirs = Whole(target, self.from_world @ target.world_from_own)
        self.edges = topology.unique_edges(*topology.half_edges(ours.triangles), len(ours.vertices))
        self.paired: list[tuple[Array, Array]] = []  # The user's vertices of each part, and of its partner.
        if len(theirs.triangles):
            self.closest = theirs.closest(ours.vertices, ours.normals, theirs.on_skin)
            self.known = self._walk_the_gaps()
            for own, other in self._parts():
                self._pair(own, other)
            corners = target.user_surface.faces[theirs.faces[self.closest.faces]]
            self._blend: sparse.csr_matrix = topology.corner_matrix(corners, len(theirs.welds), self.closest.weights)
        else:
            points = tree(np.hstack([theirs.vertices, TURNING_AWAY * theirs.normals]))
            near = nearest(points, np.hstack([ours.vertices, TURNING_AWAY * ours.normals]))[1]
            self.known = ours.on_skin & (length(theirs.vertices[near] - ours.vertices) < NEAR)
            self._blend = topology.corner_matrix(theirs.firsts[near, None], len(theirs.welds))
        self.share = float(
            np.average(self.known[ours.welds[fitted.representatives]], weights=fitted.areas * fitted.seen)
        )
        if self.share < LEAST_ON:
            raise InputError(NOWHERE_NEAR)
        others = target.user_surface.vertices
        self.are_namesakes = others.shape == positions.shape and bool(
            length(self.from_world(others) - self.from_world(positions)).max() < SAME_PLACE
        )
        self._inpainting = Inpainting(ours.vertices, self.edges, self.known)

    def values(self, theirs: Array) -> Array:
        """From the target's vertices, (T, K), to the source's, both as the user has them."""
        if self.are_namesakes:
            return theirs.copy()
        return self._inpainting(self._blend @ theirs)[self.ours.welds]

    def _lies(self, vertices: Array | slice, closest: ClosestPoints, reach: float, cosine: float) -> Array:
        gaps = length(closest.points - self.ours.vertices[vertices])
        return (gaps < reach) & (dot(closest.normals, self.ours.normals[vertices]) > cosine)

    def _walk_the_gaps(self) -> Array:
        """Front by front, from where the skin is alone. Returns which vertices have a point."""
        ours, closest, everything = self.ours, self.closest, slice(None)
        skin, plain = np.flatnonzero(ours.on_skin), self._lies(everything, closest, NEAR / 2, 0.5)
        points, turned = ours.vertices[skin], TURNING_AWAY * ours.normals[skin]
        other = nearest(tree(np.hstack([points, turned])), np.hstack([points, -turned]), eps=0.3)[1]
        reached = np.zeros(len(plain), bool)
        reached[skin] = plain[skin] & ((length(points[other] - points) > NEAR) | (dot(turned[other], turned) > 0))
        tails, heads = np.vstack([self.edges, self.edges[:, ::-1]]).T
        while len(front := np.flatnonzero(reached[tails] & ~reached[heads])):
            walked = self.theirs.index.walked(ours.vertices[heads[front]], closest.faces[tails[front]], LONGEST_WALK)
            best = least_by(heads[front], length(walked.points - ours.vertices[heads[front]]))
            vertices, walked = heads[front[best]], ClosestPoints(*(array[best] for array in walked))
            # A walk ends where the target does, though another piece of it may go on.
            taken = self._lies(vertices, walked, NEAR, -1) | ~plain[vertices]
            for kept, found in zip(closest, walked, strict=True):
                kept[vertices[taken]] = found[taken]
            reached[vertices], left = True, ~reached[heads]
            tails, heads = tails[left], heads[left]
        beyond = closest.rim & (length(closest.points - ours.vertices) > NEAR / 5)
        return ours.on_skin & self._lies(everything, closest, NEAR, 0) & ~beyond

    def _parts(self) -> Iterator[tuple[Array, Array]]:
        """Eye with eye, row with row of teeth, gums with gums, and lashes with lashes."""
        here, there = self.ours.assembly, self.theirs.assembly
        for ours, theirs in zip(*map(_kinds_of_part, (here, there)), strict=True):
            if ours and theirs:
                own, other = (
                    np.array([whole.vertices[whole.welds[part]].mean(axis=0) for part in parts])
                    for whole, parts in ((self.ours, ours), (self.theirs, theirs))
                )
                shift = (other.mean(axis=0) - own.mean(axis=0)) * (len(own) == len(other))
                gaps, near = tree(other).query(own + shift)
                yield from (
                    (item, theirs[n])
                    for item, n, gap in zip(ours, near, gaps, strict=True)
                    if gap + length(shift) < PART_NEAR
                )

    def _pair(self, own: Array, other: Array) -> None:
        """As if the one lay where the other does."""
        vertices, among = np.unique(self.ours.welds[own]), np.zeros(len(self.theirs.vertices), bool)
        among[self.theirs.welds[other]] = True
        points, theirs = rows(self.ours.vertices, vertices), self.theirs.vertices[among]
        middles = [(array.min(axis=0) + array.max(axis=0)) / 2 for array in (points, theirs)]
        found = self.theirs.closest(points + middles[1] - middles[0], self.ours.normals[vertices], among)
        for kept, better in zip(self.closest, found, strict=True):
            kept[vertices] = better
        self.known[vertices] = True
        self.paired.append((own, other))


def _kinds_of_part(assembly: Assembly) -> list[list[Array]]:
    gums = [np.concatenate([gums.members for gums in assembly.gums])] if assembly.gums else []
    lashes = [assembly.lashes.members] if assembly.lashes else []
    return [[eye.members for eye in assembly.eyes], assembly.rows, gums, lashes]
