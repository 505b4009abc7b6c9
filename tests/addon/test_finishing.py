import bpy
import numpy as np
import pytest
from mathutils import Matrix

from blender_support import add_key, fail_on_call, key_names, snapshot
from snugfit.addon.data import animation, reading
from snugfit.addon.jobs import finishing
from snugfit.addon.ui import figures, presets
from support import apart
from tools import models
from tools.scenes import shown


def test_clear_leaves_the_object_as_it_was(source, target):
    before = snapshot(source)
    bpy.ops.snugfit.fit()
    bpy.ops.snugfit.fit(keep="LAST")
    bpy.ops.snugfit.clear()
    assert snapshot(source) == before


@pytest.mark.parametrize("share", [1, 0.1])
def test_apply_makes_what_is_shown_the_mesh(scene, source, target, share):
    bpy.ops.snugfit.fit()
    scene.snugfit.scrub = share
    fitted = shown(source)
    bpy.ops.snugfit.apply()
    assert source.data.shape_keys is None and not bpy.data.actions and "snugfit_distance" not in source.data.attributes
    assert reading.positions(source.data) == pytest.approx(fitted, abs=1e-6)
    with pytest.raises(RuntimeError, match="no single fit"):
        bpy.ops.snugfit.apply()


def test_apply_turns_and_scales_the_users_keys_and_keeps_their_animation(scene, source, target, case):
    offsets = models.smiling_head(models.quad_sphere(16)[0]) - case.vertices
    smile, driven = add_key(source, "Smile", case.vertices + offsets), add_key(source, "Driven", case.vertices)
    for frame, value in ((200, 1), (100, 0)):
        smile.value = value
        smile.keyframe_insert("value", frame=frame)
    driven.driver_add("value").driver.expression = "frame / 400"
    target.matrix_world = Matrix.Rotation(2, 4, "Z") @ Matrix.Scale(3, 4)
    bpy.ops.snugfit.fit()
    fitted = shown(source)
    bpy.ops.snugfit.apply()

    assert key_names(source) == ["Basis", "Smile", "Driven"] and len(animation.curves(source.data.shape_keys)) == 1
    assert shown(source) == pytest.approx(fitted, abs=1e-5)
    scene.frame_set(200)
    expected = offsets @ np.array(target.matrix_world)[:3, :3].T
    assert apart(shown(source) - fitted, expected).max() < 0.25 * apart(expected, 0).max()
    assert source.data.shape_keys.key_blocks["Driven"].value == pytest.approx(0.5)


@pytest.mark.parametrize("failure", [MemoryError, KeyboardInterrupt])
def test_a_failed_apply_loses_nothing(source, target, case, monkeypatch, failure):
    add_key(source, "Smile", case.vertices * 1.1)
    bpy.ops.snugfit.fit(keep="LAST")
    before = snapshot(source)
    fail_on_call(monkeypatch, finishing.arrays, "move", failure, 3)
    with pytest.raises(RuntimeError):
        bpy.ops.snugfit.apply()
    assert snapshot(source) == before


def test_heat_maps_plot_and_summary(scene, source, target, clean):
    bpy.ops.snugfit.fit()
    report = figures.report_of(source)
    assert not source.data.color_attributes and not source.data.materials
    assert reading.array(source.data.attributes["snugfit_stretch"].data, "value", 1) == pytest.approx(
        clean.stretch, abs=0.03
    )
    assert reading.array(source.data.attributes["snugfit_distance"].data, "value", 1).mean() == pytest.approx(
        report["mean_distance"], rel=1e-4
    )
    assert figures.heat_colours("STRETCH", np.array([0.5, 1, 2]), report)[:, :3] == pytest.approx(
        figures.RAMPS["STRETCH"]
    )
    assert figures.legend(scene, "DISTANCE", {"distance_95": 0.002})[1] == ["0", "2 mm", "4 mm+"]
    scene.unit_settings.scale_length = 10
    assert figures.legend(scene, "DISTANCE", {"distance_95": 0.002})[1][1] == "2 cm"
    curve = figures.convergence(report)[0]
    assert len(curve) == report["iterations"] and curve[0, 1] == 1 and curve[-1, 1] < 0.3
    assert dict(figures.summary(scene, report))["Matched"] == "100%"


def test_presets_save_and_load(scene, tmp_path, monkeypatch):
    monkeypatch.setattr(bpy.utils, "user_resource", lambda *_, **__: str(tmp_path))
    scene.snugfit.stiffness, scene.snugfit.method = 0.75, "ARAP"
    bpy.ops.snugfit.add_preset(name="Mine")
    scene.snugfit.stiffness, scene.snugfit.method = 0.1, "RIGID"
    bpy.ops.script.execute_preset(
        filepath=str(next(tmp_path.glob("*.py"))), menu_idname=presets.SNUGFIT_MT_presets.__name__
    )
    assert (scene.snugfit.stiffness, scene.snugfit.method) == (0.75, "ARAP")


def test_every_control_has_a_tooltip(scene):
    assert all(one.description for one in scene.snugfit.bl_rna.properties if one.identifier not in ("name", "rna_type"))
    assert all(getattr(bpy.ops.snugfit, name).get_rna_type().description for name in dir(bpy.ops.snugfit))
