import csv
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from snugfit.core import InputError
from snugfit.core.files.atomic import staged
from snugfit.core.files.landmark_csv import Row, parse_rows, read_rows, to_landmarks, write_rows
from snugfit.core.files.paths import identity
from snugfit.core.files.signatures import check_signature
from snugfit.core.files.text import decode
from snugfit.core.fitting.report import write_summary
from support import mutated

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
    "spaces and another order": b"id z y x\n3 0.03 -2.25 1.5\n7 6.5 5 4\n",
    "header in a comment": b"# id z y x\n3,0.03,-2.25,1.5\n7,6.5,5,4\n",
    "units": b"Vertex ID,Z (mm),Y (mm),X (mm)\n3,0.03,-2.25,1.5\n7,6.5,5,4\n",
    "pandas' index beside the vertex": b",vertex,x,y,z\n0,3,1.5,-2.25,3e-2\n1,7,4,5,6.5\n",
    "unnamed vertices": CSV.replace("vertex", "").encode(),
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


@pytest.mark.parametrize("header", [",x,y,z\n", "", "id,x,y,z\n", "x,y,z\n", "# columns = id,x,y,z\n"])
@pytest.mark.parametrize("numbers", [(0, 1, 2), (1, 2, 3), (3, 1, 2), (0, 1, 2, 3, 5, 6)])
def test_a_numbered_list_of_points_is_not_taken_for_landmarks(header, numbers):
    rows = "".join(f"{number}, 10.5, 20.25, 30.5\n" for number in numbers)
    with pytest.raises(InputError, match="only counts the rows"):
        parse_rows(header + rows, 2000)
    assert [row.corners[0] for row in parse_rows("vertex,x,y,z\n" + rows, 2000)] == list(numbers)


def test_a_staged_file_gets_the_folders_permissions_and_never_replaces_an_input(tmp_path):
    (tmp_path / "plain").mkdir()
    (tmp_path / "skin.png").write_text("theirs")
    with (
        pytest.raises(InputError, match="png is an input"),
        staged(tmp_path / "a", [tmp_path / "skin.png"]) as path,
    ):
        assert path.parent.stat().st_mode == (tmp_path / "plain").stat().st_mode
        path.write_text("result")
        path.with_name("skin.png").write_text("ours")
    assert (tmp_path / "skin.png").read_text() == "theirs" and not (tmp_path / "a").exists()
    assert identity(tmp_path / "\u00c9.OBJ") == identity(tmp_path / "plain" / ".." / "e\u0301.obj")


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


@settings(max_examples=400)
@given(mutated(list(LANDMARK_FILES.values())))
def test_fuzzed_landmarks(data):
    with suppress(InputError):
        marks = to_landmarks(parse_rows(decode(data), 10))
        assert marks is None or (
            np.isfinite(marks.positions).all() and 0 <= marks.indices.min() <= marks.indices.max() < 10
        )


@given(st.binary(max_size=100), st.sampled_from([".glb", ".fbx", ".blend"]))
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


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Назион", "кончик носа"]),
        ("cp1252", ["épaule", "Nasenrücken"]),
        ("cp932", ["鼻根点", "おとがい"]),
        ("utf-8", ["é", "P₁"]),
        ("utf-16-le", ["нос", "é"]),
    ],
)
def test_names_are_read_in_the_encoding_that_they_were_saved_in(encoding, names):
    text = "name,x,y,z\n" + "".join(f"{name}{n},{n / 7:.4f},-1.5,2.25\n" for n in range(12) for name in names)
    assert decode(text.encode(encoding)) == text


def test_a_table_whose_commas_may_set_off_thousands_is_refused():
    with pytest.raises(InputError, match=r"line 3: 1,234 can be read in two ways"):
        parse_rows("vertex;x;y;z\n3;900;20;3\n7;1,234;5;6\n", 10)
    assert parse_rows("vertex;x;y;z\n3;0,900;20;3\n7;1,234;5;6\n", 10)[1].position[0] == 1.234
