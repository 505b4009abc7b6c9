"""The materials of a bake: one that makes a scan's colour glow, and the one that shows the result."""

from collections.abc import Iterable
from typing import Any

import bpy
from bpy.types import Image, Material, Object, ShaderNodeTexImage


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


def glowing(original: Any, mesh: Any) -> Any:
    """A material that emits the colour of `original`, or the mesh's vertex colours where that has no texture.

    Baking emission gives the bare colour, whether the scan came as lit, unlit or metallic.
    """
    if original is not None and original.node_tree is not None:
        material = original.copy()
        output = material.node_tree.get_output_node("CYCLES") or material.node_tree.nodes.new(
            "ShaderNodeOutputMaterial"
        )
    else:
        material, output = new_material("Snugfit")
    tree = material.node_tree
    for node in [node for node in tree.nodes if node.type == "TEX_IMAGE" and not (node.image and node.image.size[0])]:
        tree.nodes.remove(node)  # A missing image would bake as magenta.
    colours = _colour_inputs(tree.nodes)
    feeds = [colour.links[0].from_socket for colour in colours if colour.is_linked]
    feeds += [
        node.outputs["Color"]
        for node in tree.nodes
        if node.type == "TEX_IMAGE" and node.outputs[0].links and not colours
    ]
    if not feeds and mesh.color_attributes:
        attribute = tree.nodes.new("ShaderNodeVertexColor")
        attribute.layer_name = (mesh.color_attributes.active_color or mesh.color_attributes[0]).name
        feeds.append(attribute.outputs["Color"])
    emission = tree.nodes.new("ShaderNodeEmission")
    if feeds:
        tree.links.new(feeds[0], emission.inputs["Color"])
    else:
        emission.inputs["Color"].default_value = (
            colours[0].default_value if colours else (original or material).diffuse_color
        )
    tree.links.new(emission.outputs[0], output.inputs["Surface"])
    return material


def showing(
    name: str, colour: Image, normal: Image, uv_map: str, own: Material | None = None, spare: Iterable[Image] = ()
) -> Material:
    """A copy of `own` with these for its colour and its normals, or else a new one. `spare` images lie unlinked."""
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
    uv, bumps = tree.nodes.new("ShaderNodeUVMap"), tree.nodes.new("ShaderNodeNormalMap")
    uv.location, bumps.location, uv.uv_map, bumps.uv_map = (left - 800, 0), (left - 230, -200), uv_map, uv_map
    textures = []
    for row, image in enumerate((colour, normal, *spare)):
        textures.append(node := tree.nodes.new("ShaderNodeTexImage"))
        node.image, node.location = image, (left - 550, 150 - 300 * row)
        tree.links.new(uv.outputs[0], node.inputs["Vector"])
    tree.links.new(textures[1].outputs[0], bumps.inputs["Color"])
    for shader in shaders:
        tree.links.new(textures[0].outputs[0], shader.inputs["Base Color"])
        tree.links.new(bumps.outputs[0], shader.inputs["Normal"])
    tree.nodes.active = textures[0]
    return material
