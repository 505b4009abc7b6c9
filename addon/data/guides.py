"""The types of the landmarks and curves that a .blend holds. Their properties are declared in `stored.py`."""

from collections.abc import Iterator, Sequence
from typing import Protocol


class StoredPoint(Protocol):
    placed: bool
    corners: Sequence[int]
    weights: Sequence[float]
    offset: Sequence[float]
    corner_positions: Sequence[float]
    vertex_count: int
    topology: int


class StoredPoints(Protocol):
    def __iter__(self) -> Iterator[StoredPoint]: ...
    def __len__(self) -> int: ...
    def __getitem__(self, index: int) -> StoredPoint: ...
    def add(self) -> StoredPoint: ...
    def remove(self, index: int) -> None: ...
    def clear(self) -> None: ...


class StoredCurve(Protocol):
    name: str
    enabled: bool
    path: StoredPoints
    line: StoredPoints
