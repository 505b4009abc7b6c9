"""Small shapes that can be worked out by hand."""

import numpy as np
from hypothesis import strategies as st

from snugfit.core import Surface
from tools import models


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
