"""Refits garments from one body to another. Each gets one shape key, and neither body changes."""

from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
from bpy.types import Armature, Collection, Object, ShapeKey

from ...core import InputError, Landmarks, Settings, Surface
from ...core.fitting.report import Report, describe
from ...core.mesh.arrays import Array, length
from ..data import arrays, drivers, normals, reading
from ..data.access import Scan, active_scene, key_blocks, mesh_of, view_layer
from ..data.modifiers import Stack, may_deform
from ..data.objects import Handle, check_source, parts_of, remember
from ..data.skin import main_mesh
from ..data.transaction import transaction
from ..editing import keys, placing
from ..options import Options
from ..scene.character import family, seams, shown, skinning, wearing
from ..scene.character.shown import Shown
from ..scene.results import outfits
from .progress import Job
from .single import SET_ASIDE, edited_shape
from .solver import Guides
from .source_object import make_ready
from .tailoring import Clothes, Refit, refit_clothes
from .target_object import read_guides

if TYPE_CHECKING:
    from ...core.transfer.outfit import Outfit

LABEL = "Refitted"
LOPSIDED = 0.004  # Of the body's size.
ONE_SIDED = 'The new body is not symmetric, so only one half of "{}" fits. Apply its Mirror modifier, and refit.'
OWN_KEYS = '"{}" has shape keys of its own that are called as the new body\'s are. They were kept as they were.'


def garments_of(source: Scan, bodies: list[Object]) -> list[Object]:
    """A collection's meshes, or an object with those under it. The largest is the first."""
    members = source.all_objects if isinstance(source, Collection) else [source, *source.children_recursive]
    meshes = [obj for obj in members if obj.type == "MESH" and obj not in bodies and mesh_of(obj).vertices]
    if not (meshes := [obj for obj in meshes if active_scene().objects.get(obj.name) == obj]):
        raise InputError(f'"{source.name}" holds no clothes. Pick a garment, or a collection of them.')
    return sorted(meshes, key=lambda obj: (obj != source, -len(mesh_of(obj).vertices), obj.name))


def refit_objects(
    source: Scan,
    body: Object,
    target: Scan,
    settings: Settings,
    options: Options,
    follows_keys: bool = True,
    landmarks: Landmarks | None = None,
) -> Job[Report]:
    """The scene is not touched until the end.

    Unless `landmarks` are given, they are those of the `body` for the `target`.
    """
    target = main_mesh(target) or target if isinstance(target, Object) else target
    if body.type != "MESH" or source in (body, target) or body == target:
        raise InputError(
            "Pick three different things: the clothes, the mesh that they were made for, and the new body."
        )
    worn = garments_of(source, [body, *([target] if isinstance(target, Object) else [])])
    old, new = _skins([body], worn), _skins([part for part in parts_of(target) if part not in worn], worn)
    garments = garments_of(source, old + new)
    notes = [note for garment in garments for note in make_ready(garment)]
    with outfits.as_they_hung(garments), wearing.as_worn(garments, old), ExitStack() as after:
        after.enter_context(placing.evaluated(new))
        after.enter_context(placing.at_rest({rig for part in new for rig in family.armatures_of(part)}))
        clothes, old_skin = [_unrefitted(garment) for garment in garments], shown.surface_of(list(map(Shown, old)))
        guides, new_skin = Guides(landmarks) if landmarks else read_guides(body, target), _surface_of(new)
        is_own = all(map(_is_plain, new)) and not settings.under_cover
    owners = np.repeat(np.arange(len(clothes)), [len(each.piece.points) for each in clothes])
    given = Clothes(shown.surface_of(clothes), _rigid(clothes, options.rigid_group), owners)
    handles = [list(map(Handle, objs)) for objs in (garments, old, new)]
    bases, scan = [reading.basis(garment) for garment in garments], Handle(target)

    refit = yield from refit_clothes(given, old_skin, new_skin, guides, settings, options)

    garments, old, new = ([handle.get() for handle in some] for some in handles)
    for garment, each, basis in zip(garments, clothes, bases, strict=True):
        check_source(garment)
        if not np.array_equal(reading.basis(garment), basis):
            raise InputError(f'"{garment.name}" was changed while Snugfit was working. Refit it again.')
        each.obj = garment
    refit = refit._replace(result=replace(refit.result, notes=(*refit.result.notes, *notes)))
    report = _write(clothes, old, new, refit, is_own, follows_keys)
    remember(garments[0], scan.get())
    return report


def _skins(parts: list[Object], worn: list[Object]) -> list[Object]:
    """With the further objects of a skin that is in several."""
    if len(parts) > 1 or not parts or not _is_plain(parts[0]):
        return parts
    return parts + seams.further_skins(parts[0], family.family_of(parts[0], worn))


def _is_plain(obj: Object) -> bool:
    """Whether it is a mesh whose own vertices and faces show its shape."""
    if obj.type != "MESH" or not mesh_of(obj).polygons:
        return False
    others = (each for each in obj.modifiers if each.show_viewport and each.type not in ("MIRROR", "ARMATURE"))
    return not any(may_deform(obj, modifier, False, reading.basis(obj)) for modifier in others)


def _surface_of(parts: list[Object]) -> Surface:
    if not parts:
        raise InputError("The new body holds nothing but the clothes. Pick another.")
    return shown.surface_of(list(map(Shown, parts))) if all(map(_is_plain, parts)) else reading.read_target(parts)


def _unrefitted(garment: Object) -> Shown:
    return Shown(garment, keys.names(garment, keys.ANIMATED) | outfits.added_keys(garment), subdivided=False)


def _rigid(clothes: list[Shown], group: str) -> Array | None:
    if not group:
        return None
    if not any(group in each.obj.vertex_groups for each in clothes):
        raise InputError(f'The clothes have no vertex group "{group}". Pick another, or leave it empty.')
    weights = [
        each.stack.tiled(reading.group_weights(each.obj, mesh_of(each.obj), group))[:, None]
        if group in each.obj.vertex_groups
        else None
        for each in clothes
    ]
    return shown.stacked(clothes, weights, 1)[:, 0]


def _write(
    clothes: list[Shown], old: list[Object], new: list[Object], refit: Refit, is_own: bool, follows_keys: bool
) -> Report:
    """If `is_own`, the refit's body is made of the `new` meshes' own vertices."""
    meshes = [part for part in new if part.type == "MESH" and mesh_of(part).polygons]
    rig = next(filter(None, map(skinning.rig_of, meshes)), None)
    edits, warnings, notes = [edited_shape(each.obj) for each in clothes], list(refit.result.warnings), []
    with placing.evaluated([*new, *(each.obj for each in clothes)]), placing.at_rest(filter(None, [rig])):
        body = list(map(Shown, meshes))
        has_keys = follows_keys and any(len(key_blocks(mesh)) > 1 for mesh in meshes)
        if rig or has_keys:
            outfit = refit.outfit.on(refit.body if is_own else shown.prepared(shown.surface_of(body)), refit.positions)
        for each in clothes:
            outfits.take_out(each.obj)
        with transaction() as undo:
            records, shapes = {}, {}
            starts = np.cumsum([len(each.piece.points) for each in clothes])
            for each, points in zip(clothes, np.split(refit.positions, starts), strict=False):
                records[each], shapes[each], miss = _moved(undo, each, points, old, rig or new[0])
                if miss > LOPSIDED * refit.body.world_from_own.scale:
                    warnings.append(ONE_SIDED.format(each.obj.name))
            if rig:
                _weigh(undo, records, outfit, body, rig)
            followed = []
            for each, like, offsets in wearing.keys_for(outfit, clothes, body) if has_keys else ():
                if like.name in {block.name for block in key_blocks(each.obj)}:
                    notes.append(OWN_KEYS.format(each.obj.name))
                else:
                    followed.append((each, like, offsets))
                    shapes[each] -= like.value * offsets
            report = describe(
                replace(refit.result, warnings=tuple(warnings), notes=(*refit.result.notes, *dict.fromkeys(notes)))
            )
            blocks = {each: _write_key(each, shapes[each], report) for each in clothes}
    for each, like, offsets in followed:
        block = each.obj.shape_key_add(name=like.name, from_mix=False)
        block.relative_key, block.value = blocks[each], like.value
        arrays.fill(block.points, "co", reading.array(blocks[each].points, "co") + offsets)
        drivers.follow(block, like)
        records[each].keys.append(block.name)
    outfits.record({each.obj: done for each, done in records.items()})
    for each, edited in zip(clothes, edits, strict=True):
        if edited is not None:
            report["warnings"].append(SET_ASIDE.format(keys.add_edits(each.obj, reading.to_local(each.obj, edited))))
    return report


def _moved(
    undo: ExitStack, garment: Shown, points: Array, old: list[Object], holder: Object
) -> tuple[outfits.Tailoring, Array, float]:
    """The object goes along with its `points`. Returns its own shape for those, and by how far a Mirror misses them."""
    from ...core.mesh.rotations import best_similarity

    motion = best_similarity(garment.piece.points, points, scale=1).matrix
    normals.bind(undo, garment.obj)
    done = outfits.begin(undo, garment.obj, old, holder, motion @ garment.stack.matrix)
    view_layer().update()
    shape = (stack := Stack(garment.obj, {"MIRROR"}, garment.shape)).solve([points], garment.shape)[0]
    return done, shape, float(length(stack.cage(shape) - points).max())


def _weigh(
    undo: ExitStack, records: dict[Shown, outfits.Tailoring], outfit: "Outfit", body: list[Shown], rig: Object
) -> None:
    bones = {bone.name for bone in cast(Armature, rig.data).bones if bone.use_deform}
    names, weights = shown.groups_of(body)
    chosen = [number for number, name in enumerate(names) if name in bones]
    taken = shown.shares(list(records), outfit.weights(weights[:, chosen].toarray()))
    for (garment, done), own in zip(records.items(), taken, strict=True):
        outfits.weigh(undo, garment.obj, done, bones, [names[number] for number in chosen], own)
        done.modifier = wearing.add_armature(undo, garment.obj, body[0].obj, rig)


def _write_key(garment: Shown, shape: Array, report: Report) -> ShapeKey:
    mixed = garment.shape - reading.basis(garment.obj)
    key, replaced = keys.NewKey("Snugfit 001", LABEL, shape - mixed, 2), keys.names(garment.obj, keys.ANIMATED)
    attributes = {keys.MIX: mixed} if mixed.any() else {}
    return keys.write_keys(garment.obj, [key], keys.ITERATION, replaced, report, attributes, on_slider=True)[0]
