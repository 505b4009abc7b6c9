"""Meshes as they are shown, and the weights and shape keys that several of them hold together."""

from typing import TYPE_CHECKING

import numpy as np
from bpy.types import Object, ShapeKey

from ....core.inputs import Regions, Surface, is_finite
from ....core.mesh.arrays import Array
from ....core.work import complete
from ...data import belongings, reading
from ...data.access import key_blocks
from ...data.masks import shown_triangles
from ...data.modifiers import Stack
from ...editing import keys
from . import parts

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix

    from ....core.registration.prepare.source import Source


class Shown:
    """A mesh's own vertices where they are shown, and after them their mirror images."""

    def __init__(self, obj: Object, skipped: set[str] | None = None, subdivided: bool = True) -> None:
        """The keys that are `skipped` add nothing."""
        self.obj, self.shape = obj, np.asarray(reading.shown_shape(obj, skipped), float)
        finite = is_finite(self.shape)
        self.shape[~finite] = self.shape[finite.argmax()]
        self.stack = stack = Stack(obj, {"MIRROR", "ARMATURE", *["SUBSURF"] * subdivided}, self.shape)
        faces = shown_triangles(obj)
        faces = np.where(finite[faces].all(axis=1, keepdims=True), faces, faces[:, :1])
        self.piece = parts.Piece(stack.surface(self.shape), self.joined(faces, len(self.shape)))

    def joined(self, corners: Array, count: int = 0) -> Array:
        """For the corners of its triangles, as the surface has them."""
        return self.stack.joined(reading.oriented(corners, self.stack.matrix), count)


def surface_of(meshes: list[Shown]) -> Surface:
    surface = parts.joined([mesh.piece for mesh in meshes])
    assert surface
    return surface


def prepared(surface: Surface) -> "Source":
    from ....core.registration.prepare.source import prepare_source

    return complete(prepare_source(surface, Regions()))


def stacked(meshes: list[Shown], each: list[Array | None], width: int, plain: float = 0) -> Array:
    """From one array for each mesh, or None."""
    pairs = zip(meshes, each, strict=True)
    return np.vstack([np.full((len(mesh.piece.points), width), plain) if own is None else own for mesh, own in pairs])


def shares(meshes: list[Shown], values: Array) -> list[Array]:
    """Of `values` for all their vertices: each mesh's, without those of its mirror image."""
    starts = np.cumsum([0, *(len(mesh.piece.points) for mesh in meshes)])
    return [values[start : start + len(mesh.shape)] for mesh, start in zip(meshes, starts, strict=False)]


def keys_of(meshes: list[Shown]) -> tuple[dict[str, ShapeKey], dict[str, Array]]:
    """By name: one key of the user's that has it, and what all of them add, (N, 3), in the world."""
    blocks = [
        {block.name: block for block in key_blocks(mesh.obj)[1:] if block.name not in ours}
        for mesh in meshes
        for ours in [keys.names(mesh.obj, keys.ANIMATED)]
    ]
    likes, offsets = {name: block for own in blocks for name, block in own.items()}, {}
    for name in likes:
        each = [
            mesh.stack.offsets(mesh.shape, reading.offsets_of(mesh.obj, own[name])) if name in own else None
            for mesh, own in zip(meshes, blocks, strict=True)
        ]
        offsets[name] = stacked(meshes, each, 3).astype(np.float32)
    return likes, offsets


def groups_of(meshes: list[Shown]) -> tuple[list[str], "csc_matrix"]:
    """The names of their vertex groups, and the weights, (N, groups)."""
    from scipy import sparse

    names, blocks = list(dict.fromkeys(group.name for mesh in meshes for group in mesh.obj.vertex_groups)), []
    for mesh in meshes:
        own, weights = [group.name for group in mesh.obj.vertex_groups], belongings.weights_of(mesh.obj)
        for labels in [own, [belongings.opposite(name, own) for name in own]][: 1 + mesh.stack.mirrored]:
            cells = np.arange(len(own)), np.array([names.index(name) for name in labels], int)
            blocks.append(weights @ sparse.csc_matrix((np.ones(len(own)), cells), (len(own), len(names))))
    return names, sparse.vstack(blocks).tocsc()
