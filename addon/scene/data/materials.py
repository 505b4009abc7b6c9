"""The materials of a bake: one that makes a scan's colour glow, and the one that shows the result."""

from typing import Any

import bpy


def new_material(name: str) -> tuple[Any, Any]:
    """A material with an empty node tree, and its output node."""
    material: Any = bpy.data.materials.new(name)
    if material.node_tree is None:
        material.use_nodes = True
    material.node_tree.nodes.clear()
    return material, material.node_tree.nodes.new("ShaderNodeOutputMaterial")


def images_in(material: Any) -> set[Any]:
    nodes = material.node_tree.nodes if material and material.node_tree else ()
    return {node.image for node in nodes if node.type == "TEX_IMAGE" and node.image}


def colour_image(material: Any) -> Any:
    """The image node nearest upstream of the material's colour, or None."""
    nodes = material.node_tree.nodes if material and material.node_tree else ()
    sockets = _colour_inputs(nodes)
    # Where a shader of another kind is used, any image that is taken as colour will do.
    queue = [link.from_node for one in sockets for link in one.links] if sockets else list(nodes)
    for node in queue:
        if node.type == "TEX_IMAGE" and node.image and (sockets or not node.image.colorspace_settings.is_data):
            return node
        queue += [link.from_node for one in node.inputs for link in one.links if link.from_node not in queue]
    return None


def _colour_inputs(nodes: Any) -> list[Any]:
    shaders = {"BSDF_PRINCIPLED": ("Base Color", "Emission Color"), "EMISSION": ("Color",), "BSDF_DIFFUSE": ("Color",)}
    return [node.inputs[name] for node in nodes for name in shaders.get(node.type, ()) if node.outputs[0].is_linked]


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


def showing(name: str, colour: Any, normal: Any, uv_map: str) -> Any:
    material, output = new_material(name)
    nodes, links = material.node_tree.nodes, material.node_tree.links
    kinds = ("UVMap", "TexImage", "TexImage", "NormalMap", "BsdfPrincipled")
    uv, colour_node, normal_node, bumps, shader = (nodes.new(f"ShaderNode{kind}") for kind in kinds)
    places = ((-1100, 0), (-850, 150), (-850, -200), (-550, -200), (-320, 100))
    for node, place in zip((uv, colour_node, normal_node, bumps, shader), places, strict=True):
        node.location = place
    colour_node.image, normal_node.image, uv.uv_map, bumps.uv_map = colour, normal, uv_map, uv_map
    for feed, socket in (
        (uv, colour_node.inputs["Vector"]),
        (uv, normal_node.inputs["Vector"]),
        (colour_node, shader.inputs["Base Color"]),
        (normal_node, bumps.inputs["Color"]),
        (bumps, shader.inputs["Normal"]),
        (shader, output.inputs["Surface"]),
    ):
        links.new(feed.outputs[0], socket)
    nodes.active = colour_node
    return material


def put_on(source: Any, material: Any) -> None:
    """Show `material`. The mesh's own materials stay in their slots, behind links on the object."""
    take_off(source)
    if not source.material_slots:
        source.data.materials.append(material)
    else:
        for slot in source.material_slots:
            if slot.link == "OBJECT" and slot.material:
                slot.material.use_fake_user = True
            slot.link = "OBJECT"
            slot.material = material
    source.data.snugfit.bake = material


def take_off(source: Any) -> None:
    """Undo `put_on`, and remove the material and its images unless something else uses them."""
    material, source.data.snugfit.bake = source.data.snugfit.bake, None
    if material is None:
        return
    for slot in source.material_slots:
        if slot.link == "OBJECT" and slot.material == material:
            slot.material = None
            slot.link = "DATA"
    if list(source.data.materials) == [material]:
        source.data.materials.clear()
    if not material.users:
        images = images_in(material)
        bpy.data.materials.remove(material)
        bpy.data.batch_remove([image for image in images if not image.users])
