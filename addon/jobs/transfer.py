"""Brings the target's shape keys, vertex groups, UV maps and colours to the fitted source, whose own they become."""

from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from bpy.types import Object

from ...core import InputError, Surface
from ...core.inputs import check_size
from ...core.mesh.arrays import Array
from ..data import arrays, belongings, drivers, reading
from ..data.access import key_blocks, mesh_of, record_of, view_layer
from ..data.modifiers import Stack
from ..data.objects import check_source
from ..data.transaction import assign, transaction, uninterrupted
from ..editing import keys, placing
from ..migrations import migration
from ..options import TRANSFERRED
from ..problems import require_scipy
from ..scene.character import family, skinning, wearing
from ..scene.character.shown import Shown, groups_of, keys_of, prepared, stacked, surface_of
from ..scene.results import places, playback
from . import finishing

if TYPE_CHECKING:
    from ...core.transfer.outfit import Outfit
    from ...core.transfer.partners import Partners

WORDS = {"shape_keys": "shape key", "vertex_groups": "vertex group", "uvs": "UV map", "colors": "color attribute"}
WORN = ("shape_keys", "vertex_groups")  # What clothes take from their body.
Kinds = dict[str, Callable[[ExitStack], dict[str, str]]]  # What adds each, and returns the names.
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


def transfer(source: Object, targets: list[Object], what: Collection[str], overwrite: bool = False) -> Transferred:
    """`what` holds names from TRANSFERRED. It is done whole, or not at all."""
    require_scipy()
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
        ours = Shown(source)
    done, is_for_clothes = Transferred(), not keys.made(source, keys.ANIMATED) and set(what) & set(WORN)
    work = (is_for_clothes and _worn(source, meshes, overwrite)) or _laid(ours, meshes, overwrite, done.warnings)
    kinds = work.kinds()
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
    if isinstance(work, _Transfer) and work.partners.share < MOSTLY_ON:
        done.warnings.append(
            f"Only {work.partners.share:.0%} of the source lies on the target. "
            "The rest was filled in from there, so check it."
        )
    return done


def _laid(ours: Shown, meshes: list[Object], overwrite: bool, warnings: list[str]) -> "_Transfer":
    from ...core.transfer.partners import Partners

    source, theirs = ours.obj, list(map(Shown, meshes))
    rest = reading.basis(source) + finishing.mix_at_fit(source)
    template = prepared(Surface(Stack(source, {"MIRROR"}, rest).cage(rest), ours.piece.faces))
    partners = Partners(template, ours.piece.points, places.is_mirrored(source), prepared(surface_of(theirs)))
    return _Transfer(ours, theirs, partners, overwrite, warnings)


def _worn(source: Object, meshes: list[Object], overwrite: bool) -> "_Wearing | None":
    """If the source is clothes that sit on the target."""
    from ...core.transfer.outfit import Outfit

    if not all(mesh_of(mesh).polygons for mesh in (source, *meshes)):
        return None
    with wearing.as_worn([source], meshes) as rests:
        ours, theirs = Shown(source, subdivided=False), list(map(Shown, meshes))
    outfit = Outfit(surface_of([ours]), prepared(surface_of(theirs)))
    return _Wearing(ours, theirs, outfit, overwrite, rests) if outfit.is_worn else None


def _add_groups(
    undo: ExitStack, ours: Shown, theirs: list[Shown], values: Callable[[Array], Array], overwrite: bool
) -> dict[str, str]:
    """`values` takes any from their vertices to ours."""
    from scipy import sparse

    source, count, (names, weights) = ours.obj, len(ours.shape), groups_of(theirs)
    if not names:
        return {}
    some = (
        values(weights[:, start : start + GROUPS_AT_ONCE].toarray())[:count]
        for start in range(0, len(names), GROUPS_AT_ONCE)
    )
    taken = sparse.hstack([sparse.csc_matrix(np.where(array < FAINT, 0, array)) for array in some]).tocsc()
    sums = values(np.asarray(weights.sum(axis=1)))[:count, 0]
    scales = sums / np.maximum(np.ravel(taken.sum(axis=1)), FAINT)  # What was dropped goes to the rest.
    replaced = {group.name: group.index for group in source.vertex_groups if overwrite}
    before, got = belongings.weights_of(source), {}
    for number, name in enumerate(names):
        old = before[:, replaced[name]].toarray().ravel() if name in replaced else None
        got[name] = belongings.add_group(undo, source, name, scales * taken[:, number].toarray().ravel(), old)
    return got


@dataclass
class _Wearing:
    """Clothes take only what makes them move with their body, and stay where they are."""

    ours: Shown
    theirs: list[Shown]
    outfit: "Outfit"
    overwrite: bool
    rests: bool  # They sit on the body's rest pose.

    def kinds(self) -> Kinds:
        return dict(zip(WORN, (self.shape_keys, self.vertex_groups), strict=True))

    def shape_keys(self, undo: ExitStack) -> dict[str, str]:
        source, got = self.ours.obj, {}
        with placing.at_rest(family.armatures_of(self.theirs[0].obj) if self.rests else ()):
            found = list(wearing.keys_for(self.outfit, [self.ours], self.theirs))
        before = reading.key_offsets(source, set())
        for _, like, offsets in found:
            got[like.name] = belongings.add_key(undo, source, like.name, offsets, like, self.overwrite)
            assign(undo, block := keys.block_named(source, got[like.name]), "value", like.value)
            undo.callback(drivers.release, block)
            drivers.follow(block, like)
        if (shift := before - reading.key_offsets(source, set())).any():  # The body's keys are not all at zero.
            arrays.move(undo, mesh_of(source).vertices, reading.basis(source) + shift)
            for block in key_blocks(source):
                arrays.move(undo, block.points, reading.array(block.points, "co") + shift)
        return got

    def vertex_groups(self, undo: ExitStack) -> dict[str, str]:
        source, body = self.ours.obj, self.theirs[0].obj
        got = _add_groups(undo, self.ours, self.theirs, self.outfit.values, self.overwrite)
        if got and self.rests and not family.armatures_of(source) and (rig := skinning.rig_of(body)):
            wearing.add_armature(undo, source, body, rig)
        return got


@dataclass
class _Transfer:
    """Each kind returns the target's names, and those that they got."""

    ours: Shown
    theirs: list[Shown]
    partners: "Partners"
    overwrite: bool
    warnings: list[str]

    def kinds(self) -> Kinds:
        return dict(zip(TRANSFERRED, (self.shape_keys, self.vertex_groups, self.uvs, self.colours), strict=True))

    def shape_keys(self, undo: ExitStack) -> dict[str, str]:
        from ...core.transfer.shapes import shapes_of

        source, fitted = self.ours.obj, self.partners.ours
        likes, offsets = keys_of(self.theirs)
        if not likes:
            return {}
        if not len(self.partners.theirs.triangles) or not len(fitted.triangles):
            raise InputError("Shape keys can only go between meshes with faces. Leave them out.")
        if (own_keys := mesh_of(source).shape_keys) and not own_keys.use_relative:
            raise InputError(f'"{source.name}" has absolute shape keys. Tick Relative.')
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
        return _add_groups(undo, self.ours, self.theirs, self.partners.values, self.overwrite)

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
            colours = self.partners.values(stacked(self.theirs, each, 4, 1))[: len(self.ours.shape)]
            got[name] = belongings.add_colours(undo, self.ours.obj, name, colours, self.overwrite)
        return got
