"""Reads a material's nodes as values that can be looked up on a mesh, as far as they are images, colours and sums."""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, cast

import bpy
import numpy as np
from bpy.types import Material, Mesh, Node, NodeSocket

from ...core.errors import InputError
from ...core.mesh.arrays import Array, unit
from ...core.transfer.baking.looks import (
    ALPHA,
    COLOUR,
    EMISSION,
    METALLIC,
    NORMAL,
    OCCLUSION,
    ROUGHNESS,
    USUAL,
    Constant,
    Corners,
    Texture,
    Value,
    crossed,
    formula,
    normalised,
)
from .arrays import array, corner_vertices
from .pictures import pictures_of

INPUTS = {
    COLOUR: ("Base Color", "Color"),
    EMISSION: ("Emission Color",),
    ROUGHNESS: ("Roughness",),
    METALLIC: ("Metallic",),
    ALPHA: ("Alpha",),
    NORMAL: ("Normal",),
}
SUMS: dict[str, Callable[[Array, Array], Array]] = {
    "MIX": lambda a, b: b,
    "ADD": np.add,
    "SUBTRACT": np.subtract,
    "MULTIPLY": np.multiply,
    "MINIMUM": np.minimum,
    "MAXIMUM": np.maximum,
    "LESS_THAN": lambda a, b: (a < b).astype("f"),
    "GREATER_THAN": lambda a, b: (a > b).astype("f"),
    "PINGPONG": lambda a, b: b - np.abs(a % (2 * b) - b),
}
LUMINANCE = np.array([[0.2126, 0.7152, 0.0722]], np.float32)


class UnreadableError(InputError):
    """Only a renderer can tell what this is."""


class Socket(NamedTuple):
    socket: NodeSocket
    groups: tuple[Node, ...] = ()  # The group nodes that it is inside of.


def feed_of(given: Socket) -> Socket:
    """The output that feeds an input, through groups and reroutes; or else the input that holds its value."""
    socket, groups = given
    if not (links := [link for link in socket.links or () if link.is_valid and not link.is_muted]):
        return given
    node, output = links[0].from_node, links[0].from_socket
    assert node and output
    if node.mute or node.type == "REROUTE":
        through = [link.from_socket for link in node.internal_links if link.to_socket == output] or node.inputs[:1]
        return feed_of(Socket(through[0], groups)) if through and through[0] else given
    if node.type == "GROUP_INPUT" and groups:
        return feed_of(Socket(groups[-1].inputs[node.outputs[:].index(output)], groups[:-1]))
    if tree := getattr(node, "node_tree", None):
        ends = [end for end in tree.nodes if end.type == "GROUP_OUTPUT" and end.is_active_output]
        return feed_of(Socket(ends[0].inputs[node.outputs[:].index(output)], (*groups, node))) if ends else given
    image = getattr(node, "image", None)
    is_missing = node.type == "TEX_IMAGE" and not (image and (image.source == "SEQUENCE" or image.size[0]))
    return given if is_missing else Socket(output, groups)


def surface_of(material: Material | None) -> Socket | None:
    """The input of its output node, if it uses nodes."""
    if not (material and material.node_tree and (bpy.app.version >= (5, 0) or material.use_nodes)):
        return None
    output = material.node_tree.get_output_node("CYCLES") or material.node_tree.get_output_node("EEVEE")
    return Socket(output.inputs["Surface"]) if output else None


def tangent_frames(mesh: Mesh, matrix: Array, uv_map: str = "") -> Array:
    """Per corner, in the world: its tangent, its normal and its handedness. The mesh may have no n-gons."""
    mesh.calc_tangents(uvmap=uv_map)
    tangents, hands = array(mesh.loops, "tangent"), array(mesh.loops, "bitangent_sign", 1)
    normals, linear = array(mesh.corner_normals, "vector"), matrix[:3, :3]
    mesh.free_tangents()
    return np.column_stack(
        [unit(tangents @ linear.T), unit(normals @ np.linalg.pinv(linear)), hands * np.sign(np.linalg.det(linear))]
    )


class Shading:
    """Of one mesh, whose triangles have these `corners`, (T, 3), and which the `matrix` takes into the world."""

    def __init__(self, mesh: Mesh, corners: Array, matrix: Array) -> None:
        self._mesh, self._corners, self._matrix = mesh, corners, matrix
        self._textures = cache(self.texture)
        self._output, self._uvs, self._colours = (
            cache(self._read_output),
            cache(self._read_uvs),
            cache(self._read_colours),
        )

    def channel(self, material: Material | None, kind: str) -> Value:
        """Raises UnreadableError if it needs a renderer."""
        surface = surface_of(material)
        if kind == OCCLUSION:  # Where glTF's importer puts it.
            nodes = material.node_tree.nodes if surface and material and material.node_tree else ()
            sockets = [
                node.inputs["Occlusion"] for node in nodes if node.type == "GROUP" and "Occlusion" in node.inputs
            ]
            return self._input(Socket(sockets[0])) if sockets and sockets[0].is_linked else Constant(USUAL[kind])
        found = self._shader(surface, kind) if surface else None
        if kind in (COLOUR, EMISSION) and surface:
            own = found if kind == COLOUR else self._shader(surface, COLOUR)
            glow = found if kind == EMISSION else self._shader(surface, EMISSION)
            if isinstance(own, Constant | None) and not isinstance(glow, Constant | None):  # It is shown unlit.
                found = glow if kind == COLOUR else None
        if kind == COLOUR and isinstance(found, Constant | None) and self._mesh.color_attributes:
            return self._colours("")
        if kind == COLOUR and material and not found:
            return Constant(material.diffuse_color[:3])  # type: ignore[index]
        return found or (self.normals if kind == NORMAL else Constant(USUAL[kind]))

    @cached_property
    def normals(self) -> Value:
        return Corners(array(self._mesh.corner_normals, "vector") @ np.linalg.pinv(self._matrix[:3, :3]), self._corners)

    def _shader(self, given: Socket, kind: str) -> Value | None:
        """None if it says nothing of this `kind`."""
        socket, groups = feed = feed_of(given)
        if not (socket.is_output and (node := socket.node)):
            return None
        if socket.type != "SHADER":
            return self._input(given) if kind == COLOUR else None
        if node.type == "BSDF_TRANSPARENT":
            return Constant(0) if kind == ALPHA else None
        if node.type in ("MIX_SHADER", "ADD_SHADER"):
            return self._mixed(feed, kind)
        name = next((name for name in INPUTS[kind] if name in node.inputs), None)
        if name is None or (kind == NORMAL and not feed_of(Socket(node.inputs[name], groups)).socket.is_output):
            return None
        value = self._input(Socket(node.inputs[name], groups))
        if kind == EMISSION:
            strength = self._input(Socket(node.inputs["Emission Strength"], groups))
            is_off = isinstance(strength, Constant) and not strength.values.any()
            return None if is_off else formula(np.multiply, value, strength)
        return value

    def _mixed(self, feed: Socket, kind: str) -> Value | None:
        node = cast(Node, feed.socket.node)
        first, second = (self._shader(Socket(socket, feed.groups), kind) for socket in node.inputs[-2:])
        share = Socket(node.inputs[0], feed.groups)
        if getattr(feed_of(share).socket.node, "type", "") == "LIGHT_PATH":  # So glTF's importer makes it unlit.
            return second
        if node.type == "ADD_SHADER":
            return second if isinstance(first, Constant | None) and second else first
        if kind == ALPHA and (first or second):
            first, second = first or Constant(1), second or Constant(1)
        if first and second:
            return formula(lambda a, b, t: a + t.clip(0, 1) * (b - a), first, second, self._input(share))
        return first or second

    def _input(self, given: Socket) -> Value:
        """Of one channel if it is a number, and of three if not."""
        socket, groups = feed_of(given)
        value = (
            self._output(socket, groups)
            if socket.is_output
            else Constant(np.ravel(getattr(socket, "default_value", 0))[:3])
        )
        if given.socket.type == "VALUE" and socket.type != "VALUE":
            return formula(lambda values: LUMINANCE @ values if len(values) == 3 else values, value)
        return value

    def _read_output(self, socket: NodeSocket, groups: tuple[Node, ...]) -> Value:
        node: Any = socket.node  # Each type has properties of its own.
        kind, number = node.type, node.outputs[:].index(socket)
        inputs = [Socket(each, groups) for each in node.inputs if each.enabled]

        def of(work: Callable[..., Array], count: int) -> Value:
            return formula(work, *map(self._input, inputs[:count]))

        if kind in ("RGB", "VALUE"):
            return Constant(np.ravel(socket.default_value)[:3])  # type: ignore[attr-defined]
        if kind == "UVMAP" or (kind, socket.name) == ("TEX_COORD", "UV"):
            return self._uvs(getattr(node, "uv_map", ""))
        if kind in ("VERTEX_COLOR", "ATTRIBUTE", "TEX_IMAGE") and socket.name in ("Color", "Alpha"):
            whole = self._textures(node, groups) if kind == "TEX_IMAGE" else self._attribute(node)
            return formula(lambda values: values[3:] if socket.name == "Alpha" else values[:3], whole)
        if kind == "MAPPING" and node.vector_type in ("POINT", "TEXTURE"):
            return of(partial(_mapped, node.vector_type == "TEXTURE"), 4)
        if kind in ("SEPXYZ", "SEPARATE_COLOR") and getattr(node, "mode", "RGB") == "RGB":
            return of(lambda values: values[min(number, len(values) - 1), None], 1)
        if kind in ("COMBXYZ", "COMBINE_COLOR") and getattr(node, "mode", "RGB") == "RGB":
            return of(lambda *values: np.vstack(np.broadcast_arrays(*values)), 3)
        if kind == "INVERT":
            return of(lambda share, values: values + share * (1 - 2 * values), 2)
        if kind == "CLAMP":
            return of(np.clip, 3)
        limits = (0, 1) if getattr(node, "use_clamp", getattr(node, "clamp_result", False)) else (-np.inf, np.inf)
        if kind == "MATH" and (work := SUMS.get(node.operation)):
            return of(lambda a, b: work(a, b).clip(*limits), 2)
        if kind in ("MIX", "MIX_RGB") and (blend := SUMS.get(node.blend_type)):
            return of(lambda share, a, b: (a + share.clip(0, 1) * (blend(a, b) - a)).clip(*limits), 3)
        if kind == "NORMAL_MAP" and node.space == "TANGENT":
            flips = np.array([[1], [-1 if getattr(node, "convention", "") == "DIRECTX" else 1], [1]], np.float32)
            strength, colours = map(self._input, inputs[:2])
            for texture in (value for value in colours.upstream() if isinstance(value, Texture)):
                texture.is_data = True  # Even where an importer has left it as sRGB.
            return formula(partial(_bent, flips), strength, colours, self._frames(node.uv_map))
        raise UnreadableError(f'Only a renderer can read the node "{node.name}". Bake it to an image first.')

    def texture(self, node: Any, groups: tuple[Node, ...] = ()) -> Texture:
        if node.projection != "FLAT" or node.image.source == "MOVIE":
            raise UnreadableError(f'Only a renderer can read the image "{node.image.name}". Use an image sequence.')
        vector = Socket(node.inputs["Vector"], groups)
        uvs = self._input(vector) if feed_of(vector).socket.is_output else self._uvs("")
        return Texture(
            node.image.name_full, partial(pictures_of, node), uvs, node.extension, node.interpolation != "Closest"
        )

    def _layer(self, name: str) -> bpy.types.MeshUVLoopLayer | None:
        layers = self._mesh.uv_layers
        return layers.get(name) or next((layer for layer in layers if layer.active_render), layers.active)

    def _read_uvs(self, name: str) -> Value:
        if (layer := self._layer(name)) is None:
            return Constant((0, 0, 0))
        uvs = np.nan_to_num(array(layer.uv, "vector", 2), posinf=0, neginf=0)
        return Corners(np.insert(uvs, 2, 0, axis=1), self._corners)

    def _frames(self, name: str) -> Value:
        try:
            return Corners(
                tangent_frames(self._mesh, self._matrix, getattr(self._layer(name), "name", "")), self._corners
            )
        except RuntimeError:
            raise UnreadableError("Only a renderer can read a normal map on n-gons. Triangulate them.") from None

    def _attribute(self, node: Any) -> Value:
        name = node.layer_name if node.type == "VERTEX_COLOR" else node.attribute_name
        if not self._mesh.color_attributes or (node.type == "ATTRIBUTE" and name not in self._mesh.color_attributes):
            raise UnreadableError(f'Only a renderer can read the attribute "{name}". Make it a color attribute.')
        return self._colours(name)

    def _read_colours(self, name: str) -> Value:
        colours = self._mesh.color_attributes
        found: Any = colours.get(name) or colours.active_color or colours[0]
        corners = corner_vertices(self._mesh)[self._corners] if found.domain == "POINT" else self._corners
        return Corners(np.nan_to_num(array(found.data, "color", 4), posinf=0, neginf=0), corners)


def _mapped(inverse: bool, vectors: Array, shift: Array, angles: Array, scale: Array) -> Array:
    """Only the turn about Z matters to a flat image."""
    cosine, sine = np.cos(angles[2]), np.sin(angles[2]) * (-1 if inverse else 1)
    x, y, z = vectors - shift if inverse else vectors * scale
    turned = np.stack([cosine * x - sine * y, sine * x + cosine * y, z])
    return turned / np.where(scale == 0, 1, scale) if inverse else turned + shift


def _bent(flips: Array, strength: Array, colours: Array, frames: Array) -> Array:
    (x, y, z), tangents, normals = flips * (2 * colours - 1), normalised(frames[:3]), normalised(frames[3:6])
    across = x * tangents + y * np.sign(frames[6]) * crossed(normals, tangents)
    return normalised(strength * across + (1 + np.minimum(strength, 1) * (z - 1)) * normals)
