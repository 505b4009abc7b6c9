"""Brings the target's shape keys, vertex groups, UV maps and colours to the fitted source, whose own they become."""

from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from bpy.types import Object

from ...core import InputError, Regions
from ...core.inputs import check_size, is_finite
from ...core.mesh.arrays import Array
from ...core.work import complete
from ..data import belongings, reading
from ..data.access import key_blocks, mesh_of, record_of, view_layer
from ..data.masks import shown_triangles
from ..data.modifiers import Stack
from ..data.objects import check_source
from ..data.transaction import transaction, uninterrupted
from ..editing import keys
from ..migrations import migration
from ..options import TRANSFERRED
from ..problems import require_scipy
from ..scene.character import parts
from ..scene.results import places, playback
from . import finishing

if TYPE_CHECKING:
    from ...core.registration.prepare.source import Source
    from ...core.transfer.partners import Partners

WORDS = {"shape_keys": "shape key", "vertex_groups": "vertex group", "uvs": "UV map", "colors": "color attribute"}
FAINT = 1e-4  # A smaller weight is dropped.
MOSTLY_ON = 0.6  # Of the skin.
GROUPS_AT_ONCE = 32
MOST_NAMED = 4


@dataclass
class Transferred:
    names: dict[str, dict[str, str]] = field(default_factory=dict)  # By kind: the target's, and those that they got.
    warnings: list[str] = field(default_factory=list)

    @property
    def summary(self) -> str:
        counts = (
            f"{len(names)} {WORDS[kind]}{'s' if len(names) > 1 else ''}" for kind, names in self.names.items() if names
        )
        return f"Transferred {', '.join(counts)}"


class _Shown:
    """A mesh's own vertices where they are shown, and after them their mirror images."""

    def __init__(self, obj: Object) -> None:
        self.obj, self.shape = obj, np.asarray(reading.shown_shape(obj), float)
        finite = is_finite(self.shape)
        self.shape[~finite] = self.shape[finite.argmax()]
        self.stack = stack = Stack(obj, {"MIRROR", "ARMATURE", "SUBSURF"}, self.shape)
        faces = shown_triangles(obj)
        faces = np.where(finite[faces].all(axis=1, keepdims=True), faces, faces[:, :1])
        self.piece = parts.Piece(stack.surface(self.shape), self.joined(faces, len(self.shape)))

    def joined(self, corners: Array, count: int = 0) -> Array:
        """For the corners of its triangles, as the surface has them."""
        return self.stack.joined(reading.oriented(corners, self.stack.matrix), count)


def transfer(source: Object, targets: list[Object], what: Collection[str], overwrite: bool = False) -> Transferred:
    """`what` holds names from TRANSFERRED. It is done whole, or not at all."""
    require_scipy()
    from ...core.transfer.partners import Partners

    view_layer().update()
    check_source(source)
    migration.migrate(source)
    if not what:
        raise InputError(f"Nothing is chosen to transfer. Choose from: {', '.join(TRANSFERRED)}.")
    if not (meshes := [target for target in targets if target.type == "MESH" and len(mesh_of(target).vertices)]):
        raise InputError(f'"{targets[0].name}" is no mesh, so it has nothing to transfer. Convert it to one.')
    if editing := [mesh.name for mesh in meshes if mesh.mode == "EDIT"]:
        raise InputError(f'The target "{editing[0]}" is in Edit Mode. Switch to Object Mode.')
    check_size("source", sum(len(mesh_of(mesh).vertices) for mesh in meshes))
    with playback.finished(source):
        ours = _Shown(source)
    theirs, done = [_Shown(mesh) for mesh in meshes], Transferred()
    rest = reading.basis(source) + finishing.mix_at_fit(source)
    template = parts.Piece(Stack(source, {"MIRROR"}, rest).cage(rest), ours.piece.faces)
    target = _prepared([shown.piece for shown in theirs])
    partners = Partners(_prepared([template]), ours.piece.points, places.is_mirrored(source), target)
    work = _Transfer(ours, theirs, partners, overwrite, done.warnings)
    kinds: dict[str, Callable[[ExitStack], dict[str, str]]] = {
        "shape_keys": work.shape_keys,
        "vertex_groups": work.vertex_groups,
        "uvs": work.uvs,
        "colors": work.colours,
    }
    with transaction() as undo:
        done.names = {kind: add(undo) for kind, add in kinds.items() if kind in what}
        if not any(done.names.values()):
            raise InputError(
                f'"{targets[0].name}" has no {" or ".join(WORDS[kind] for kind in done.names)}. Check the target.'
            )
        with uninterrupted():
            undo.pop_all()
            # They belong to the source's own shape, like those from before the fit, so Apply carries them.
            for name in done.names.get("shape_keys", {}).values() if record_of(source).users_keys else ():
                if name not in record_of(source).users_keys:
                    record_of(source).users_keys.add().name = name
            mesh_of(source).update()
    for kind, names in done.names.items():
        if renamed := [f'"{got}"' for name, got in names.items() if got != name]:
            listed = ", ".join(renamed[:MOST_NAMED]) + (
                f" and {len(renamed) - MOST_NAMED} more" if len(renamed) > MOST_NAMED else ""
            )
            done.warnings.append(
                f"The source's own {WORDS[kind]}s were kept, so the target's came as {listed}. "
                "To replace them, use Overwrite."
            )
    if work.partners.share < MOSTLY_ON:
        done.warnings.append(
            f"Only {work.partners.share:.0%} of the source lies on the target. "
            "The rest was filled in from there, so check it."
        )
    return done


def _prepared(pieces: list[parts.Piece]) -> "Source":
    from ...core.registration.prepare.source import prepare_source

    surface = parts.joined(pieces)
    assert surface
    return complete(prepare_source(surface, Regions()))


@dataclass
class _Transfer:
    """Each kind returns the target's names, and those that they got."""

    ours: _Shown
    theirs: list[_Shown]
    partners: "Partners"
    overwrite: bool
    warnings: list[str]

    def _values(self, each: list[Array | None], width: int, plain: float = 0) -> Array:
        """From one array for each of the target's objects, or None."""
        filled = (
            np.full((len(shown.piece.points), width), plain) if own is None else own
            for shown, own in zip(self.theirs, each, strict=True)
        )
        return np.vstack(list(filled))

    def shape_keys(self, undo: ExitStack) -> dict[str, str]:
        from ...core.transfer.shapes import shapes_of

        source, fitted = self.ours.obj, self.partners.ours
        blocks = [
            {
                block.name: block
                for block in key_blocks(shown.obj)[1:]
                if block.name not in keys.names(shown.obj, keys.ANIMATED)
            }
            for shown in self.theirs
        ]
        if not (likes := {name: block for own in blocks for name, block in own.items()}):
            return {}
        if not len(self.partners.theirs.triangles) or not len(fitted.triangles):
            raise InputError("Shape keys can only go between meshes with faces. Leave them out.")
        if (own_keys := mesh_of(source).shape_keys) and not own_keys.use_relative:
            raise InputError(f'"{source.name}" has absolute shape keys. Tick Relative.')
        offsets = {
            name: self._values(
                [
                    shown.stack.offsets(shown.shape, reading.offsets_of(shown.obj, own[name])) if name in own else None
                    for shown, own in zip(self.theirs, blocks, strict=True)
                ],
                3,
            ).astype(np.float32)
            for name in likes
        }
        rest = reading.basis(source) + finishing.mix_at_fit(source)
        stack = Stack(source, {"MIRROR"}, rest)
        cage, carried = stack.cage(rest), shapes_of(self.partners, offsets)
        self.warnings += carried.warnings
        ours = keys.names(source, {*keys.ANIMATED, keys.BLENDSHAPE})
        return {
            name: belongings.add_key(
                undo,
                source,
                name,
                (stack.uncaged(cage + array) - stack.uncaged(cage)),
                likes[name],
                self.overwrite and name not in ours,
            )
            for name, array in carried.items()
        }

    def vertex_groups(self, undo: ExitStack) -> dict[str, str]:
        from scipy import sparse

        source = self.ours.obj
        names = list(dict.fromkeys(group.name for shown in self.theirs for group in shown.obj.vertex_groups))
        if not names:
            return {}
        blocks = []
        for other_shown in self.theirs:
            own, weights = (
                [group.name for group in other_shown.obj.vertex_groups],
                belongings.weights_of(other_shown.obj),
            )
            for labels in [own, [belongings.opposite(name, own) for name in own]][: 1 + other_shown.stack.mirrored]:
                cells = np.arange(len(own)), np.array([names.index(name) for name in labels], int)
                blocks.append(weights @ sparse.csc_matrix((np.ones(len(own)), cells), (len(own), len(names))))
        theirs, count = sparse.vstack(blocks).tocsc(), len(self.ours.shape)
        some = (
            self.partners.values(theirs[:, start : start + GROUPS_AT_ONCE].toarray())[:count]
            for start in range(0, len(names), GROUPS_AT_ONCE)
        )
        taken = sparse.hstack([sparse.csc_matrix(np.where(array < FAINT, 0, array)) for array in some]).tocsc()
        sums = self.partners.values(np.asarray(theirs.sum(axis=1)))[:count, 0]
        scales = sums / np.maximum(np.ravel(taken.sum(axis=1)), FAINT)  # What was dropped goes to the rest.
        replaced, before = (
            {group.name: group.index for group in source.vertex_groups if self.overwrite},
            belongings.weights_of(source),
        )
        got = {}
        for number, name in enumerate(names):
            old = before[:, replaced[name]].toarray().ravel() if name in replaced else None
            got[name] = belongings.add_group(undo, source, name, scales * taken[:, number].toarray().ravel(), old)
        return got

    def uvs(self, undo: ExitStack) -> dict[str, str]:
        from ...core.transfer.uvs import uvs_of

        mesh, got = mesh_of(self.ours.obj), {}
        sizes, corners = reading.array(mesh.polygons, "loop_total", 1, np.int32), reading.corner_vertices(mesh)
        names = dict.fromkeys(layer.name for shown in self.theirs for layer in mesh_of(shown.obj).uv_layers)
        for name in names if len(sizes) and len(self.partners.theirs.triangles) else ():
            each = []
            for other_shown in self.theirs:
                own = mesh_of(other_shown.obj)
                uvs = (
                    reading.array(own.uv_layers[name].uv, "vector", 2)
                    if name in own.uv_layers
                    else np.zeros((len(own.loops), 2))
                )
                each.append(
                    np.nan_to_num(uvs)[other_shown.joined(reading.array(own.loop_triangles, "loops", 3, np.uint32))]
                )
            got[name] = belongings.add_uv_map(
                undo, self.ours.obj, name, uvs_of(self.partners, np.vstack(each), sizes, corners), self.overwrite
            )
        return got

    def colours(self, undo: ExitStack) -> dict[str, str]:
        found, got = [belongings.colours_of(shown.obj) for shown in self.theirs], {}
        for name in dict.fromkeys(name for own in found for name in own):
            each = [
                shown.stack.tiled(own[name]) if name in own else None
                for shown, own in zip(self.theirs, found, strict=True)
            ]
            colours = self.partners.values(self._values(each, 4, 1))[: len(self.ours.shape)]
            got[name] = belongings.add_colours(undo, self.ours.obj, name, colours, self.overwrite)
        return got
