"""Compares two surfaces, from arrays to arrays. It needs no Blender."""

from contextlib import suppress
from typing import TYPE_CHECKING

from ... import features
from ...core import InputError, Landmarks, Surface
from ...core.mesh.arrays import Array
from ..memory import check_memory
from .progress import Job, paced

if TYPE_CHECKING:
    from ...core.collection.comparing import Comparison


def comparing(
    first: Surface, second: Surface | None, stable: Array | None, landmarks: Landmarks | None, find_features: bool
) -> Job["Comparison"]:
    from ...core.collection.comparing import compare

    check_memory(len(first.vertices), len((second or first).vertices), 2)
    finder = None
    with suppress(InputError):  # Two scans of one subject seldom need them.
        finder = features.Finder() if find_features and second else None
    return (yield from paced(compare(first, second, stable, landmarks, finder), "Comparing", 1.5))
