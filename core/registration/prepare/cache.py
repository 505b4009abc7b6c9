"""Keeps what has been prepared."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ...inputs import Regions, Surface
from ...mesh.arrays import Array
from ...work import Outcome, Work
from .guides.features import Features
from .source import Source, prepare_source
from .target import Target, prepare_target


class Preparations:
    """One fitter's: its source is prepared once, and each target anew."""

    def __init__(self) -> None:
        self._source: Source | None = None
        self._features: Features | None = None

    def source(self, surface: Surface, regions: Regions) -> Work[Source]:
        self._source = self._source or (yield from prepare_source(surface, regions))
        return self._source

    def target(self, surface: Surface) -> Work[Target]:
        return prepare_target(surface)

    def bared(self, scan: Surface, work: Work[Outcome]) -> Work[Outcome]:
        return work

    def features(self, source: Surface, find: Callable[[], Work[Features]]) -> Work[Features]:
        if self._features is None:
            self._features = yield from find()
        return self._features


class LastPair(Preparations):
    """For fitters that come and go, as the panel's do: keeps the last source and target, and knows them by content."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[bytes, Any]] = {}

    def source(self, surface: Surface, regions: Regions) -> Work[Source]:
        return self._get("source", [*_geometry(surface), *vars(regions).values()], prepare_source(surface, regions))

    def target(self, surface: Surface) -> Work[Target]:
        return self._get("target", _geometry(surface), prepare_target(surface))

    def features(self, source: Surface, find: Callable[[], Work[Features]]) -> Work[Features]:
        return self._get("features", [*_geometry(source), source.colors, source.uvs, *source.textures], find())

    def bared(self, scan: Surface, work: Work[Outcome]) -> Work[Outcome]:
        return self._get("bared", [*_geometry(scan), scan.skin, scan.colors, scan.uvs, *scan.textures], work)

    def _get(self, role: str, arrays: list[Array | None], work: Work[Outcome]) -> Work[Outcome]:
        digest = hashlib.sha1(usedforsecurity=False)
        for array in arrays:
            digest.update(str(getattr(array, "shape", ())).encode())
            if array is not None:
                digest.update(np.ascontiguousarray(array).data)
            yield
        if self._kept.get(role, (b"",))[0] != digest.digest():
            self._kept.pop(role, None)
            self._kept[role] = digest.digest(), (yield from work)
        return self._kept[role][1]


def _geometry(surface: Surface) -> list[Array | None]:
    return [surface.vertices, surface.faces, surface.normals, surface.ignore]
