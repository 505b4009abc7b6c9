"""What an OBJ, PLY or STL file holds, as arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array, ranges
from ..inputs import is_finite


def cut_short(name: str) -> InputError:
    return InputError(f"{name} is cut short or damaged. Export or copy it again.")


@dataclass
class Material:
    name: str
    statements: list[str] = field(default_factory=list)  # As in an MTL file, but for those that name an image.
    images: dict[str, Path] = field(default_factory=dict)  # By the statement that names each, with its options.


@dataclass
class MeshFile:
    """Polygons are `sizes`, (F,), and their vertices one after another, `corners`, (C,). Colours are sRGB, 0 to 1."""

    vertices: Array
    sizes: Array = field(default_factory=lambda: np.zeros(0, np.int32))
    corners: Array = field(default_factory=lambda: np.zeros(0, np.int32))
    edges: Array = field(default_factory=lambda: np.zeros((0, 2), np.int32))  # Those that are no polygon's.
    per_vertex: dict[str, Array] = field(default_factory=dict)  # "normal", "colour", and a PLY's other numbers.
    per_corner: dict[str, Array] = field(default_factory=dict)  # "uv", "normal", "colour".
    per_face: dict[str, Array] = field(default_factory=dict)  # "material", "group", "smooth".
    groups: list[str] = field(default_factory=list)
    materials: list[Material] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)  # Material libraries and images that were not found.
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    text: bytes = b""  # An OBJ's own, which a result keeps.

    @property
    def starts(self) -> Array:
        return np.cumsum(self.sizes) - self.sizes

    def triangles(self) -> Array:
        """Each polygon as a fan."""
        return self.corners[self.triangle_corners()]

    def triangle_corners(self) -> Array:
        seconds = ranges(self.starts + 1, self.sizes - 2)
        return np.column_stack([np.repeat(self.starts, self.sizes - 2), seconds, seconds + 1])

    def group_members(self) -> dict[str, Array]:
        """The vertices of each group's faces."""
        if not self.groups:
            return {}
        count = len(self.vertices)
        keys = np.unique(np.repeat(self.per_face["group"].astype(np.int64), self.sizes) * count + self.corners)
        bounds = np.searchsorted(keys, np.arange(len(self.groups) + 1, dtype=np.int64) * count)
        return {name: keys[bounds[k] : bounds[k + 1]] % count for k, name in enumerate(self.groups)}

    def with_faces(self, kept: Array) -> MeshFile:
        if kept.all():
            return self
        corners = np.repeat(kept, self.sizes)
        return replace(
            self,
            sizes=self.sizes[kept],
            corners=self.corners[corners],
            per_corner={name: values[corners] for name, values in self.per_corner.items()},
            per_face={name: values[kept] for name, values in self.per_face.items()},
        )

    def finite_part(self) -> MeshFile:
        """Without the vertices that are NaN or infinite, and without their faces."""
        kept = is_finite(self.vertices)
        if kept.all():
            return self
        faces = np.repeat(np.arange(len(self.sizes)), self.sizes)
        part = self.with_faces(np.bincount(faces[~kept[self.corners]], minlength=len(self.sizes)) == 0)
        numbers = np.cumsum(kept, dtype=np.int32) - 1
        return replace(
            part,
            vertices=self.vertices[kept],
            corners=numbers[part.corners],
            edges=numbers[self.edges[kept[self.edges].all(axis=1)]],
            per_vertex={name: values[kept] for name, values in self.per_vertex.items()},
        )

    def checked(self, name: str) -> MeshFile:
        """Refuses a face that points past the vertices. One of fewer than three corners has no surface, and goes."""
        count = len(self.vertices)
        if not count:
            raise InputError(f"{name} has no vertices. Choose a file that holds a mesh or a point cloud.")
        if any(used.size and not 0 <= used.min() <= used.max() < count for used in (self.corners, self.edges)):
            raise InputError(f"{name} has a face that uses a vertex the file lacks. Export or copy it again.")
        self.sizes, self.corners, self.edges = (one.astype(np.int32) for one in (self.sizes, self.corners, self.edges))
        return self.with_faces(self.sizes >= 3)


def unit_colours(values: Array) -> Array:
    """Colours from 0 to 1, whether they were written so, or as 8 or 16 bits."""
    values = np.nan_to_num(values.astype(float), posinf=0, neginf=0)
    top = values.max(initial=0)
    return np.clip(values / (1 if top < 2 else 255 if top < 256 else 65535), 0, 1)
