"""A bake's images and materials, as result files have them."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Image, Material, Object

from ....core.files import mesh_file
from ....core.files.mesh_file import MeshFile, PackedImage
from ....core.mesh.arrays import Array, mean_by
from ....core.transfer.baking.looks import (
    ALPHA,
    COLOUR,
    DISPLACEMENT,
    EMISSION,
    MASK,
    METALLIC,
    NORMAL,
    OCCLUSION,
    ROUGHNESS,
)
from ...data import materials, reading
from ...data.access import mesh_of
from ...data.transaction import assign
from ...scene.baking import slots
from ...scene.baking.dressing import Images

# For each map: the statement of an MTL file that names it, what is said with it, and what else it takes over.
STATEMENTS = {
    COLOUR: ("map_Kd", "Kd 1 1 1", ()),
    NORMAL: ("map_Bump -bm 1", "", ("bump", "norm")),
    ROUGHNESS: ("map_Pr", "Pr 1", ("map_ns",)),
    METALLIC: ("map_Pm", "Pm 1", ("map_refl",)),
    EMISSION: ("map_Ke", "Ke 1 1 1", ()),
    ALPHA: ("map_d", "d 1", ()),
    OCCLUSION: ("map_ao", "", ()),
}


def write_images(images: Images, result: Path) -> None:
    """Beside the result: all, but for those that it holds or that its exporter writes."""
    is_one_tile = len({tile for *_, tile in images}) < 2  # The glTF exporter names tiles its own way.
    beside = {".blend": {DISPLACEMENT}, ".glb": {DISPLACEMENT, MASK}} | (
        {".gltf": {DISPLACEMENT, MASK}} if is_one_tile else {}
    )
    for image in {image for (kind, *_), image in images.items() if kind in beside.get(result.suffix.lower(), {kind})}:
        for packed in image.packed_files:
            result.with_name(bpy.path.basename(packed.filepath)).write_bytes(packed.packed_file.data)  # type: ignore[union-attr]


def name_images(images: Iterable[Image], stem: str) -> None:
    """So that the files which the glTF exporter writes of them begin with `stem`, and replace no other result's.

    It takes their names for maps that it combines, and on Windows for a path that begins with "//".
    """
    for image in images:
        if not image.packed_files:
            if not Path(bpy.path.abspath(image.filepath)).is_file():
                continue
            image.pack()
        name = bpy.path.basename(image.filepath) or f"{image.name}.png"
        image.filepath_raw = name if name.startswith(f"{stem}_") else f"{stem}_{name}"
        image.name = image.filepath_raw


def _image_file(image: Image) -> Path | PackedImage | None:
    if not image.packed_file:
        return path if (path := Path(bpy.path.abspath(image.filepath))).is_file() else None
    return PackedImage(f"image.{'jpg' if image.file_format == 'JPEG' else 'png'}", image.packed_file.data)


def name_as_before(after: ExitStack, fitted: Object) -> None:
    """In a file, a baked material has the name of the one that it stands for, unless that is still in use."""
    if not (baked := slots.baked_slots(fitted)):
        return
    used = set(np.unique(slots.slots_now(fitted)).tolist())
    kept = {fitted.material_slots[index].material for index in used - set(baked)}
    kept |= {slot.material for obj in bpy.context.scene.objects if obj != fitted for slot in obj.material_slots}  # type: ignore[union-attr]
    for index, own in baked.items():
        if (original := slots.own_material(fitted, own) if own >= 0 else None) and original not in kept:
            kept.add(original)
            name = original.name
            assign(after, original, "name", "Snugfit original")
            assign(after, fitted.material_slots[index].material, "name", name)


def with_materials(file: MeshFile, fitted: Object, indices: Array, images: Images, folder: Path) -> MeshFile:
    """The `indices` of the object's slots, for each face, as the file's materials.

    Baked `images` end up in `folder`.
    """
    if not fitted.material_slots:
        return file
    indices = indices.clip(0, len(fitted.material_slots) - 1)
    baked, listed = slots.baked_slots(fitted), []
    kinds = {image: kind for (kind, *_), image in images.items()}
    for index, slot in enumerate(fitted.material_slots):
        own = baked.get(index, index)
        plain = file.materials[own] if 0 <= own < len(file.materials) else None
        if index not in baked:
            listed.append(plain or _described(slot.material))
            continue
        plain = plain or mesh_file.Material(
            getattr(slots.own_material(fitted, own), "name", "scan") if own >= 0 else "scan"
        )
        shown = {
            kinds[image]: folder / bpy.path.basename(image.filepath_raw)
            for image in materials.images_in(slot.material)
            if image in kinds
        }
        said = {path: STATEMENTS[kind] for kind in STATEMENTS if (path := shown.get(kind))}
        taken = {
            word.split()[0].lower() for first, second, more in said.values() for word in (first, second, *more) if word
        }
        statements = [line for line in plain.statements if line.split()[0].lower() not in taken]
        maps = {line: path for line, path in plain.images.items() if line.split()[0].lower() not in taken}
        maps |= {words[0]: path for path, words in said.items()}
        statements = [*(words[1] for words in said.values() if words[1]), *statements]
        listed.append(mesh_file.Material(plain.name or "scan", statements, maps))
    used, indices = np.unique(indices, return_inverse=True)
    names: list[str] = []
    for index in used:
        name = listed[index].name or "none"
        names.append(name if name not in names else f"{name}_{index + 1}")
    named = [replace(listed[index], name=name) for index, name in zip(used, names, strict=True)]
    return replace(file, materials=named, per_face=file.per_face | {"material": indices})


def _described(material: Material | None) -> mesh_file.Material:
    if material is None:
        return mesh_file.Material("none")
    node = materials.colour_image(material)
    path = node and _image_file(node.image)
    colour = " ".join(f"{number:.4g}" for number in ((1, 1, 1) if path else materials.base_colour(material)[:3]))
    return mesh_file.Material(material.name, [f"Kd {colour}"], {"map_Kd": path} if path else {})


def corners_in(file: MeshFile, fitted: Object) -> tuple[Array, Array]:
    """For each of the file's faces and corners, the object's. Blender drops faces that it cannot hold."""
    sizes = reading.array(fitted.data.polygons, "loop_total", 1, np.int32)  # type: ignore[union-attr]
    if np.array_equal(corners := reading.corner_vertices(mesh_of(fitted)), file.corners) and len(sizes) == len(
        file.sizes
    ):
        return np.arange(len(sizes)), np.arange(len(corners))
    from ....core.mesh.sampling import tree

    places = []
    for counts, vertices in (sizes, corners), (file.sizes, file.corners):
        owners, points = np.repeat(np.arange(len(counts)), counts), file.vertices[vertices]
        centres = mean_by(owners, points, np.ones(len(owners)), len(counts))
        places.append((centres, 0.9 * points + 0.1 * centres[owners]))
    return tree(places[0][0]).query(places[1][0])[1], tree(places[0][1]).query(places[1][1])[1]
