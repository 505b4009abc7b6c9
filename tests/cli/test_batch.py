import csv
import subprocess
import sys
import time
from pathlib import Path

import bpy
import numpy as np
import pytest

from blender_support import cli, read_obj
from snugfit.addon.cli.arguments import parse
from snugfit.addon.cli.folders.ledger import Ledger
from snugfit.addon.cli.recipe import recipe_of
from snugfit.addon.cli.session import Order, Session
from snugfit.addon.jobs.progress import finish
from snugfit.core import Surface
from snugfit.core.registration.prepare import cache
from tools import models


@pytest.fixture
def scans(tmp_path, case):
    """Makes scans that each stand one step further along X."""

    def make(*names, step=1.0):
        for number, name in enumerate(names):
            (tmp_path / "scans" / name).parent.mkdir(parents=True, exist_ok=True)
            models.write_ply(
                tmp_path / "scans" / name,
                Surface(case.target.vertices + np.array([step * number, 0, 0]), case.target.faces),
            )
        return tmp_path / "scans"

    return make


def summary(folder):
    with (folder / "summary.csv").open(newline="") as file:
        return {Path(row["target"]).name: row for row in csv.DictReader(file)}


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("*.obj")}


def started(*words):
    command = [sys.executable, "-P", "-m", "snugfit", *map(str, words)]
    return subprocess.Popen(command, start_new_session=True, stderr=subprocess.DEVNULL)


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def children(process):
    import psutil

    return psutil.Process(process.pid).children(recursive=True)


def kill_all(process):
    for one in (process, *children(process)):
        one.kill()


def test_a_broken_scan_stops_nothing_and_a_second_run_redoes_only_what_it_must(files, scans, case, as_good, tmp_path):
    folder, out = scans("a.ply", "b.PLY", "c.ply"), tmp_path / "out"
    whole = (folder / "c.ply").read_bytes()
    (folder / "c.ply").write_bytes(whole[:-9])
    assert cli("batch", files[0], folder, "-o", out) == 1
    rows = summary(out)
    assert [row["status"] for row in rows.values()] == ["ok", "ok", "failed"] and "cut short" in rows["c.ply"][
        "warning"
    ]
    assert float(rows["a.ply"]["mean_distance"]) < 0.003 and rows["a.ply"]["folds"] == "0"
    as_good(read_obj(out / "b.obj")[0] - (1, 0, 0))

    before = stamps(out)
    (folder / "c.ply").write_bytes(whole)
    (folder / "a.landmarks.csv").write_text("vertex,x,y,z\n0,9,9,9\n")
    assert cli("batch", files[0], folder, "-o", out) == 0
    assert {name for name, stamp in stamps(out).items() if before.get(name) != stamp} == {"a.obj", "c.obj"}
    assert "Landmark 1" in summary(out)["a.ply"]["warning"] and summary(out)["b.PLY"] == rows["b.PLY"]

    before = stamps(out)
    assert cli("batch", files[0], folder, "-o", out, "--align-only") == 0
    assert not before.items() & stamps(out).items()


def test_targets_with_one_stem_never_overwrite_each_other(files, scans, tmp_path):
    folder, out = scans("1/head.ply", "2/head.ply", "3/HEAD.ply"), tmp_path / "out"
    assert cli("batch", files[0], folder / "1", "-o", out, "--align-only") == 0
    assert cli("batch", files[0], folder / "2", folder / "3", "-o", out, "--align-only") == 0
    assert cli("batch", files[0], folder / "2", "-o", out, "--align-only") == 0
    assert sorted(round(read_obj(path)[0][:, 0].mean()) for path in out.glob("*.obj")) == [0, 1, 2]
    assert cli("batch", files[0], folder / "1", "-o", folder / "1", "--format", "ply") == 1


def test_the_source_is_prepared_once_and_scans_leave_nothing_behind(files, tmp_path, monkeypatch):
    prepared, original = [], cache.prepare_source
    monkeypatch.setattr(cache, "prepare_source", lambda *parts: prepared.append(1) or original(*parts))
    session, blocks = Session(recipe_of(parse(["fit", *map(str, files), "-o", "x.obj"]))), []
    for _ in range(3):
        finish(session.fit(Order(files[1], tmp_path / "out.blend")))
        blocks.append(len(bpy.data.user_map()))
    assert len(prepared) == 1 and len(set(blocks)) == 1


@pytest.mark.slow
def test_a_worker_that_dies_costs_one_scan_and_a_killed_batch_none(files, scans, case, tmp_path):
    folder, out = scans(*(f"{name}.ply" for name in "abcdef")), tmp_path / "out"
    batch = started("batch", files[0], folder, "-o", out, "--jobs", 1)
    wait_until(lambda: (out / ".snugfit" / "a.obj.json").exists())
    for one in children(batch):  # On Windows, a console host may be among them.
        one.kill()
    assert batch.wait() == 1
    rows = summary(out)
    assert [row["warning"][:15] for row in rows.values() if row["status"] != "ok"] == ["Its worker died"] and len(
        stamps(out)
    ) == 5

    out = tmp_path / "killed"
    batch = started("batch", files[0], folder, "-o", out)
    wait_until(lambda: len(stamps(out)) >= 2)
    kill_all(batch)
    batch.wait()
    assert all(read_obj(path)[1] == case.polygons.tolist() for path in out.glob("*.obj"))
    assert cli("batch", files[0], folder, "-o", out) == 0
    assert sorted(path.name for path in out.iterdir()) == [
        ".snugfit",
        *(f"{name}.obj" for name in "abcdef"),
        "review.html",
        "summary.csv",
    ]


def test_a_result_that_a_killed_batch_had_no_time_to_record_is_still_its_own(files, scans, tmp_path, monkeypatch):
    words = "batch", files[0], scans("a.ply"), "-o", (out := tmp_path / "out"), "--align-only"
    with monkeypatch.context() as killed:
        killed.setattr(Ledger, "record", lambda *_: None)
        assert cli(*words) == 0
    (out / "summary.csv").unlink()
    assert cli(*words) == 0
    assert list(stamps(out)) == ["a.obj"] and not list((out / ".snugfit").glob("*.pending"))


def test_numbered_files_are_tracked_in_order(files, scans, as_good, tmp_path):
    folder, out = scans("take8.ply", "take9.ply", "take10.ply", step=0.01), tmp_path / "out"
    assert cli("batch", files[0], folder, "-o", out, "--sequence") == 0
    counts = [int(row["iterations"]) for row in summary(out).values()]
    assert list(summary(out)) == ["take8.ply", "take9.ply", "take10.ply"] and max(counts[1:]) < counts[0] / 3
    last = read_obj(out / "take10.obj")[0]
    as_good(last - (0.02, 0, 0))
    (out / "take10.obj").unlink()
    before = stamps(out)
    assert cli("batch", files[0], folder, "-o", out, "--sequence") == 0
    assert before.items() < stamps(out).items() and read_obj(out / "take10.obj")[0] == pytest.approx(last)


@pytest.mark.slow
def test_a_cluster_survives_losing_a_worker(files, scans, as_good, tmp_path):
    LocalCluster = pytest.importorskip("distributed").LocalCluster
    folder, out = scans(*(f"{name}.ply" for name in "abcdefgh")), tmp_path / "out"
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        command = [sys.executable, "-P", "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += [
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--host",
            "127.0.0.1",
            "--local-directory",
            str(tmp_path),
        ]
        workers = [subprocess.Popen(command, start_new_session=True, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            wait_until(lambda: len(cluster.scheduler.workers) == 2)
            batch = started("batch", files[0], folder, "-o", out, "--scheduler", cluster.scheduler_address)
            wait_until(lambda: stamps(out) and all(children(worker) for worker in workers))
            assert len(stamps(out)) < 7
            kill_all(workers[0])
            assert batch.wait(timeout=180) == 0
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert [row["status"] for row in summary(out).values()] == ["ok"] * 8
    as_good(read_obj(out / "h.obj")[0] - (7, 0, 0))
