"""Turns the arrays of a mesh file into an object, and an object's mesh back into them."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy.types import Mesh, Object

from ....core.files.mesh_file import Material, MeshFile
from ....core.files.mtl import library_bytes
from ....core.files.text import legible
from ....core.files.writing import unpacked
from ....core.mesh.arrays import Array, unit
from ...data import materials, reading
from ...data.access import active_scene, mesh_of


def _fill(items: Any, name: str, values: Array, kind: type = np.float32) -> None:
    items.foreach_set(name, np.ascontiguousarray(values, kind).ravel())


def _add(mesh: Mesh, name: str, kind: Any, domain: Any) -> Any:
    attribute: Any = mesh.attributes.get(name) or mesh.attributes.new(name, kind, domain)
    return attribute.data


def build_object(name: str, file: MeshFile, origin: Array) -> Object:
    """With the file's `origin` at the world's."""
    mesh = bpy.data.meshes.new(legible(name))
    mesh.vertices.add(len(file.vertices))
    _fill(_add(mesh, "position", "FLOAT_VECTOR", "POINT"), "vector", file.vertices - origin)
    if len(file.edges):
        mesh.edges.add(len(file.edges))
        _fill(mesh.edges, "vertices", file.edges, np.int32)
    if len(file.sizes):
        _add_faces(mesh, file)
    for domain, values in (("POINT", file.per_vertex), ("CORNER", file.per_corner)):
        if (colours := values.get("colour")) is not None:
            _fill(_add(mesh, "Color", "FLOAT_COLOR", domain), "color_srgb", np.insert(colours, 3, 1, axis=1))
            mesh.color_attributes.active_color_name = mesh.color_attributes.default_color_name = "Color"
    for label, values_ in file.per_vertex.items():
        if values_.ndim == 1 and legible(label) not in mesh.attributes:
            _fill(_add(mesh, legible(label), "FLOAT", "POINT"), "value", values_)
    if "normal" in file.per_vertex and not len(file.sizes):
        _fill(_add(mesh, "normal", "FLOAT_VECTOR", "POINT"), "vector", file.per_vertex["normal"])
    for material in _materials(file.materials):
        mesh.materials.append(material)

    mesh.update(calc_edges=True)
    repeats = (file.corners == np.roll(file.corners, step) for step in (1, 2))
    faces = np.repeat(np.arange(len(file.sizes)), file.sizes)
    same_face = (faces == np.roll(faces, step) for step in (1, 2))
    if (
        len(file.edges)
        or file.sizes.max(initial=0) > 4
        or any((a & b).any() for a, b in zip(repeats, same_face, strict=True))
    ):
        mesh.validate(clean_customdata=False)  # Blender cannot hold a face that uses a vertex twice.
    if "normal" in file.per_corner and len(mesh.loops) == len(file.corners):
        normals: Any = unit(file.per_corner["normal"]).astype(np.float32)
        mesh.normals_split_custom_set(normals)
    obj = bpy.data.objects.new(mesh.name, mesh)
    active_scene().collection.objects.link(obj)
    for label, members in file.group_members().items():
        if len(members):
            obj.vertex_groups.new(name=label).add(members.tolist(), 1, "REPLACE")
    return obj


def _add_faces(mesh: Mesh, file: MeshFile) -> None:
    mesh.loops.add(len(file.corners))
    mesh.polygons.add(len(file.sizes))
    _fill(_add(mesh, ".corner_vert", "INT", "CORNER"), "value", file.corners, np.int32)
    _fill(mesh.polygons, "loop_start", file.starts, np.int32)
    if "normal" not in file.per_corner | file.per_vertex:
        flat = ~file.per_face.get("smooth", np.zeros(len(file.sizes), bool))
        _fill(_add(mesh, "sharp_face", "BOOLEAN", "FACE"), "value", flat, bool)
    if "uv" in file.per_corner:
        layer: Any = mesh.uv_layers.new(name="UVMap", do_init=False)
        _fill(layer.uv, "vector", file.per_corner["uv"])
    if len(file.materials) > 1 and "material" in file.per_face:
        _fill(_add(mesh, "material_index", "INT", "FACE"), "value", file.per_face["material"], np.int32)


def _materials(wanted: list[Material]) -> list[Any]:
    """Blender's importer knows what each MTL statement means, so it makes them, from a file of a triangle for each."""
    if not wanted:
        return []
    plain = [replace(material, name=f"snugfit{index}") for index, material in enumerate(wanted)]
    images = set(bpy.data.images)
    lines = ["mtllib stub.mtl"]
    for material in plain:
        lines += ["v 0 0 0", "v 1 0 0", "v 0 1 0", f"usemtl {material.name}", "f -3 -2 -1"]
    before = set(bpy.data.objects)
    with tempfile.TemporaryDirectory() as folder:
        plain = unpacked(MeshFile(np.zeros((0, 3)), materials=plain), Path(folder), Path(folder), "image").materials
        Path(folder, "stub.mtl").write_bytes(library_bytes(plain, Path.as_posix))
        Path(folder, "stub.obj").write_text("\n".join(lines) + "\n")
        bpy.ops.wm.obj_import(filepath=str(Path(folder, "stub.obj")))
        (stub,) = set(bpy.data.objects) - before
        made: list[Any] = list(mesh_of(stub).materials)
        for material, original in zip(made, plain, strict=True):
            _add_what_is_passed_over(material, original)
        for image in set(bpy.data.images) - images:
            if Path(image.filepath).parent == Path(folder):
                image.pack()
    bpy.data.batch_remove([stub, mesh_of(stub)])
    for material, original in zip(made, wanted, strict=True):
        material.name = legible(original.name)
    return made


def _add_what_is_passed_over(made: Any, material: Material) -> None:
    """By Blender's importer, which also takes every image for a colour."""
    for node in materials.image_nodes(made):
        sockets = [link.to_socket for link in node.outputs[0].links or ()]  # type: ignore[index]
        if sockets and not any(socket and socket.name.endswith(" Color") for socket in sockets):
            node.image.colorspace_settings.is_data = True  # type: ignore[union-attr]
    if (colour := materials.colour_image(made)) and any("-clamp on" in statement for statement in material.images):
        colour.extension = "EXTEND"
    if isinstance(path := material.image("map_ao"), Path):
        (node := made.node_tree.nodes.new("ShaderNodeTexImage")).image = bpy.data.images.load(str(path))
        node.image.colorspace_settings.is_data = True
        materials.show_occlusion(made.node_tree, node)


def file_of(obj: Object) -> MeshFile:
    """Its polygons, normals, UVs and vertex colours. The vertices are in the object's own space."""
    mesh: Any = mesh_of(obj)
    sizes = reading.array(mesh.polygons, "loop_total", 1, np.int32)
    edges = reading.array(mesh.edges, "vertices", 2, np.int32)[reading.array(mesh.edges, "is_loose", 1, bool)]
    file = MeshFile(reading.positions(mesh).astype(float), sizes, reading.corner_vertices(mesh), edges)
    if mesh.normals_domain != "FACE" and len(sizes):
        file.per_corner["normal"] = reading.array(mesh.corner_normals, "vector")
    if mesh.uv_layers:
        file.per_corner["uv"] = reading.array(mesh.uv_layers.active.uv, "vector", 2)
    if colours := mesh.color_attributes.active_color:
        file.per_vertex["colour"] = np.zeros((len(file.vertices), 3))
        at = file.corners if colours.domain == "CORNER" else slice(None)
        file.per_vertex["colour"][at] = reading.array(colours.data, "color_srgb", 4)[:, :3].clip(0, 1)
    return file
