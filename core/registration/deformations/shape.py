"""What every deformation offers. Each instance is one shape of the source, in its own frame, and never changes."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...mesh import topology
from ...mesh.arrays import Array, apply, length, rows, unit
from ...mesh.rotations import cofactors
from ...settings import Settings
from ...work import Work
from ..constraints import Constraints, Embedding
from ..prepare.source import Source
from ..steps import Step

Solution = Work[tuple["Shape", dict[str, float]]]


class Shape:
    source: Source
    settles_at = 5e-4  # Of the source's size: the mean motion of an iteration that has converged.

    def solved(self, constraints: list[Constraints], gaps: list[Array], step: Step, settings: Settings) -> Solution:
        """The next shape, and this one's own energies. `gaps` are each set of constraints' at this shape."""
        raise NotImplementedError

    @cached_property
    def vertices(self) -> Array:
        raise NotImplementedError

    def gradients(self, vertices: Array) -> Array:
        """The 3x3 map from rest to now, at each of these vertices."""
        raise NotImplementedError

    def ahead(self, earlier: Shape | None, share: float) -> Shape:
        """Carried on by `share` of its motion since `earlier`."""
        return self

    def of(self, source: Source) -> Shape:
        """The same shape, for a source that differs only in what is matched."""
        return replace(self, source=source)  # type: ignore[type-var]

    def moved_to(self, positions: Array) -> Shape:
        """With its vertices elsewhere, if it is a deformation that allows that."""
        raise NotImplementedError

    def places(self, points: Embedding) -> Array:
        if points is self.source.every_vertex:
            return self.vertices
        return points.blend(len(self.source.vertices)) @ self.vertices + self.arms(points)

    def arms(self, points: Embedding) -> Array | float:
        """From each point's blend of vertices to the point."""
        if points.rest is None:
            return 0.0
        at_rest = self.source.rest_of(points) - points.blend(len(self.source.vertices)) @ self.source.vertices
        return apply(self.gradients(points.anchors), at_rest)

    def turned(self, points: Embedding, normals: Array) -> Array:
        """What has become of these points' rest normals."""
        if len(points) > (count := len(self.source.vertices)):
            return unit(apply(rows(cofactors(self.gradients(np.arange(count))), points.anchors), normals))
        return unit(apply(cofactors(self.gradients(points.anchors)), normals))

    def focus(self) -> tuple[Embedding, Array] | None:
        """The vertices that can move and their normals, if not all can."""
        return None

    def is_near(self, other: Shape) -> bool:
        return bool(length(self.vertices - other.vertices).mean() < self.settles_at)

    @cached_property
    def _area_vectors(self) -> Array:
        return topology.area_vectors(self.vertices, self.source.triangles)

    @cached_property
    def face_normals(self) -> Array:
        return unit(self._area_vectors)

    @cached_property
    def normals(self) -> Array:
        source = self.source
        if not len(source.triangles):
            return self.turned(source.every_vertex, source.normals)
        return unit(source.sum_faces @ self._area_vectors)
