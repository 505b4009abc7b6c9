"""Long work is a generator that yields None every so often, so that its caller can redraw, or stop."""

from collections.abc import Generator
from typing import TypeVar

Outcome = TypeVar("Outcome")
Work = Generator[None, None, Outcome]


def complete(work: Generator[object, None, Outcome]) -> Outcome:
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value
