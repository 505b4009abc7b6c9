"""In a folder of scans or of results, nothing is passed over in silence and nothing of the user's is lost."""

import csv
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from filelock import FileLock
from PIL import Image

from blender_support import cli, refused
from snugfit.addon.cli.folders import cluster, running
from snugfit.core import Surface
from snugfit.core.files.mesh_file import MeshFile
from snugfit.core.files.points import parse_points
from snugfit.core.files.writing import write_mesh
from tools import models

CASE = models.make_case(cuts=8, points=800)
QUICK = "--align-only", "--jobs", 1, "--no-find-features"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    models.write_obj(tmp_path / "head.obj", CASE.vertices, CASE.polygons, models.quad_sphere(8)[2])
    rows = [f"p{number},{x},{y},{z}" for number, (x, y, z) in enumerate(CASE.vertices[::70])]
    (tmp_path / "head.csv").write_text("\n".join(["name,x,y,z", *rows]))
    add_scan(tmp_path / "scans/a.ply")


def add_scan(path, width=1.0):
    path.parent.mkdir(exist_ok=True)
    faces = CASE.target.faces
    write_mesh(
        path, MeshFile(CASE.target.vertices * (width, 1, 1), np.full(len(faces), 3), faces.ravel()), path.parent, ""
    )


def batch(capfd, *words, scans="scans"):
    capfd.readouterr()
    assert cli("batch", "head.obj", scans, "-o", "out", *QUICK, *words) == 0
    return "".join(capfd.readouterr())


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_every_file_is_fitted_or_named(tmp_path, capfd):
    for name in ("b.off", "c.vtp", "d.xyz", "more/e.ply"):
        add_scan(tmp_path / "scans" / name)
    for name in ("f.e57", "a.xyz", "Thumbs.db"):
        (tmp_path / "scans" / name).write_text("0 0 1\n")
    assert cli("landmark", "head.obj", "scans", "-o", "out", *QUICK) == 0
    printed = capfd.readouterr()
    assert "4 scans have points and 0 failed" in printed.out and "2 more not fitted" in printed.out
    assert "f.e57, more/ (1 in it)." in printed.err and "f.e57" in (tmp_path / "out/review.html").read_text("utf-8")


def test_a_result_depends_on_the_program_and_all_that_was_read_and_written(tmp_path, capfd, monkeypatch):
    (tmp_path / "head.mtl").write_text("newmtl Skin\nmap_Kd skin.png\n")
    changes = [
        lambda: Image.new("RGB", (2, 2)).save("skin.png"),
        lambda: Image.new("RGB", (3, 3)).save("skin.png"),
        (tmp_path / "out/a.mtl").unlink,
        lambda: monkeypatch.setattr(running, "program", lambda: "another"),
    ]
    for change in changes:
        change()
        assert "1 fitted" in batch(capfd) and "1 up to date" in batch(capfd) and (tmp_path / "out/a.mtl").exists()


def test_earlier_tables_never_stand_beside_a_new_summary(tmp_path, capfd):
    batch(capfd, "--points", "head.csv")
    earlier = (tmp_path / "out/points.csv").read_text()
    assert "moved to earlier/points.csv" in batch(capfd)
    assert {path.name for path in (tmp_path / "out").glob("*.csv")} == {"summary.csv", "a.points.csv"}
    assert (tmp_path / "out/earlier/points.csv").read_text() == earlier


@pytest.mark.parametrize("words", [("landmark",), ("batch", "--points", "head.csv")])
def test_a_point_file_that_was_corrected_stays_and_the_tables_use_it(tmp_path, words):
    words = words[0], "head.obj", "scans", "-o", "out", *QUICK, *words[1:]
    assert cli(*words) == 0
    lines = (path := tmp_path / "out/a.points.csv").read_text().splitlines()
    path.write_text(corrected := "\n".join([lines[0], "p0,0.125,0.25,0.5", *lines[2:]]))
    for more in ((), ("--no-scaling",)):
        assert cli(*words, *more) == 0 and path.read_text() == corrected
        assert [table(tmp_path / "out/points.csv")[0][axis] for axis in "xyz"] == ["0.125", "0.25", "0.5"]
    path.write_text("name,x,y,z\np0,1,2")
    assert cli(*words) == 1 and path.read_text().endswith("1,2")
    path.unlink()
    assert cli(*words) == 0 and parse_points(path).positions[0, 0] != 0.125


def test_no_result_replaces_another_scans_or_a_file_of_the_users(tmp_path, capfd):
    batch(capfd)
    yesterdays = (tmp_path / "out/a.obj").read_bytes()
    shutil.move("scans", "moved")
    assert "1 up to date" in batch(capfd, scans="moved")
    shutil.rmtree("moved")
    for name in "ab":
        add_scan(tmp_path / f"today/{name}.ply", 1.2)
    (tmp_path / "out/b.obj").write_text("mine")
    assert "is taken" in batch(capfd, scans="today")
    assert (tmp_path / "out/a.obj").read_bytes() == yesterdays and (tmp_path / "out/b.obj").read_text() == "mine"
    first = tmp_path / "out" / table(tmp_path / "out/summary.csv")[0]["output"]
    first.write_text(edited := first.read_text() + "# tidied\n")
    assert "changed by hand" in batch(capfd, scans="today") and first.read_text() == edited
    assert "2 up to date" in batch(capfd, scans="today") and len(list((tmp_path / "out").glob("*.obj"))) == 5


def test_results_keep_their_names_when_the_ledger_is_deleted_and_are_never_scans(tmp_path, capfd):
    for _ in range(2):
        assert cli("batch", "head.obj", "scans", "-o", "scans", *QUICK) == 0
        assert "1 fitted, 0 up to date, 0 failed. " in capfd.readouterr().out
        shutil.rmtree("scans/.snugfit")
    assert [path.name for path in (tmp_path / "scans").glob("*.obj")] == ["a.obj"]


def test_an_atlas_is_never_its_own_specimen(tmp_path, capfd):
    add_scan(tmp_path / "scans/b.ply", 1.1)
    for template, name in (("head.obj", "first.ply"), ("scans/first.ply", "second.obj")):
        assert cli("atlas", template, "scans", "-o", f"scans/{name}", *QUICK[1:]) == 0
        printed = capfd.readouterr()
        assert "of 2 specimens" in printed.out and not printed.err
        shutil.rmtree(f"scans/{name[:-4]}_review")


def test_a_second_run_into_one_folder_is_refused(tmp_path, capfd):
    (tmp_path / "out/.snugfit").mkdir(parents=True)
    with FileLock(tmp_path / "out/.snugfit/lock"):
        assert "lock" in refused(capfd, "batch", "head.obj", "scans", "-o", "out")


def test_a_cluster_records_each_frame_as_it_ends_and_names_a_killed_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    assert "killed" in cluster._failure(distributed.KilledWorker("task", None, 3))["warning"]
    add_scan(tmp_path / "scans/b.ply")
    models.write_ply(tmp_path / "scans/c.ply", Surface(*models.scan_sphere(20_000)))  # It takes a while.
    options = {"n_workers": 1, "processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as local:
        words = "batch", "head.obj", "scans", "-o", "out", "--sequence", "--scheduler", local.scheduler_address
        assert subprocess.run([sys.executable, "-P", "-m", "snugfit", *words]).returncode == 0
    first, last = (tmp_path / "out/.snugfit/a.obj.json", tmp_path / "out/c.obj")
    assert json.loads(first.read_text())["row"]["status"] == "ok" and first.stat().st_mtime < last.stat().st_mtime


def test_plain_formats_load_no_blender_and_help_no_numpy():
    check = (
        "import sys; from snugfit.addon.cli.main import main; main(sys.argv[2:]); sys.exit(sys.argv[1] in sys.modules)"
    )
    for module, *words in (("numpy", "fit", "--help"), ("bpy", "fit", "head.obj", "scans/a.ply", "-o", "out.vtk")):
        assert subprocess.run([sys.executable, "-P", "-c", check, module, *words], capture_output=True).returncode == 0
