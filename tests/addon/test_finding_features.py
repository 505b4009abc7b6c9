"""Find Features in the panel's operators and on the command line."""

import json

import bpy
import numpy as np
import pytest

from blender_support import add_key, cli, read_obj, snapshot
from snugfit.addon.data import reading
from snugfit.addon.scene.guides import curves, landmarks
from snugfit.features import store
from support import apart, needs_models, needs_shared
from tools import benchmark_posed, characters, models, scenes, scoring

BLINK = scoring.SHARED / "guided" / "curves-blink"


def shown(one):
    return reading.transform(one.matrix_world, reading.shown_shape(one))


def notes(source):
    return " ".join(json.loads(source.data.snugfit.report)["notes"])


@pytest.fixture
def blink(scene):
    """The source has a parent and a key of its own, and the scan is turned, scaled and far away."""
    case = scoring.shared_case("curves-blink", "guided")
    source = scene.snugfit.source = scenes.add_object("Source", case.vertices, case.polygons)
    scan = scene.snugfit.target = scenes.add_object("Scan", case.target.vertices, case.target.faces)
    add_key(source, "Mine", case.vertices * 1.1)
    scene.collection.objects.link(parent := bpy.data.objects.new("Parent", None))
    source.parent, parent.rotation_euler, parent.scale = parent, (1.5, 0, 0.2), (0.1,) * 3
    scan.rotation_euler, scan.scale, scan.location = (0.4, 2, 1), (0.07,) * 3, (20, -5, 3)
    bpy.context.view_layer.update()
    back = np.linalg.inv(np.array(scan.matrix_world))
    return source, scan, lambda: scoring.error(case, reading.transform(back, shown(source)))


@needs_models
@needs_shared
def test_the_setting_shuts_the_lids_and_stores_no_guides(blink):
    source, _, error = blink
    bpy.ops.snugfit.fit(find_features=True)
    assert error() <= 2.4 and "6 lines" in notes(source) and not source.snugfit.landmarks and not source.snugfit.curves


@needs_models
@needs_shared
def test_the_button_makes_ordinary_guides_and_leaves_the_users_be(blink):
    source, scan, error = blink
    before = snapshot(source)
    bpy.ops.snugfit.find_features()
    assert snapshot(source) == before and len(source.snugfit.landmarks) == 5 and len(source.snugfit.curves) == 6
    bpy.ops.snugfit.fit()
    assert error() < 2.8 and not json.loads(source.data.snugfit.report)["warnings"]

    source.snugfit.landmarks["chin"].on_target.offset[0] += 0.2
    source.snugfit.landmarks["forehead"].enabled = False
    source.snugfit.landmarks.remove(source.snugfit.landmarks.find("left cheek"))
    rows, lines = landmarks.rows_of(source, scan), curves.read_stored(source, scan)
    bpy.ops.snugfit.find_features()
    assert landmarks.rows_of(source, scan)[:-1] == rows and source.snugfit.landmarks[-1].name == "left cheek"
    assert [one.line.tolist() for one in curves.read_stored(source, scan)] == [one.line.tolist() for one in lines]


@pytest.mark.slow
@needs_models
@needs_shared
def test_a_rigged_body_is_marked_and_posed(scene):
    _, body = characters.build(characters.shared_character())
    case = benchmark_posed.shared_case("waving")
    scan = scenes.add_object("Scan", case.target.vertices, case.target.faces)
    bpy.ops.snugfit.find_features(source=body.name, target=scan.name)
    marks = landmarks.read_landmarks(body, scan)
    assert {"left knee", "right thumb", "nose tip"} <= {pair.name for pair in body.snugfit.landmarks}
    assert apart(case.truth[marks.indices[:, 0]], marks.positions).mean() < 6 * scoring.thousandth(case.truth)
    body.snugfit.landmarks.clear()
    bpy.ops.snugfit.fit(source=body.name, target=scan.name, find_features=True, solve_pose=True)
    posed = reading.read_target([body]).vertices
    assert scoring.error(case, posed) < 4 and "left hand" in notes(body)


@pytest.mark.slow
@needs_models
@needs_shared
def test_blendshapes_and_takes_find_them_too(blink, scene):
    source, scan, _ = blink
    (scans := bpy.data.collections.new("Scans")).objects.link(scan)
    bpy.ops.snugfit.blendshapes(collection=scans.name, find_features=True)
    assert "6 lines" in notes(source)
    bpy.ops.snugfit.clear()
    bpy.ops.snugfit.track(frame_start=1, frame_end=2, find_features=True)
    for frame in 1, 2:
        scene.frame_set(frame)
        assert blink[2]() < 2.8


@needs_models
def test_the_button_says_when_it_finds_nothing_and_a_missing_image_is_no_matter(source, target):
    target.data.uv_layers.new()
    target.data.materials.append(material := bpy.data.materials.new("Skin"))
    material.use_nodes = True
    node = material.node_tree.nodes.new("ShaderNodeTexImage")
    node.image = bpy.data.images.new("Gone", 4, 4)
    node.image.source, node.image.filepath = "FILE", "//gone.png"
    material.node_tree.links.new(node.outputs[0], material.node_tree.nodes["Principled BSDF"].inputs[0])
    with pytest.raises(RuntimeError, match=r"Nothing was found on the source.*by hand"):
        bpy.ops.snugfit.find_features()
    assert not source.snugfit.landmarks and bpy.ops.snugfit.fit(find_features=True) == {"FINISHED"}


@pytest.mark.slow
@needs_models
@needs_shared
def test_the_flag_serves_a_batch_and_a_result_without_it_is_out_of_date(tmp_path, capfd):
    case, words = scoring.shared_case("curves-blink", "guided"), ("batch", BLINK / "source.obj", BLINK / "target.ply")
    for flag, low, high in ("--no-find-features", 3, 4), ("--find-features", 0, 2.4):
        assert cli(*words, "-o", tmp_path, flag, "--quiet") == 0
        assert low < scoring.error(case, read_obj(tmp_path / "target.obj")[0]) < high
    assert capfd.readouterr().err == ""


def test_without_the_models_all_else_works(files, source, target, tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("SNUGFIT_MODELS", str(tmp_path / "none"))
    assert not bpy.ops.snugfit.find_features.poll()
    assert bpy.ops.snugfit.fit() == {"FINISHED"} and "were not looked for" in source.data.snugfit.report
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    assert cli("fit", *files, "-o", tmp_path / "out.obj") == 0
    printed = capfd.readouterr()
    assert (
        "fetching the models" in printed.err and "could not fetch" in printed.out and "were not looked" in printed.out
    )


def test_the_command_fetches_the_models_on_its_first_run_only(files, tmp_path, monkeypatch, capfd):
    kept = store.folder()
    monkeypatch.setenv("SNUGFIT_MODELS", str(tmp_path / "models"))
    monkeypatch.setattr(store, "_download", lambda *_: kept)
    for is_first in (True, False):
        assert cli("fit", *files, "-o", tmp_path / "out.obj", "--align-only") == 0 and store.is_whole()
        printed = capfd.readouterr()
        assert ("fetching the models" in printed.err) == is_first and "not looked" not in printed.out


def test_a_scan_that_hangs_from_the_source_is_not_taken_for_its_skin(scene, case):
    """As a sculpted copy does, whose open neck lies on the source's."""
    quads = case.polygons[(case.vertices[case.polygons, 2] > -0.7).all(axis=1)]
    used, quads = np.unique(quads, return_inverse=True)
    rest, quads = case.vertices[used], quads.reshape(-1, 4)
    sculpted = rest * (1 + 0.1 * models.bump(rest, (0, 0, 1.2), 0.3))[:, None]
    source, sculpt = scenes.add_object("Source", rest, quads), scenes.add_object("Sculpt", sculpted, quads)
    sculpt.parent = source
    before = snapshot(sculpt)["positions"], snapshot(sculpt)["keys"]
    bpy.ops.snugfit.fit(source="Source", target="Sculpt")
    assert (snapshot(sculpt)["positions"], snapshot(sculpt)["keys"]) == before
    assert np.allclose(shown(sculpt), sculpted, atol=1e-5) and apart(shown(source), sculpted).max() < 0.03
