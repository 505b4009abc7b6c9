import numpy as np
import pytest
from scipy.linalg import cholesky_banded
from scipy.spatial.transform import Rotation

from snugfit.core.geometry import blas
from snugfit.core.geometry.rotations import MANY, nearest_rotation
from snugfit.core.solve.cholesky import factorise


@pytest.mark.parametrize("stretches", [(1.3, 1, 0.8), (40, 1, 0.02), (2, 1, 0), (2, 1, -0.5)])
def test_nearest_rotation_undoes_a_stretch_even_a_flat_or_mirroring_one(stretches):
    turns, axes = (
        Rotation.from_quat(np.random.default_rng(0).normal(size=(4 * MANY, 4))).as_matrix().reshape(2, -1, 3, 3)
    )
    matrices = turns @ axes @ np.diag(stretches) @ axes.transpose(0, 2, 1)
    assert nearest_rotation(matrices) == pytest.approx(turns, abs=1e-5)
    assert nearest_rotation(matrices[:3]) == pytest.approx(turns[:3])


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_band_factorisation_agrees_with_scipy_and_owns_up_to_failure(precision):
    band = np.random.default_rng(0).random((200, 40)).astype(precision)
    assert factorise(band.copy()) is None
    band[:, 0] += 80
    assert factorise(band.copy()) == pytest.approx(cholesky_banded(band.T, lower=True), abs=1e-5)
    band[7, 3] = np.nan
    assert factorise(band) is None


@pytest.mark.skipif(not blas.controls(), reason="NumPy and SciPy bundle no OpenBLAS here")
def test_the_callers_thread_counts_come_back_even_after_an_error():
    def counts():
        return [get() for get, _ in blas.controls()]

    before = counts()
    with pytest.raises(ZeroDivisionError), blas.one_thread():
        with blas.one_thread():
            pass
        assert set(counts()) == {1}
        raise ZeroDivisionError
    assert counts() == before
