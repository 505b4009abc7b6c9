"""What a mesh file holds, as arrays."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..inputs import is_finite
from ..mesh import polygons
from ..mesh.arrays import Array, number_rows, ranges, unit

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
FAR = 50  # Times its own size. A mesh further from the origin would be blurred by single precision.
USD_MAPS = {  # A preview surface's inputs, and the statements of an MTL file that name their images.
    "diffuseColor": ("map_Kd",),
    "normal": ("map_Bump", "norm"),
    "roughness": ("map_Pr",),
    "metallic": ("map_Pm",),
    "emissiveColor": ("map_Ke",),
    "opacity": ("map_d",),
    "occlusion": ("map_ao",),
}


def cut_short(name: str) -> InputError:
    return InputError(f"{name} is cut short or damaged. Export or copy it again.")


@dataclass(frozen=True)
class PackedImage:
    """An image that lies inside another file."""

    name: str
    data: bytes = field(repr=False)


@dataclass
class Material:
    name: str
    statements: list[str] = field(default_factory=list)  # As in an MTL file, but for those that name an image.
    images: dict[str, Path | PackedImage] = field(default_factory=dict)  # By its statement, with any options.

    def image(self, *keywords: str) -> Path | PackedImage | None:
        return next(
            (
                image
                for statement, image in self.images.items()
                if statement.lower().startswith(tuple(map(str.lower, keywords)))
            ),
            None,
        )

    @property
    def colour_image(self) -> Path | PackedImage | None:
        return self.image("map_kd")

    def placed(self, uvs: Array) -> Array:
        """The `uvs`, (C, 2), as the options of its colour image scale, shift and clamp them."""
        options = next((statement for statement in self.images if statement.lower().startswith("map_kd")), "")
        for option, work in (("s", np.multiply), ("o", np.add)):
            if found := re.search(rf"-{option}((?:\s+{NUMBER}){{1,3}})", options):
                uvs = work(uvs, [*map(float, found[1].split()), float(option == "s")][:2])
        return uvs.clip(0, 1) if re.search(r"-clamp\s+on", options) else uvs

    @property
    def colour(self) -> tuple[float, ...] | None:
        found = re.search(r"(?im)^kd" + r"\s+(\d*\.?\d+)" * 3, "\n".join(self.statements))
        return tuple(map(float, found.groups())) if found else None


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
        return self.corners[self.triangle_corners()]

    def triangle_corners(self) -> Array:
        return polygons.triangulate(self.vertices, self.sizes, self.corners)

    def fans(self) -> Array:
        """Its triangles as other programs number them."""
        return self.corners[polygons.fans(self.sizes)]

    def smoothing(self) -> Array | None:
        """(C,): a number that corners share if they are shaded as one; or None if it has no normals.

        Those are corners in one place that had one normal, so hard edges stay hard and seams stay unseen.
        """
        normals = self.per_corner.get("normal")
        if normals is None and "normal" in self.per_vertex:
            normals = self.per_vertex["normal"][self.corners]
        if normals is None or not len(self.sizes):
            return None
        return number_rows(
            np.column_stack(
                [number_rows(self.vertices)[self.corners], number_rows(normals.round(3) + 0.0), 0 * self.corners]
            ).astype(float)
        )

    def normals(self, smoothing: Array) -> Array:
        """A unit normal for each number in `smoothing`, as its vertices stand now."""
        faces = np.repeat(polygons.polygon_normals(self.vertices, self.sizes, self.corners), self.sizes, axis=0)
        return unit(np.column_stack([np.bincount(smoothing, axis) for axis in faces.T]))

    def vertex_normals(self) -> Array:
        normals = self.normals(self.corners)
        return np.vstack([normals, np.zeros((len(self.vertices) - len(normals), 3))])

    def vertex_uvs(self) -> Array | None:
        """(N, 2), if it has UVs and no seam splits a vertex."""
        if (uvs := self.per_corner.get("uv")) is None:
            return None
        at_vertices = np.zeros((len(self.vertices), 2), "<f4")
        at_vertices[self.corners] = uvs
        return at_vertices if np.array_equal(at_vertices[self.corners], uvs.astype("<f4")) else None

    @property
    def scalars(self) -> dict[str, Array]:
        """The further numbers, (N,), that each vertex has."""
        return {name: values for name, values in self.per_vertex.items() if values.ndim == 1}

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
        self.sizes, self.corners, self.edges = (
            array.astype(np.int32) for array in (self.sizes, self.corners, self.edges)
        )
        return self.with_faces(self.sizes >= 3)


def unit_colours(values: Array) -> Array:
    """Colours from 0 to 1, whether they were written so, or as 8 or 16 bits."""
    values = np.nan_to_num(values.astype(float), posinf=0, neginf=0)
    top = values.max(initial=0)
    return np.clip(values / (1 if top < 2 else 255 if top < 256 else 65535), 0, 1)


def joined(meshes: list[MeshFile]) -> MeshFile:
    """As one. Where only some have UVs, colours or normals, the others get zeros."""
    if len(meshes) == 1:
        return meshes[0]
    starts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)])
    whole = MeshFile(
        np.vstack([mesh.vertices for mesh in meshes]),
        np.concatenate([mesh.sizes for mesh in meshes]),
        np.concatenate([mesh.corners + start for mesh, start in zip(meshes, starts, strict=False)]),
    )
    for domain, counted in (("per_vertex", "vertices"), ("per_corner", "corners")):
        for name, like in {name: values for mesh in meshes for name, values in getattr(mesh, domain).items()}.items():
            getattr(whole, domain)[name] = np.concatenate(
                [
                    getattr(mesh, domain).get(name, np.zeros((len(getattr(mesh, counted)), *like.shape[1:])))
                    for mesh in meshes
                ]
            )
    if any(mesh.materials for mesh in meshes):
        slots = []
        for mesh in meshes:
            slots.append(len(whole.materials) + mesh.per_face.get("material", np.zeros(len(mesh.sizes), int)))
            whole.materials += mesh.materials or [Material("none")]
        whole.per_face["material"] = np.concatenate(slots)
    whole.missing = [name for mesh in meshes for name in mesh.missing]
    return whole


def strip_triangles(sizes: Array, corners: Array) -> Array:
    """(T, 3), from triangle strips of these `sizes`."""
    counts = np.maximum(sizes - 2, 0)
    firsts = ranges(np.cumsum(sizes) - sizes, counts)
    triangles = corners[firsts[:, None] + np.arange(3)]
    return np.where((ranges(0 * counts, counts) % 2 == 1)[:, None], triangles[:, ::-1], triangles)


def turned_over(mesh: MeshFile) -> MeshFile:
    """With each polygon's corners in the opposite order."""
    order = (2 * mesh.starts + mesh.sizes - 1).repeat(mesh.sizes) - range(len(mesh.corners))
    lines = mesh.text.split(b"\n")
    for index, line in enumerate(lines):
        if line.startswith(b"f "):
            lines[index] = b" ".join([b"f", *line.partition(b"#")[0].split()[:0:-1]])
    per_corner = {name: values[order] for name, values in mesh.per_corner.items()}
    return replace(mesh, corners=mesh.corners[order], per_corner=per_corner, text=b"\n".join(lines))


def origin_of(vertices: Array) -> Array:
    """(3,): zero, or a point near them if they are far from zero."""
    glimpse = vertices[:: len(vertices) // 10_000 + 1]
    centre = np.median(glimpse, axis=0)
    far = np.abs(centre).max() > FAR * np.quantile(np.abs(glimpse - centre), 0.9)
    return centre.astype(np.float32).astype(float) if far else np.zeros(3)
