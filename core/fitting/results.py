"""What a fit gives back. Positions and distances are in the target's coordinates and units."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..inputs import Regions, is_finite, points_of, shape_keys_of
from ..mesh.arrays import Array
from ..work import complete

if TYPE_CHECKING:
    from ..character.keys.shapes import CarriedShapes
    from ..character.posing.outcome import SolvedPose
    from ..registration.prepare.source import Source
    from ..registration.terms.features import FoundGuides

POINT_REACH = 0.01  # Of the source's size. A point counts as measured if skin this near to it is.


@dataclass(frozen=True, eq=False)
class Iteration:
    """One step towards the fit."""

    stage: str
    energy: dict[str, float]  # By term, for a source of area one. Comparable within a stage.
    distance: float  # The weighted mean distance from the matched points to the target.
    _positions: Callable[[], Array] = field(repr=False)

    @cached_property
    def positions(self) -> Array:
        """(N, 3), in the source's vertex order."""
        return self._positions()


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A finished fit."""

    positions: Array  # (N, 3), in the source's vertex order.
    converged: bool
    iterations: int
    distances: Array  # (N,): from each vertex to the target.
    stretch: Array  # (N,): edge length now over edge length at rest, with the median as 1.
    # (N,): 1 where the target shows the vertex, and 0 where its place is inferred.
    measured: Array = field(default_factory=lambda: np.zeros(0))
    mean_distance: float  # Over the vertices that the target covers.
    distance_95: float  # The 95th percentile of the same.
    matched_share: float  # Of the source's outer area.
    folds: int
    seconds: float
    warnings: tuple[str, ...]  # Each names a remedy.
    history: tuple[dict[str, Any], ...]  # The stage, energy and distance of each iteration.
    measured_share: float = 1.0  # The mean of `measured` over that area.
    # (N,): with a shape model, how far off each vertex may be, given what was measured.
    deviations: Array | None = None
    # (4, 4): the turn, shift and scale that take the source nearest to `positions`. It may mirror.
    transform: Array = field(default_factory=lambda: np.eye(4), repr=False)
    crossings: int = 0  # Triangles that pass through another, and did not in the source.
    mirrored: bool = False  # The positions are of the source's mirror image, whose faces need reversing.
    notes: tuple[str, ...] = ()  # What is worth knowing, and no sign of a wrong fit.
    shape_weights: dict[str, float] = field(default_factory=dict)  # Of the shapes that guided the fit.
    pose: SolvedPose | None = None  # If a skeleton was given.
    places: dict[str, Array] = field(default_factory=dict, repr=False)  # The vertices at each warning's place.
    crossing_faces: Array = field(
        default_factory=lambda: np.zeros(0, int), repr=False
    )  # Those triangles, by their numbers in the source's Surface.
    covered: Array = field(default_factory=lambda: np.zeros(0, bool), repr=False)  # Of the skin, by the target.
    found: FoundGuides | None = field(default=None, repr=False)  # With a finder, if both surfaces have features.
    _state: Any = field(default=(None, None), repr=False)  # What the next frame of a sequence starts from.

    _rest: Any = field(default=None, repr=False)  # The source's Surface.

    def carry(self, points: ArrayLike, *, frames: bool = False) -> Any:
        """Where `points`, (P, 3) in the source's coordinates, belong after the fit: on, in or off its surface.

        With `frames`, it returns their local turns, (P, 3, 3), and scales, (P,), as well.
        """
        places, linear = self._carry(points_of(points))
        return (places, *self._carry.turns_and_scales(linear)) if frames else places

    def measured_at(self, points: ArrayLike) -> Array:
        """(P,): `measured` on the skin at `points`, (P, 3) in the source's coordinates. NaN for a point that is NaN."""
        from ..mesh.sampling import nearest, tree

        source, points = self._source, np.asarray(points, float).reshape(-1, 3)
        skin, values, placed = np.flatnonzero(source.seen), np.full(len(points), np.nan), is_finite(points)
        gaps, near = nearest(
            tree(source.vertices[skin]),
            source.world_from_own.inverse()(points[placed]),
            k=list(range(1, min(len(skin), 16) + 1)),
        )
        values[placed] = (self.measured[source.representatives[skin[near]]] * (gaps < gaps[:, :1] + POINT_REACH)).max(
            axis=1
        )
        return values

    def carry_shapes(self, shapes: Mapping[str, ArrayLike]) -> CarriedShapes:
        """The source's shape keys, which are offsets, (N, 3), by name, as offsets from `positions`.

        What touched in a key still does, and solid parts stay solid. The dictionary has `warnings` as well.
        """
        from ..character.keys.shapes import carry_shapes
        from ..character.parts.assembly import Assembly

        keys = shape_keys_of(shapes, None, len(self.positions))
        offsets = dict(zip(keys.names, keys.offsets, strict=True)) if keys else {}
        return carry_shapes(self._source.derived(Assembly), self._source, self.positions, self.mirrored, offsets)

    @cached_property
    def _source(self) -> Source:
        from ..registration.prepare.source import prepare_source

        state = self._state[1]
        return state.shape.source.unmixed if state else complete(prepare_source(self._rest, Regions()))

    @cached_property
    def _carry(self) -> Any:
        from ..character.carrying.carry import Carry

        return Carry(self._source, self.positions, self.mirrored)

    def __getstate__(self) -> dict[str, Any]:
        """A result can be pickled, and so cross processes, but the solver's state stays behind."""
        return {name: value for name, value in vars(self).items() if name not in ("_carry", "_source")} | {
            "_state": (None, None)
        }
