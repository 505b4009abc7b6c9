"""Tells from a plain fit of a bare person whether the scan has hair or clothes."""

from collections.abc import Iterator

import numpy as np

from ...mesh import topology
from ...mesh.arrays import Array, falling, length, unit
from ...mesh.sampling import nearest, tree
from ...registration.prepare.source import Source
from ...registration.state import State

SAMPLES, NEIGHBOURS = 3000, 10
PLAIN = (0.03, 0.06)  # Radians of unevenness in the template, from which a place says nothing.
# Radians of it in the fit, over what share of the plain skin: of a whole body, whose flesh folds too, and of a head.
FOLDED = {True: (0.07, 0.6), False: (0.1, 0.15)}
SWOLLEN = (1.7, 0.04)  # So much stretch, over so much of the skin: legs that have filled a skirt.
HAS_COVER = (
    "The scan seems to have hair or clothes, and the source has taken their shape. "
    "To fit the body beneath, turn Under Hair and Clothes on."
)


def _neighbourhoods(source: Source) -> tuple[Array, Array, Array]:
    """Some vertices; each one's nearest among them; and the area of plain skin that each stands for."""
    samples = source.samples.thinned(SAMPLES, evenly=True)
    features = samples.features(0.01)
    near = nearest(tree(features), features, k=list(range(1, min(NEIGHBOURS, len(features)) + 1)), eps=0.5)[1]
    return samples.anchors, near, samples.areas * falling(_unevenness(source.normals[samples.anchors], near), PLAIN)


def _unevenness(normals: Array, near: Array) -> Array:
    means = topology.corner_matrix(near, len(near))
    return means @ length(normals - unit(means @ normals)) / near.shape[1]


def _is_folded(source: Source, normals: Array) -> bool:
    """Whether the skin that is plain in the template has the folds of cloth or hair, where its vertices have
    these `normals`.
    """
    vertices, near, areas = source.unmixed.derived(_neighbourhoods)
    unevenness, share = FOLDED[source.samples.closed]
    return bool(areas @ (_unevenness(normals[vertices], near) > unevenness) > share * np.sum(areas))


def notes_on_cover(state: State, stretch: Array) -> Iterator[str]:
    """`stretch` is per vertex of the user's."""
    source = state.shape.source
    is_swollen = source.areas @ (stretch[source.representatives] > SWOLLEN[0]) > SWOLLEN[1] * source.areas.sum()
    if len(source.triangles) and (is_swollen or _is_folded(source, state.shape.normals)):
        yield HAS_COVER
