"""A warning about a fit."""

from dataclasses import dataclass

from ..mesh.arrays import Array


@dataclass(frozen=True, eq=False)
class Doubt:
    """A warning, and the source's vertices at its place."""

    words: str
    vertices: Array | None = None
