"""`snugfit compare`, and the transform that every report has."""

import csv
import json

import numpy as np
import pytest
from PIL import Image

from snugfit.addon.cli.main import main
from snugfit.core import Surface
from snugfit.core.files.meshes import read_mesh
from snugfit.core.mesh.arrays import length
from support import needs_shared
from tools import benchmark_compare, models

DIRECTIONS, QUADS, _ = models.quad_sphere(32)
SPOT = (0.6, -0.7, -0.2)


def cli(*words):
    return main([*map(str, words), "--no-find-features"])


def swollen(height, shape=models.lopsided, centre=SPOT, width=0.2):
    return lambda directions: shape(directions) + height * models.bump(directions, centre, width)[:, None] * directions


def scan(path, shape, seed=2):
    directions, faces = models.scan_sphere(12_000)
    return models.write_ply(path, Surface(models.turn(seed).apply(shape(directions)) + 3, faces))


@pytest.fixture
def before(tmp_path):
    return models.write_obj(tmp_path / "before.obj", models.lopsided(DIRECTIONS), QUADS)


def moved(matrix, points):
    return points @ np.array(matrix)[:3, :3].T + np.array(matrix)[:3, 3]


@needs_shared
def test_a_femurs_swelling_dent_and_growth_are_measured():
    figures = benchmark_compare.change_figures(benchmark_compare.femur("z013_L"))
    assert max(figures["mean miss"], figures["miss where changed"]) < 0.1 and figures["8 mm longer: other half"] < 0.2
    assert figures["volume gained, over the true"] == pytest.approx(1, abs=0.1) and not figures["warnings"]


@pytest.mark.parametrize("suffix", [".ply", ".vtp"])
def test_the_map_is_the_first_mesh_with_what_changed(before, tmp_path, suffix):
    after, output = scan(tmp_path / "after.ply", swollen(0.1)), tmp_path / f"map{suffix}"
    assert cli("compare", before, after, "-o", output, "--report", tmp_path / "map.json") == 0
    mesh, report = read_mesh(output, "source"), json.loads((tmp_path / "map.json").read_text())
    values, heights = mesh.per_vertex, 0.1 * models.bump(DIRECTIONS, SPOT, 0.2)
    assert np.allclose(mesh.vertices, models.lopsided(DIRECTIONS), atol=1e-5) and (mesh.sizes == 4).all()
    assert np.abs(values["signed_distance"] - heights).max() < 0.025 and values["measured"].all()
    moves, top = np.column_stack([values[f"displacement_{axis}"] for axis in "xyz"]), heights.argmax()
    assert moves[top] @ DIRECTIONS[top] == pytest.approx(0.1, abs=0.02) and np.median(length(moves)) < 0.005
    assert values["colour"][top, 0] > 2 * values["colour"][top, 2] and values["colour"][heights.argmin()].min() > 0.85
    assert np.abs(moved(report["transform"], mesh.vertices) - models.turn(2).apply(mesh.vertices) - 3).max() < 0.003
    assert report["volume_gained"] > 10 * report["volume_lost"] and not report["warnings"]
    assert report["mean_distance"] < report["rms_distance"] < report["max_distance"] > report["distance_95"]
    assert Image.open(tmp_path / "map.png").width > 1000


def test_the_midplane_is_that_of_what_is_symmetric(tmp_path):
    face = scan(tmp_path / "face.ply", swollen(0.12, models.head, width=0.35))
    assert cli("compare", face, "--mirror", "-o", tmp_path / "map.ply", "--report", tmp_path / "map.json") == 0
    plane, normal = json.loads((tmp_path / "map.json").read_text())["midplane"], models.turn(2).apply((1, 0, 0))
    assert abs(normal @ plane["normal"]) > 0.99999 and abs((np.array(plane["point"]) - 3) @ normal) < 0.002
    distances = read_mesh(tmp_path / "map.ply", "source").per_vertex["signed_distance"]
    assert (distances.min(), distances.max()) == pytest.approx((-0.115, 0.115), abs=0.015)


def test_the_stable_part_can_be_named_where_most_has_moved(before, tmp_path):
    def lifted(directions):
        return models.lopsided(directions) + np.outer((3 * directions[:, 2] + 1).clip(0, 1), (0, 0, 0.1))

    after, low = scan(tmp_path / "after.ply", lifted), DIRECTIONS[:, 2] < -0.5
    np.savetxt(tmp_path / "base.csv", models.lopsided(DIRECTIONS[DIRECTIONS[:, 2] < -0.7][::20]), delimiter=",")
    assert cli("compare", before, after, "-o", tmp_path / "map.ply", "--stable", tmp_path / "base.csv") == 0
    distances = read_mesh(tmp_path / "map.ply", "source").per_vertex["signed_distance"]
    assert np.abs(distances[low]).mean() < 0.002 and distances.max() == pytest.approx(0.1, abs=0.01)


def test_what_the_second_does_not_show_is_not_measured():
    whole = Surface(models.lopsided(DIRECTIONS), QUADS)
    part = Surface(models.turn(1).apply(whole.vertices), QUADS[(DIRECTIONS[QUADS, 2] > -0.3).all(axis=1)])
    found = benchmark_compare.compared(whole, part)
    assert not found.measured[DIRECTIONS[:, 2] < -0.4].any() and found.measured[DIRECTIONS[:, 2] > -0.2].all()
    assert found.figures["max_distance"] < 0.01 and "is shown by the second" in found.notes[0]


def test_a_folder_is_compared_with_its_first_and_a_stranger_is_warned_of(tmp_path, capfd):
    (scans := tmp_path / "scans").mkdir()
    for name, shape in {"week1": swollen(0), "week2": swollen(0.05), "week10": models.other_head}.items():
        scan(scans / f"{name}.ply", shape, len(name))
    (scans / "week3.ply").write_text("junk")
    for said in ("2 compared, 0 up to date, 1 failed", "0 compared, 2 up to date, 1 failed"):
        assert cli("compare", scans, "-o", tmp_path / "out", "--jobs", 1) == 1 and said in capfd.readouterr().out
    rows = {row["output"]: row for row in csv.DictReader((tmp_path / "out/summary.csv").open(encoding="utf-8-sig"))}
    assert (
        float(rows["week2.ply"]["max_distance"]) == pytest.approx(0.05, abs=0.005) and not rows["week2.ply"]["warning"]
    )
    assert "one subject" in rows["week10.ply"]["warning"] and (tmp_path / "out/week2.png").exists()


def test_what_cannot_be_compared_is_refused_and_nothing_is_written(before, tmp_path, capfd):
    after, large = (
        scan(tmp_path / "after.ply", swollen(0)),
        scan(tmp_path / "mm.ply", lambda each: 1000 * swollen(0)(each)),
    )
    output, files = ("-o", tmp_path / "map.ply"), set(tmp_path.iterdir())
    for words, said in (
        ((before, *output), "--mirror"),
        ((before, large, *output), "one unit"),
        ((before, after, "-o", after), "after.ply"),
        ((before, after, "-o", tmp_path / "map.stl"), "cannot hold a map"),
        ((before, after, *output, "--stable", "brow"), "neither a vertex group"),
    ):
        assert cli("compare", *words) == 1 and said in capfd.readouterr().err
    assert set(tmp_path.iterdir()) == files


def test_a_fits_report_has_the_transform_that_aligns_its_source(before, tmp_path):
    after = scan(tmp_path / "after.ply", lambda directions: 2.5 * models.lopsided(directions))
    assert cli("fit", before, after, "-o", tmp_path / "fit.ply", "--align-only", "--report", tmp_path / "fit.json") == 0
    matrix = json.loads((tmp_path / "fit.json").read_text())["transform"]
    aligned = read_mesh(tmp_path / "fit.ply", "source").vertices
    assert np.allclose(moved(matrix, models.lopsided(DIRECTIONS)), aligned, atol=1e-4)
