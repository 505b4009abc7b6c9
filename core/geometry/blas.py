"""Keeps the OpenBLAS that NumPy and SciPy bundle to one thread while a fit works.

Our matrices gain nothing from its threads, and after each call they spin on the cores that the k-d tree
needs. That costs a fifth of a fit on an idle machine, and several times the fit on a busy one.
"""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import scipy

_lock = threading.Lock()
_borrowers: list[list[int]] = []  # The thread counts that each running fit found. The first are the caller's own.


@cache
def controls() -> list[tuple[Any, Any]]:
    """Each bundled library's functions to get and to set its thread count. Any other BLAS is left alone."""
    found = []
    for package in (Path(np.__file__).parent, Path(scipy.__file__).parent):
        for path in (*package.with_suffix(".libs").glob("*openblas*"), *package.glob(".dylibs/*openblas*")):
            for prefix, suffix in product(("scipy_", ""), ("", "64_")):
                with suppress(OSError, AttributeError):
                    library = ctypes.CDLL(str(path))
                    get, put = (
                        getattr(library, f"{prefix}openblas_{verb}_num_threads{suffix}") for verb in ("get", "set")
                    )
                    found.append((get, put))
    return found


@contextmanager
def one_thread() -> Iterator[None]:
    """The count is the whole process's, so it is put back when the last of any concurrent fits leaves."""
    with _lock:
        _borrowers.append([get() for get, _ in controls()])
        for _, put in controls():
            put(1)
    try:
        yield
    finally:
        with _lock:
            for (_, put), count in zip(controls(), _borrowers.pop(), strict=True):
                put(count)
