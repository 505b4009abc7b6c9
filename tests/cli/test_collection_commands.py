"""`snugfit landmark`, `snugfit atlas` and Make Atlas, on a family of heads that differ in two ways."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import bpy
import numpy as np
import pytest
from mathutils import Matrix

from blender_support import add_group, add_key, cli, key_names, load, read_obj, refused, snapshot
from snugfit.addon.cli.arguments import parse
from snugfit.addon.cli.folders.ledger import digest
from snugfit.addon.cli.keeping import Keeping
from snugfit.addon.cli.recipe import recipe_of
from snugfit.addon.cli.session import Order, Session
from snugfit.addon.data import reading
from snugfit.addon.jobs.atlas import make_atlas
from snugfit.addon.jobs.progress import finish
from snugfit.addon.options import Options
from snugfit.core import Settings, Surface
from snugfit.core.files.meshes import gltf_tree
from snugfit.core.files.point_formats import PointList
from snugfit.core.files.points import Backdrop, parse_points, points_bytes
from snugfit.core.mesh.arrays import unit
from snugfit.core.mesh.rotations import best_similarity
from support import apart
from tools import models, scenes, scoring

NAMES = ["nose", "chin", "left ear", "right ear", "bulge", "=crown"]
PLACES = unit(np.array([(0, -1, -0.1), (0, -0.7, -0.8), (1, 0.1, 0), (-1, 0.1, 0), (1, 0.6, 0.7), (0, 0, 1)]))
TRAITS = {"a": (-1, -1), "b": (1, -1), "c": (-1, 1), "d": (1, 1)}
DIRECTIONS, QUADS, UVS = models.quad_sphere(12)


def specimen(folder, name, traits, seed=0, ending=None, mirrored=False, order=slice(None), shape=None):
    """Turned and far away, with its points beside it if there is an `ending`. Returns those."""

    def placed(directions):
        points = (shape or models.kinsman(*traits))(directions) * (-1 if mirrored else 1, 1, 1)
        return 10 * models.turn(seed).apply(points) + 300 * seed

    directions, faces = models.scan_sphere(2000, seed)
    folder.mkdir(exist_ok=True)
    models.write_ply(folder / f"{name}.ply", Surface(placed(directions), faces[:, ::-1] if mirrored else faces))
    if ending:
        write_points(folder / f"{name}{ending}", PointList(np.array(NAMES)[order].tolist(), placed(PLACES)[order]))
    return placed(PLACES)


def write_points(path, points):
    path.write_bytes(points_bytes(path, points, Backdrop(Surface(PLACES))))


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def summary(folder):
    return {Path(row["target"]).stem: row for row in table(folder / "summary.csv")}


def test_several_templates_landmark_both_sides_and_each_fault_is_named(tmp_path, capfd):
    templates, scans, out = tmp_path / "templates", tmp_path / "scans", tmp_path / "out"
    specimen(templates, "a", (-1, 0), 1, ".mrk.json")
    specimen(templates, "b", (1, 0), 2, ".pp", mirrored=True, order=[3, 1, 0, 5, 2])
    specimen(templates, "c", (0, 1), 3, ".tps")
    specimen(templates, "swapped", (0, 0), 4, ".txt", order=[0, 1, 3, 2, 4, 5])
    specimen(templates, "short", (0, 0), 5, ".txt", order=slice(4))
    specimen(templates, "bare", (0, 0))
    truths = {
        "left": specimen(scans, "left", (0.4, -0.6), 6, ".csv"),
        "=right": specimen(scans, "=right", (-0.5, 0.3), 7, mirrored=True),
    }
    (scans / "broken.ply").write_text("ply")
    words = "landmark", templates, scans, "-o", out
    assert cli(*words) == 1
    errors, rows = capfd.readouterr().err, summary(out)
    assert "bare.ply has no points" in errors and "4 points, where 6" in errors and rows["broken"]["status"] == "failed"
    tps, points = (out / "points.tps").read_text().splitlines(), table(out / "points.csv")
    for number, name in enumerate(("=right", "left")):
        found = parse_points(out / f"{name}.points.mrk.json")
        assert found.names == NAMES and apart(found.positions, truths[name]).max() < 0.35
        assert rows[name]["left_out"] == "swapped" and "swapped was left out" in rows[name]["warning"]
        assert rows[name]["mirrored"] == str(name == "=right") and 0 < float(rows[name]["spread"]) < 0.3
        own = np.array([[row[axis] for axis in "xyz"] for row in points[6 * number : 6 * number + 6]], float)
        assert np.array_equal(own, found.positions) and np.array_equal(
            np.loadtxt(tps[8 * number + 1 :][:6]), own * (-1 if name == "=right" else 1, 1, 1)
        )
        size = float(table(out / "centroid_sizes.csv")[number]["centroid_size"])
        assert size == pytest.approx(np.linalg.norm(own - own.mean(axis=0)))
    assert tps[::8] == ["LM3=6"] * 2 and tps[7::8] == ["ID=_right", "ID=left"]
    assert list(points[0]) == ["scan", "name", "x", "y", "z", "spread", "measured"] and points[5]["name"] == "'=crown"
    aligned = np.array([[row[axis] for axis in "xyz"] for row in table(out / "procrustes.csv")], float).reshape(2, -1)
    scores = [float(row["PC1"]) for row in table(out / "pc_scores.csv")]
    assert (
        abs(scores[0] - scores[1]) == pytest.approx(np.linalg.norm(aligned[0] - aligned[1]), abs=1e-6)
        and abs(scores[0]) < 0.1
    )

    # A scan that is a template gets the others' points, and only what is new is fitted.
    for name in ("swapped", "short", "bare"):
        (templates / f"{name}.ply").unlink()
    (scans / "broken.ply").unlink()
    assert cli(*words[:3], templates / "c.ply", *words[3:]) == 0
    assert "2 fits were made and 6 were up to date" in capfd.readouterr().out
    assert "It is a template" in summary(out)["c"]["notes"] and not summary(out)["left"]["warning"]
    specimen(scans, "points", (0, 0), 1, ".csv")
    assert "points.csv is an input" in refused(capfd, "landmark", templates, scans, "-o", scans)


@pytest.mark.slow
def test_a_few_clicks_guide_a_scan_and_a_stranger_ranks_first(tmp_path):
    specimen(tmp_path, "template", (0, 0), 1, ".fcsv")
    truths = {name: specimen(tmp_path / "scans", name, TRAITS[name], seed) for seed, name in enumerate("abc")}
    specimen(tmp_path / "scans", "beast", None, shape=models.animal)
    click = specimen(
        tmp_path / "spare", "a", None, shape=lambda one: models.kinsman(-1, -1)(unit(one + np.array([0.15, 0, 0])))
    )[5]
    write_points(tmp_path / "scans" / "a.landmarks.pp", PointList(["=crown"], click[None]))
    out = tmp_path / "out"
    assert cli("landmark", tmp_path / "template.ply", tmp_path / "scans", "-o", out) == 0
    crown = parse_points(out / "a.points.fcsv").positions[5]
    assert apart(crown, click) < 0.2 and apart(crown, truths["a"][5]) > 0.7
    outliers = {name: float(row["outlier"]) for name, row in summary(out).items()}
    assert outliers.pop("beast") > 3 > max(outliers.values())


@pytest.mark.slow
def test_a_batch_passes_over_a_plain_list_and_says_what_stands_out(tmp_path, capfd):
    source = models.write_obj(tmp_path / "source.obj", models.kinsman(0, 0)(DIRECTIONS), QUADS)
    scans, out = tmp_path / "scans", tmp_path / "out"
    for seed, name in enumerate("abc"):
        specimen(scans, name, TRAITS[name], seed, ".csv")
    specimen(scans, "beast", None, shape=models.animal)
    (scans / "c.csv").write_text("species,sex\nmouse,f\n")
    assert cli("batch", source, scans, "-o", out) == 1 and "such as a.csv" in capfd.readouterr().out
    rows = summary(out)
    assert (
        rows["a"]["status"] == "ok"
        and "a.csv is a plain list" in rows["a"]["notes"]
        and rows["c"]["status"] == "failed"
    )
    assert cli("batch", source, scans, "-o", out, "--no-landmarks") == 0 and "1 fitted, 3 up" in capfd.readouterr().out
    rows = summary(out)
    assert max(rows, key=lambda name: float(rows[name]["outlier"])) == "beast" and "a.csv" not in rows["a"]["notes"]
    missed = scoring.distances(scoring.read_scan(scans / "beast.ply").vertices, Surface(*read_obj(out / "beast.obj")))
    assert float(rows["beast"]["max_scan_distance"]) == pytest.approx(missed.max(), rel=0.15)
    assert float(rows["a"]["distance_95"]) <= float(rows["a"]["max_distance"]) and float(rows["a"]["max_stretch"]) > 1

    # A result of an earlier release has neither the new figures nor a picture, and is still up to date.
    entry = json.loads((path := out / ".snugfit" / "a.obj.json").read_text())
    old = {name: entry["row"][name] for name in list(rows["a"])[2:13]}
    path.write_text(json.dumps(entry | {"row": old}))
    (out / ".snugfit" / "a.obj.review.npz").unlink()
    assert cli("batch", source, scans, "-o", out, "--no-landmarks") == 0 and "0 fitted" in capfd.readouterr().out
    assert summary(out)["a"] == rows["a"] | dict.fromkeys(list(rows["a"])[13:], "")
    assert (out / "review.html").read_text("utf-8").count("data:image/png") == 3


def distance_from_the_mean(vertices, points):
    """Of a surface with its points, as a share of the true mean's size."""
    truth = models.kinsman(0, 0)
    surface = Surface(truth((dense := models.scan_sphere(6000))[0]), dense[1])
    return scoring.distances(best_similarity(points, truth(PLACES))(vertices), surface).mean()


@pytest.mark.slow
def test_an_atlas_forgets_its_template_and_is_a_morphable_model(tmp_path, capfd):
    folder, out = tmp_path / "specimens", tmp_path / "specimens" / "atlas.ply"
    for seed, (name, ending) in enumerate(zip(TRAITS, (".csv", ".mrk.json", None, ".pp"), strict=True)):
        specimen(folder, name, TRAITS[name], seed, ending, mirrored=name == "d")
    specimen(folder, "beast", None, shape=models.animal)
    (folder / "c.txt").write_text("Scanned on a Monday.")
    rest = (template := models.kinsman(1.5, 1.5))(DIRECTIONS)
    source = models.write_obj(tmp_path / "template.obj", rest + 900, QUADS, UVS)
    words = "atlas", source, folder, "--points-output", tmp_path / "atlas.csv", "-o"
    assert cli(*words, out) == 0
    mean, points, rows = scoring.read_scan(out), parse_points(tmp_path / "atlas.csv"), summary(folder / "atlas_review")
    assert "left out of the mean" in rows["beast"]["warning"] and "Its points were left out" in rows["c"]["warning"]
    assert points.names == NAMES and len(mean.vertices) == len(rest)
    assert distance_from_the_mean(mean.vertices, points.positions) < distance_from_the_mean(rest, template(PLACES)) / 8
    assert best_similarity(models.kinsman(0, 0)(PLACES), points.positions).scale == pytest.approx(10, rel=0.02)
    assert sum(float(row["share"]) for row in table(folder / "atlas_review" / "pc_variances.csv")[:2]) > 0.97

    # Again, as another format: no fit is made twice, and the first atlas is not taken for a specimen.
    capfd.readouterr()
    assert cli(*words, out) == 0 and "4 of 5 specimens" in capfd.readouterr().out
    assert "is an input" in refused(capfd, *words, folder / "a.ply")
    out.unlink()
    model = out.with_suffix(".glb")
    assert cli(*words, model) == 0 and " 0 fits were made" in capfd.readouterr().out
    assert gltf_tree(model)["meshes"][0]["extras"]["targetNames"] == ["PC1", "PC2", "PC3"]
    scores = table(folder / "atlas_review" / "pc_scores.csv")
    assert np.std([float(row["PC2"]) for row in scores], ddof=1) == pytest.approx(1)
    for row in scores[:2]:  # One of them has a negative score, which an imported slider would not reach.
        solving = "--use-shapes", "--report", tmp_path / "report.json"
        assert cli("fit", model, folder / f"{row['scan']}.ply", "-o", tmp_path / "fit.obj", *solving) == 0
        solved = json.loads((tmp_path / "report.json").read_text())["shape_weights"]
        assert [solved["PC1"], solved["PC2"]] == pytest.approx([float(row["PC1"]), float(row["PC2"])], abs=0.3)
    model.unlink()
    assert cli(*words, out.with_suffix(".blend")) == 0
    (atlas,) = load(out.with_suffix(".blend"))
    assert reading.transform(atlas.matrix_world, reading.basis(atlas)) == pytest.approx(mean.vertices, abs=1e-3)
    assert atlas.data.uv_layers and atlas.data.shape_keys.key_blocks["PC1"].slider_min == -3


def test_an_atlas_writes_its_corresponded_meshes_and_leaves_out_what_was_rejected(tmp_path):
    folder, out = tmp_path / "specimens", tmp_path / "meshes"
    for seed, name in enumerate(TRAITS):
        specimen(folder, name, TRAITS[name], seed, mirrored=name == "d")
    rejected = {"name": "b", "scan": digest(folder / "b.ply")[:12], "verdict": "rejected", "points": []}
    (review := tmp_path / "atlas_review").mkdir()
    (review / "review.json").write_text(json.dumps({"format_version": 1, "saved": "2027", "specimens": [rejected]}))
    source = models.write_obj(tmp_path / "template.obj", models.kinsman(0, 0)(DIRECTIONS), QUADS)
    assert cli("atlas", source, folder, "-o", tmp_path / "atlas.ply", "--meshes", out, "--jobs", 1) == 0
    assert sorted(path.stem for path in out.glob("*.ply")) == [row["scan"] for row in table(review / "pc_scores.csv")]
    assert summary(review)["b"]["review"] == "rejected" and not (out / "b.ply").exists()
    for name in "acd":
        mesh, scan = (scoring.read_scan(each / f"{name}.ply") for each in (out, folder))
        assert len(mesh.vertices) == len(DIRECTIONS) and scoring.distances(mesh.vertices, scan).mean() < 0.1


def test_what_an_atlas_cannot_be_made_of_is_refused(tmp_path, capfd):
    specimen(folder := tmp_path / "specimens", "a", (0, 0))
    words = "atlas", folder / "a.ply", folder, "-o", tmp_path / "atlas.obj"
    assert "two specimens or more" in refused(capfd, *words)
    specimen(folder, "b", (1, 0))
    assert "No specimen has points" in refused(capfd, *words, "--points-output", tmp_path / "atlas.csv")
    assert "a.ply has no points" in refused(capfd, "landmark", folder, folder, "-o", tmp_path / "out")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["specimens"]


def test_a_fits_record_has_its_points_and_shows_them(tmp_path):
    specimen(tmp_path, "template", (0, 0), 3, ".csv")
    truth = specimen(tmp_path, "scan", (1, 1), 4)
    recipe = recipe_of(parse(["landmark", str(tmp_path / "template.ply"), "scans", "-o", "out"]))
    session = Session(replace(recipe, points=tmp_path / "template.csv"))
    finish(session.fit(Order(tmp_path / "scan.ply", keeping=Keeping(tmp_path / "a.npz", ""))))
    with np.load(tmp_path / "a.npz") as record:
        assert apart(record["points"], truth).max() < 0.6
        shown = record["points"] @ record["projections"][2, :, :3].T + record["projections"][2, :, 3]
        assert (np.abs(shown[:, :2] - 0.5) < 0.5).all() and np.ptp(shown[:, :2]) > 0.6


@pytest.fixture
def scans(scene):
    scene.collection.children.link(collection := bpy.data.collections.new("Heads"))
    for seed, (name, breadth) in enumerate(zip("abc", (-1, 0, 1), strict=True)):
        directions, faces = models.scan_sphere(2000, seed)
        scan = scenes.add_object(name, models.head(directions) * (1 + 0.15 * breadth, 1, 1), faces)
        scan.matrix_world = Matrix.Translation((40, 9 * seed, 0)) @ Matrix.Rotation(seed, 4, "Z") @ Matrix.Scale(2, 4)
        collection.objects.link(scan)
    scene.snugfit.collection, scene.snugfit.task = collection, "ATLAS"
    return collection


@pytest.mark.parametrize("halved", [False, True])
def test_the_panel_makes_a_new_object_and_leaves_the_source_alone(scene, scans, halved):
    rest = models.head(DIRECTIONS) * (1.25, 1, 1)
    used, quads = np.unique(QUADS[(rest[QUADS, 0] > -1e-6).all(axis=1) | (not halved)], return_inverse=True)
    source = scene.snugfit.source = scenes.add_object("Source", rest[used], quads.reshape(-1, 4))
    source.modifiers.new("Mirror", "MIRROR") if halved else None
    source.parent = bpy.data.objects.new("Parent", None)
    scene.collection.objects.link(source.parent)
    source.parent.location, source.rotation_euler.z = (0, 5, 0), 0.7
    add_key(source, "Mine", 1.1 * rest[used]).keyframe_insert("value", frame=1)
    add_group(source, "Top", rest[used, 2] > 0)
    before = snapshot(source)
    job = make_atlas(source, scans, Settings(), Options())
    next(progress for progress in job if ", b:" in progress.text)
    job.close()
    assert snapshot(source) == before

    bpy.ops.snugfit.atlas()
    atlas = bpy.context.object
    assert snapshot(source) | {"blocks": 0} == before | {"blocks": 0} and atlas.name == "Heads Atlas"
    assert key_names(atlas) == ["Basis", "PC1", "PC2"] and "Top" in atlas.vertex_groups and not atlas.modifiers
    assert len(atlas.data.vertices) == len(rest) and "not its own shape keys" in atlas.data.snugfit.report
    dense, faces = models.scan_sphere(6000)
    truth, shown = 2 * models.head(dense) @ np.array(Matrix.Rotation(-0.7, 3, "Z")), scenes.shown(atlas)
    middle = (shown.max(axis=0) + shown.min(axis=0) - truth.max(axis=0) - truth.min(axis=0)) / 2
    assert scoring.distances(shown - middle, Surface(truth, faces)).mean() < 0.02
    assert shown[:, 0].min() > scenes.shown(source)[:, 0].max()

    bpy.ops.snugfit.fit(source=atlas.name, target="c", use_shapes=True, shapes_for="SLIDERS")
    assert abs(atlas.data.shape_keys.key_blocks["PC1"].value) == pytest.approx(1, abs=0.25)
    for name in "ab":
        bpy.data.objects.remove(bpy.data.objects[name])
    with pytest.raises(RuntimeError, match="two specimens or more"):
        bpy.ops.snugfit.atlas(source="Source")
