"""Files saved by earlier releases. Never remake one: when a format changes, add a file for the new version."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import bpy
import numpy as np
import pytest

from blender_support import cli, key_names
from snugfit.addon.cli.folders.ledger import Ledger
from snugfit.addon.data import reading
from snugfit.addon.editing import keys
from snugfit.addon.scene.character import changes
from snugfit.addon.scene.guides import curves, landmarks
from snugfit.addon.ui import figures
from snugfit.core.files.landmark_csv import read_rows
from support import apart
from tools import characters, models, scenes

STORED = Path(__file__).parents[1] / "stored"


def test_blend_version_1():
    bpy.ops.wm.open_mainfile(filepath=str(STORED / "v1.blend"))
    panel = bpy.context.scene.snugfit
    source, target = panel.source, panel.target
    assert (source.name, target.name, panel.stiffness, panel.keep, panel.nth, panel.rigid_group) == (
        "Source",
        "Scan",
        0.25,
        "NTH",
        12,
        "Ear",
    )
    marks = landmarks.read_landmarks(source, target)
    assert marks.numbers.tolist() == [1, 3] and marks.positions[:, ::2].ravel() == pytest.approx(
        [0, 0, 0.4, -0.3], abs=1e-5
    )
    assert figures.report_of(source)["format_version"] == 1 and panel.scrub == 1
    truth = models.other_head(models.quad_sphere(6)[0])
    stored_error = apart(scenes.shown(source), truth).mean()
    bpy.ops.snugfit.fit()
    assert len(key_names(source)) <= 5 and apart(scenes.shown(source), truth).mean() < stored_error / 2
    bpy.ops.snugfit.clear()
    assert key_names(source) == ["Basis", "Smile"]


def test_the_animation_plays_without_the_add_on():
    code = f"""
import bpy
bpy.ops.wm.open_mainfile(filepath={str(STORED / "v1.blend")!r})
assert not hasattr(bpy.context.scene, "snugfit")
source = bpy.data.objects["Source"]
for frame, key in ((1, 0), (100, -1)):
    bpy.context.scene.frame_set(frame)
    shown = source.evaluated_get(bpy.context.evaluated_depsgraph_get()).data.vertices[7].co
    assert (shown - source.data.shape_keys.key_blocks[key].points[7].co).length < 1e-5
assert (shown - source.data.vertices[7].co).length > 1e-3
"""
    subprocess.run([sys.executable, "-P", "-c", code], check=True)


def test_landmark_file_version_1():
    rows = read_rows(STORED / "v1.landmarks.csv", 218)
    assert [row.enabled for row in rows] == [True, False, True, True] and rows[3].position is None
    assert rows[2].position[::2] == pytest.approx((0.4, -0.3), abs=1e-5) and sum(rows[2].weights) == pytest.approx(1)


def test_reports_keep_every_field_of_version_1(files, tmp_path):
    assert cli("fit", *files, "-o", tmp_path / "out.obj", "--report", tmp_path / "report.json") == 0
    old, new = (json.loads(path.read_text()) for path in (STORED / "v1.report.json", tmp_path / "report.json"))
    for before, now in ((old, new), (old["settings"], new["settings"]), (old["history"][1], new["history"][1])):
        assert all(type(now[name]) is type(value) for name, value in before.items())


def test_batch_ledger_version_1(tmp_path):
    (tmp_path / ".snugfit").mkdir()
    shutil.copy(STORED / "v1.ledger.json", tmp_path / ".snugfit" / "a.obj.json")
    (tmp_path / "a.obj").write_bytes(b"result")
    assert Ledger(tmp_path).row(tmp_path / "a.obj", "fingerprint") == {"status": "ok", "warning": ""}


def test_ledger_version_2(tmp_path):
    (tmp_path / ".snugfit").mkdir()
    shutil.copy(STORED / "v2.ledger.json", tmp_path / ".snugfit" / "a.obj.json")
    (tmp_path / "a.obj").write_bytes(b"result")
    assert Ledger(tmp_path).row(tmp_path / "a.obj", "fingerprint")["matched_share"] == 1
    (tmp_path / "a.obj").write_bytes(b"edited")
    assert Ledger(tmp_path).is_users(tmp_path / "a.obj")


def test_blend_version_1_is_applied_with_the_keys_as_they_stand():
    bpy.ops.wm.open_mainfile(filepath=str(STORED / "v1.blend"))
    source = bpy.data.objects["Source"]
    fitted = scenes.shown(source)
    bpy.ops.snugfit.apply()
    assert scenes.shown(source) == pytest.approx(fitted, abs=1e-5) and key_names(source) == ["Basis", "Smile"]


def test_blend_version_2():
    bpy.ops.wm.open_mainfile(filepath=str(STORED / "v2.blend"))
    panel = bpy.context.scene.snugfit
    source, fitted = panel.source, scenes.shown(panel.source)
    assert source.data.snugfit.format_version == 5 and panel.scrub == 1 and bpy.context.scene.frame_current == 1
    assert landmarks.read_landmarks(source, panel.target_collection).indices.tolist() == [[5, 5, 5]]
    bpy.context.scene.frame_set(20)
    bpy.ops.snugfit.apply()
    bpy.context.scene.frame_set(1)
    assert scenes.shown(source) == pytest.approx(fitted, abs=1e-5)


@pytest.mark.parametrize("name", ["v1.blend", "v2.blend"])
def test_an_older_blend_is_migrated_so_that_edits_to_its_fit_are_noticed(name):
    bpy.ops.wm.open_mainfile(filepath=str(STORED / name))
    source = bpy.data.objects["Source"]
    record = source.data.snugfit
    assert (record.format_version, record.mix_unknown, len(source.snugfit.curves)) == (5, name == "v1.blend", 0)
    assert not keys.edited(source)
    source.data.shape_keys.key_blocks[-1].points[3].co.x += 0.05
    assert keys.edited(source)


def test_blend_version_3():
    bpy.ops.wm.open_mainfile(filepath=str(STORED / "v3.blend"))
    panel, hat = bpy.context.scene.snugfit, bpy.data.objects["Hat"]
    source = panel.source
    assert (source.data.snugfit.format_version, source.snugfit.format_version) == (5, 3)
    assert (panel.use_shapes, panel.shapes_for, hat.snugfit.carry_as) == (True, "NEUTRAL", "RIGID")
    assert [(curve.name, curve.enabled) for curve in source.snugfit.curves] == [("lip", True), ("off", False)]
    (lip,) = curves.read_stored(source, panel.target)
    truth = models.other_head(models.quad_sphere(6)[0]) + np.array([4, 0, 0])
    assert lip.vertices.tolist() == [10, 11, 12] and lip.line == pytest.approx(truth[10:13], abs=1e-5)
    assert hat.matrix_world.translation.x > 3 and source.display_type == "WIRE"
    bpy.ops.snugfit.clear()
    assert hat.location[:] == (0, 0, 1.25) and source.display_type == "TEXTURED" and len(source.snugfit.curves) == 2


@pytest.mark.parametrize("name", ["v3-character.blend", "v4.blend"])
@pytest.mark.parametrize("ending", ["clear", "apply", "apply earlier", "fit"])
def test_a_character_that_was_saved_in_mid_fit(name, ending):
    bpy.ops.wm.open_mainfile(filepath=str(STORED / name))
    animal, things = characters.generated_character(), [bpy.data.objects[one] for one in ("tights", "left_eye", "Body")]
    tights, body = things[0], things[-1]
    fitted = np.vstack(list(map(scenes.shown, things)))
    if ending == "fit":
        bpy.ops.snugfit.fit(from_present=True)
    if ending == "apply earlier":
        bpy.context.scene.snugfit.scrub = 0.5
    if ending != "clear":
        bpy.ops.snugfit.apply() if ending.startswith("apply") else None
        moves = apart(np.vstack(list(map(scenes.shown, things))), fitted)
        assert moves.max() < (1e-5 if ending == "apply" else 0.2) and bool(key_names(body)) == (ending == "fit")
    if not ending.startswith("apply"):
        bpy.ops.snugfit.clear()
        rest = np.vstack([animal.parts["tights"], animal.parts["left_eye"], animal.case.vertices])
        assert np.vstack(list(map(scenes.shown, things))) == pytest.approx(rest, abs=1e-5)
        puffed = reading.array(tights.data.shape_keys.key_blocks["Puffed"].points, "co")
        assert puffed == pytest.approx(1.1 * animal.parts["tights"], abs=1e-5)
        assert body.parent.data.bones["limb 0"].tail_local[:] == pytest.approx(animal.parts["ends"][1, 1], abs=1e-5)
    assert not body.snugfit.carried and not changes.changed_by(body)


def test_blend_version_5_shows_a_tiled_bake_which_clear_takes_off():
    bpy.ops.wm.open_mainfile(filepath=str(STORED / "v5.blend"))
    source = bpy.context.scene.snugfit.source
    assert [slot.name for slot in source.material_slots] == ["Skin", "Source Scan"]
    assert len(bpy.data.images["Source Color"].packed_files) == 2 and bpy.data.images["Source Color"].size[0] == 16
    assert source.data.polygons[0].material_index == 1 and bpy.context.scene.snugfit.find_features
    bpy.ops.snugfit.clear()
    assert [slot.name for slot in source.material_slots] == ["Skin"] and not bpy.data.images
    assert not any(polygon.material_index for polygon in source.data.polygons) and not key_names(source)
