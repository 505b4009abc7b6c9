"""The paper's systems against the energy as the paper states it, written out here with plain loops."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from snugfit.core import Fitter, Landmarks, Settings, Surface, fit
from snugfit.core.registration.constraints import Constraints, Embedding
from snugfit.core.registration.deformations.paper import PaperSystem
from snugfit.core.work import complete
from support import apart
from tools import models, scoring

W1, W2, W3, W4, DAMPING = 0.7, 1.3, 2.1, 0.9, 0.05
COUNT = 6
RANDOM = np.random.default_rng(0)
X, CLOSEST, NORMALS = RANDOM.normal(size=(3, COUNT, 3))
NORMALS /= np.linalg.norm(NORMALS, axis=1, keepdims=True)
PAIRS = np.array([(i, k) for i in range(COUNT) for k in range(COUNT) if 0 < abs(i - k) < 3])


def residuals(unknowns, arap):
    r, t, z = unknowns[:3], unknowns[3:6], unknowns[-3 * COUNT :].reshape(-1, 3)
    parts = [DAMPING**0.5 * r]
    for i in range(COUNT):
        parts.append(W1**0.5 * (CLOSEST[i] - z[i]))
        parts.append(W2**0.5 * (X[i] + np.cross(r, X[i]) + t - z[i]))
        parts.append([W4**0.5 * NORMALS[i] @ (CLOSEST[i] - z[i])])
    if arap:
        local = unknowns[6 : 6 + 3 * COUNT].reshape(-1, 3)
        parts.append(DAMPING**0.5 * local.ravel())
        parts += [W3**0.5 * (X[k] - X[i] + np.cross(local[i], X[k] - X[i]) - (z[k] - z[i])) for i, k in PAIRS]
    return np.concatenate(parts)


def solution(arap):
    pulls = Constraints(
        Embedding.at_vertices(np.arange(COUNT)), CLOSEST, np.full(COUNT, W1), NORMALS, np.full(COUNT, W4)
    )
    edges = (PAIRS, X[PAIRS[:, 1]] - X[PAIRS[:, 0]], np.full(len(PAIRS), W3))
    system = PaperSystem(X, [pulls], W2, DAMPING, edges if arap else None)
    z = complete(system.solve(np.ones_like(X), system.preconditioner(), precision=1e-9))
    return np.concatenate([system.motion(z), system.turns(z).ravel() if arap else [], z.ravel()])


@pytest.mark.parametrize(("arap", "size"), [(False, 6 + 3 * COUNT), (True, 6 + 6 * COUNT)])
def test_solution_is_the_dense_least_squares_solution(arap, size):
    constant = residuals(np.zeros(size), arap)
    jacobian = np.column_stack([residuals(step, arap) - constant for step in np.eye(size)])
    expected = np.linalg.lstsq(jacobian, -constant, rcond=None)[0]
    assert solution(arap) == pytest.approx(expected, abs=1e-6)


@pytest.fixture(scope="module")
def shifted():
    small = models.make_case(cuts=8)
    truth = Rotation.from_rotvec([0.1, -0.15, 0.12]).apply(small.vertices) + np.array([0.05, 0.08, -0.04])
    return small.source, Surface(truth, small.polygons)


@pytest.mark.parametrize("method", ["rigid", "arap"])
def test_recovers_a_rigid_motion(shifted, method):
    result = fit(*shifted, settings=Settings(method=method, search=False, iterations=100))
    assert result.converged
    assert apart(result.positions, shifted[1].vertices).max() < 1e-3


def test_point_to_plane_needs_fewer_iterations(shifted):
    def iterations(**weights):
        run = Fitter(
            shifted[0], settings=Settings(method="rigid", search=False, iterations=300, rigid_weight=1, **weights)
        ).start(shifted[1])
        return next(n for n, step in enumerate(run) if apart(step.positions, shifted[1].vertices).max() < 0.1)

    assert 3 * iterations(point_weight=0, plane_weight=1) < iterations(point_weight=1, plane_weight=0)


def test_rigid_keeps_the_shape_and_arap_bends_it():
    small = models.make_case(cuts=8, points=2000)
    rigid, arap = (
        fit(small.source, small.target, settings=Settings(method=one, search=False)) for one in ("rigid", "arap")
    )
    assert apart(rigid.positions[1:], rigid.positions[:-1]) == pytest.approx(
        apart(small.vertices[1:], small.vertices[:-1])
    )
    assert arap.mean_distance < rigid.mean_distance / 4
    assert set(arap.history[-1]["energy"]) == {"point", "plane", "rigid", "arap"}


def test_arap_takes_clouds_and_landmarks():
    small = models.make_case(cuts=10, points=2000)
    marks = Landmarks([0, 200, 400, 600], small.truth[[0, 200, 400, 600]])
    result = fit(
        Surface(small.vertices), Surface(small.target.vertices), marks, settings=Settings(method="arap", iterations=8)
    )
    assert scoring.error(small, result.positions) < scoring.error(small, small.vertices) / 2
    assert apart(result.positions[marks.indices], marks.positions).max() < 0.005
