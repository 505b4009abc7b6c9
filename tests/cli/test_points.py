"""Lists of points on the command line and in the panel."""

import csv

import bpy
import numpy as np
import pytest

from blender_support import cli, read_obj, refused
from snugfit.addon.scene.guides import landmarks
from snugfit.core import Surface
from snugfit.core.files.point_formats import PointList
from snugfit.core.files.points import Backdrop, parse_points, points_bytes
from tools import models

CHOSEN = [5, 300, 700, 1100, 1400]


def write(path, positions, order=slice(None)):
    points = PointList(np.array(list("abcde"))[order].tolist(), positions[CHOSEN][order])
    path.write_bytes(points_bytes(path, points, Backdrop(Surface(positions))))
    return path


def test_points_are_carried_and_two_lists_serve_as_landmarks(case, tmp_path, capfd):
    far = models.moved(case, 4, 2.0, 5000.0)
    source = models.write_obj(tmp_path / "source.obj", case.vertices + 900, case.polygons)
    scan, out = models.write_ply(tmp_path / "scan.ply", far.target, "double"), tmp_path / "out.obj"
    ours, theirs = (
        write(tmp_path / "a.pp", case.vertices + 900),
        write(tmp_path / "b.fcsv", far.truth, slice(None, None, -1)),
    )
    lists = "--source-landmarks", ours, "--landmarks", theirs
    assert (
        cli("fit", source, scan, "-o", out, *lists, "--points", ours, "--points-output", tmp_path / "c.mrk.json") == 0
    )
    carried = parse_points(tmp_path / "c.mrk.json")
    assert carried.names == list("abcde") and carried.positions == pytest.approx(read_obj(out)[0][CHOSEN], abs=1e-4)
    assert carried.positions == pytest.approx(far.truth[CHOSEN], abs=0.03)
    write(theirs, far.truth, slice(4))
    assert "5 points and the target's 4" in refused(capfd, "fit", source, scan, "-o", out, *lists)
    assert "is an input" in refused(capfd, "fit", source, scan, "-o", out, "--points", ours, "--points-output", ours)


def test_a_batch_writes_a_file_per_scan_and_one_table(case, files, tmp_path, capfd):
    other = models.write_ply(tmp_path / "other.ply", Surface(2 * case.target.vertices, case.target.faces))
    words = (
        "batch",
        *files,
        other,
        "-o",
        tmp_path / "out",
        "--jobs",
        1,
        "--points",
        write(tmp_path / "a.tps", case.vertices),
    )
    assert cli(*words) == 0
    (tmp_path / "out" / "scan.points.tps").unlink()
    assert cli(*words) == 0 and "1 fitted, 1 up to date" in capfd.readouterr().out
    rows = list(csv.DictReader((tmp_path / "out" / "points.csv").read_text().splitlines()))
    assert [(row["scan"], row["name"]) for row in rows] == [
        (scan, name) for scan in ("other", "scan") for name in "12345"
    ]
    table = np.array([[row[axis] for axis in "xyz"] for row in rows], float)
    assert table[5:] == pytest.approx(read_obj(tmp_path / "out" / "scan.obj")[0][CHOSEN], abs=1e-4)


def test_the_panel_pairs_two_lists_by_name(source, target, case, tmp_path):
    target.location.x = 3
    bpy.context.view_layer.update()
    theirs = str(write(tmp_path / "b.csv", case.truth, [2, 0, 1, 4, 3]))
    with pytest.raises(RuntimeError, match="source's list first"):
        bpy.ops.snugfit.import_points(filepath=theirs, side="TARGET")
    bpy.ops.snugfit.import_points(filepath=str(write(tmp_path / "a.mrk.json", case.vertices)), side="SOURCE")
    bpy.ops.snugfit.import_points(filepath=theirs, side="TARGET")
    marks = landmarks.read_landmarks(source, target)
    assert marks.positions == pytest.approx(case.truth[CHOSEN] + (3, 0, 0), abs=1e-5)
    assert (case.vertices[marks.indices] * marks.weights[..., None]).sum(1) == pytest.approx(
        case.vertices[CHOSEN], abs=1e-5
    )
