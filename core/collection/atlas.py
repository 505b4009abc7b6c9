"""The mean shape of a collection, in a template's topology.

The template is fitted to each specimen, and the fits are superimposed and averaged. That mean still leans towards the
template, so it is fitted to each specimen in its turn, until its surface stays where it is.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..character.carrying.carry import Carry
from ..errors import InputError
from ..inputs import Regions, Surface, is_finite
from ..mesh import topology
from ..mesh.arrays import Array, dot, length
from ..mesh.rotations import best_similarity
from ..registration.prepare.source import prepare_source
from ..statistics.procrustes import Components, principal_components, superimpose
from ..work import complete
from .appraisal import Signs
from .outliers import STANDS_OUT, isolation_of, outlier_scores

MOST_ATLAS_ROUNDS = 6
STEADY = 0.005  # Of the radius: how far the mean's surface may still move. Along itself, it slides on for ever.
MOST_COMPONENTS = 50
OUTLINE_VERTICES = 300
OTHER_KIND = 0.3  # A Procrustes distance. The molars of all primates lie within it.
FAR_MISSED = 0.1  # Of the fit's size. A scan that is so far from it is of something else, or of more.
OTHER_UNITS = 3.0  # Times the median size. A specimen beyond it does not count towards the mean's.


def outline_of(positions: Array) -> Array:
    """Enough of a fit's vertices to compare its shape with other fits of that source."""
    return positions[np.linspace(0, len(positions) - 1, min(len(positions), OUTLINE_VERTICES)).astype(int)]


@dataclass(frozen=True)
class Atlas:
    """Arrays with S rows are of the specimens that were fitted, and `components` of those that were kept."""

    mean: Array  # (N, 3): turned and centred as the template is, at the specimens' mean size.
    components: Components  # With offsets at that size.
    sizes: Array  # (S,): the root mean square distance of the surface from its centre.
    outliers: Array  # (S,).
    kept: Array  # (S,).
    movement: float  # Of its surface, from the shape that was fitted, as a share of its radius.

    @property
    def is_steady(self) -> bool:
        return self.movement < STEADY

    @property
    def scores(self) -> Array:
        """In standard deviations: the values of the shape keys that give each specimen that was kept."""
        return self.components.scores / self.components.deviations

    def carry(self, shape: Surface, points: Array) -> Array:
        """From any shape of the template to the mean. A point that is NaN stays so."""
        places, placed = np.full_like(points, np.nan), is_finite(points)
        places[placed] = Carry(complete(prepare_source(shape, Regions())), self.mean, mirrored=False)(points[placed])[0]
        return places


def average(
    rest: Surface,
    fits: Sequence[Array],
    mirrored: Sequence[bool],
    signs: Sequence[Signs],
    verdicts: Mapping[int, bool] = {},
) -> Atlas:
    """One round, from the `fits` of `rest`. A suspect fit is left out if it also warns, or is of another kind.

    The user's `verdicts` say of some, by their numbers, whether they are kept.
    """
    shapes = np.empty((len(fits), *rest.vertices.shape), np.float32)
    for shape, fit, is_mirrored in zip(shapes, fits, mirrored, strict=True):
        shape[:] = (fit - fit.mean(axis=0)) * (-1 if is_mirrored else 1)
    distances = isolation_of(np.array(list(map(outline_of, shapes)), float))
    outliers = outlier_scores(signs, distances)
    kept = (outliers < STANDS_OUT) | ~(
        np.array([sign.doubted > 0 or sign.missed > FAR_MISSED for sign in signs]) | (distances > OTHER_KIND)
    )
    kept[outliers.argmin()] = True
    kept[list(verdicts)] = list(verdicts.values())
    if not kept.any():
        raise InputError("Every specimen that could be kept was rejected on the review page. Accept some.")

    weights, normals = _weights_and_normals(rest)
    sizes = np.array([np.sqrt(np.cov(shape.T, aweights=weights, ddof=0).trace()) for shape in shapes])
    coordinates = superimpose(shapes[kept], weights, rest.vertices).coordinates
    mean = coordinates.mean(axis=0, dtype=float)
    usual = sizes[kept][
        np.abs(np.log(sizes[kept] / np.quantile(sizes[kept], 0.5, method="lower"))) < np.log(OTHER_UNITS)
    ]
    scale = float(usual.mean() / np.sqrt(weights @ dot(mean, mean)))
    found = principal_components(coordinates, weights, MOST_COMPONENTS)
    components = Components(found.deviations, found.shares, found.scores, scale * found.offsets)
    mean = scale * mean + weights @ rest.vertices

    moves = mean - best_similarity(rest.vertices, mean, weights)(rest.vertices)
    moves = dot(moves, normals) if len(rest.faces) else length(moves) / 3  # A cloud's sliding cannot be told apart.
    return Atlas(mean, components, sizes, outliers, kept, float(np.sqrt(weights @ moves**2) / usual.mean()))


def _weights_and_normals(rest: Surface) -> tuple[Array, Array]:
    """Each vertex's share of the area, so that nothing depends on where the template is dense."""
    areas, normals = topology.areas_and_normals(rest.vertices, rest.faces)
    areas = areas if areas.any() else np.ones(len(areas))
    return areas / areas.sum(), normals
