"""A tetrahedron, as different programs write it."""

import struct
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

from snugfit.core import InputError
from snugfit.core.files import meshes
from snugfit.core.files.meshes import READERS, read_mesh, referred_files
from snugfit.core.files.signatures import check_signature
from snugfit.core.files.writing import turned_over, write_mesh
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


@pytest.mark.parametrize("name", ["plain.ply", "little.ply", "big, with a line.ply", "marked.stl", "binary.stl"])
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
    @given(mutated([data for name, data in SAME.items() if name.endswith(suffix)]))
    def check(data):
        with suppress(InputError):
            mesh = READERS[suffix](data, Path("nowhere", "a" + suffix))
            assert mesh.vertices[mesh.triangles()].shape[1:] == (3, 3)

    check()


@pytest.mark.parametrize("suffix", READERS)
def test_what_is_written_is_read_back_at_full_precision(tmp_path, suffix):
    mesh = turned_over(read(tmp_path, "a.obj", SAME["counted back.obj"]))
    mesh.vertices += 0 if suffix == ".stl" else 1e9 + 0.125
    write_mesh(tmp_path / f"b{suffix}", mesh, tmp_path, "b")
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
