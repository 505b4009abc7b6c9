"""Reads and writes PLY files."""

import re
import struct
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..mesh.arrays import Array, ranges
from . import splats
from .mesh_file import Material, MeshFile, cut_short, strip_triangles, unit_colours
from .paths import find_named
from .ply_elements import Element, read_elements, read_header
from .text import as_utf8, encode

COLOURS = [("red", "green", "blue"), ("diffuse_red", "diffuse_green", "diffuse_blue"), ("r", "g", "b")]
NORMALS = [("nx", "ny", "nz"), ("normal_x", "normal_y", "normal_z")]
UVS = [("s", "t"), ("u", "v"), ("texture_u", "texture_v"), ("texture_s", "texture_t")]
ROUNDING = 1e-5  # Of the mesh's size. Where single precision would lose more, double is written.


def read_ply(data: bytes, path: Path, look: bool = True) -> MeshFile:
    """Without `look`, UVs, colours and textures are passed over."""
    data = as_utf8(data)
    try:
        if (header := read_header(data)) is None:
            raise InputError(
                f"{path.name} has no PLY header. Check that it is whole, and that its extension matches its format."
            )
        with np.errstate(invalid="ignore"):
            elements = read_elements(data, header)
            points, faces = (elements.get(name, Element(name, 0)) for name in ("vertex", "face"))
            mesh = MeshFile(np.zeros((0, 3)))
            if "chunk" in elements and "packed_position" in points.values:
                points.values = splats.unpacked(points.values, elements["chunk"].values)
            if not faces.count and points.values.keys() >= {"opacity", *splats.HARMONICS}:
                _make_a_cloud(points)
            if points.count:
                mesh.vertices = np.column_stack([points.values.pop(axis) for axis in "xyz"]).astype(float)
            _add_faces(mesh, faces, elements)
            if (normals := _take(points, NORMALS)) is not None:
                mesh.per_vertex["normal"] = np.nan_to_num(normals.astype(float))
            if look:
                _add_look(mesh, points, faces)
                _add_textures(mesh, header.textures, faces, path.parent)
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError, struct.error):
        raise cut_short(path.name) from None
    return mesh.checked(path.name)


def _make_a_cloud(points: Element) -> None:
    """Of Gaussian splats. Their sizes and turns say nothing of the surface that a fit needs."""
    solid, values = splats.stand_ins(points.values["opacity"]), points.values
    colours = splats.colours_of(np.column_stack([values[name] for name in splats.HARMONICS]))
    values = {axis: values[axis] for axis in "xyz"} | dict(zip(COLOURS[0], colours.T, strict=True))
    points.values, points.types = {name: column[solid] for name, column in values.items()}, {}


def _take(element: Element, spellings: list) -> Array | None:
    for names in spellings:
        if all(name in element.values and name not in element.lengths for name in names):
            return np.column_stack([element.values.pop(name) for name in names])
    return None


def _indices(values: Array) -> Array:
    indices = values.astype(np.int64)
    if values.dtype.kind == "f" and (indices != values).any():
        raise ValueError("not whole")
    return indices


def _add_faces(mesh: MeshFile, faces: Element, elements: dict[str, Element]) -> None:
    if names := sorted(faces.lengths, key=lambda name: not name.startswith("vertex")):
        mesh.sizes, mesh.corners = faces.lengths[names[0]], _indices(faces.values[names[0]])
    elif strips := elements.get("tristrips"):
        name = next(iter(strips.lengths))
        stops = np.insert(_indices(strips.values[name]), np.cumsum(strips.lengths[name]), -1)  # -1 ends a strip.
        triangles = strip_triangles(np.diff(np.flatnonzero(stops < 0), prepend=-1) - 1, stops[stops >= 0])
        mesh.sizes, mesh.corners = np.full(len(triangles), 3), triangles.ravel()
    if "edge" in elements and (ends := _take(elements["edge"], [("vertex1", "vertex2")])) is not None:
        mesh.edges = _indices(ends)


def _colours(element: Element) -> Array | None:
    whole_bytes = any(element.types.get(names[0]) == ["B"] for names in COLOURS)
    if (colours := _take(element, COLOURS)) is not None:
        return np.clip(np.nan_to_num(colours / 255), 0, 1) if whole_bytes else unit_colours(colours)
    return None


def _add_look(mesh: MeshFile, points: Element, faces: Element) -> None:
    if (colours := _colours(points)) is not None:
        mesh.per_vertex["colour"] = colours
    elif (colours := _colours(faces)) is not None:
        mesh.per_corner["colour"] = np.repeat(colours, mesh.sizes, axis=0)
    uvs, lengths = _take(points, UVS), faces.lengths.get("texcoord")
    if lengths is not None and (whole := lengths == 2 * mesh.sizes).any():
        mesh.per_corner["uv"] = np.zeros((len(mesh.corners), 2))
        given = faces.values["texcoord"][np.repeat(whole, lengths)]
        mesh.per_corner["uv"][np.repeat(whole, mesh.sizes)] = given.reshape(-1, 2)
    elif uvs is not None:
        mesh.per_corner["uv"] = uvs.take(mesh.corners, axis=0, mode="clip")
    others = points.values.keys() - points.lengths.keys() - {"alpha", "normal", "colour"}
    mesh.per_vertex |= {name: points.values[name] for name in sorted(others)}


def _add_textures(mesh: MeshFile, names: list[str], faces: Element, folder: Path) -> None:
    for name in names if "uv" in mesh.per_corner else ():
        image = find_named(name, folder)
        mesh.materials.append(Material(Path(name).stem, [], {"map_Kd": image} if image else {}))
        if image is None:
            mesh.missing.append(name)
    if mesh.materials and "texnumber" in faces.values:
        mesh.per_face["material"] = np.clip(_indices(faces.values["texnumber"]), 0, len(names) - 1)


def ply_bytes(mesh: MeshFile, textures: list[str] | None = None, comment: str = "") -> bytes:
    """Binary. With `textures`, one or none for each material, it has UVs.

    They are given for each corner, and where no seam splits a vertex, for each vertex too.
    """
    vertices, count = mesh.vertices, len(mesh.sizes)
    blurred = np.abs(vertices).max() * np.finfo(np.float32).eps > ROUNDING * np.ptp(vertices, axis=0).max()
    columns = {axis: vertices[:, k].astype("<f8" if blurred else "<f4") for k, axis in enumerate("xyz")}
    if "normal" in mesh.per_vertex and count:
        columns |= dict(zip(NORMALS[0], mesh.vertex_normals().T.astype("<f4"), strict=True))
    columns |= {re.sub(r"\s", "_", name): values.astype("<f4") for name, values in mesh.scalars.items()}
    if "colour" in mesh.per_vertex:
        columns |= dict(zip(COLOURS[0], np.round(255 * mesh.per_vertex["colour"].T).astype("u1"), strict=True))
    lists = {"int vertex_indices": (mesh.sizes, mesh.corners.astype("<i4"))}
    files = list(dict.fromkeys(filter(None, textures or ())))
    if textures is not None and "uv" in mesh.per_corner:
        lists["float texcoord"] = 2 * mesh.sizes, mesh.per_corner["uv"].astype("<f4").ravel()
        if (at_vertices := mesh.vertex_uvs()) is not None:
            columns |= dict(zip(UVS[0], at_vertices.T, strict=True))
    counter, width = ("uchar", 1) if mesh.sizes.max(initial=0) < 128 else ("uint", 4)

    names = {1: "uchar", 4: "float", 8: "double"}
    header = ["ply", "format binary_little_endian 1.0", *(f"comment TextureFile {name}" for name in files)]
    header += [*([f"comment {comment}"] if comment else []), f"element vertex {len(vertices)}"]
    header += [f"property {names[values.itemsize]} {name}" for name, values in columns.items()]
    header += [f"element face {count}", *(f"property list {counter} {name}" for name in lists)]
    numbered = bool(files and textures and len(set(textures)) > 1)  # As MeshLab has it, with -1 for none.
    if numbered:
        header.append("property int texnumber")
    if len(mesh.edges):
        header += [f"element edge {len(mesh.edges)}", "property int vertex1", "property int vertex2"]

    sizes = sum((width + 4 * lengths for lengths, _ in lists.values()), np.full(count, 4 * numbered))
    faces, places = np.zeros(sizes.sum(), np.uint8), np.cumsum(sizes) - sizes
    for lengths, values in lists.values():
        faces[ranges(places, np.full(count, width))] = lengths.astype(f"<u{width}").view(np.uint8)
        faces[ranges(places + width, 4 * lengths)] = values.view(np.uint8)
        places = places + width + 4 * lengths
    if numbered and textures:
        numbers = np.array([files.index(name) if name else -1 for name in textures], "<i4")[mesh.per_face["material"]]
        faces[ranges(places, np.full(count, 4))] = numbers.view(np.uint8)
    body = np.rec.fromarrays(list(columns.values())), faces, mesh.edges.astype("<i4")
    return encode("\n".join([*header, "end_header\n"])) + b"".join(part.tobytes() for part in body)
