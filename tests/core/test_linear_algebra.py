import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from snugfit.core.mesh.rotations import MANY, nearest_rotation
from snugfit.core.mesh.solving.conjugate_gradients import conjugate_gradients
from snugfit.core.one_thread import _controller, one_thread
from snugfit.core.work import complete


@pytest.mark.parametrize("stretches", [(1.3, 1, 0.8), (40, 1, 0.02), (2, 1, 0), (2, 1, -0.5)])
def test_nearest_rotation_undoes_a_stretch_even_a_flat_or_mirroring_one(stretches):
    turns, axes = (
        Rotation.from_quat(np.random.default_rng(0).normal(size=(4 * MANY, 4))).as_matrix().reshape(2, -1, 3, 3)
    )
    matrices = turns @ axes @ np.diag(stretches) @ axes.transpose(0, 2, 1)
    assert nearest_rotation(matrices) == pytest.approx(turns, abs=1e-5)
    assert nearest_rotation(matrices[:3]) == pytest.approx(turns[:3])


def test_conjugate_gradients_reach_the_direct_solution():
    random = np.random.default_rng(0)
    root, right = random.normal(size=(30, 20)), random.normal(size=20)
    solution = complete(conjugate_gradients((root.T @ root).dot, np.copy, right, 100, 1e-12))
    assert solution == pytest.approx(np.linalg.solve(root.T @ root, right))


def test_the_callers_thread_counts_come_back_even_after_an_error():
    threadpoolctl = pytest.importorskip("threadpoolctl")

    def counts():
        return {
            one["filepath"]: one["num_threads"] for one in threadpoolctl.threadpool_info() if one["user_api"] == "blas"
        }

    _controller.cache_clear()
    before = counts()
    with pytest.raises(ZeroDivisionError), one_thread():
        with one_thread():
            pass
        assert set(counts().values()) <= {1}
        raise ZeroDivisionError
    assert counts() == before
