"""Takes the user's own shape keys from the template to the fit: the source's, and their partners on its family."""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import cast

import numpy as np
from bpy.types import Key, Object

from ....core.inputs import Regions, Surface
from ....core.mesh.arrays import Array
from ....core.work import complete
from ...data import arrays, drivers, reading
from ...data.access import key_blocks, mesh_of
from ...data.masks import shown_triangles
from ...data.modifiers import Stack
from ...editing import placing
from ..character import changes, clearing, family, parts, seams


@dataclass(frozen=True)
class Carried:
    neutral: Array  # The fit without the keys' share.
    offsets: dict[str, Array]  # Both are in the source's own space.
    warnings: list[str]


@dataclass(frozen=True)
class _Mesh:
    """As it stands, at rest."""

    stack: Stack
    basis: Array
    keys: dict[str, Array]  # Offsets, by the name of the source's key.

    def offsets(self, name: str) -> Array:
        if name not in self.keys:
            return np.zeros((len(self.basis) * (1 + self.stack.mirrored), 3), np.float32)
        return self.stack.offsets(self.basis, self.keys[name]).astype(np.float32)

    def local(self, offsets: Array) -> Array:
        return self.stack.uncaged(self.stack.cage(self.basis) + offsets) - self.basis


def carry_keys(
    undo: ExitStack, source: Object, mixed: Array, fitted: Array, mirrored: bool, offsets: dict[str, Array]
) -> Carried:
    """The family's keys are written at once. `mixed` is what the source's `offsets` added to its Basis at the fit."""
    from ....core.character.keys.shapes import carry_shapes
    from ....core.character.parts.assembly import Assembly
    from ....core.registration.prepare.source import prepare_source

    changed = changes.changed_by(source)
    objs = [obj for obj, change in changed.items() if change.role == changes.Role.CARRIED and family.has_own_shape(obj)]
    basis, everything = reading.basis(source).astype(float), [source, *changed]
    if not (offsets or mixed.any() or any(map(key_blocks, objs))):
        return Carried(fitted, {}, [])
    with placing.evaluated(everything):
        with ExitStack() as after:
            if objs:
                clearing.take_out(after, source)
            skins = seams.further_skins(source, objs)
            names = dict.fromkeys([*offsets, *(block.name for skin in skins for block in key_blocks(skin)[1:])])
            pairs = {obj: _partners(obj, source, set(names)) for obj in dict.fromkeys(skins + objs)}
            before = _read(source, basis, offsets, pairs, everything)
        now = _read(source, fitted, {}, pairs, everything)
    if not (names or mixed.any()):
        return Carried(fitted, {}, [])
    pieces = [
        parts.Piece(
            mesh.stack.cage(mesh.basis),
            mesh.stack.joined(reading.oriented(shown_triangles(obj), mesh.stack.matrix), len(mesh.basis)),
        )
        for obj, mesh in before.items()
    ]
    skin, others = pieces[: 1 + len(skins)], pieces[1 + len(skins) :]
    surface = Surface(seams.closed([piece.points for piece in skin]), cast(Surface, parts.joined(skin)).faces)
    prepared = complete(prepare_source(surface, Regions()))
    assembly, ends = Assembly(prepared, parts.joined(others)), np.cumsum([len(piece.points) for piece in pieces])
    points = np.vstack([mesh.stack.cage(mesh.basis) for mesh in now.values()])
    back = np.zeros_like(points)
    if mixed.any():
        back[: ends[0]] = -before[source].stack.offsets(basis, mixed)
        shaped = prepared.shaped(prepared.world_from_own.inverse()(surface.vertices - back[: assembly.count]))
        points += carry_shapes(assembly, shaped, points, mirrored, {"": back})[""]
    shapes = {name: np.vstack([mesh.offsets(name) for mesh in before.values()]) for name in names}
    shapes |= {"": -back} if mixed.any() else {}
    carried = carry_shapes(assembly, prepared, points, mirrored, shapes)
    for (obj, partners), start, end in zip(pairs.items(), ends, ends[1:], strict=False):
        for name, own in partners.items():
            block = cast(Key, mesh_of(obj).shape_keys).key_blocks[own]
            undo.callback(arrays.fill, block.points, "co", reading.array(block.points, "co"))
            arrays.fill(block.points, "co", now[obj].basis + now[obj].local(carried[name][start:end]))
        mesh_of(obj).update()
    local = {
        name: now[source].local(array[: ends[0]]) for name, array in carried.items() if name in offsets or not name
    }
    return Carried(fitted - local.pop("", 0), local, list(carried.warnings))


def _partners(obj: Object, source: Object, names: set[str]) -> dict[str, str]:
    """For the source's keys, the object's own that is driven by it, or else has its name."""
    blocks = [] if family.why_fixed(obj, reshaped=True) else key_blocks(obj)[1:]
    driven = {name: block.name for block in blocks if (name := drivers.leader_of(block, source)) in names}
    return {block.name: block.name for block in blocks if block.name in names - set(driven.values())} | driven


def _read(
    source: Object,
    shape: Array,
    offsets: dict[str, Array],
    pairs: dict[Object, dict[str, str]],
    everything: list[Object],
) -> dict[Object, _Mesh]:
    with placing.at_rest(everything if pairs else ()):
        meshes = {source: _Mesh(Stack(source, {"MIRROR"}, reading.basis(source)), shape, offsets)}
        for obj, partners in pairs.items():
            basis, blocks = reading.basis(obj).astype(float), {block.name: block for block in key_blocks(obj)}
            keys = {name: reading.array(blocks[own].points, "co") - basis for name, own in partners.items()}
            meshes[obj] = _Mesh(Stack(obj, {"MIRROR"}, basis), basis, keys)
    return meshes
