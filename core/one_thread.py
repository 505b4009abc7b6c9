"""Keeps BLAS to one thread while a fit works.

Our matrices gain nothing from its threads, and after each call they spin on the cores that the k-d tree
needs. That costs a fifth of a fit on an idle machine, and several times the fit on a busy one.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_limits: list[Any] = []  # One for each fit at work. The first knows the caller's own counts.


@cache
def _controller() -> Any:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # A checkout that was copied and not installed. It only runs slower.
        return None
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """The count is the whole process's, so it is put back when the last of a caller's concurrent fits leaves."""
    _limits.append(_controller() and _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        if limit := _limits.pop():
            limit.restore_original_limits()
