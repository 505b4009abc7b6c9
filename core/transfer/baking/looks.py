"""What a scan looks like, as values that can be looked up at any place on its triangles.

Arrays have their channels first, (K, N), and are linear and in single precision.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...mesh.arrays import Array

COLOUR, NORMAL, EMISSION = "color", "normal", "emission"
MASK, DISPLACEMENT = "mask", "displacement"
ROUGHNESS, METALLIC, OCCLUSION, ALPHA = GREYS = "roughness", "metallic", "occlusion", "alpha"
USUAL = {COLOUR: 0.8, EMISSION: 0.0, ROUGHNESS: 0.5, METALLIC: 0.0, OCCLUSION: 1.0, ALPHA: 1.0}
STEPS = 8191  # Of the tables between linear and sRGB.

_LEVELS = np.arange(STEPS + 1, dtype=np.float32) / STEPS
_LINEAR = np.where(_LEVELS < 0.04045, _LEVELS / 12.92, ((_LEVELS + 0.055) / 1.055) ** 2.4).astype(np.float32)
_SRGB = np.where(_LEVELS < 0.0031308, _LEVELS * 12.92, 1.055 * _LEVELS ** (1 / 2.4) - 0.055).astype(np.float32)


def linear(values: Array) -> Array:
    return _LINEAR.take((values * STEPS + 0.5).astype(np.int32), mode="clip")


def srgb(values: Array) -> Array:
    return _SRGB.take((np.nan_to_num(values).clip(0, 1) * STEPS + 0.5).astype(np.int32))


def normalised(vectors: Array) -> Array:
    return vectors / (np.sqrt(dots(vectors, vectors)) + np.float32(1e-20))


def dots(first: Array, second: Array) -> Array:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


def crossed(a: Array, b: Array) -> Array:
    return np.stack([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


@dataclass(frozen=True, eq=False)
class Spots:
    """Places on triangles."""

    faces: Array  # (N,)
    weights: Array  # (3, N): barycentric.
    _known: dict[Value, Array] = field(default_factory=dict)

    def __call__(self, value: Value) -> Array:
        if value not in self._known:
            self._known[value] = value.at(self)
        return self._known[value]

    def some(self, chosen: Array, first: int = 0) -> Spots:
        """With the triangles counted from `first`."""
        return Spots(self.faces[chosen] - first, self.weights[:, chosen])


class Value:
    inputs: Sequence[Value] = ()

    def at(self, spots: Spots) -> Array:
        """(K, N), or (K, 1) if it is the same everywhere."""
        raise NotImplementedError

    def upstream(self) -> Iterator[Value]:
        yield self
        for value in self.inputs:
            yield from value.upstream()


class Constant(Value):
    def __init__(self, values: float | Sequence[float] | Array) -> None:
        self.values = np.array(values, np.float32).reshape(-1, 1)

    def at(self, spots: Spots) -> Array:
        return self.values


class Corners(Value):
    """Blended from the `values`, (V, K), that the triangles' `corners`, (T, 3), name."""

    def __init__(self, values: Array, corners: Array) -> None:
        self._values, self._corners = (np.ascontiguousarray(array.T) for array in (values.astype(np.float32), corners))

    def at(self, spots: Spots) -> Array:
        a, b, c = (self._values.take(corner.take(spots.faces), axis=1) for corner in self._corners)
        return a * spots.weights[0] + b * spots.weights[1] + c * spots.weights[2]


class Formula(Value):
    def __init__(self, work: Callable[..., Array], inputs: Sequence[Value]) -> None:
        self._work, self.inputs = work, inputs

    def at(self, spots: Spots) -> Array:
        return self._work(*map(spots, self.inputs))


def formula(work: Callable[..., Array], *inputs: Value) -> Value:
    """A constant, if all its `inputs` are."""
    constants = [value.values for value in inputs if isinstance(value, Constant)]
    return Constant(work(*constants)) if len(constants) == len(inputs) else Formula(work, inputs)


@dataclass(frozen=True, eq=False)
class Picture:
    pixels: Array  # (H, W, 4), with the bottom row first and straight alpha: bytes, or linear floats.
    is_srgb: bool

    @cached_property
    def _flat(self) -> Array:
        """A pixel is one item, and so is fetched at once."""
        return np.ascontiguousarray(self.pixels).view(f"V{4 * self.pixels.itemsize}").ravel()

    def at(self, uvs: Array, extension: str, smooth: bool, is_data: bool) -> Array:
        """`extension` is REPEAT, MIRROR, EXTEND or CLIP."""
        (height, width, _), half = self.pixels.shape, np.float32(0.5 * smooth)
        places = np.nan_to_num(uvs[:2]).clip(-1e3, 1e3) * np.array([[width], [height]], np.float32) - half
        lows = np.floor(places)
        (across, up), (left, bottom) = places - lows, lows.astype(np.int32)

        def row(y: Array) -> Array:
            starts = _within(y, height, extension) * width
            found = (
                self._flat.take(starts + x).view(self.pixels.dtype).reshape(-1, 4).T.astype(np.float32) for x in xs
            )
            first = next(found)
            return first + across * (next(found) - first) if smooth else first

        xs = [_within(left + step, width, extension) for step in (0, 1)]
        values = row(bottom)
        values = values + up * (row(bottom + 1) - values) if smooth else values
        values = values / np.float32(255) if self.pixels.dtype == np.uint8 else values
        if self.is_srgb and not is_data:
            values[:3] = linear(values[:3])
        return values * ((uvs[:2] >= 0) & (uvs[:2] <= 1)).all(axis=0) if extension == "CLIP" else values


def _within(indices: Array, count: int, extension: str) -> Array:
    if not len(indices) or (indices.min() >= 0 and indices.max() < count):
        return indices
    if extension == "MIRROR":
        return np.minimum(indices % (2 * count), -(indices + 1) % (2 * count))
    return indices % count if extension == "REPEAT" else indices.clip(0, count - 1)


class Texture(Value):
    """RGBA.

    `load` gives its pictures, with no more than so many pixels along a side: by UDIM number, or one under 0.
    """

    def __init__(
        self, name: str, load: Callable[[float], Mapping[int, Picture]], uvs: Value, extension: str, smooth: bool
    ) -> None:
        self.load, self.uvs, self.extension, self._smooth, self.inputs = load, uvs, extension, smooth, (uvs,)
        self.name, self.is_data = name, False
        self.pictures: Mapping[int, Picture] = {}

    def uvs_at_corners(self, faces: Array) -> Array:
        """(F, 3, 2)."""
        corners = (
            Spots(faces, np.repeat(own, len(faces), axis=1))(self.uvs) for own in np.eye(3, dtype="f")[..., None]
        )
        return np.stack([np.broadcast_to(uvs[:2], (2, len(faces))).T for uvs in corners], axis=1)

    def at(self, spots: Spots) -> Array:
        uvs = spots(self.uvs)[:2]
        if 0 in self.pictures:
            return self.pictures[0].at(uvs, self.extension, self._smooth, self.is_data)
        corners, values = np.floor(uvs), np.zeros((4, uvs.shape[1]), np.float32)
        for tile, picture in self.pictures.items():
            some = np.flatnonzero(1001 + corners[0] + 10 * corners[1] == tile)
            values[:, some] = picture.at(uvs[:, some] - corners[:, some], "EXTEND", self._smooth, self.is_data)
        return values


@dataclass
class Patch:
    """One material on one mesh, whose triangles count from `first` among the scan's. Its normals are in the world."""

    first: int
    faces: Array
    channels: dict[str, Value]


class ScanLook:
    def __init__(self, patches: list[Patch], count: int) -> None:
        """Of a scan with `count` triangles."""
        self.patches, self._owners = patches, np.zeros(count, np.int32)
        for number, patch in enumerate(patches):
            self._owners[patch.first + patch.faces] = number
        self.kinds = [kind for kind in USUAL if kind == COLOUR or self.varies(kind)]

    def varies(self, kind: str) -> bool:
        values = [patch.channels[kind] for patch in self.patches]
        constants = {value.values.mean(keepdims=True).item() for value in values if isinstance(value, Constant)}
        return len(constants) > 1 or not all(isinstance(value, Constant) for value in values)

    def at(self, spots: Spots, kinds: Sequence[str]) -> dict[str, Array]:
        count, owners = len(spots.faces), self._owners[spots.faces]
        found = {kind: np.empty((1 if kind in GREYS else 3, count), np.float32) for kind in kinds}
        for number in np.flatnonzero(np.bincount(owners)):
            patch, some = self.patches[number], slice(None) if len(self.patches) == 1 else owners == number
            own = Spots(spots.faces[some] - patch.first, spots.weights[:, some])
            for kind, values in found.items():
                values[:, some] = own(patch.channels[kind])[: len(values)]
        return found
