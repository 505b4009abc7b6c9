"""Scenes that hold animation, and scans in several objects."""

import math

import bpy
import numpy as np
import pytest
from mathutils import Matrix

from blender_support import add_key, key_names, only, snapshot
from snugfit.addon.data import animation, objects, reading
from snugfit.addon.data.visibility import Visibility
from snugfit.addon.scene.guides import landmarks
from snugfit.addon.scene.guides.picker import Picker
from support import apart
from tools import scenes
from tools.scenes import shown


def keyframe(owner, name, values):
    for frame, value in reversed(values.items()):
        setattr(owner, name, value)
        owner.keyframe_insert(name, frame=frame)


@pytest.mark.parametrize("at_fit", [0, 0.6])
@pytest.mark.parametrize("keyed", [True, False])
def test_apply_keeps_the_neutral_whatever_the_users_keys_have_done_since(scene, source, target, case, keyed, at_fit):
    smile = add_key(source, "Smile", case.vertices * (1.1, 1, 1), at_fit)
    if keyed:
        keyframe(smile, "value", {1: at_fit, 20: 1})
    target.matrix_world = Matrix.Rotation(math.pi / 2, 4, "Z")
    bpy.ops.snugfit.fit()
    fitted = shown(source)
    scene.frame_set(30)
    smile.value, smile.name = 1, "Grin"
    bpy.ops.snugfit.apply()
    scene.frame_set(1)
    source.data.shape_keys.key_blocks["Grin"].value = at_fit
    assert shown(source) == pytest.approx(fitted, abs=1e-5)


MOVES = {
    "source": lambda source, _: keyframe(source, "location", {1: (0, 0, 0), 20: (5, 0, 0)}),
    "target": lambda _, target: keyframe(target, "location", {1: (0, 0, 0), 20: (5, 0, 0)}),
    "driver": lambda _, target: setattr(target.driver_add("location", 0).driver, "expression", "frame - 1"),
    "modifier": lambda _, target: setattr(target.modifiers.new("Build", "BUILD"), "use_reverse", True),
}


@pytest.mark.parametrize("move", MOVES)
def test_the_playhead_stays_where_anything_else_is_animated(scene, source, target, case, as_good, move):
    MOVES[move](source, target)
    scene.frame_set(1)
    before = snapshot(source)
    bpy.ops.snugfit.fit()
    as_good(shown(source))
    scene.snugfit.scrub = 0
    assert shown(source) == pytest.approx(case.vertices, abs=1e-6) and scene.snugfit.scrub == 0
    bpy.ops.snugfit.play()
    as_good(shown(source))
    assert scene.frame_current == 1 and scene.snugfit.scrub == 1
    bpy.ops.snugfit.clear()
    assert snapshot(source) == before


@pytest.mark.parametrize("own_key", [False, True])
def test_the_objects_action_is_left_alone(scene, source, target, case, as_good, own_key):
    source.keyframe_insert("location", frame=1)
    action = target.animation_data_create().action = source.animation_data.action
    if own_key:
        add_key(source, "Smile", case.vertices).keyframe_insert("value", frame=1)
    before, slots = snapshot(source), len(getattr(action, "slots", ()))
    for _ in range(2):
        bpy.ops.snugfit.fit()
    assert source.data.shape_keys.animation_data.action != action and len(getattr(action, "slots", ())) == slots
    assert len(animation.curves(source.data.shape_keys)) == len(key_names(source)) - 1
    bpy.ops.snugfit.clear()
    assert snapshot(source) == before
    bpy.ops.snugfit.fit(keep="LAST")
    as_good(shown(source))


def test_the_pair_is_remembered_until_a_script_selects_another(scene, source, target, case):
    scene.snugfit.source = scene.snugfit.target = None
    only(source, target)
    bpy.ops.snugfit.fit(align_only=True)
    assert (scene.snugfit.source, scene.snugfit.target) == (source, target)
    second = scenes.add_object("Second", case.vertices, case.polygons)
    only(second, target)
    bpy.ops.snugfit.fit(align_only=True)
    only(target)
    assert objects.shown_source() == second
    bpy.ops.snugfit.apply()
    assert not key_names(second) and key_names(source)


def test_a_hidden_scan_shows_for_its_turn_and_two_pairs_share_a_spot(source, target):
    from mathutils import Vector

    target.hide_set(True)
    visibility, picker = Visibility(), Picker(source, target)
    visibility.set([objects.Handle(target)], True)
    assert target.visible_get()
    for height in (0.1, 0, -0.1, 0):
        picker.click(Vector((0.3, -10, height)), Vector((0, 1, 0)), False)
    visibility.restore()
    assert target.hide_get() and apart(*landmarks.read_landmarks(source, target).positions) == 0


@pytest.mark.parametrize("kind", ["empty", "collection"])
def test_a_scan_in_several_objects(scene, source, case, as_good, tmp_path, kind):
    whole = bpy.data.objects.new("Whole", None) if kind == "empty" else bpy.data.collections.new("Whole")
    (scene.collection.objects if kind == "empty" else scene.collection.children).link(whole)
    upper = case.target.vertices[case.target.faces[:, 0], 2] > 0
    parts = [scenes.add_object("Part", case.target.vertices, case.target.faces[half]) for half in (upper, ~upper)]
    for one in (*parts, source):
        if kind == "empty":
            one.parent = whole
        else:
            whole.objects.link(one)
    (tmp_path / "a.csv").write_text("vertex,x,y,z\n5,{},{},{}\n".format(*case.truth[5]))
    bpy.ops.snugfit.import_landmarks(filepath=str(tmp_path / "a.csv"), target="Whole")
    assert landmarks.read_landmarks(source, whole).positions[0] == pytest.approx(case.truth[5], abs=1e-5)
    bpy.ops.snugfit.fit(target="Whole")
    as_good(shown(source))


def test_nan_points_in_the_scene_are_left_out(source, target, as_good):
    points = reading.positions(target.data)
    points[7] = np.nan
    target.data.vertices.foreach_set("co", points.ravel())
    bpy.ops.snugfit.fit()
    as_good(shown(source))
    assert "1 NaN" in source.data.snugfit.report and bpy.ops.snugfit.bake(bake_size=16) == {"FINISHED"}


def test_a_nan_vertex_of_the_source_gets_a_place_in_each_key(source, target, case, as_good):
    points = np.where(np.arange(len(case.vertices))[:, None] == 7, np.nan, case.vertices)
    source.data.vertices.foreach_set("co", points.ravel())
    add_key(source, "Tall", points * (1, 1, 1.2))
    bpy.ops.snugfit.fit(keep="LAST")
    assert "such as vertex 7" in source.data.snugfit.report
    bpy.ops.snugfit.apply()
    as_good(shown(source))
    assert np.isfinite(reading.array(source.data.shape_keys.key_blocks["Tall"].points, "co")).all()
