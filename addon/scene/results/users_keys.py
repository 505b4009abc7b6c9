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
    things = [
        one for one, change in changed.items() if change.role == changes.Role.CARRIED and family.has_own_shape(one)
    ]
    basis, everything = reading.basis(source).astype(float), [source, *changed]
    if not (offsets or mixed.any() or any(map(key_blocks, things))):
        return Carried(fitted, {}, [])
    with placing.evaluated(everything):
        with ExitStack() as after:
            if things:
                clearing.take_out(after, source)
            skins = seams.further_skins(source, things)
            names = dict.fromkeys([*offsets, *(block.name for one in skins for block in key_blocks(one)[1:])])
            pairs = {thing: _partners(thing, source, set(names)) for thing in dict.fromkeys(skins + things)}
            before = _read(source, basis, offsets, pairs, everything)
        now = _read(source, fitted, {}, pairs, everything)
    if not (names or mixed.any()):
        return Carried(fitted, {}, [])
    pieces = [
        parts.Piece(
            one.stack.cage(one.basis),
            one.stack.joined(reading.oriented(shown_triangles(thing), one.stack.matrix), len(one.basis)),
        )
        for thing, one in before.items()
    ]
    skin, others = pieces[: 1 + len(skins)], pieces[1 + len(skins) :]
    surface = Surface(seams.closed([one.points for one in skin]), cast(Surface, parts.joined(skin)).faces)
    prepared = complete(prepare_source(surface, Regions()))
    assembly, ends = Assembly(prepared, parts.joined(others)), np.cumsum([len(one.points) for one in pieces])
    points = np.vstack([one.stack.cage(one.basis) for one in now.values()])
    back = np.zeros_like(points)
    if mixed.any():
        back[: ends[0]] = -before[source].stack.offsets(basis, mixed)
        shaped = prepared.shaped(prepared.world_from_own.inverse()(surface.vertices - back[: assembly.count]))
        points += carry_shapes(assembly, shaped, points, mirrored, {"": back})[""]
    shapes = {name: np.vstack([one.offsets(name) for one in before.values()]) for name in names}
    shapes |= {"": -back} if mixed.any() else {}
    carried = carry_shapes(assembly, prepared, points, mirrored, shapes)
    for (thing, partners), start, end in zip(pairs.items(), ends, ends[1:], strict=False):
        for name, own in partners.items():
            block = cast(Key, mesh_of(thing).shape_keys).key_blocks[own]
            undo.callback(arrays.fill, block.points, "co", reading.array(block.points, "co"))
            arrays.fill(block.points, "co", now[thing].basis + now[thing].local(carried[name][start:end]))
        mesh_of(thing).update()
    local = {name: now[source].local(one[: ends[0]]) for name, one in carried.items() if name in offsets or not name}
    return Carried(fitted - local.pop("", 0), local, list(carried.warnings))


def _partners(thing: Object, source: Object, names: set[str]) -> dict[str, str]:
    """For the source's keys, the object's own that is driven by it, or else has its name."""
    blocks = [] if family.why_fixed(thing, reshaped=True) else key_blocks(thing)[1:]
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
        for thing, partners in pairs.items():
            basis, blocks = reading.basis(thing).astype(float), {block.name: block for block in key_blocks(thing)}
            keys = {name: reading.array(blocks[own].points, "co") - basis for name, own in partners.items()}
            meshes[thing] = _Mesh(Stack(thing, {"MIRROR"}, basis), basis, keys)
    return meshes
