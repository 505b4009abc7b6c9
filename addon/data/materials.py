"""Finds the images in materials, and makes the material that shows a bake."""

from collections.abc import Mapping
from typing import Any

import bpy
from bpy.types import Image, Material, Node, NodeSocket, NodeTree, Object, ShaderNodeTexImage

from ...core.transfer.baking.looks import ALPHA, COLOUR, EMISSION, METALLIC, NORMAL, OCCLUSION, ROUGHNESS

SHOWN_AS = {
    COLOUR: "Base Color",
    ROUGHNESS: "Roughness",
    METALLIC: "Metallic",
    EMISSION: "Emission Color",
    ALPHA: "Alpha",
}
GLTF_OUTPUT = "glTF Material Output"  # The group from which glTF's exporter takes the occlusion.


def new_material(name: str) -> tuple[Any, Any]:
    """A material with an empty node tree, and its output node."""
    material: Any = bpy.data.materials.new(name)
    if material.node_tree is None:
        material.use_nodes = True
    material.node_tree.nodes.clear()
    return material, material.node_tree.nodes.new("ShaderNodeOutputMaterial")


def image_nodes(material: Material | None) -> list[ShaderNodeTexImage]:
    nodes = material.node_tree.nodes if material and material.node_tree else ()
    return [node for node in nodes if isinstance(node, ShaderNodeTexImage) and node.image]


def images_in(material: Material | None) -> set[Image]:
    return {node.image for node in image_nodes(material) if node.image}


def missing_images(objs: list[Object]) -> list[str]:
    """The names of the image files that these objects' materials use, and that cannot be read."""
    images = (image for obj in objs for slot in obj.material_slots for image in images_in(slot.material))
    return sorted({bpy.path.basename(image.filepath) or image.name for image in images if not image.size[0]})  # type: ignore[index]


def colour_image(material: Any) -> Any:
    """The image node nearest upstream of the material's colour, or None."""
    nodes = material.node_tree.nodes if material and material.node_tree else ()
    sockets = _colour_inputs(nodes)
    # Where a shader of another kind is used, any image that is taken as colour will do.
    queue = [link.from_node for socket in sockets for link in socket.links] if sockets else list(nodes)
    for node in queue:
        if node.type == "TEX_IMAGE" and node.image and (sockets or not node.image.colorspace_settings.is_data):
            return node
        queue += [link.from_node for item in node.inputs for link in item.links if link.from_node not in queue]
    return None


def _colour_inputs(nodes: Any) -> list[Any]:
    shaders = {"BSDF_PRINCIPLED": ("Base Color", "Emission Color"), "EMISSION": ("Color",), "BSDF_DIFFUSE": ("Color",)}
    return [node.inputs[name] for node in nodes for name in shaders.get(node.type, ()) if node.outputs[0].is_linked]


def base_colour(material: Material) -> tuple[float, ...]:
    sockets = _colour_inputs(material.node_tree.nodes if material.node_tree else ())
    return tuple(sockets[0].default_value if sockets else material.diffuse_color)  # type: ignore[arg-type]


def unlink(tree: NodeTree, socket: NodeSocket) -> None:
    for link in list(socket.links or ()):
        tree.links.remove(link)


def show_occlusion(tree: Any, texture: Node) -> None:
    """Where glTF's exporter looks for it, as no shader has a socket for it."""
    group: Any = bpy.data.node_groups.get(GLTF_OUTPUT) or bpy.data.node_groups.new(GLTF_OUTPUT, "ShaderNodeTree")
    if "Occlusion" not in group.interface.items_tree:
        group.interface.new_socket("Occlusion", socket_type="NodeSocketFloat")
    node = tree.nodes.new("ShaderNodeGroup")
    node.node_tree, node.location = group, (texture.location.x + 320, texture.location.y)
    tree.links.new(texture.outputs[0], node.inputs["Occlusion"])


def showing(name: str, images: Mapping[str, Image], uv_map: str, own: Material | None = None) -> Material:
    """A copy of `own` that shows these `images`, by their kind, or else a new one. Those of no shader lie unlinked."""
    nodes = own.node_tree.nodes if own and own.node_tree and not own.library else ()
    if own and any(node.type == "BSDF_PRINCIPLED" and node.outputs[0].is_linked for node in nodes):
        material: Any = own.copy()
        material.name = name
    else:
        material, output = new_material(name)
        (shader := material.node_tree.nodes.new("ShaderNodeBsdfPrincipled")).location = (-320, 100)
        material.node_tree.links.new(shader.outputs[0], output.inputs["Surface"])
    tree = material.node_tree
    shaders, left = (
        [node for node in tree.nodes if node.type == "BSDF_PRINCIPLED"],
        min(node.location.x for node in tree.nodes),
    )
    uv, outputs = tree.nodes.new("ShaderNodeUVMap"), {}
    uv.location, uv.uv_map = (left - 800, 0), uv_map
    for row, (kind, image) in enumerate(images.items()):
        node = tree.nodes.new("ShaderNodeTexImage")
        node.image, node.location, outputs[kind] = image, (left - 550, 150 - 300 * row), node.outputs[kind == ALPHA]
        tree.links.new(uv.outputs[0], node.inputs["Vector"])
    if NORMAL in outputs:
        bumps = tree.nodes.new("ShaderNodeNormalMap")
        bumps.location, bumps.uv_map = (left - 230, outputs[NORMAL].node.location.y), uv_map
        tree.links.new(outputs[NORMAL], bumps.inputs["Color"])
        outputs[NORMAL] = bumps.outputs[0]
    if OCCLUSION in outputs:
        show_occlusion(tree, outputs[OCCLUSION].node)
    for shader in shaders:
        for kind, socket in (SHOWN_AS | {NORMAL: "Normal"}).items():
            if kind in outputs:
                tree.links.new(outputs[kind], shader.inputs[socket])
        if EMISSION in outputs:
            shader.inputs["Emission Strength"].default_value = 1
    tree.nodes.active = outputs[COLOUR].node
    return material
