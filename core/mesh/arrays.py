"""Row-wise operations on (N, 3) arrays, in the forms that NumPy runs fastest."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

TINY = 1e-30  # Keeps a division finite without changing any real quotient.
BLOCK = 16_384  # Rows. The temporaries of this many stay in the processor's cache.


def rows(array: Array, indices: Array) -> Array:
    """`array[indices]`, several times faster."""
    return array.take(indices, axis=0)


def across(operation: np.ufunc, array: Array) -> Array:
    """`operation.reduce(array, axis=1)` for three columns, several times faster."""
    return operation(operation(array[:, 0], array[:, 1]), array[:, 2])


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def length(a: Array) -> Array:
    return np.sqrt(dot(a, a))


def unit(a: Array) -> Array:
    """Each row at length one; a zero row stays zero."""
    return a / (length(a) + TINY)[..., None]


def cross(a: Array, b: Array) -> Array:
    """`np.cross` without its copies."""
    result = np.empty(np.broadcast_shapes(a.shape, b.shape))
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        np.subtract(a[..., j] * b[..., k], a[..., k] * b[..., j], out=result[..., i])
    return result


def apply(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its own vector."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def sum_by(groups: Array, values: Array, count: int) -> Array:
    """Sum the rows of `values` into `count` groups."""
    columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
    sums = np.stack([np.bincount(groups, column, count) for column in columns], axis=1)
    return sums.reshape(count, *values.shape[1:]).astype(float, copy=False)


def mean_by(groups: Array, values: Array, weights: Array, count: int) -> Array:
    """The weighted mean of the rows of `values` in each of `count` groups."""
    shares = weights / (np.bincount(groups, weights, count)[groups] + TINY)
    return sum_by(groups, (values.T * shares).T, count)


def least_by(groups: Array, values: Array) -> Array:
    """The index of the least value in each group that occurs, in the groups' order."""
    least = np.full(groups.max() + 1, np.inf)
    np.minimum.at(least, groups, values)
    ties = np.flatnonzero(values == least[groups])
    return ties[np.unique(groups[ties], return_index=True)[1]]


def ranges(starts: Array, counts: Array, step: int = 1) -> Array:
    """`counts[i]` numbers from `starts[i]` on, for each i, one after another."""
    if len(counts) and (counts == counts[0]).all():
        return (starts[:, None] + step * np.arange(counts[0])).ravel()
    return np.repeat(starts - step * (np.cumsum(counts) - counts), counts) + step * np.arange(counts.sum())


def number_rows(array: Array) -> Array:
    """The same number for equal rows, and different numbers for different ones."""
    order = np.lexsort(array.T)
    ordered, numbers = rows(array, order), np.zeros(len(array), np.int64)
    numbers[order[1:]] = np.cumsum((ordered[1:] != ordered[:-1]).any(axis=1))
    return numbers


def in_blocks(work: Callable[..., tuple[Array, ...]], *arrays: Array) -> tuple[Array, ...]:
    """`work(*arrays)`, where row i of each result depends on row i of the `arrays` alone."""
    count = len(arrays[0])
    if count < 2 * BLOCK:
        return work(*arrays)
    results = tuple(
        np.empty((count, *values.shape[1:]), values.dtype) for values in work(*(array[:1] for array in arrays))
    )
    for block in (slice(start, start + BLOCK) for start in range(0, count, BLOCK)):
        for result, part in zip(results, work(*(array[block] for array in arrays)), strict=True):
            result[block] = part
    return results


def fade(shares: Array) -> Array:
    """From 1 at 0 to 0 at 1, level at both ends."""
    return 1 - (shares := np.minimum(shares, 1)) ** 2 * (3 - 2 * shares)


def falling(values: Array | float, span: tuple[float, float]) -> Array:
    """1 before the `span`, and 0 after it."""
    return fade(np.maximum(values - span[0], 0) / (span[1] - span[0]))
