"""Solve Pose in a scene and in files; skins in several objects; helper geometry."""

from dataclasses import replace

import addon_utils
import bmesh
import bpy
import numpy as np
import pytest
from mathutils import Matrix

from blender_support import add_group, add_key, cli, key_names, load, read_obj, refused
from snugfit.addon.cli.console import silence
from snugfit.addon.data import reading
from snugfit.addon.jobs.progress import finish
from snugfit.addon.jobs.refine import begin_refining
from snugfit.addon.options import split
from snugfit.addon.scene.results import places
from snugfit.core import Skeleton, Surface
from snugfit.core.character.carrying import layers
from snugfit.core.mesh.rotations import best_similarity
from support import apart, needs_shared
from tools import benchmark_posed, characters, models, scenes, scoring
from tools.benchmark_character import under_skin
from tools.scenes import shown

ANIMAL = characters.generated_character()
CASE, BUILD = ANIMAL.case, (1.2, 1.1, 1)
SKELETON = Skeleton(ANIMAL.parts["ends"] * BUILD, np.array([-1, 0, 0, 0, 0, 0]), ANIMAL.parts["weights"])
TURNS = np.array([(0, 0, 0), (0.6, 0, 0), (-0.5, 0, 0), (0, 0.5, 0), (0, 0, 0), (0.3, 0, 0.4)])


def truth(share=1.0):
    return 2 * models.turn(2).apply(benchmark_posed.posed(CASE.vertices * BUILD, SKELETON, share * TURNS)) + 9


def off_rest(points):
    return apart(best_similarity(points, CASE.vertices * BUILD)(points), CASE.vertices * BUILD).mean()


def fit(source="Body", **settings):
    bpy.ops.snugfit.fit(source=source, target="Scan", **settings)
    return places.stored_report(bpy.data.objects[source])["warnings"]


def clear_pose(rig):
    rig.animation_data.action = None
    for bone in rig.pose.bones:
        bone.matrix_basis = Matrix()


@pytest.fixture
def animated(scene):
    rig, body = characters.build(ANIMAL)
    limb = rig.pose.bones["limb 3"]
    limb.rotation_mode = "XYZ"
    for frame, angle in ((1, 0.2), (9, 0.8)):
        limb.rotation_euler.x = angle
        limb.keyframe_insert("rotation_euler", frame=frame)
    rig.animation_data.action.name, rig.location.x = "Walk", 1
    scene.frame_set(1)
    scenes.add_object("Scan", truth()[::-1], len(CASE.vertices) - 1 - np.array(CASE.polygons))  # Not known as its mesh.
    return rig, body


def test_the_rig_stands_in_the_scans_pose_and_clear_gives_the_users_back(animated):
    rig, body = animated
    before = [shown(bpy.data.objects[name]) for name in ("Body", "tights", "left_eye")]
    for _ in range(2):
        assert not fit(solve_pose=True)
        assert apart(shown(body), truth()).mean() < 0.06 and rig.animation_data.action.name == "Scan Pose"
    assert apart(shown(bpy.data.objects["left_eye"]).mean(axis=0), truth()).min() < 0.2
    assert sorted(bpy.data.actions.keys()) == ["Scan Pose", "Walk"] and len(key_names(body)) > 10
    bpy.ops.snugfit.clear(source="Body")
    assert (
        bpy.data.actions.keys() == ["Walk"] == [rig.animation_data.action.name]
        and not bpy.data.actions[0].use_fake_user
    )
    for name, points in zip(("Body", "tights", "left_eye"), before, strict=True):
        assert apart(shown(bpy.data.objects[name]), points).max() < 1e-4


def test_without_its_pose_it_stands_as_the_template_did_and_plays_its_actions(animated, scene):
    rig, body = animated
    fit(solve_pose=True, keep="LAST")
    finish(begin_refining(body, bpy.data.objects["Scan"], *split({"solve_pose": True}))).keep()
    bpy.ops.snugfit.apply(source="Body")
    assert apart(shown(body), truth()).mean() < 0.06
    clear_pose(rig)
    rest = shown(body)
    assert off_rest(rest) < 0.03
    assert np.abs(best_similarity(CASE.vertices, rest).rotation - np.eye(3)).max() < 0.08
    assert apart(rest.mean(axis=0), 2 * CASE.vertices.mean(axis=0) + rig.location) < 0.2
    rig.animation_data.action = bpy.data.actions["Walk"]
    scene.frame_set(9)
    moves = apart(shown(body), rest)
    assert moves[ANIMAL.parts["weights"][4] == 0].max() < 1e-4 < 0.5 < moves.max()


def test_a_pose_that_the_user_has_edited_outlasts_clear(animated):
    rig, _ = animated
    fit(solve_pose=True, keep="LAST")
    rig.pose.bones["limb 0"].keyframe_insert("scale", frame=30)
    bpy.ops.snugfit.clear(source="Body")
    assert bpy.data.actions["Scan Pose"].use_fake_user and rig.animation_data.action.name == "Walk"


def test_a_rig_that_cannot_be_posed_is_left_at_rest_and_named(animated, scene):
    rig, body = animated
    rig.pose.bones["limb 0"].constraints.new("LIMIT_ROTATION").use_limit_x = True
    rig.pose.bones["limb 0"].constraints[0].owner_space = "LOCAL"
    rig.pose.bones["limb 0"].constraints[0].use_limit_z = True
    assert any('"Rig" could not be put' in one for one in fit(solve_pose=True, keep="LAST"))
    assert off_rest(shown(body)) < 0.03


@pytest.mark.parametrize("modifier", ["SUBSURF", "VOLUME", "SCALED"])
def test_the_pose_is_solved_under_other_modifiers_and_a_scaled_rig(animated, modifier):
    rig, body = animated
    if modifier == "SUBSURF":
        body.modifiers.new("Smooth", "SUBSURF")
    body.modifiers[0].use_deform_preserve_volume = modifier == "VOLUME"
    rig.scale, rig.rotation_euler.z = [0.01 if modifier == "SCALED" else 1] * 3, 0.7
    assert not fit(solve_pose=True, keep="LAST")
    assert scoring.distances(shown(body), Surface(truth(), CASE.polygons)).mean() < 0.012


def test_half_a_mesh_under_a_mirror_is_posed_on_both_sides(animated):
    rig, body = animated
    heads = ANIMAL.parts["ends"][1:5, 1]
    for bone, head in zip(rig.data.bones[1:5], heads, strict=True):
        bone.name = f"{'front' if head[1] < 0 else 'hind'}.{'L' if head[0] > 0 else 'R'}"
    mesh = bmesh.new()
    mesh.from_mesh(body.data)
    bmesh.ops.delete(mesh, geom=[one for one in mesh.verts if one.co.x < -1e-6])
    mesh.to_mesh(body.data)
    mesh.free()
    body.modifiers.new("Mirror", "MIRROR")
    body.modifiers.move(1, 0)
    assert not fit(solve_pose=True, keep="LAST")
    assert scoring.distances(shown(body), Surface(truth(), CASE.polygons)).mean() < 0.03


def test_track_keyframes_the_rig(animated, scene):
    rig, body = animated
    key = add_key(bpy.data.objects["Scan"], "move", truth(0.4)[::-1])
    for frame, value in ((1, 0), (4, 1)):
        key.value = value
        key.keyframe_insert("value", frame=frame)
    bpy.ops.snugfit.track(source="Body", target="Scan", frame_start=1, frame_end=4, solve_pose=True)
    assert len(key_names(body)) == 2 and rig.animation_data.action.name == "Scan Take"
    for frame in (1, 3, 4):
        scene.frame_set(frame)
        assert apart(shown(body), shown(bpy.data.objects["Scan"])[::-1]).mean() < 0.08


@pytest.mark.parametrize("suffix", [".glb", ".fbx"])
def test_files_hold_the_rest_pose_and_the_scans_as_a_clip(animated, tmp_path, suffix):
    bpy.data.objects.remove(bpy.data.objects["Scan"])
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "in.blend"), copy=True)
    scan = models.write_ply(tmp_path / "scan.ply", Surface(truth(), CASE.polygons))
    assert cli("fit", tmp_path / "in.blend", scan, "-o", tmp_path / f"out{suffix}", "--solve-pose") == 0
    load(tmp_path / f"out{suffix}")
    rig, body = bpy.data.objects["Rig"], bpy.data.objects["Body"]
    assert {track.name for track in rig.animation_data.nla_tracks} == {"Scan Pose", "Walk"}
    rest = reading.transform(body.matrix_world, reading.basis(body))
    assert np.sort(np.ptp(rest, axis=0)) == pytest.approx(np.sort(2 * np.ptp(CASE.vertices * BUILD, axis=0)), rel=0.08)
    rig.animation_data.action = None
    for track in rig.animation_data.nla_tracks:
        track.mute = track.name != "Scan Pose"
    bpy.context.scene.frame_set(1)
    assert np.median(scoring.distances(shown(body), Surface(truth(), CASE.polygons))) < 0.02


def test_a_plain_file_holds_the_rest_shape_and_a_source_without_a_rig_is_refused(animated, files, tmp_path, capfd):
    bpy.data.objects.remove(bpy.data.objects["Scan"])
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "in.blend"), copy=True)
    scan = models.write_ply(tmp_path / "posed.ply", Surface(truth(), CASE.polygons))
    assert cli("fit", tmp_path / "in.blend", scan, "-o", tmp_path / "out.obj", "--solve-pose") == 0
    assert off_rest(read_obj(tmp_path / "out.obj")[0]) < 0.03
    assert "armature" in refused(capfd, "fit", *files, "-o", tmp_path / "x.obj", "--solve-pose")


def split_off(body, chosen, name):
    """The faces at the `chosen` vertices become an object of their own. Returns each object's vertices in the whole."""
    polygons, members = np.array([face.vertices[:] for face in body.data.polygons]), []
    weights = {group.name: reading.group_weights(body, body.data, group.name) for group in body.vertex_groups}
    rig, points = body.parent, reading.basis(body)
    bpy.data.objects.remove(body)
    for own_name, faces in (
        ("Body", polygons[~chosen[polygons].all(axis=1)]),
        (name, polygons[chosen[polygons].all(axis=1)]),
    ):
        used, corners = np.unique(faces, return_inverse=True)
        one = scenes.add_object(own_name, points[used], corners.reshape(faces.shape))
        one.parent, one.modifiers.new("Armature", "ARMATURE").object = rig, rig
        for group, values in weights.items():
            add_group(one, group, values[used])
        members.append(used)
    return members


def whole(members, count):
    shape = np.zeros((count, 3))
    for name, used in zip(("Body", "Head"), members, strict=True):
        shape[used] = shown(bpy.data.objects[name])
    assert apart(shape[members[0]], shown(bpy.data.objects["Body"])).max() < 1e-3  # The seam is closed.
    return shape


@pytest.mark.slow
@pytest.mark.parametrize("solve_pose", [False, True])
def test_a_skin_in_two_objects_is_fitted_as_one(animated, solve_pose):
    fit(solve_pose=solve_pose, keep="LAST")
    in_one = shown(animated[1])
    bpy.ops.snugfit.clear(source="Body")
    members = split_off(animated[1], ANIMAL.parts["weights"][5] > 0.1, "Head")
    add_key(head := bpy.data.objects["Head"], "wide", reading.basis(head) * 1.1)
    before = whole(members, len(in_one))
    for _ in range(2):
        fit(solve_pose=solve_pose, keep="LAST")
        assert apart(whole(members, len(in_one)), in_one).mean() < 0.02
    bpy.ops.snugfit.clear(source="Body")
    assert apart(whole(members, len(in_one)), before).max() < 1e-4
    fit(solve_pose=solve_pose, keep="LAST")
    bpy.ops.snugfit.apply(source="Body")
    assert apart(whole(members, len(in_one)), in_one).mean() < 0.02 and key_names(head) == ["Basis", "wide"]


def test_masked_helpers_and_corrective_smooth_are_seen_through(scene, case):
    count, helper = len(case.vertices), 1.15 * case.vertices
    source = scenes.add_object(
        "Body", np.vstack([case.vertices, helper]), np.vstack([case.polygons, np.add(case.polygons, count)])
    )
    scenes.add_object("Scan", case.target.vertices, case.target.faces)
    add_group(source, "body", np.arange(2 * count) < count)
    source.modifiers.new("Hide helpers", "MASK").vertex_group = "body"
    source.modifiers.new("Smooth", "CORRECTIVE_SMOOTH")
    assert not fit(keep="LAST")
    bpy.ops.snugfit.apply(source="Body")
    assert scoring.distances(shown(source), case.target).mean() < 0.003
    assert apart(*np.split(reading.basis(source), 2)).mean() == pytest.approx(
        apart(case.vertices, helper).mean(), rel=0.25
    )


@pytest.mark.slow
@needs_shared
def test_a_heavy_body_in_two_objects_is_as_accurate_as_in_one_and_keeps_its_layers(scene, monkeypatch):
    character = characters.shared_character()
    case, parts = character.case, character.parts
    _, body = characters.build(character)
    tights, jacket = bpy.data.objects["tights"], scenes.add_object("jacket", parts["tights"], parts["tights_quads"])
    jacket.modifiers.new("Finer", "SUBSURF").subdivision_type = "SIMPLE"
    jacket.modifiers.new("Over it", "DISPLACE").strength = 0.06
    jacket.data = bpy.data.meshes.new_from_object(jacket.evaluated_get(bpy.context.evaluated_depsgraph_get()))
    jacket.modifiers.clear()
    jacket.parent = tights.parent
    members = split_off(body, parts["weights"][parts["bones"].tolist().index("head")] > 0.5, "Head")
    scenes.add_object("Scan", case.target.vertices, case.target.faces)
    fit(keep="LAST")
    assert scoring.error(case, whole(members, len(case.vertices))) < 5.5
    sunk = under_skin(shown(jacket), shown(tights), reading.triangles(tights.data))
    monkeypatch.setattr(layers, "LIFTING_ROUNDS", 0)
    fit(keep="LAST")
    unlifted = under_skin(shown(jacket), shown(tights), reading.triangles(tights.data))
    assert sunk < unlifted / 2  # The folds of a heavy body leave no room.


@pytest.mark.slow
@needs_shared
def test_a_rigify_rigs_controls_are_posed(scene):
    source, skeleton, names = benchmark_posed.template()
    case, upright = benchmark_posed.shared_case("looking-left"), np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]]) / 10
    skeleton = replace(skeleton, ends=skeleton.ends @ upright)
    own = {
        "spine": "pelvis",
        "spine.001": "spine_01",
        "spine.002": "spine_02",
        "spine.003": "spine_03",
        "spine.006": "head",
    }
    for side in "LR":
        limbs = {"shoulder": "clavicle", "upper_arm": "upperarm", "forearm": "lowerarm", "shin": "calf", "toe": "ball"}
        own |= {
            f"{a}.{side}": f"{b}_{side.lower()}"
            for a, b in (limbs | {one: one for one in ("hand", "thigh", "foot")}).items()
        }
    with silence():
        addon_utils.enable("rigify", default_set=True)
    try:
        with silence():
            bpy.ops.object.armature_basic_human_metarig_add()
            bones, _ = bpy.context.object.data.edit_bones, bpy.ops.object.mode_set(mode="EDIT")
            for bone in bones:
                bone.transform(Matrix.Translation((0, 0, -1)) @ Matrix.Scale(0.85, 4)) if bone.name not in own else None
            for name, theirs in own.items():
                bones[name].head, bones[name].tail = skeleton.ends[names.index(theirs)]
            low, high = skeleton.ends[names.index("neck_01")]
            bones["spine.004"].head, bones["spine.004"].tail = bones["spine.003"].tail, (low + high) / 2
            bpy.ops.object.mode_set(mode="OBJECT")
            metarig = bpy.context.object
            bpy.ops.pose.rigify_generate()
        body, rig = scenes.add_object("Body", source.vertices @ upright, source.faces), metarig.data.rigify_target_rig
        body.parent, body.modifiers.new("Armature", "ARMATURE").object = rig, rig
        weights = {
            name: skeleton.weights[names.index(theirs)] for name, theirs in (own | {"spine.004": "neck_01"}).items()
        }
        for side in "LR":
            fingers = [
                one.endswith(side.lower()) and one.startswith(("thumb", *benchmark_posed.FINGERS)) for one in names
            ]
            weights[f"hand.{side}"] = weights[f"hand.{side}"] + skeleton.weights[fingers].sum(axis=0)
        for name, values in weights.items():
            add_group(body, f"DEF-{name}", values)
        scenes.add_object("Scan", case.target.vertices / 10, case.target.faces)
        assert not [one for one in fit(solve_pose=True, keep="LAST") if "controls" in one]
        assert apart(10 * shown(body), case.truth)[case.seen].mean() < 7 * scoring.thousandth(case.rest)
    finally:
        with silence():
            addon_utils.disable("rigify", default_set=True)
