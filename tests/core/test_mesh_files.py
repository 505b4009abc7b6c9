"""A tetrahedron, as different programs write it."""

import struct
import zlib
from base64 import b64encode
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

from snugfit.core import InputError
from snugfit.core.files import meshes
from snugfit.core.files.mesh_file import Material, MeshFile, turned_over
from snugfit.core.files.meshes import READERS, read_mesh, referred_files
from snugfit.core.files.signatures import check_signature
from snugfit.core.files.space import Space, system_of
from snugfit.core.files.vtk import vtk_bytes
from snugfit.core.files.vtp import vtp_bytes
from snugfit.core.files.writing import write_mesh
from support import mutated

POINTS = np.array([(0, 0, 0), (1.5, 0, 0), (0, 1.25, 0), (0, 0, 1)])
FACES = np.array([(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)])
V, F = b"v 0 0 0\nv 1.5 0 0\nv 0 1.25 0\nv 0 0 1\n", b"f 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"
XYZ = b"element vertex 4\nproperty float x\nproperty float y\nproperty float z\n"
LIST = b"element face 4\nproperty list uchar int vertex_indices\n"
ROWS, FACE_ROWS = V.replace(b"v ", b""), b"3 0 2 1\n3 0 1 3\n3 0 3 2\n3 1 2 3\n"


def ply(header=XYZ + LIST, body=ROWS + FACE_ROWS, kind=b"ascii"):
    return b"ply\nformat " + kind + b" 1.0\n" + header + b"end_header\n" + body


def packed(order, extra=()):
    faces = [*FACES.tolist(), *extra]
    return struct.pack(order + "12f", *POINTS.ravel()) + b"".join(
        struct.pack(f"{order}B{len(face)}i", len(face), *face) for face in faces
    )


FACETS = "".join(
    "facet normal 0 0 0\nouter loop\n" + "".join(f"vertex {x} {y} {z}\n" for x, y, z in face) + "endloop\nendfacet\n"
    for face in POINTS[FACES]
)
STL = f"solid vertex a b c\n{FACETS}endsolid".encode()
BINARY_STL = (
    b"solid".ljust(80)
    + struct.pack("<I", 4)
    + b"".join(struct.pack("<12fH", 0, 0, 0, *one.ravel(), 0) for one in POINTS[FACES])
)
TETRAHEDRON, CORNERS = MeshFile(POINTS, np.full(4, 3), FACES.ravel()), b"0 2 1 0 1 3 0 3 2 1 2 3\n"
VTK = b"# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\nPOINTS 4 float\n" + ROWS
PACKED, ZLIB = zlib.compress(POINTS.astype("<f4").tobytes()), b'compressor="vtkZLibDataCompressor"'
BLOCKS = struct.pack("<4I", 1, 32768, 48, len(PACKED))


def vtp(points, compressor=b"", appended=b""):
    return (
        b'<VTKFile type="PolyData" %s><PolyData><Piece NumberOfPoints="4" NumberOfPolys="4"><Points>'
        b'<DataArray type="Float32" NumberOfComponents="3" %s</DataArray></Points><Polys>'
        b'<DataArray type="Int64" Name="connectivity">%s</DataArray>'
        b'<DataArray type="Int64" Name="offsets">3 6 9 12</DataArray></Polys></Piece></PolyData>%s</VTKFile>'
    ) % (compressor, points, CORNERS, appended)


CLOUDS = {
    "plain.xyz": ROWS,
    "counted.xyz": b"4\n" + ROWS,
    "commas.xyz": b"//X,Y,Z,R,G,B\r\n" + ROWS.replace(b"\n", b" 255 0 0\r\n").replace(b" ", b","),
    "decimal commas.xyz": ROWS.replace(b" ", b";").replace(b".", b","),
    "numbered.xyz": b"id x y z\n" + b"".join(b"%d %s" % row for row in enumerate(ROWS.splitlines(True))),
}
SAME = {
    "plain.obj": V + F,
    "nul at the end.obj": V + F + b"\0",
    "no final newline.obj": V + b"v 5 5 5\n" * 30 + F.strip(),
    "two corners.obj": V + b"f 1 2\nf 3\n" + F,
    "faces before a group.obj": V + F.replace(b"f 1 4 3", b"g lips\nf 1 4 3"),
    "marked, crlf.obj": b"\xef\xbb\xbf" + (V + F).replace(b"\n", b"\r\n"),
    "utf-16.obj": (V + F).decode().encode("utf-16"),
    "comments and indents.obj": (b"#\xe9\n" + V + F).replace(b"\n", b"\t# 1 2\n  "),
    "counted back.obj": V
    + b"vt 0\nvn nan 0 1\nf -4/-1/-1 3/1/1 2/1/1\nf 1//1 2//1 \\\n4//1\nf 1/ 4/ 3/\nf 2/9 3/9 4/9\n",
    "other keywords.obj": b"mtllib gone.mtl\nvp 1 2\no a\ns 1\n" + V + b"p 1\ncstype bspline\nusemtl\ng\n" + F,
    "decimal commas.obj": V.replace(b".", b",") + F,
    "fortran.obj": V.replace(b"1.5", b"0.15D+01") + F,
    "plain.ply": ply(),
    "blank lines.ply": ply(body=b"\n" + ROWS + b"  \n" + FACE_ROWS.strip()),
    "one line.ply": ply(body=(ROWS + FACE_ROWS).replace(b"\n", b" ")),
    "cr.ply": ply().replace(b"\n", b"\r"),
    "capitals.ply": b"\xef\xbb\xbf" + ply().upper(),
    "camera.ply": ply(
        XYZ + b"element grid 0\n" + LIST + b"element camera 1\nproperty float a\n", ROWS + FACE_ROWS + b"7\n"
    ),
    "faces first.ply": ply(b"obj_info x\ncomment end_header\n" + LIST + XYZ, FACE_ROWS + ROWS),
    "a list in a vertex.ply": ply(
        XYZ + b"property list uchar int views\n" + LIST,
        ROWS.replace(b"0\n", b"0 2 7 7\n").replace(b"1\n", b"1 0\n") + FACE_ROWS,
    ),
    "undeclared values.ply": ply(body=(ROWS + FACE_ROWS).replace(b"\n", b" 255\n")),
    "little.ply": ply(body=packed("<"), kind=b"binary_little_endian"),
    "big, with a line.ply": ply(XYZ + LIST.replace(b"4", b"5"), packed(">", [(0, 1)]), b"binary_big_endian"),
    "marked.stl": b"\xef\xbb\xbf" + STL,
    "capitals.stl": STL.upper() + b"\r\n\0",
    "on one line.stl": STL.replace(b"\n", b" "),
    "binary.stl": BINARY_STL,
    "plain.off": b"OFF\n4 4 6\n" + ROWS + FACE_ROWS,
    "as in ModelNet.off": b"OFF4 4 0\n" + ROWS + FACE_ROWS,
    "coloured.off": b"# a\r\nCOFF\r\n\r\n4 4 0\r\n" + (ROWS + FACE_ROWS).replace(b"\n", b" 9 9 9 255\r\n"),
    "plain.vtk": VTK
    + b"POLYGONS 4 16\n"
    + FACE_ROWS
    + b"POINT_DATA 4\nSCALARS a%20b float\nLOOKUP_TABLE default\n1 2 3 4",
    "version 5.vtk": VTK
    + b"METADATA\nINFORMATION 0\n\nPOLYGONS 5 12\nOFFSETS vtktypeint64\n0 3 6 9 12\nCONNECTIVITY vtktypeint64\n"
    + CORNERS,
    "a grid.vtk": VTK.replace(b"POLYDATA", b"UNSTRUCTURED_GRID")
    + b"CELLS 4 16\n"
    + FACE_ROWS
    + b"CELL_TYPES 4\n5 5 5 5",
    "binary.vtk": vtk_bytes(TETRAHEDRON),
    "text.vtp": vtp(b'format="ascii">' + ROWS),
    "base64.vtp": vtp_bytes(TETRAHEDRON),
    "compressed.vtp": vtp(b'format="binary">' + b64encode(BLOCKS) + b64encode(PACKED), ZLIB),
    "raw.vtp": vtp(
        b'format="appended" offset="0">',
        ZLIB,
        b'<AppendedData encoding="raw">\n _' + BLOCKS + PACKED + b"</AppendedData>",
    ),
    "padded.stl": BINARY_STL + b"\n",
}


def read(folder, name, data, role="target"):
    (folder / name).write_bytes(data)
    return read_mesh(folder / name, role)


@pytest.mark.parametrize("name", SAME)
def test_every_spelling_is_the_tetrahedron(tmp_path, name):
    mesh = read(tmp_path, name, SAME[name])
    assert np.array_equal(mesh.vertices[mesh.triangles()], POINTS[FACES]) and not mesh.warnings
    assert name.endswith("stl") or np.array_equal(mesh.triangles(), FACES)


@pytest.mark.parametrize("name", CLOUDS)
def test_every_spelling_is_the_cloud(tmp_path, name):
    assert np.array_equal(read(tmp_path, name, CLOUDS[name]).vertices, POINTS)


@pytest.mark.parametrize("row", [b"1,234.5 2.0 3.0", b"1.234,5 2,0 3,0", b"1,5 2.0 3.0", b"1,234.5,2.0,3.0"])
@pytest.mark.parametrize(("name", "line"), [("plain.obj", 2), ("plain.ply", 11), ("plain.off", 4), ("plain.xyz", 2)])
def test_a_number_with_two_readings_is_refused_with_its_line(tmp_path, name, line, row):
    with pytest.raises(InputError, match=f"{name}, line {line}: 1.* two ways"):
        read(tmp_path, name, (SAME | CLOUDS)[name].replace(b"1.5 0 0", row))


def test_a_concave_polygon_is_split_inside_itself(tmp_path):
    corners = [(2, 1), (1, 1), (1, 2), (0, 2), (0, 0), (2, 0), (5, 0), (6, 0.5), (7, 0), (6, 2)]
    text = "".join(f"v {x} {y} 0\n" for x, y in corners) + "f 1 2 3 4 5 6\nf 7 8 9 10\n"
    mesh = read(tmp_path, "a.obj", text.encode())
    first, second, third = mesh.vertices[mesh.triangles().T]
    areas = np.cross(second - first, third - first)[:, 2] / 2
    assert areas.min() >= 0 and areas.sum() == pytest.approx(3 + 1.5)


def test_a_smooth_obj_comes_back_smooth_and_a_hard_edge_hard(tmp_path):
    faces = b"f 1//1 3//1 2//1\nf 1//2 2//3 4//4\nf 1//2 4//4 3//5\nf 2//3 3//5 4//4\n"
    mesh = read(tmp_path, "a.obj", V + b"vn 0 0 -1\nvn -1 -1 0\nvn 1 0 0\nvn 0 0 1\nvn 0 1 0\n" + faces)
    mesh.vertices = mesh.vertices[:, [1, 2, 0]]
    write_mesh(tmp_path / "b.obj", mesh, tmp_path, "b")
    normals = read_mesh(tmp_path / "b.obj", "source").per_corner["normal"]
    assert (normals[:3] == (0, -1, 0)).all() and np.ptp(normals[mesh.corners == 3], axis=0).max() == 0
    assert normals[5] == pytest.approx((0, 1, 0), abs=1e-4)


def test_an_stl_far_from_the_origin_warns_of_its_precision(tmp_path):
    far = MeshFile(POINTS + 1e6 + 0.01, np.full(4, 3), FACES.ravel())
    assert "single precision" in write_mesh(tmp_path / "a.stl", far, tmp_path, "a")[0]


def test_an_unknown_format_is_told_all_that_are_known(tmp_path):
    with pytest.raises(InputError, match=r"obj, ply, stl, off, xyz, vtk, vtp, usd.*usdz.*vrm, fbx, abc, blend"):
        read(tmp_path, "a.e57", V)


def test_triangle_strips(tmp_path):
    strips = b"element tristrips 1\nproperty list int int vertex_indices\n"
    mesh = read(tmp_path, "a.ply", ply(XYZ + strips, ROWS + b"8 0 1 2 3 -1 0 1 3\n"))
    assert mesh.triangles().tolist() == [[0, 1, 2], [3, 2, 1], [0, 1, 3]]


@pytest.mark.parametrize("word", [b"nan", b"-nan(ind)", b"1.#QNAN0", b"-1.#IND00", b"1.#INF", b"Infinity", b"NA"])
@pytest.mark.parametrize("name", ["plain.obj", "plain.ply"])
def test_a_nan_point_goes_with_its_faces(tmp_path, name, word):
    mesh = read(tmp_path, name, SAME[name].replace(b"1.5", word))
    assert np.array_equal(mesh.vertices[mesh.triangles()], POINTS[FACES[2:3]]) and " 1 NaN" in mesh.warnings[0]
    source = read_mesh(tmp_path / name, "source")
    assert np.isfinite(source.vertices).all() and len(source.vertices) == len(POINTS) and "vertex 1" in source.notes[0]


@pytest.mark.parametrize(
    ("name", "data"),
    [
        *(
            ("a.obj", V + end)
            for end in (b"f 1 2", b"f 1/1 2/1 3", b"v 1 2\n", b"f 1 2 9\n", b"f 0 1 2\n", b"v 1 2 x\n")
        ),
        ("a.obj", b"v 1.250 1.250 1.250\n" * 20 + b"v 1.250 1.250 1.2"),
        ("a.obj", b"# Faces: 5\n" + V + F),
        ("a.obj", V + F + bytes(4096)),
        ("a.obj", ply()),
        ("a.ply", ply().replace(b"3 1 2 3", b"3 1 2 4")),
        ("a.ply", ply().replace(b"3 1 2 3", b"3 1 2 -1")),
        ("a.ply", ply().replace(b"1.5 0 0", b"1.5 0")),
        ("a.stl", V + F),
    ],
)
def test_damaged_files_are_refused(tmp_path, name, data):
    with pytest.raises(InputError, match=name):
        read(tmp_path, name, data)


@pytest.mark.parametrize(
    "name", ["plain.ply", "little.ply", "big, with a line.ply", "marked.stl", "binary.stl", "base64.vtp"]
)
def test_a_file_is_refused_wherever_it_is_cut(name):
    for end in range(len(SAME[name]) - 1):
        with pytest.raises(InputError):
            READERS[name[-4:]](SAME[name][:end], Path(name))


def test_ascii_fbx_is_named():
    with pytest.raises(InputError, match="ASCII FBX"):
        check_signature(b"; FBX 7.4.0 project file\nFBXHeaderExtension: {", ".fbx", "a.fbx")


@pytest.mark.parametrize(
    ("name", "data"), [("a.ply", ply().replace(b"x 4", b"x 30000000")), ("a.obj", b"# Vertices: 30000000\n")]
)
def test_a_header_over_the_limit_is_refused_before_the_rest_is_read(tmp_path, monkeypatch, name, data):
    monkeypatch.setattr(meshes, "READERS", {})
    with pytest.raises(InputError, match="limit is 25,000,000"):
        read(tmp_path, name, data)


@pytest.mark.parametrize("suffix", READERS)
def test_fuzzed_files_are_read_or_refused(suffix):
    @settings(max_examples=400)
    @given(mutated([data for name, data in (SAME | CLOUDS).items() if name.endswith(suffix)]))
    def check(data):
        with suppress(InputError):
            mesh = READERS[suffix](data, Path("nowhere", "a" + suffix))
            assert mesh.vertices[mesh.triangles()].shape[1:] == (3, 3)

    check()


@pytest.mark.parametrize("suffix", [*sorted(READERS.keys() - {".xyz"}), ".usda", ".usdz"])
def test_what_is_written_is_read_back_at_full_precision(tmp_path, suffix):
    mesh = turned_over(read(tmp_path, "a.obj", SAME["counted back.obj"]))
    mesh.vertices += 0 if suffix == ".stl" else 1e9 + 0.125
    assert not write_mesh(tmp_path / f"b{suffix}", mesh, tmp_path, "b", space=Space("RAS"))
    assert system_of(tmp_path / f"b{suffix}") == "RAS"
    again = read_mesh(tmp_path / f"b{suffix}", "source")
    assert np.array_equal(again.vertices[again.triangles()], mesh.vertices[FACES[:, ::-1]])


def test_an_objs_materials_survive_a_move_to_another_folder(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "skin.png").touch()
    (tmp_path / "a b.mtl").write_text("newmtl Material #25\nmap_Kd -s 2 2 skin.png\nnewmtl Material #26\nKd 0 1 0\n")
    faces = b"usemtl Material #25\n" + F.replace(b"f 1 4 3", b"usemtl Material #26\nf 1 4 3")
    write_mesh(
        tmp_path / "out" / "b.obj", read(tmp_path, "a.obj", b"mtllib a b.mtl\n" + V + faces), tmp_path / "out", "b"
    )
    again = read_mesh(tmp_path / "out" / "b.obj", "source")
    assert [one.name for one in again.materials] == ["Material #25", "Material #26"] and not again.missing
    assert again.per_face["material"].tolist() == [0, 0, 1, 1] and list(again.materials[0].images) == ["map_Kd -s 2 2"]
    assert [path.resolve() for path in referred_files(tmp_path / "out" / "b.obj")] == [
        tmp_path / "out" / "b.mtl",
        tmp_path / "skin.png",
    ]


def test_a_backslash_joins_obj_lines_unless_it_ends_a_comment(tmp_path):
    (tmp_path / "a.obj").write_text("# In C:\\scans\\\nv 0 0 0\nv 1 \\\n0 \\\n0\nv 0 1 0 # top\\\nf 1 2 3\n")
    assert read_mesh(tmp_path / "a.obj", "source").vertices.tolist() == [[0, 0, 0], [1, 0, 0], [0, 1, 0]]


@pytest.mark.parametrize("ranged", [False, True])
def test_compressed_splats_are_a_coloured_cloud_without_their_haze(tmp_path, ranged):
    names = [f"{end}_{axis}" for axes in ("xyz", "rgb")[: 1 + ranged] for end in ("min", "max") for axis in axes]
    chunks = np.array([[0, 0, 0, 1, 2, 4, 0, 0, 0, 1, 1, 1], [10, 10, 10, 11, 12, 14, 0, 0, 0, 0.5, 1, 1]], "<f4")
    splats = np.tile(np.array([2047 << 21 | 0 << 11 | 2047, 0, 0, 0xFF3300FF], "<u4"), (258, 1))
    splats[257] = 0, 0, 0, 0x00FF0005
    header = [
        "ply",
        "format binary_little_endian 1.0",
        "element chunk 2",
        *(f"property float {name}" for name in names),
    ]
    header += [
        "element vertex 258",
        *(f"property uint packed_{name}" for name in ("position", "rotation", "scale", "color")),
    ]
    (path := tmp_path / "a.ply").write_bytes(
        "\n".join([*header, "end_header\n"]).encode() + chunks[:, : len(names)].tobytes() + splats.tobytes()
    )
    cloud = read_mesh(path, "target")
    assert cloud.vertices[[0, 256, 257]].tolist() == [[1, 0, 4], [11, 10, 14], [1, 0, 4]]
    assert cloud.per_vertex["colour"][256] == pytest.approx([0.5 if ranged else 1, 0.2, 0], abs=1e-6)


def test_an_image_is_scaled_shifted_and_clamped_as_its_mtl_says():
    material = Material("a", [], {"map_Kd -o 0.25 -s 2 .5 1 -clamp on": Path("a.png")})
    assert material.placed(np.array([[0.25, 1], [1, 0]])).tolist() == [[0.75, 0.5], [1, 0]]
