"""A person as objects: an armature, a body with its shape keys, and its hair and clothes."""

from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, cast

import bpy
import numpy as np
from bpy.types import Armature, Material, Mesh, Object

from ....core.mesh.arrays import Array
from ...data import arrays, cutting, drivers, look, materials
from ...data.access import active_scene, key_blocks, mesh_of
from ...data.groups import add_weights
from ...data.parts import shown_parts
from ...editing.rigs import editing

if TYPE_CHECKING:
    from ....core.human.clothes import Garment
    from ....core.human.person import Person

UPRIGHT = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])  # Takes rows with Y up to rows with Z up.
# Linear colours, and roughness.
PAINTS = {
    "Skin": ((0.55, 0.36, 0.28), 0.55),
    "Mouth": ((0.4, 0.1, 0.1), 0.35),
    "Teeth": ((0.8, 0.76, 0.65), 0.25),
    "Eye White": ((0.8, 0.77, 0.75), 0.1),
    "Iris": ((0.09, 0.05, 0.025), 0.1),
    "Pupil": ((0.003, 0.003, 0.003), 0.1),
    "Clothes": ((0.2, 0.25, 0.32), 0.8),
    "Hair": ((0.07, 0.045, 0.03), 0.6),
    "Beard": ((0.07, 0.045, 0.03), 0.6),
}


def _material(undo: ExitStack, name: str, paint: str, colours: str = "") -> Material:
    """Of one colour, or showing the attribute `colours`."""
    (material, output), (colour, roughness) = materials.new_material(f"{name} {paint}"), PAINTS[paint]
    undo.callback(bpy.data.materials.remove, material)
    tree, material.diffuse_color = material.node_tree, (*colour, 1)
    (shader := tree.nodes.new("ShaderNodeBsdfPrincipled")).location = (-320, 100)
    shader.inputs["Base Color"].default_value, shader.inputs["Roughness"].default_value = (*colour, 1), roughness
    tree.links.new(shader.outputs[0], output.inputs["Surface"])
    if colours:
        node = tree.nodes.new("ShaderNodeVertexColor")
        node.layer_name, node.location = colours, (-550, 100)
        tree.links.new(node.outputs[0], shader.inputs["Base Color"])
    return cast(Material, material)


def _add(undo: ExitStack, name: str, data: Mesh | Armature) -> Object:
    obj = bpy.data.objects.new(name, data)
    undo.callback(bpy.data.batch_remove, [obj, data])
    active_scene().collection.objects.link(obj)
    return obj


def add_body(undo: ExitStack, person: "Person", name: str) -> Object:
    """As it lies in the scan, so that it can be baked."""
    from ....core.human.head_parts import LOOKS

    body = _add(undo, f"{name} Body", mesh := cutting.new_mesh(f"{name} Body", person.posed, person.quads))
    mesh.uv_layers.new(name="UVMap", do_init=False)
    arrays.set_uvs(mesh, "UVMap", person.uvs)
    for paint in LOOKS:
        mesh.materials.append(_material(undo, name, paint))
    arrays.set_attribute(mesh, "material_index", person.looks, "FACE")
    return body


def add_garments(
    undo: ExitStack, person: "Person", scans: list[Object], name: str
) -> list[tuple[Object, Array, "Garment"]]:
    """One for each garment and each of the scan's meshes that it lies on, with which of its vertices that has."""
    cuts, first_face, colours = [], 0, []
    with ExitStack() as unused:
        for part in shown_parts(scans):
            own = [material for material, _ in part.materials()]
            slots = np.zeros(len(part.corners), np.int32)
            for number, (_, faces) in enumerate(part.materials()):
                slots[faces] = number
            for garment in person.garments:
                if garment.faces is None or not isinstance(part.data, Mesh):
                    continue
                if (here := (garment.faces >= first_face) & (garment.faces < first_face + len(slots))).any():
                    faces = garment.faces[here] - first_face
                    used, triangles = np.unique(garment.triangles[here], return_inverse=True)
                    shape = garment.vertices[used], triangles.reshape(-1, 3)
                    mesh = cutting.cut(garment.name, part.data, part.corners[faces], *shape)
                    unused.callback(bpy.data.meshes.remove, mesh)
                    arrays.set_attribute(mesh, "material_index", slots[faces], "FACE")
                    cuts.append((mesh, used, garment, own))
            colours.append(look.point_colours(part.data) if not len(slots) else None)
            first_face += len(slots)
        unused.pop_all()
    for garment in (garment for garment in person.garments if garment.faces is None):
        mesh = cutting.new_mesh(garment.name, garment.vertices, garment.triangles)
        if len(known := [array for array in colours if array is not None]) == len(colours):
            painted: Any = mesh.color_attributes.new("Color", "BYTE_COLOR", "POINT")
            arrays.fill(painted.data, "color_srgb", np.insert(np.vstack(known)[garment.originals], 3, 1, axis=1))
            mesh.color_attributes.active_color_name = mesh.color_attributes.default_color_name = "Color"
        cuts.append((mesh, np.arange(len(garment.vertices)), garment, [None]))
    made = []
    for mesh, used, garment, own in cuts:
        mesh.name, painted = f"{name} {garment.name}", mesh.color_attributes.active_color
        made.append((_add(undo, mesh.name, mesh), used, garment))
        for material in own:
            mesh.materials.append(material or _material(undo, name, garment.name, painted.name if painted else ""))
    return made


def stand_up(
    undo: ExitStack, person: "Person", body: Object, worn: list[tuple[Object, Array, "Garment"]], name: str
) -> Object:
    """Brings them to the rest pose, with Z up. Returns the armature that they then hang from."""
    rig, bones = _add(undo, name, armature := bpy.data.armatures.new(name)), person.bones
    rig.show_in_front, armature.display_type = True, "STICK"
    with editing(rig):
        for label, (head, tail), roll, parent in zip(
            bones.names, bones.ends @ UPRIGHT, bones.rolls, bones.parents, strict=True
        ):
            bone = armature.edit_bones.new(label)
            bone.head, bone.tail, bone.roll = head.tolist(), tail.tolist(), roll
            bone.parent = armature.edit_bones[bones.names[parent]] if parent >= 0 else None
    parts = [
        (
            obj,
            garment.vertices[used],
            garment.weights[used],
            {key: offsets[used] for key, offsets in garment.keys.items()},
        )
        for obj, used, garment in worn
    ]
    for obj, vertices, weights, keys in [(body, person.vertices, person.weights, person.keys), *parts]:
        arrays.set_attribute(mesh_of(obj), "position", vertices @ UPRIGHT)
        add_weights(obj, bones.names, weights)
        for label, offsets in {"Basis": 0 * vertices, **keys}.items() if keys else ():
            (block := obj.shape_key_add(name=label, from_mix=False)).value = 0
            arrays.fill(block.points, "co", (vertices + offsets) @ UPRIGHT)
        for block in key_blocks(obj)[1:] if obj != body else ():
            drivers.follow(block, next(leader for leader in key_blocks(body) if leader.name == block.name))
        obj.parent = cast(Any, obj.modifiers.new("Armature", "ARMATURE")).object = rig
        mesh_of(obj).update()
    return rig
