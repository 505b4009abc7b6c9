"""Has Cycles draw what cannot be read from a material's nodes, in one run and in a scene of its own.

Each triangle is drawn into a square cell of one image, from which it is then looked up like any other.
"""

from contextlib import ExitStack
from typing import Any, NamedTuple

import bpy
import numpy as np
from bpy.types import Image, Material, Mesh, NodeTree

from ....core.errors import InputError
from ....core.mesh.arrays import Array, across, length
from ....core.transfer.baking.looks import ALPHA, COLOUR, EMISSION, NORMAL, USUAL, Spots, Value
from ...data import arrays, cutting, materials, reading
from ...data.shading import INPUTS

MOST_PIXELS = 30e6
ATLAS = "Snugfit Atlas"


class Order(NamedTuple):
    material: Material
    kind: str
    faces: Array  # Of the mesh's triangles.


class _Drawn(Value):
    def __init__(self, pixels: Array, cells: Array, is_normal: bool) -> None:
        """`cells` are (T, 3): the left, the bottom and the side of each triangle's."""
        self._pixels, self._cells, self._is_normal = pixels, cells, is_normal

    def at(self, spots: Spots) -> Array:
        left, bottom, side = self._cells[spots.faces].T
        x = (spots.weights[1] * side).astype(int).clip(0, side - 1)
        values = self._pixels[bottom + (spots.weights[2] * side).astype(int).clip(0, side - 1 - x), left + x].T
        return 2 * values.astype(np.float32) - 1 if self._is_normal else values.astype(np.float32)


def drawn(mesh: Mesh, corners: Array, matrix: Array, orders: list[Order], texel: float) -> list[Value]:
    """A value for each order, about as fine as a `texel` in the world."""
    if "cycles" not in bpy.context.preferences.addons:  # type: ignore[union-attr]
        raise InputError("The scan's material needs Cycles to be baked. Enable it under Preferences > Add-ons.")
    faces, positions = np.concatenate([order.faces for order in orders]), np.nan_to_num(arrays.positions(mesh))
    points = reading.transform(matrix, positions)[arrays.corner_vertices(mesh)[corners[faces]]]
    cells, size = _packed(across(np.maximum, length(points - points[:, [1, 2, 0]])) / texel)
    owners = np.repeat(np.arange(len(orders)), [len(order.faces) for order in orders])
    with ExitStack() as scratch:
        used, triangles = np.unique(arrays.corner_vertices(mesh)[corners[faces]], return_inverse=True)
        copy = cutting.cut("Snugfit", mesh, corners[faces], positions[used], triangles.reshape(-1, 3))
        scratch.callback(bpy.data.meshes.remove, copy)
        copy.use_auto_texspace = False
        copy.texspace_location, copy.texspace_size = mesh.texspace_location, mesh.texspace_size
        copy.uv_layers.active = copy.uv_layers.new(name=ATLAS, do_init=False)
        uvs = cells[:, None, :2] + 0.05 + cells[:, 2:, None] * np.array([(0, 0), (1, 0), (0, 1)])
        arrays.set_uvs(copy, ATLAS, uvs / size)
        arrays.set_attribute(copy, "material_index", owners, "FACE")
        image = bpy.data.images.new("Snugfit", *size.tolist(), float_buffer=True, is_data=True)
        scratch.callback(bpy.data.images.remove, image)
        for order in orders:
            copy.materials.append(_glowing(scratch, order, image))
        _bake(scratch, copy, matrix)
        image.pixels.foreach_get((pixels := np.empty((size[1], size[0], 4), np.float32)).ravel())
    values, pixels = list[Value](), pixels[..., :3].astype(np.float16)
    for number, order in enumerate(orders):
        own = np.ones((len(corners), 3), np.int32)
        own[order.faces] = cells[owners == number]
        values.append(_Drawn(pixels, own, order.kind == NORMAL))
    return values


def _packed(sides: Array) -> tuple[Array, Array]:
    """Cells of about these `sides`, in rows of equal ones; and the width and height that they fill."""
    sides = sides * min(1, np.sqrt(MOST_PIXELS / (2 * sides @ sides + 1e-9)))
    sides = 2 ** np.ceil(np.log2(sides.clip(2, 2048))).astype(int)
    cells, width, top = np.zeros((len(sides), 3), int), max(2 ** int(np.log2(sides @ sides) / 2), sides.max()), 0
    for side in np.unique(sides):
        row, column = np.divmod(np.arange((own := sides == side).sum()), width // side)
        cells[own], top = np.column_stack([side * column, top + side * row, side + 0 * row]), top + side * (row[-1] + 1)
    return cells, np.array([width, top])


def _bake(scratch: ExitStack, mesh: Mesh, matrix: Array) -> None:
    scene: Any = bpy.data.scenes.new("Snugfit Bake")  # Cycles adds settings that the stubs lack.
    scratch.callback(bpy.data.scenes.remove, scene)
    scratch.callback(bpy.data.objects.remove, obj := bpy.data.objects.new("Snugfit", mesh))
    obj.matrix_world, layer = matrix.T.tolist(), scene.view_layers[0]
    scene.collection.objects.link(obj)
    scene.render.engine, scene.cycles.samples, scene.cycles.use_denoising = "CYCLES", 1, False
    layer.update()
    obj.select_set(True, view_layer=layer)
    layer.objects.active = obj
    chosen: Any = {"selected_objects": [obj], "selected_editable_objects": [obj], "active_object": obj, "object": obj}
    try:
        with bpy.context.temp_override(scene=scene, view_layer=layer, **chosen):
            bpy.ops.object.bake(type="EMIT", margin=0)
    except RuntimeError as error:
        raise InputError(f"Blender's baker stopped: {str(error).strip()}. Mend that and bake again.") from None


def _glowing(scratch: ExitStack, order: Order, image: Image) -> Material:
    """A copy of its material that emits what was asked for, into the `image`."""
    material: Any = order.material.copy()
    scratch.callback(bpy.data.materials.remove, material)
    _make_glow(scratch, material.node_tree, order.kind)
    material.node_tree.nodes.active = node = material.node_tree.nodes.new("ShaderNodeTexImage")
    node.image, node.select = image, True
    return material


def _make_glow(scratch: ExitStack, tree: NodeTree, kind: str) -> None:
    node: Any
    for node in list(tree.nodes):
        if node.type == "GROUP" and node.node_tree:
            node.node_tree = node.node_tree.copy()
            scratch.callback(bpy.data.node_groups.remove, node.node_tree)
            _make_glow(scratch, node.node_tree, kind)
        elif node.type == "MIX_SHADER" and kind != ALPHA:  # What is transparent has no colour to mix in.
            for share, socket in zip((1, 0), node.inputs[1:], strict=True):
                if any(link.from_node.type == "BSDF_TRANSPARENT" for link in socket.links):
                    materials.unlink(tree, node.inputs[0])
                    node.inputs[0].default_value = share
    for node in list(tree.nodes):
        if node.type.startswith(("BSDF_", "EMISSION", "SUBSURFACE")):
            _replace_shader(tree, node, kind)


def _replace_shader(tree: NodeTree, node: Any, kind: str) -> None:
    names = INPUTS.get(kind, ()) + (INPUTS[EMISSION] if kind == COLOUR else ())
    sockets = [node.inputs[name] for name in names if name in node.inputs and node.type != "BSDF_TRANSPARENT"]
    feed = next((socket.links[0].from_socket for socket in sockets if socket.is_linked), None)
    glow: Any = tree.nodes.new("ShaderNodeEmission")
    if kind == NORMAL:
        halved: Any = tree.nodes.new("ShaderNodeVectorMath")
        halved.operation, halved.inputs[1].default_value, halved.inputs[2].default_value = (
            "MULTIPLY_ADD",
            *[[0.5] * 3] * 2,
        )
        tree.links.new(feed or tree.nodes.new("ShaderNodeNewGeometry").outputs["Normal"], halved.inputs[0])
        feed = halved.outputs[0]
    if feed:
        tree.links.new(feed, glow.inputs["Color"])
    else:
        usual = sockets[0].default_value if sockets else USUAL[kind] * (node.type != "BSDF_TRANSPARENT")
        glow.inputs["Color"].default_value = (*np.resize(np.ravel(usual)[:3], 3), 1)
    for socket in [link.to_socket for link in node.outputs[0].links]:
        tree.links.new(glow.outputs[0], socket)
