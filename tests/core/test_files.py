import csv
import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from snugfit.core import InputError
from snugfit.core.files.atomic import staged
from snugfit.core.files.landmark_csv import Row, parse_rows, read_rows, to_landmarks, write_rows
from snugfit.core.files.obj import Obj, with_positions
from snugfit.core.files.ply import Ply
from snugfit.core.files.report import write_summary
from snugfit.core.files.signatures import check_signature
from snugfit.core.files.text import decode

CSV = "vertex,x,y,z\n3,1.5,-2.25,3e-2\n7,4.0,5.0,6.5\n"
LANDMARK_FILES = {
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "code page and title": ("Repères de la tête\n\n" + CSV).encode("cp1252"),
    "crlf": CSV.replace("\n", "\r\n").encode(),
    "cr": CSV.replace("\n", "\r").encode(),
    "tabs": CSV.replace(",", "\t").encode(),
    "spaces": CSV.replace(",", "  ").encode(),
    "semicolons": CSV.replace(",", ";").replace(".", ",").encode(),
    "semicolons, no header": b"3;1,5;-2,25;0,03\n7;4;5;6,5",
    "no header": CSV.partition("\n")[2].encode(),
    "capitals": CSV.upper().encode(),
    "other order": b'name,Z,Y,X,Vertex\n"nose, tip",0.03,-2.25,1.5,3\nchin,6.5,5,4,7\n',
    "empty rows": CSV.replace("\n", "\n,,,\n\n").encode(),
}


@pytest.mark.parametrize("name", LANDMARK_FILES)
def test_landmark_file_variants(tmp_path, name):
    (tmp_path / "marks.csv").write_bytes(LANDMARK_FILES[name])
    marks = to_landmarks(read_rows(tmp_path / "marks.csv", 10))
    assert marks.indices[:, 0].tolist() == [3, 7]
    assert marks.positions.tolist() == [[1.5, -2.25, 0.03], [4, 5, 6.5]]


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (CSV + "8,1,5,2,5,3,5\n", 4),
        (CSV + "8,1,2\n", 4),
        (CSV + "8,1,2,nan\n", 4),
        (CSV + "8,1,,3\n", 4),
        (CSV + "2000,1,2,3\n", 4),
        (CSV + "1.5,1,2,3\n", 4),
        ("vertex;x;y;z\n1.000;1;2;3\n", 2),
        ("vertex;x;y;z\n1;1.234;2,5;3\n", 2),
        ("x,y,z,index\n1,2,3,4\n", 1),
        ("vertex,x,x,y,z\n1,2,3,4,5\n", 1),
        ("1,2,oops,4\n2,1,1,1\n", 1),
        ("vertex,x,y,z\n", 1),
    ],
)
def test_wrong_landmark_files_are_refused_with_their_line(text, line):
    with pytest.raises(InputError, match=f"line {line}:"):
        parse_rows(text, 2000)


def test_landmarks_survive_writing(tmp_path):
    rows = [
        Row((4, 5, 6), (0.5, 0.25, 0.25), (0.1, 1e-9, 3e7)),
        Row((1, 1, 1), (1, 0, 0), None),
        Row((2, 2, 2), (1, 0, 0), (1, 2, 3), False),
    ]
    write_rows(tmp_path / "marks.csv", rows)
    again = read_rows(tmp_path / "marks.csv", 10)
    assert [(sorted(row.corners), row.weights, row.position, row.enabled) for row in again] == [
        (list(row.corners), row.weights, row.position, row.enabled) for row in rows
    ]
    assert to_landmarks(again).numbers.tolist() == [1]


OBJ = b"v 0 0 0\nv 9 9 9\nv 1 0 0 0.5 0.5 0.5\nvt 0 0\nvn 0 0 1\no two\nv 0 1 0\n"
OBJ += b"f 1/1/1 -2/1/1 -1/1/1\nf 1//1 4//1 3//1\n"
HEADER = b"ply\nformat %s 1.0\nelement vertex 4\nproperty float x\nproperty float y\nproperty float z\nelement face 2\nproperty list uchar int vertex_indices\nend_header\n"  # noqa: E501
POINTS = np.arange(12.0).reshape(4, 3)
PLYS = [
    HEADER % b"ascii" + b"0 1 2\n3 4 5\n6 7 8\n9 10 11\n3 0 1 2\n4 0 1 2 3\n",
    HEADER % b"binary_little_endian" + struct.pack("<12fB3iB3i", *range(12), 3, 0, 1, 2, 3, 1, 2, 3),
    HEADER % b"binary_big_endian" + struct.pack(">12fB3iB4i", *range(12), 3, 0, 1, 2, 4, 0, 1, 2, 3),
]


def test_obj_text():
    parsed = Obj(b"\xef\xbb\xbf" + OBJ.replace(b"\n", b"\r\n"), "a.obj")
    assert parsed.vertices.tolist() == [[0, 0, 0], [9, 9, 9], [1, 0, 0], [0, 1, 0]] and parsed.unused.tolist() == [1]
    moved = with_positions(parsed.text, parsed.vertices + 1e-9).splitlines()
    assert moved[2] == "v 1.000000001 1e-09 1e-09 0.5 0.5 0.5" and moved[-2:] == ["f 1/1 -2/1 -1/1", "f 1 4 3"]


@pytest.mark.parametrize(
    "data",
    [OBJ[:-3], OBJ[:-8], OBJ[:12], OBJ + b"f 1 2 9\n", OBJ + b"f 0 1 2\n", b"# Faces: 3\n" + OBJ, PLYS[0], PLYS[1]],
)
def test_damaged_obj_is_refused(data):
    with pytest.raises(InputError, match=r"a\.obj"):
        Obj(data, "a.obj")


@pytest.mark.parametrize("data", PLYS)
def test_ply_moves_at_full_precision_and_is_refused_wherever_it_is_cut(data):
    assert Ply(Ply(data, "a.ply").moved(np.array([1e9, 0.125, 0])), "a.ply").vertices == pytest.approx(
        POINTS + np.array([1e9, 0.125, 0]), rel=0
    )
    for end in range(len(data) - 1):
        with pytest.raises(InputError):
            Ply(data[:end], "a.ply")


@st.composite
def mutated(draw, originals):
    data = bytearray(draw(st.sampled_from(originals)))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        words = st.sampled_from([b"\n", b"-", b"9" * 25, b" ", b'"', b"\0", b"nan", b"1e999", b"list ", b";", b"\xff"])
        data[at : at + draw(st.integers(0, 8))] = draw(st.one_of(st.binary(max_size=4), words))
    return bytes(data)


@settings(max_examples=400)
@given(mutated(list(LANDMARK_FILES.values())))
def test_fuzzed_landmarks(data):
    with suppress(InputError):
        marks = to_landmarks(parse_rows(decode(data), 10))
        assert marks is None or (
            np.isfinite(marks.positions).all() and 0 <= marks.indices.min() <= marks.indices.max() < 10
        )


@settings(max_examples=400)
@given(mutated([OBJ]))
def test_fuzzed_obj(data):
    with suppress(InputError):
        parsed = Obj(data, "a.obj")
        assert np.isfinite(parsed.vertices).all() and parsed.for_import(np.ones(3))


@settings(max_examples=600)
@given(mutated(PLYS))
def test_fuzzed_ply(data):
    with suppress(InputError):
        parsed = Ply(data, "a.ply")
        assert np.isfinite(parsed.vertices).all() and parsed.moved(np.ones(3))


@given(st.binary(max_size=100), st.sampled_from([".stl", ".glb", ".fbx", ".blend"]))
def test_noise_is_no_mesh_file(data, suffix):
    with pytest.raises(InputError):
        check_signature(data, suffix, "a")


@pytest.mark.parametrize("failure", [MemoryError, KeyboardInterrupt, OSError])
def test_a_failed_write_leaves_the_old_file(tmp_path, failure):
    (tmp_path / "out.obj").write_text("old")
    with pytest.raises((failure, InputError)), staged(tmp_path / "out.obj") as path:
        path.write_text("half")
        raise failure
    assert [(one.name, one.read_text()) for one in tmp_path.iterdir()] == [("out.obj", "old")]


def test_names_in_the_summary_stay_text(tmp_path):
    write_summary(tmp_path / "summary.csv", [{"target": '=SUM(1,"2")\n', "mean_distance": -1.5}])
    with (tmp_path / "summary.csv").open(newline="") as file:
        (row,) = csv.DictReader(file)
    assert row["target"] == '\'=SUM(1,"2")\n' and row["mean_distance"] == "-1.5"
