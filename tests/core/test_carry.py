"""Points that come along with a fit, and the files that hold them."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from snugfit.core import InputError, Surface, fit
from snugfit.core.files.point_formats import PointList
from snugfit.core.files.points import WRITERS, Backdrop, parse_points, partners, points_bytes, read_points
from support import apart, ball, joined, mutated
from tools import models, scoring
from tools.benchmark_character import character_figures


def test_carrying_is_exact_on_the_surface_and_smooth_off_it(case, clean):
    faces = case.source.faces
    weights = np.random.default_rng(0).dirichlet([1, 1, 1], len(faces))[..., None]
    assert clean.carry(case.vertices) == pytest.approx(clean.positions, abs=1e-9)
    on_faces = clean.carry((weights * case.vertices[faces]).sum(axis=1))
    assert on_faces == pytest.approx((weights * clean.positions[faces]).sum(axis=1), abs=1e-6)
    line = np.linspace((-2, -1.5, -0.3), (2, 1.2, 0.6), 4000)
    stretch = apart(np.diff(clean.carry(line), axis=0), 0) / apart(line[1], line[0])
    assert 0.6 < stretch.min() < stretch.max() < 1.6


def test_a_similarity_is_carried_exactly_with_its_turn_and_scale(case, clean):
    moved = pickle.loads(pickle.dumps(replace(clean, positions=3 * models.turn(1).apply(case.vertices) + 7)))
    points = np.random.default_rng(0).normal(0, 1, (500, 3))
    places, turns, scales = moved.carry(points, frames=True)
    assert places == pytest.approx(3 * models.turn(1).apply(points) + 7, abs=1e-5) and scales == pytest.approx(3)
    assert turns == pytest.approx(np.tile(models.turn(1).as_matrix(), (500, 1, 1)), abs=1e-5)
    assert moved.carry(np.zeros((0, 3))).shape == (0, 3)
    with pytest.raises(InputError, match="points"):
        moved.carry([[0, np.nan, 0]])


def test_two_fingers_that_nearly_touch_are_not_mixed():
    finger = ball(1, count=3000)
    fingers = joined(*(Surface(finger.vertices * (0.1, 0.1, 1) + (x, 0, 0), finger.faces) for x in (-0.11, 0.11)))
    parted = fingers.vertices + np.outer(fingers.vertices[:, 0] > 0, (0, 0.5, 0))
    points = np.array([(x, 0, 0.1) for x in (-0.11, -0.03, -0.008, 0.008, 0.03, 0.11)])
    carried = replace(fit(fingers, fingers), positions=parted).carry(points)
    assert carried == pytest.approx(points + np.outer(points[:, 0] > 0, (0, 0.5, 0)), abs=0.02)


@pytest.mark.skipif(not scoring.shared_names(), reason=scoring.NO_SHARED)
def test_the_shared_character():
    got = character_figures()[1]
    assert got["ends"] < 6.5 and max(got["left_eye"], got["right_eye"]) < 1.5 and got["skirt"] < 24
    assert got["tights"] < 11.7 and got["under after"] <= got["under before"]


POINTS = np.array([(10.5, 20.25, 30.5), (-11.5, 21.25, 31.5), (12.5, -22.25, 32.5)])
MESH = Backdrop(Surface(np.vstack([POINTS, POINTS[0] - 1]), [(0, 1, 2), (0, 1, 3)]))


@pytest.mark.parametrize("ending", WRITERS)
def test_each_format_keeps_order_names_and_missing_points(tmp_path, ending):
    points = PointList(["nasion, left", 'b "<&', "Győző", "M¹ or M₁"], np.vstack([POINTS, [np.nan] * 3]))
    (path := tmp_path / f"a{ending}").write_bytes(points_bytes(path, points, MESH))
    back = read_points(path, MESH, on_surface=True)
    assert np.array_equal(back.positions, points.positions, equal_nan=True)
    assert back.names == ([""] * 4 if ending in (".txt", ".xyz", ".tps") else points.names)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("old.fcsv", "# CoordinateSystem = 0\n# columns = id,x,y,z,label\nn0,10.5,20.25,30.5,a\nn1,-11.5,21.25,31.5,b"),
        (
            "ras.fcsv",
            "# CoordinateSystem = RAS\n# columns = id,x,y,z,label\n1,-10.5,-20.25,30.5,a\n2,11.5,-21.25,31.5,b",
        ),
        ("slicer.csv", "label,r,a,s,defined\na,-10.5,-20.25,30.5,1\nb,11.5,-21.25,31.5,1"),
        ("scaled.tps", "lm3=2\r\n21 40.5 61\r\n-23 42.5 63\r\nIMAGE=a.jpg\r\nSCALE=0.5"),
        ("wrap.txt", "[[0, 1, 0], [1, 0, 1]]"),
        ("wrap.json", '{"a": [0, 1, 0], "b": [1, 0, 1]}'),
        ("wrap3d.json", json.dumps([dict(zip("xyz", one, strict=True)) for one in POINTS[:2].tolist()])),
        ("pandas.csv", ",x,y,z\n0,10.5,20.25,30.5\n1,-11.5,21.25,31.5"),
        ("named.txt", "a 10.5 20.25 30.5\nb -11.5 21.25 31.5"),
    ],
)
def test_other_programs_files(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert read_points(tmp_path / name, MESH, on_surface=True).positions == pytest.approx(POINTS[:2])


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.pp", '<!DOCTYPE a [<!ENTITY b "1">]><PickedPoints><point x="&b;" y="1" z="1"/></PickedPoints>', "entities"),
        ("a.tps", "LM=1\n1 2", "3D"),
        ("a.tps", "LM3=2\n1 2 3", "announces 2"),
        ("a.txt", "[[7, 0.2, 0.2]]", "triangles"),
        ("a.txt", "-10.5 -20.25 30.5\n11.5 -21.25 31.5", "LPS"),
        ("a.txt", "10500 20250 30500", "units"),
    ],
)
def test_a_bad_list_is_refused_with_its_cause(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        read_points(tmp_path / name, MESH, on_surface=True)


def test_lists_are_paired_by_name_or_else_by_order():
    assert partners(["a", "b"], ["b", "a"]) == [1, 0] and partners(["F-1", "F-2"], ["G-1", "G-2"]) == [0, 1]
    assert partners(["Nasion", "chin"], ["CHIN", "nasion"]) == [1, 0] and partners(["M1", "m1"], ["m1", "M1"]) == [1, 0]
    for theirs, words in ((["a"], "3 points and the target's 1"), (["b", "a", "D"], '"D" is only')):
        with pytest.raises(InputError, match=words):
            partners(["a", "b", "c"], theirs)


@pytest.mark.parametrize("ending", [".fcsv", ".mrk.json", ".pp", ".tps"])
def test_a_damaged_list_is_read_or_refused(tmp_path, ending):
    path = tmp_path / f"a{ending}"

    @settings(max_examples=60)
    @given(mutated([points_bytes(path, PointList(list("abc"), POINTS), MESH)]))
    def check(data):
        path.write_bytes(data)
        try:
            assert parse_points(path).positions.shape[1] == 3
        except InputError as error:
            assert path.name in str(error)

    check()


SLICER_5 = (
    "# Markups fiducial file version = 5.6\n# CoordinateSystem = LPS\n"
    "# columns = id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID\n"
    "1,10.5,20.25,30.5,0,0,0,1,1,1,0,#1,Fixed,,2,0\n2,0,0,0,0,0,0,1,1,1,0,=b,Semi,,0,0\n"
    "3,12.5,-22.25,32.5,0,0,0,1,1,1,0,'-c,Semi,\r,2,0\n"
)


@pytest.mark.parametrize("ending", [".fcsv", ".mrk.json", ".csv"])
def test_descriptions_odd_names_and_unplaced_points_come_out_again(tmp_path, ending):
    (tmp_path / "in.fcsv").write_bytes(SLICER_5.encode())
    (path := tmp_path / f"out{ending}").write_bytes(
        points_bytes(path, read_points(tmp_path / "in.fcsv", MESH, True), MESH)
    )
    back = parse_points(path)
    assert back.names == ["#1", "=b", "-c"] and back.descriptions == ("Fixed", "Semi", "Semi")
    assert np.array_equal(back.positions, [POINTS[0], [np.nan] * 3, POINTS[2]], equal_nan=True)
    assert ("\n'=b," in path.read_text()) == (ending == ".csv")


def test_a_missing_point_is_na_in_tps_and_a_remark_is_no_point(tmp_path):
    (tmp_path / "a.tps").write_text("LM3=2\n21 40.5 61\n-1 -1 -1\nSCALE=0.5\n")
    points = parse_points(tmp_path / "a.tps")
    assert np.isnan(points.positions[1]).all() and b"\nNA NA NA\n" in points_bytes(tmp_path / "b.tps", points, MESH)
    (tmp_path / "a.csv").write_text("name,x,y,z\n#2,1,2,3\n# old,1,2,3\n#checked twice\n")
    assert parse_points(tmp_path / "a.csv").names == ["#2"]
