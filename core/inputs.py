"""What a fit is given, checked on arrival."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .mesh.arrays import Array

MOST_SOURCE_VERTICES = 4_000_000
MOST_TARGET_VERTICES = 25_000_000
LARGEST_COORDINATE = 1e30  # Areas of areas must stay within floating point.


def check_size(role: str, count: int) -> None:
    """Refuse a "source" or "target" of more vertices than Snugfit takes."""
    limit = MOST_SOURCE_VERTICES if role == "source" else MOST_TARGET_VERTICES
    if count > limit:
        raise InputError(f"The {role} has {count:,} vertices and the limit is {limit:,}. Decimate it first.")


def is_finite(points: Array) -> Array:
    """Which rows hold no NaN, infinite or absurdly large value."""
    if points.size and -LARGEST_COORDINATE < points.min() <= points.max() < LARGEST_COORDINATE:
        return np.ones(len(points), bool)
    return np.asarray((np.abs(points) < LARGEST_COORDINATE).all(axis=tuple(range(1, points.ndim))))


def check_finite(values: Array, name: str) -> None:
    if not (finite := is_finite(values)).all():
        row = finite.argmin()
        raise InputError(f"{name} hold a NaN, infinite or absurdly large value in row {row}. Remove or repair it.")


def left_out_warning(count: int) -> str:
    return (
        f"Left out of the target, with their faces: {count:,} NaN or infinite points. Check the scan if that is many."
    )


def _numbers(values: ArrayLike, name: str, shape: tuple[int | None, ...], finite: bool = True) -> Array:
    """`values` as floats of `shape`, in which None is any length."""
    wanted = "(" + ", ".join("N" if size is None else str(size) for size in shape) + ")"
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} are not real numbers in even rows. Pass an array of shape {wanted}.") from None
    if array.size == 0 and len(shape) == 2:
        array = array.reshape(0, shape[1] or 0)
    if array.ndim != len(shape) or any(size not in (None, got) for size, got in zip(shape, array.shape, strict=True)):
        raise InputError(f"{name} have shape {array.shape}. Pass an array of shape {wanted}.")
    if finite:
        check_finite(array, name)
    return array


def _whole_numbers(values: ArrayLike, name: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} are uneven. Give every row the same length.") from None
    if array.dtype.kind in "iu":
        return array
    if array.dtype.kind != "f" or not ((np.abs(array) < 2**53) & (array == np.round(array))).all():
        raise InputError(f"{name} are not whole numbers. Pass vertex indices, counted from 0.")
    return array.astype(np.int64)


def check_indices(indices: Array, count: int, name: str) -> None:
    if indices.size and not 0 <= indices.min() <= indices.max() < count:
        wrong = indices.min() if indices.min() < 0 else indices.max()
        raise InputError(
            f"{name} refer to vertex {wrong}, but the mesh has vertices 0 to {count - 1}. "
            "Count from 0, and check that they were made for this mesh."
        )


def _triangles(faces: ArrayLike, count: int) -> Array:
    """Polygons of any sizes as fans of triangles."""
    if faces is None:
        return np.zeros((0, 3), np.int32)
    groups = [faces]
    if isinstance(faces, list | tuple) and all(hasattr(face, "__len__") for face in faces):
        groups = [[face for face in faces if len(face) == size] for size in sorted(set(map(len, faces)))]
    fans = [np.zeros((0, 3), np.int32)]
    for group in groups:
        polygons = _whole_numbers(group, "The faces")
        if polygons.size == 0:
            continue
        if polygons.ndim != 2 or polygons.shape[1] < 3:
            raise InputError(f"The faces have shape {polygons.shape}. Pass a row of three or more vertices per face.")
        check_indices(polygons, count, "The faces")
        fan = [(0, corner, corner + 1) for corner in range(1, polygons.shape[1] - 1)]
        fans.append(polygons.astype(np.int32, copy=False)[:, fan].reshape(-1, 3))
    return np.concatenate(fans)


def _weights(values: ArrayLike, name: str) -> Array | None:
    if values is None:
        return None
    weights = _numbers(values, f"The {name} weights", (None,))
    if weights.size and not 0 <= weights.min() <= weights.max() <= 1:
        raise InputError(f"The {name} weights run from {weights.min():g} to {weights.max():g}. Keep them in 0 to 1.")
    return weights


def _two_channels(colors: Array) -> Array:
    """Red, and the rest. Only local contrast is matched, so their scale does not matter."""
    colors = np.nan_to_num(colors[..., :3].astype(np.float32), copy=False, posinf=0, neginf=0)
    rest = colors[..., 0] if colors.shape[-1] < 3 else (colors[..., 1] + colors[..., 2]) / 2
    return np.stack([colors[..., 0], rest], axis=-1)


def _textured(
    texture: object, uvs: ArrayLike | None, faces: Any, triangles: Array, count: int
) -> tuple[list[Array], Array | None]:
    """Images, and for each corner of each triangle its u, v and image."""
    if texture is None and uvs is None:
        return [], None
    if texture is None or uvs is None or not len(triangles):
        raise InputError("A texture needs faces and uvs, and uvs need a texture. Pass all three, or pass colors.")
    images = [np.asarray(image) for image in (texture if isinstance(texture, list | tuple) else [texture])]
    if not images or any(
        image.ndim not in (2, 3) or not image.size or image.dtype.kind not in "iuf" for image in images
    ):
        raise InputError("The texture is no image. Pass an array of shape (H, W, 3), or a list of them.")
    uvs = _numbers(uvs.reshape(-1, uvs.shape[-1]) if isinstance(uvs, np.ndarray) else uvs, "The uvs", (None, None))
    sizes = np.full(len(faces), faces.shape[1]) if isinstance(faces, np.ndarray) else np.array(list(map(len, faces)))
    if uvs.shape[1] not in (2, 3) or len(uvs) not in (count, sizes.sum()):
        raise InputError(f"The uvs have shape {uvs.shape}. Pass a u and a v for each vertex, or for each corner.")
    if len(uvs) == sizes.sum():
        corners = np.arange(len(uvs))
        numbered = (
            corners.reshape(len(faces), -1) if isinstance(faces, np.ndarray) else np.split(corners, sizes.cumsum()[:-1])
        )
        triangles = _triangles(numbered, len(uvs))
    uvs = np.insert(uvs, 2, 0, axis=1) if uvs.shape[1] == 2 else uvs
    return [_two_channels(np.atleast_3d(image)) for image in images], uvs.astype(np.float32)[triangles]


class Surface:
    """A mesh, or without faces a point cloud.

    `vertices` is (N, 3). `faces` holds polygons of any sizes, and is kept as triangles, (M, 3).
    A target cloud's `normals`, (N, 3), are used if given. `ignore`, (N,) from 0 to 1, marks what a fit
    onto this surface should not match, and `skin` what is surely no hair or clothes.
    A target's NaN or infinite vertices are left out, with their faces.

    For Match Color it takes `colors`, (N, 3), or a `texture`, (H, W, 3) with its top row first, and `uvs`: one pair for
    each vertex, or for each corner of each face in turn. With a list of textures, a third column says which.
    """

    def __init__(
        self,
        vertices: ArrayLike,
        faces: Any = None,
        *,
        normals: ArrayLike | None = None,
        ignore: ArrayLike | None = None,
        skin: ArrayLike | None = None,
        colors: ArrayLike | None = None,
        uvs: ArrayLike | None = None,
        texture: object = None,
    ) -> None:
        self.vertices = _numbers(vertices, "The vertices", (None, 3), finite=False)
        count = len(self.vertices)
        if count == 0:
            raise InputError("The surface has no vertices. Choose a mesh or point cloud that is not empty.")
        if not is_finite(self.vertices[:1]).any() and not is_finite(self.vertices).any():
            check_finite(self.vertices, "The vertices")
        self.faces = _triangles(faces, count)
        self.normals = None if normals is None else _numbers(normals, "The normals", (count, 3), finite=False)
        if self.normals is not None:
            self.normals = np.where(is_finite(self.normals)[:, None], self.normals, 0)  # Those are estimated.
        self.ignore, self.skin = (
            None if values is None else weights_of(values, count, name)
            for values, name in ((ignore, "ignore"), (skin, "skin"))
        )
        self.colors = None if colors is None else _two_channels(_numbers(colors, "The colors", (count, None)))
        self.textures, self.uvs = _textured(texture, uvs, faces, self.faces, count)


def with_vertices(surface: Surface, vertices: Array) -> Surface:
    other = copy(surface)
    other.vertices = vertices
    return other


def finite_part(surface: Surface) -> Surface:
    """Without the vertices that are NaN or infinite, and without their faces."""
    kept = is_finite(surface.vertices)
    if kept.all():
        return surface
    faces = (np.cumsum(kept) - 1)[surface.faces[kept[surface.faces].all(axis=1)]]
    normals, ignore = (None if values is None else values[kept] for values in (surface.normals, surface.ignore))
    return Surface(surface.vertices[kept], faces, normals=normals, ignore=ignore)


class Landmarks:
    """Points on the source, and the `positions`, (L, 3) in the target's coordinates, where they belong.

    `indices` is (L,) for vertices. For points on faces it is (L, 3), with barycentric `weights`, (L, 3).
    Warnings call the pairs by their `numbers`, which count from 1 unless given.
    """

    def __init__(
        self,
        indices: ArrayLike,
        positions: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        numbers: ArrayLike | None = None,
    ) -> None:
        self.indices = _whole_numbers(indices, "The landmarks' indices").astype(np.int64)
        if self.indices.ndim == 0 or self.indices.shape[1:] != (() if weights is None else (3,)):
            raise InputError(
                f"The landmarks' indices have shape {self.indices.shape}. "
                "Pass one vertex per landmark, or three vertices with three weights."
            )
        count = len(self.indices)
        self.positions = _numbers(positions, "The landmarks' positions", (count, 3))
        self.weights = None if weights is None else _numbers(weights, "The landmarks' weights", (count, 3))
        if self.weights is not None and ((self.weights < -1e-3).any() or (abs(self.weights.sum(1) - 1) > 1e-3).any()):
            raise InputError("A landmark's weights do not lie on its face. Make them 0 or more, with a sum of 1.")
        self.numbers = np.arange(1, count + 1)
        if numbers is not None:
            self.numbers = _numbers(numbers, "The landmarks' numbers", (count,)).astype(int)

    def __len__(self) -> int:
        return len(self.indices)


class Curve:
    """A path of the source's `vertices`, held to a `line`, (P, 3) in the target's coordinates, and free to slide.

    Ends meet ends, whichever way the line was drawn. A path that ends on its first vertex is a closed loop.
    """

    def __init__(self, vertices: ArrayLike, line: ArrayLike, *, name: str = "") -> None:
        self.name = name
        called = f'Curve "{name}"' if name else "A curve"
        self.vertices = _whole_numbers(vertices, f"{called}'s vertices").astype(np.int64).ravel()
        self.line = _numbers(line, f"{called}'s positions", (None, 3))
        if len(np.unique(self.vertices)) < 2:
            raise InputError(f"{called} has no path on the source. Give it two or more vertices, or remove it.")
        if len(np.unique(self.line, axis=0)) < 2:
            raise InputError(f"{called} has no line on the target. Give it two or more positions, or remove it.")


def curves_of(curves: Any) -> tuple[Curve, ...]:
    """From Curves, or from pairs of vertices and a line, in a list or by name."""
    try:
        named = curves.items() if isinstance(curves, Mapping) else [("", item) for item in curves or ()]
        return tuple(curve if isinstance(curve, Curve) else Curve(*curve, name=name) for name, curve in named)
    except TypeError:
        raise InputError("The curves are no list of curves. Pass a list of snugfit.core.Curve.") from None


@dataclass(frozen=True, eq=False)
class ShapeKeys:
    names: tuple[str, ...]
    offsets: Array  # (K, N, 3).
    ranges: Array  # (K, 2).
    prior_means: Array | None = None  # (K,), if each weight is normal about that, with a deviation of one.


def shape_keys_of(shapes: object, ranges: object, count: int) -> ShapeKeys | None:
    shapes, ranges = {} if shapes is None else shapes, {} if ranges is None else ranges
    if not isinstance(shapes, Mapping) or not isinstance(ranges, Mapping):
        raise InputError("The shapes or their ranges are no dictionary. Pass offsets, and (low, high), by name.")
    if unknown := [name for name in ranges if name not in shapes]:
        raise InputError(f'There is a range for "{unknown[0]}", and no such shape. Check its name.')
    offsets, bounds = np.empty((len(shapes), count, 3), np.float32), np.empty((len(shapes), 2))
    for number, (name, values) in enumerate(shapes.items()):
        offsets[number] = _numbers(values, f'The offsets of shape "{name}"', (count, 3))
        bounds[number] = _numbers(ranges.get(name, (-np.inf, np.inf)), f'The bounds of "{name}"', (2,), finite=False)
        if not bounds[number, 0] <= bounds[number, 1]:
            raise InputError(f'The range of shape "{name}" is empty. Give its low end first.')
    return ShapeKeys(tuple(shapes), offsets, bounds) if shapes else None


@dataclass(eq=False)
class Skeleton:
    """The bones that deform the source, at rest and in its coordinates."""

    ends: Array  # (B, 2, 3): heads and tails.
    parents: Array  # (B,), with -1 for none.
    weights: Array  # (B, N), or a SciPy sparse matrix of that shape. Each vertex's are scaled to sum to one.

    def __post_init__(self) -> None:
        self.ends = _numbers(self.ends, "The bones' ends", (None, 2, 3))
        self.parents = _whole_numbers(self.parents, "The bones' parents")
        count = len(self.ends)
        if not count or self.parents.shape != (count,) or not -1 <= self.parents.min() <= self.parents.max() < count:
            raise InputError(f"The skeleton has {count} bones, and other parents. Give each bone's number, or -1.")
        above = np.append(self.parents, -1)
        for _ in range(count.bit_length()):
            above = above[above]
        if (above >= 0).any():
            raise InputError("Some bones are their own ancestors. Give one of them the parent -1.")
        if not hasattr(self.weights, "tocsr"):
            self.weights = _numbers(self.weights, "The bones' weights", (count, None))
        if self.weights.shape[0] != count or not 0 <= self.weights.min() <= self.weights.max() < np.inf:
            raise InputError(f"The weights are negative, or not for {count} bones. Pass a row of weights for each.")


def landmark_corners(landmarks: Landmarks) -> tuple[Array, Array]:
    """Three vertices and three weights for each landmark, however it was given."""
    if landmarks.weights is None:
        return np.repeat(landmarks.indices[:, None], 3, axis=1), np.tile([1.0, 0, 0], (len(landmarks), 1))
    return landmarks.indices, landmarks.weights / landmarks.weights.sum(axis=1, keepdims=True)


@dataclass(kw_only=True, eq=False)
class Regions:
    """Weights from 0 to 1 for each vertex of the source."""

    pin: Any = None  # Does not move.
    dont_match: Any = None  # Is carried along by its neighbours.
    stiffness: Any = None  # Resists bending and stretching more.
    rigid: Any = None  # Each connected part moves as one solid piece.

    def __post_init__(self) -> None:
        for region in fields(self):
            setattr(self, region.name, _weights(getattr(self, region.name), region.name))


def region_weights(regions: Regions, name: str, count: int) -> Array:
    """One region's weights for a source of `count` vertices; zeros if it was not given."""
    weights = getattr(regions, name)
    if weights is None:
        return np.zeros(count)
    if len(weights) != count:
        raise InputError(f"There are {len(weights)} {name} weights for {count} source vertices. Give one per vertex.")
    return weights


def expect(value: object, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"The {name} came as a {type(value).__name__}. Pass a snugfit.core.{kind.__name__}.")


def shape_of(values: ArrayLike, count: int, name: str) -> Array:
    """`values` as a position for each of `count` vertices."""
    positions = _numbers(values, name, (count, 3))
    if not np.ptp(positions, axis=0).any():
        raise InputError(f"{name} all lie at one point. Pass the source's vertices as they are now.")
    return positions


def weights_of(values: ArrayLike, count: int, name: str) -> Array:
    weights = _weights(values, name)
    if weights is None or len(weights) != count:
        raise InputError(f"There are {np.size(values)} {name} weights for {count} vertices. Give one per vertex.")
    return weights


def points_of(values: ArrayLike) -> Array:
    return _numbers(values, "The points", (None, 3))
