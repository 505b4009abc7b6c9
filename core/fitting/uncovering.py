"""A fit under hair and clothes is a plain fit to the scan as it would be without them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np
from scipy.spatial import cKDTree

from ..inputs import Surface
from ..mesh.arrays import Array
from ..mesh.sampling import nearest, tree
from ..registration.prepare.guides.appearance import Appearance
from ..registration.prepare.guides.features import FeatureFinder, Features
from ..registration.prepare.source import Source
from ..work import Work
from .results import Result

ESTIMATED = "{:.0%} of the source is under hair or clothes, or out of view. There it is an estimate, and not measured."


@dataclass(frozen=True, eq=False)
class Bared:
    """A scan's skin where it shows, and the built-in human's elsewhere, as one surface."""

    surface: Surface
    measured: Array  # Per vertex.
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    features: Features  # Those of the scan that are on no hair or clothes.
    finder: FeatureFinder | None
    build: object = field(repr=False)  # What a later frame of the same person keeps.

    @cached_property
    def _tree(self) -> cKDTree:
        return tree(self.surface.vertices)

    def _find(self, appearance: Appearance, wanted: Collection[str] = ()) -> Work[Features]:
        """It answers for the finder, which saw the lids and lips better on the scan itself."""
        if self.finder and self.features.keys().isdisjoint(wanted):
            return (yield from self.finder._find(appearance, wanted))
        return self.features

    def under(self, points: Array, reach: float) -> tuple[Array, Array]:
        """The vertices of the surface within `reach` of these `points` of the scan, and the point nearest to each."""
        gaps, near = nearest(tree(points), self.surface.vertices, distance_upper_bound=reach)
        return self.surface.vertices[np.isfinite(gaps)], near[np.isfinite(gaps)]

    def honest(self, result: Result, source: Source) -> Result:
        """With no more called measured than the scan shows."""
        measured = result.measured * self.measured[nearest(self._tree, result.positions)[1]]
        share = float(np.average(measured[source.representatives], weights=source.areas * source.painted.asked))
        notes = (*self.notes, *(note for note in result.notes if "inferred" not in note), ESTIMATED.format(1 - share))
        warnings = self.warnings + result.warnings
        return replace(result, measured=measured, measured_share=share, notes=notes, warnings=warnings)


@runtime_checkable
class Barer(Protocol):
    def _bared(self, scan: Surface, finder: FeatureFinder | None, build: object = None) -> Work[Bared]:
        """Raises InputError if there is no person in the `scan`."""
