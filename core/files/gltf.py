"""A glTF file as its JSON tree and its arrays, so that some can be changed and all else stays as it is."""

import json
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from scipy.spatial.transform import Rotation

from ..mesh.arrays import Array
from .formats import GLTF
from .meshes import DAMAGED, gltf_tree
from .text import read_bytes

Json = dict[str, Any]
COMPONENTS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
FLOAT, VERTEX_DATA, TRIANGLES = 5126, 34962, 4
OF_LOOKS = ("KHR_materials_", "KHR_texture_", "EXT_texture_", "KHR_draco", "KHR_mesh_quant", "EXT_meshopt")


class Gltf:
    """One with a single buffer: a GLB, or a .gltf as Blender writes it. Damage raises one of `DAMAGED`."""

    def __init__(self, path: Path) -> None:
        self.tree: Json = gltf_tree(path)
        uri, data = self.tree["buffers"][0].get("uri"), read_bytes(path)
        data = read_bytes(path.parent / unquote(uri)) if uri else data[28 + int.from_bytes(data[12:16], "little") :]
        self._views = [data[view.get("byteOffset", 0) :][: view["byteLength"]] for view in self.tree["bufferViews"]]

    def array(self, number: int) -> Array:
        """An accessor's values, (count, width)."""
        accessor = self.tree["accessors"][number]
        count, width, kind = accessor["count"], WIDTHS[accessor["type"]], accessor["componentType"]
        values = (
            self._read(accessor, count, width, kind).copy() if "bufferView" in accessor else np.zeros((count, width))
        )
        if sparse := accessor.get("sparse"):
            places = self._read(sparse["indices"], sparse["count"], 1, sparse["indices"]["componentType"])
            values[places.ravel()] = self._read(sparse["values"], sparse["count"], width, kind)
        return values / np.iinfo(COMPONENTS[kind]).max if accessor.get("normalized") else values

    def _read(self, place: Json, count: int, width: int, kind: int) -> Array:
        stored, view = np.dtype(COMPONENTS[kind]), place["bufferView"]
        strides = self.tree["bufferViews"][view].get("byteStride", width * stored.itemsize), stored.itemsize
        return np.ndarray((count, width), stored, self._views[view], place.get("byteOffset", 0), strides)

    def store(self, values: Array, number: int | None = None, per_vertex: bool = True) -> int:
        """As floats, in place of accessor `number` or as a new one. Returns its number."""
        values, accessors = np.ascontiguousarray(values, "<f4"), self.tree["accessors"]
        accessor: Json = {"bufferView": len(self._views), "componentType": FLOAT, "count": len(values)}
        accessor |= {"type": next(name for name, width in WIDTHS.items() if width == values.shape[1])}
        accessor |= {"min": values.min(axis=0).tolist(), "max": values.max(axis=0).tolist()}
        self.tree["bufferViews"].append({"buffer": 0} | ({"target": VERTEX_DATA} if per_vertex else {}))
        self._views.append(values.tobytes())
        number = len(accessors) if number is None else number
        accessors[number : number + 1] = [accessor]
        return number

    def triangles(self, primitive: Json) -> Array:
        """(T, 3). There are none unless it is a plain list of them."""
        count = self.tree["accessors"][primitive["attributes"]["POSITION"]]["count"]
        corners = self.array(primitive["indices"]) if "indices" in primitive else np.arange(count)
        return (
            corners.astype(int).reshape(-1, 3)
            if primitive.get("mode", TRIANGLES) == TRIANGLES
            else np.zeros((0, 3), int)
        )

    def parents(self) -> dict[int, int]:
        return {child: number for number, node in enumerate(self.tree["nodes"]) for child in node.get("children", ())}

    def worlds(self) -> Array:
        """(nodes, 4, 4): world from each."""
        parents, own = self.parents(), np.array([_matrix_of(node) for node in self.tree["nodes"]])

        def world(number: int) -> Array:
            return world(parents[number]) @ own[number] if number in parents else own[number]

        return np.array([world(number) for number in range(len(own))])

    def write(self, path: Path) -> None:
        """Without the data that nothing uses any more."""
        users = list(_users_of_views(self.tree))
        numbers = {view: number for number, view in enumerate(sorted({user["bufferView"] for user in users}))}
        views, chunks, size = [], [], 0
        for old in numbers:
            views.append(self.tree["bufferViews"][old] | {"byteOffset": size, "byteLength": len(self._views[old])})
            chunks.append(self._views[old] + bytes(-len(self._views[old]) % 4))
            size += len(chunks[-1])
        for user in users:
            user["bufferView"] = numbers[user["bufferView"]]
        self.tree["bufferViews"], self.tree["buffers"][0]["byteLength"], self._views = views, size, chunks
        text = json.dumps(self.tree, separators=(",", ":")).encode()
        if uri := self.tree["buffers"][0].get("uri"):
            (path.parent / unquote(uri)).write_bytes(b"".join(chunks))
            path.write_bytes(text)
            return
        text += b" " * (-len(text) % 4)
        head = struct.pack("<4sIII4s", b"glTF", 2, 28 + len(text) + size, len(text), b"JSON")
        with path.open("wb") as file:
            file.writelines([head, text, struct.pack("<I4s", size, b"BIN\0"), *chunks])


def _matrix_of(node: Json) -> Array:
    if "matrix" in node:
        return np.reshape(node["matrix"], (4, 4)).T.astype(float)
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_quat(node.get("rotation", (0, 0, 0, 1))).as_matrix() * node.get("scale", 1)
    matrix[:3, 3] = node.get("translation", 0)
    return matrix


def _users_of_views(branch: object) -> Iterator[Json]:
    if isinstance(branch, dict) and isinstance(branch.get("bufferView"), int):
        yield branch
    for twig in branch.values() if isinstance(branch, dict) else branch if isinstance(branch, list) else ():
        if isinstance(twig, dict | list):
            yield from _users_of_views(twig)


def dropped_extensions(source: Path, result: Path) -> list[str]:
    """A warning that names the extensions of a glTF `source` that the `result` lacks."""
    lost: list[str] = []
    with suppress(*DAMAGED):
        used = gltf_tree(source).get("extensionsUsed", []) if source.suffix.lower() in GLTF else []
        if used and result.suffix.lower() in GLTF:
            lost = sorted(set(used) - set(gltf_tree(result).get("extensionsUsed", ())))
        else:  # Another format holds materials and compression in its own way.
            lost = sorted(name for name in used if not name.startswith(OF_LOOKS))
    if not lost:
        return []
    remedy = (
        "To keep the avatar's, write a .vrm." if {"VRM", "VRMC_vrm"} & set(lost) else "Add them again if they matter."
    )
    return [f"These glTF extensions of {source.name} are not in the result: {', '.join(lost)}. {remedy}"]
