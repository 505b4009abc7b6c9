"""Adds a take to a glTF file of still meshes: a morph target for each frame, and the animation that plays them."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..mesh import topology
from ..mesh.arrays import Array, number_rows, unit
from ..mesh.sampling import tree
from .gltf import Gltf, Json
from .timing import Timing


class _Morphing:
    """One primitive. The exporter has split and reordered the vertices of the `first` shape, (N, 3)."""

    def __init__(self, file: Gltf, primitive: Json, first: Array) -> None:
        self._file, self._targets = file, primitive.setdefault("targets", [])
        self._first = first
        self._vertices = tree(first).query(file.array(primitive["attributes"]["POSITION"]))[1]
        self._triangles, self._normals = self._vertices[own := file.triangles(primitive)], None
        if "NORMAL" in primitive["attributes"]:  # Vertices that were split only by a seam are shaded as one.
            normals = file.array(primitive["attributes"]["NORMAL"]).round(3) + 0.0
            groups = number_rows(np.column_stack([self._vertices, normals]))
            self._summing = topology.corner_matrix(groups[own], groups.max() + 1).T.tocsr()[groups]
            self._normals = self._normals_of(first)

    def _normals_of(self, shape: Array) -> Array:
        return unit(self._summing @ topology.area_vectors(shape, self._triangles))

    def add(self, shape: Array) -> None:
        target = {"POSITION": self._file.store((shape - self._first)[self._vertices])}
        if self._normals is not None:
            target["NORMAL"] = self._file.store(self._normals_of(shape) - self._normals)
        self._targets.append(target)


def add_take(path: Path, names: list[str], frames: Iterable[list[Array]], timing: Timing) -> None:
    """Each of the `frames` has a shape for each of the nodes of these `names`, in its own space.

    The file has the first.
    """
    file, morphings, count = Gltf(path), list[list[_Morphing]](), len(timing.codes)
    nodes = [
        next(number for number, node in enumerate(file.tree["nodes"]) if node.get("name") == name) for name in names
    ]
    meshes = [file.tree["meshes"][file.tree["nodes"][node]["mesh"]] for node in nodes]
    for shapes in frames:
        morphings = morphings or [
            [_Morphing(file, primitive, shape) for primitive in entry["primitives"]]
            for entry, shape in zip(meshes, shapes, strict=True)
        ]
        for primitives, shape in zip(morphings, shapes, strict=True):
            for primitive in primitives:
                primitive.add(shape)
    for entry in meshes:
        entry["weights"] = [1] + [0] * (count - 1)
        entry.setdefault("extras", {})["targetNames"] = [
            f"Frame {round(code - timing.codes[0]) + 1}" for code in timing.codes
        ]
    times = file.store(np.array(timing.codes)[:, None] / timing.rate, per_vertex=False)
    weights = file.store(np.eye(count, dtype=np.float32).reshape(-1, 1), per_vertex=False)
    channels = [{"sampler": 0, "target": {"node": node, "path": "weights"}} for node in nodes]
    sampler = {"input": times, "output": weights, "interpolation": "LINEAR"}
    file.tree["animations"] = [{"name": "Take", "samplers": [sampler], "channels": channels}]
    file.write(path)
