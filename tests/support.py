"""Small shapes that can be worked out by hand."""

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.spatial import cKDTree

from snugfit.addon.problems import features_problem
from snugfit.core import Surface
from snugfit.features import store
from tools import models, scoring

needs_models = pytest.mark.skipif(bool(features_problem()), reason=features_problem())
needs_human = pytest.mark.skipif(bool(store.human_missing()), reason=store.human_missing())
needs_shared = pytest.mark.skipif(not scoring.shared_names(), reason=scoring.NO_SHARED)


def grid(cuts, size=1.0):
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-size, size, cuts + 1)] * 2))
    first = (np.arange(cuts)[:, None] * (cuts + 1) + np.arange(cuts)).ravel()
    return np.column_stack([x, y, 0 * x]), first[:, None] + [0, 1, cuts + 2, cuts + 1]


def cube():
    directions, quads, _ = models.quad_sphere(1)
    return np.sign(directions), quads


def ball(radius=1.0, centre=(0, 0, 0), count=200):
    directions, faces = models.scan_sphere(count)
    return Surface(radius * directions + centre, faces)


def joined(*surfaces):
    starts = np.cumsum([0] + [len(one.vertices) for one in surfaces])
    faces = [one.faces + start for one, start in zip(surfaces, starts, strict=False)]
    return Surface(np.vstack([one.vertices for one in surfaces]), np.vstack(faces))


def soup(surface):
    return Surface(surface.vertices[surface.faces.ravel()], np.arange(surface.faces.size).reshape(-1, 3))


def nearest(points, place):
    return int(np.linalg.norm(points - place, axis=1).argmin())


def apart(one, other):
    return np.linalg.norm(one - other, axis=-1)


@st.composite
def mutated(draw, originals):
    data = bytearray(draw(st.sampled_from(originals)))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        words = st.sampled_from([b"\n", b"-", b"9" * 25, b" ", b'"', b"\0", b"nan", b"1e999", b"list ", b";", b"\xff"])
        data[at : at + draw(st.integers(0, 8))] = draw(st.one_of(st.binary(max_size=4), words))
    return bytes(data)


def crossing_by_force(points, faces):
    """The pairs of triangles that pass through each other, by trying every pair whose balls touch."""
    corners = points[faces]
    centres = corners.mean(axis=1)
    one, other = cKDTree(centres).query_pairs(2 * apart(corners, centres[:, None]).max(), output_type="ndarray").T
    kept = ~(faces[one][:, :, None] == faces[other][:, None]).any(axis=(1, 2))
    one, other, found = one[kept], other[kept], set()
    for edges, walls in ((corners[one], corners[other]), (corners[other], corners[one])):
        for k in range(3):
            system = np.stack([walls[:, 1] - walls[:, 0], walls[:, 2] - walls[:, 0], edges[:, k] - edges[:, k - 1]], 2)
            solvable = np.flatnonzero(np.abs(np.linalg.det(system)) > 1e-18)
            u, v, t = np.linalg.solve(system[solvable], (edges[:, k] - walls[:, 0])[solvable, :, None])[..., 0].T
            hit = solvable[(u > 0) & (v > 0) & (u + v < 1) & (t > 0) & (t < 1)]
            found |= set(map(frozenset, zip(one[hit], other[hit], strict=True)))
    return found
