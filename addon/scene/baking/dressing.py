"""Makes images of a bake's files, and materials that show them."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import cast

import bpy
import numpy as np
from bpy.types import Image, Material, Object

from ....core.mesh.arrays import Array
from ....core.transfer.baking.looks import COLOUR, EMISSION
from ...data import materials
from ...data.access import mesh_of
from ...data.transaction import transaction, uninterrupted
from . import slots
from .baker import Baked

Images = dict[tuple[str, int, int], Image]  # As the files are; a tiled image stands under each of its tiles.


def load_images(undo: ExitStack, baked: Baked, name: str, tiled: bool, frames: range | None = None) -> Images:
    """Packed into the .blend; or, for these `frames`, as sequences of files."""
    images: Images = {}
    for (kind, sheet, tile), path in baked.files.items():
        tiles = baked.layout.tiles_in(sheet)
        if tiled and tile != tiles[0]:
            images[kind, sheet, tile] = images[kind, sheet, tiles[0]]
            continue
        images[kind, sheet, tile] = image = bpy.data.images.load(str(path))
        undo.callback(bpy.data.images.remove, image)
        image[slots.KIND], number = kind, str(tile) * (len(tiles) > 1 and not tiled)
        image.name = " ".join(filter(None, (name, baked.layout.names[sheet], kind.title(), number)))
        image.colorspace_settings.is_data = kind not in (COLOUR, EMISSION)  # type: ignore[union-attr]
        if frames:
            image.source = "SEQUENCE"
        else:
            _pack(image, path, tiles if tiled else [tile])
    return images


def _pack(image: Image, path: Path, tiles: list[int]) -> None:
    if len(tiles) > 1:
        image.source = "TILED"
        image.filepath = str(path.with_name("<UDIM>".join(path.name.rsplit(str(tiles[0]), 1))))
        for tile in set(tiles) - {tile.number for tile in image.tiles}:
            image.tiles.new(tile)
        for stray in [tile for tile in image.tiles if tile.number not in tiles]:
            image.tiles.remove(stray)
    image.pack()
    # The files are gone soon. Unpacked, they belong beside the .blend.
    image.filepath_raw = f"//textures/{Path(image.filepath_raw).name}"
    for packed in image.packed_files:
        packed.filepath = f"//textures/{Path(packed.filepath).name}"


def _edited_bake(source: Object, faces: Array, kinds: Iterable[str]) -> Material | None:
    """The earlier bake's material on these faces, if the user has added to it and it shows these kinds of map."""
    if (slot := int(slots.slots_now(source)[faces][0])) not in slots.baked_slots(source):
        return None
    material = cast(Material, source.material_slots[slot].material)
    has_maps = {image.get(slots.KIND) for image in materials.images_in(material)}.issuperset(kinds)
    return material if has_maps and slots.is_edited(source, material) else None


def dress(source: Object, baked: Baked, tiled: bool = True, frames: range | None = None) -> Images:
    """Each baked material gets a copy that shows the images. Unless `tiled`, it gets one for each tile."""
    layout, uv_map = baked.layout, mesh_of(source).uv_layers.active.name  # type: ignore[union-attr]
    kinds = np.column_stack([layout.slots, layout.sheets, layout.tiles * (not tiled)])
    replaced: list[Material] = []
    with transaction() as undo:
        images, worn = load_images(undo, baked, source.name, tiled, frames), list[tuple[Material, Array]]()
        names = [(obj, obj.name.removesuffix(".001")) for obj in set(images.values())]
        for slot, sheet, tile in np.unique(kinds[layout.sheets >= 0], axis=0).tolist():
            own, faces = slots.own_material(source, slot), (kinds == (slot, sheet, tile)).all(axis=1)
            first = tile or layout.tiles_in(sheet)[0]
            shown = {kind: image for (kind, *place), image in images.items() if place == [sheet, first]}
            name = f"{own.name if own and len(np.unique(layout.slots)) > 1 else source.name} Scan"
            if len(np.unique(kinds[(layout.slots == slot) & (layout.sheets >= 0), 2])) > 1:
                name += f" {tile}"
            if earlier := _edited_bake(source, faces, shown):
                replaced.append(earlier)
                material = cast(Material, earlier.copy())
                for node in materials.image_nodes(material):
                    node.image = shown.get(node.image.get(slots.KIND, ""), node.image) if node.image else None
            else:
                material = materials.showing(name, shown, uv_map, own)
                material[slots.NODES] = len(material.node_tree.nodes)  # type: ignore[union-attr]
            undo.callback(bpy.data.materials.remove, material)
            for node in materials.image_nodes(material) if frames else ():
                if frames and node.image in images.values():
                    user = node.image_user
                    user.frame_start, user.frame_duration, user.frame_offset = frames[0], len(frames), frames[0] - 1
                    user.use_auto_refresh = True
            worn.append((material, faces))
            names.append((material, name))  # type: ignore[arg-type]
        with uninterrupted():
            undo.pop_all()
            slots.put_on(source, worn, replaced)
            for obj, name in names:  # An earlier bake had them.
                if name not in (bpy.data.materials if isinstance(obj, Material) else bpy.data.images):
                    obj.name = name
    return images
