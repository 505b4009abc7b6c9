"""Gives a part of the source the shape that a target has for it, and leaves the rest where it is."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..inputs import Surface
from ..mesh import topology
from ..mesh.arrays import Array, number_rows
from ..mesh.rotations import best_similarity
from ..mesh.solving.laplacian import Laplacian, edge_weights, factorised
from .results import Result

RINGS = 2  # Round the part. With two, it meets the rest without a crease.
BLENDING = 0.08  # Of the part's size: over which what it must give at the joint fades.
SHOWN = 0.8  # Of the part, that a fit must have measured to be taken at once.
NOT_SHOWN = "The target shows only {:.0%} of the selection. Check that it has this part, and add landmarks."

Pause = TypeVar("Pause")
# Fits the whole source, or these of its vertices alone.
Fitting = Callable[[Array | None], Generator[Pause, None, Result]]


class Selection:
    def __init__(self, source: Surface, chosen: Array) -> None:
        """`chosen`, (N,), are the vertices that may move."""
        self._source, self._welds = source, number_rows(source.vertices)
        self._triangles, count = self._welds[source.faces], self._welds.max() + 1
        self._points = np.zeros((count, 3))
        self._points[self._welds] = source.vertices
        self._areas = topology.areas_and_normals(self._points, self._triangles)[0]
        self._free = (np.bincount(self._welds, ~chosen, count) == 0) & (self._areas > 0)
        if np.count_nonzero(self._free[self._triangles].all(axis=1)) < 4:
            raise InputError("Too little is selected. Select the faces of the part that is to be fitted.")
        self._around = self._free.copy()
        for _ in range(RINGS):
            self._around[self._triangles[self._around[self._triangles].any(axis=1)]] = True
        self.vertices = np.flatnonzero(self._around[self._welds])  # With the rings.

    def surface(self) -> Surface:
        faces = self._source.faces[self._around[self._triangles].all(axis=1)]
        return Surface(self._source.vertices[self.vertices], np.searchsorted(self.vertices, faces))

    def fitted(self, fitting: Fitting[Pause]) -> Generator[Pause, None, Result]:
        """All of the source says best where its part belongs. If that fails, the part looks for its place alone."""
        tried, error = [], InputError()
        for vertices in (None, self.vertices):
            try:
                tried.append(self._spread((yield from fitting(vertices)), vertices))
            except InputError as caught:
                error = caught
            if tried and self._shown(tried[0]) > SHOWN and not tried[0].warnings:
                break
        if not tried:
            raise error
        best = max(tried, key=lambda result: self._shown(result) - self._strain(result))
        warnings = best.warnings + ((NOT_SHOWN.format(self._shown(best)),) if self._shown(best) < 0.5 else ())
        moving = self._free[self._welds]
        return replace(
            best,
            positions=self._blended(best.positions, best.mirrored),
            distances=best.distances * moving,
            stretch=np.where(moving, best.stretch, 1),
            measured=best.measured * moving,
            mirrored=False,
            transform=np.eye(4),
            warnings=warnings,
            notes=(),
            places={},
            crossing_faces=np.zeros(0, int),
            crossings=0,
        )

    def _spread(self, result: Result, vertices: Array | None) -> Result:
        """With arrays for all of the source."""
        if vertices is None:
            return result
        places = np.searchsorted(vertices, np.arange(len(self._welds))).clip(0, len(vertices) - 1)
        spread = {name: getattr(result, name)[places] for name in ("positions", "distances", "stretch", "measured")}
        return replace(result, **spread)

    def _mean(self, values: Array) -> float:
        return float(np.average(values, weights=(self._areas * self._free)[self._welds]))

    def _shown(self, result: Result) -> float:
        return self._mean(result.measured)

    def _strain(self, result: Result) -> float:
        sizes = np.log(result.stretch + 1e-9)
        return self._mean(np.abs(sizes - self._mean(sizes)))

    def _blended(self, positions: Array, mirrored: bool) -> Array:
        """The part is set in by its rings, and what those still miss fades into it as a thin plate bends."""
        count, theirs = len(self._points), np.zeros_like(self._points)
        theirs[self._welds], joint = positions, self._around & ~self._free
        held = joint if joint.sum() > 2 else self._free  # A piece that is all selected has no joint.
        theirs = best_similarity(theirs[held], self._points[held], self._areas[held], mirrored=mirrored)(theirs)
        edges = topology.unique_edges(*topology.half_edges(self._triangles), count)
        edges = edges[self._around[edges].all(axis=1)]
        laplacian = Laplacian(edges, count, edge_weights(self._points, edges, self._areas) / 2).matrix
        areas = self._areas.clip(np.median(self._areas[self._free]) / 10)
        free, plate = np.flatnonzero(self._free), (laplacian @ sparse.diags(1 / areas) @ laplacian).tocsr()
        reach = BLENDING * np.sqrt(self._areas[free].sum())
        solve = factorised(plate[free][:, free] + sparse.diags(areas[free] / reach**4))
        blended = self._points.copy()
        blended[free] = theirs[free] - solve(plate[free] @ ((self._points - theirs) * joint[:, None]))
        return blended[self._welds]
