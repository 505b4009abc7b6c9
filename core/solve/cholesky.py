"""LAPACK's band Cholesky factorisation, called so that other threads can work meanwhile.

`scipy.linalg.lapack` holds Python's lock for the whole call. `scipy.linalg.cython_lapack` offers the same
routines as plain C functions, and ctypes lets go of the lock while it calls one.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_lapack

from ..geometry.arrays import Array

ROUTINES = {"float32": "spbtrf", "float64": "dpbtrf"}


@cache
def _routine(name: str) -> Any:
    capsule, python = cython_lapack.__pyx_capi__[name], ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", python))
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", python))
    return ctypes.CFUNCTYPE(None, ctypes.c_char_p, *5 * [ctypes.c_void_p])(address(capsule, label(capsule)))


def factorise(band: Array) -> Array | None:
    """The factor as `pbtrs` takes it, or None if the matrix is not positive definite.

    Row i of `band` is the matrix's column i, from the diagonal down. It is overwritten.
    """
    band = np.ascontiguousarray(band)
    size, width, below, failed = (ctypes.c_int(value) for value in (*band.shape, band.shape[1] - 1, 0))
    at = ctypes.byref
    _routine(ROUTINES[band.dtype.name])(b"L", at(size), at(below), band.ctypes.data, at(width), at(failed))
    return None if failed.value or not np.isfinite(band[:, 0]).all() else band.T
