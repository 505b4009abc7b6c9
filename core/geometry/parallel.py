"""Array work on two threads. NumPy and the k-d tree let go of Python's lock while they work.

The helper thread has ended when any of these returns, as Blender requires.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import numpy as np

from .arrays import Array

First = TypeVar("First")
Second = TypeVar("Second")

BLOCK = 16_384  # Rows. The temporaries of this many stay in the processor's cache.


def side_by_side(first: Callable[[], First], second: Callable[[], Second]) -> tuple[First, Second]:
    """Both results."""
    with ThreadPoolExecutor(1) as helper:
        pending = helper.submit(second)
        return first(), pending.result()


def with_chores(work: Callable[[], First], chores: Iterable[object]) -> First:
    """The result of `work`. Meanwhile this thread takes one of `chores`, and as many more as there is time for."""
    with ThreadPoolExecutor(1) as helper:
        pending = helper.submit(work)
        for _ in chores:
            if pending.done():
                break
        return pending.result()


def in_blocks(work: Callable[..., tuple[Array, ...]], *arrays: Array) -> tuple[Array, ...]:
    """`work(*arrays)`, where row i of each result depends on row i of the `arrays` alone."""
    count = len(arrays[0])
    if count < 3 * BLOCK:
        return work(*arrays)
    results = tuple(np.empty((count, *one.shape[1:]), one.dtype) for one in work(*(array[:1] for array in arrays)))

    def fill(begin: int) -> None:
        for start in range(begin, count, 2 * BLOCK):
            block = slice(start, start + BLOCK)
            for result, part in zip(results, work(*(array[block] for array in arrays)), strict=True):
                result[block] = part

    side_by_side(partial(fill, 0), partial(fill, BLOCK))
    return results
