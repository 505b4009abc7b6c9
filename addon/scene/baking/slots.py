"""Puts a bake's materials on the source, and takes them off. The mesh's own stay in their slots.

A slot whose faces all get one material shows it through a link on the object. Other faces move to a slot that is added.
"""

from collections.abc import Collection
from typing import cast

import bpy
import numpy as np
from bpy.types import Image, Material, Object

from ....core.mesh.arrays import Array
from ...data import arrays, materials
from ...data.access import mesh_of, record_of

OWN_SLOT = "snugfit_slot"  # On a bake's material, until Apply: the slot that its faces had, or -1 if there was none.
NODES = "snugfit_nodes"  # The same: how many nodes the bake gave it.
KIND = "snugfit_kind"  # On a bake's image: which map it is.
KEPT = 'You have added to the baked material "{}", so it was taken off but kept in the file.'


def slots_now(source: Object) -> Array:
    """Per polygon."""
    found = arrays.attribute(mesh_of(source), "material_index")
    found = np.zeros(len(mesh_of(source).polygons), np.int32) if found is None else found
    return found.clip(0, max(len(source.material_slots) - 1, 0))


def baked_slots(source: Object) -> dict[int, int]:
    """The slots that show a bake, and the ones that their faces had."""
    if (first := record_of(source).bake) is None:
        return {}
    shown = {slot.slot_index: slot.material for slot in source.material_slots if slot.material}
    earlier = {index: index if source.material_slots[index].link == "OBJECT" else -1 for index in shown}
    return {
        index: material.get(OWN_SLOT, earlier[index])
        for index, material in shown.items()
        if material == first or material.get(OWN_SLOT) is not None
    }


def own_slots(source: Object) -> Array:
    """Per polygon, as it is without a bake."""
    before = np.arange(max(len(source.material_slots), 1))
    for slot, own in baked_slots(source).items():
        before[slot] = max(own, 0)
    return before[slots_now(source)]


def own_material(source: Object, index: int) -> Material | None:
    if index >= len(source.material_slots) or baked_slots(source).get(index) == -1:
        return None
    return mesh_of(source).materials[index] if index in baked_slots(source) else source.material_slots[index].material


def is_edited(source: Object, material: Material) -> bool:
    """Whether the user has added a node to a bake's material. One from before version 0.2 is told by its images."""
    if (count := material.get(NODES)) is not None:
        return bool(material.node_tree and len(material.node_tree.nodes) > count)
    own = {image for other in mesh_of(source).materials if other != material for image in materials.images_in(other)}
    return any(not image.name.startswith(source.name) for image in materials.images_in(material) - own)


def put_on(source: Object, worn: list[tuple[Material, Array]], replaced: Collection[Material] = ()) -> None:
    """Each material on its polygons, which have one slot of their own. An earlier bake is taken off.

    The `replaced` materials live on in the new ones, with all that the user has added.
    """
    take_off(source, replaced)
    mesh, slots, had_slots = mesh_of(source), slots_now(source), bool(source.material_slots)
    before = slots.copy()
    if not had_slots and not np.any([faces for _, faces in worn], axis=0).all():
        mesh.materials.append(None)
    for material, faces in worn:
        own = int(before[faces][0])
        material[OWN_SLOT] = own if had_slots else -1
        if had_slots and (faces == (slots == own)).all() and source.material_slots[own].link == "DATA":
            source.material_slots[own].link = "OBJECT"
            source.material_slots[own].material = material
        else:
            slots[faces] = len(mesh.materials)
            mesh.materials.append(material)
    if (slots != before).any():
        arrays.set_attribute(mesh, "material_index", slots, "FACE")
    record_of(source).bake = worn[0][0]


def keep(source: Object) -> None:
    """The materials are the user's from now on."""
    for slot in baked_slots(source):
        for name in (OWN_SLOT, NODES):
            source.material_slots[slot].material.pop(name, None)  # type: ignore[union-attr]
    record_of(source).bake = None


def adopt(source: Object) -> None:
    """For a mesh that Snugfit has just made: the bake's materials take the place of its own, and are the user's."""
    linked = [slot for slot in source.material_slots if slot.link == "OBJECT"]
    keep(source)
    for slot in linked:
        baked, own = cast(Material, slot.material), mesh_of(source).materials[slot.slot_index]
        slot.material, slot.link = None, "DATA"
        slot.material, baked.name = baked, f"{own.name} Scan" if own else baked.name


def take_off(source: Object, replaced: Collection[Material] = ()) -> list[str]:
    """Undo `put_on`, and remove what the bake made unless it is in use or was added to. Returns what was kept."""
    mesh, baked, slots = mesh_of(source), baked_slots(source), own_slots(source)
    worn = {source.material_slots[index].material for index in baked} | {record_of(source).bake}
    if (slots != slots_now(source)).any():
        arrays.set_attribute(mesh, "material_index", slots if slots.any() else None, "FACE")
    record_of(source).bake = None
    mesh.get("snugfit", {}).pop("bake", None)  # Blender 5 keeps a second copy of an older file's record.
    for index in sorted(baked, reverse=True):
        if (slot := source.material_slots[index]).link == "OBJECT":
            slot.material, slot.link = None, "DATA"
        else:
            mesh.materials.pop(index=index)
    if -1 in baked.values() and not any(mesh.materials):
        mesh.materials.clear()
    kept = [material for material in worn if material and material not in replaced and is_edited(source, material)]
    for material in kept:
        material.use_fake_user = True
    unused = [material for material in worn if material and not material.users]
    images = {image for material in unused for image in materials.images_in(material)}
    for material in unused:
        bpy.data.materials.remove(material)
    users = bpy.data.user_map(subset=list(images))  # A copied node tree leaves `Image.users` too high.
    bpy.data.batch_remove(
        [image for image in images if not (users.get(image) or image.use_fake_user) and _is_baked(source, image)]
    )
    return [KEPT.format(material.name) for material in kept]


def _is_baked(source: Object, image: Image) -> bool:
    return image.get(KIND) is not None or (
        image.name.startswith(source.name) and image.filepath.startswith("//textures/")
    )
