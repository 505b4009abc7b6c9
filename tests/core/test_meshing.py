"""Triangles through oriented points."""

import numpy as np
import pytest

from snugfit.core.mesh import topology
from snugfit.core.mesh.arrays import dot, length, unit
from snugfit.core.mesh.meshing import meshed
from snugfit.core.work import complete

BALL = unit(np.random.default_rng(0).normal(size=(20_000, 3)))


def test_a_ball_is_closed_and_faces_outwards():
    vertices, triangles = complete(meshed(BALL + 100, BALL, 0.06))
    areas, normals = topology.areas_and_normals(vertices, triangles)
    assert length(vertices - 100) == pytest.approx(1, abs=0.005) and areas.sum() == pytest.approx(4 * np.pi, rel=0.02)
    assert dot(normals, vertices - 100).min() > 0.9
    assert (topology.find_twins(triangles, len(vertices)) != topology.OPEN).all()


def test_the_surface_ends_where_the_points_do():
    half = BALL[BALL[:, 2] > 0]
    assert -0.15 < complete(meshed(half, half, 0.06))[0][:, 2].min() < 0.02
