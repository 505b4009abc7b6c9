"""Runs two pieces of array work side by side. NumPy and the k-d tree let go of Python's lock while they work."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

First = TypeVar("First")
Second = TypeVar("Second")


def side_by_side(first: Callable[[], First], second: Callable[[], Second]) -> tuple[First, Second]:
    """Both results. The helper thread has ended when this returns, as Blender requires."""
    with ThreadPoolExecutor(1) as helper:
        pending = helper.submit(second)
        return first(), pending.result()
