"""Refit, Transfer where it stands, and a fit of the selection alone."""

import json

import bpy
import numpy as np
import pytest
from mathutils import Matrix

from blender_support import add_group, add_key, cli, fail_on_call, key_names, load, only, read_obj, refused, snapshot
from snugfit.addon.data import belongings, reading
from snugfit.addon.editing import keys
from snugfit.core import Surface
from snugfit.core.mesh.arrays import length
from snugfit.core.mesh.index.closest import SurfaceIndex
from tools import characters, models, scenes, scoring


def add_body(name, stretch=(1, 1, 1), cuts=20, place=(0, 0, 0), with_coat=False):
    """A rigged animal, with a key that swells its back."""
    character = characters.generated_character(cuts, 500)
    character.case.vertices *= stretch
    character.parts["ends"] *= stretch
    rig, body = characters.build(character)
    coat = bpy.data.objects["tights"]
    bpy.data.batch_remove([bpy.data.objects[part] for part in ("left_eye", "right_eye", *["tights"] * (not with_coat))])
    rig.name, body.name, rig.location = f"{name} Rig", name, place
    points = reading.basis(body)
    add_key(body, "Swell", points * (1 + 0.15 * (points[:, 2:] > 0) * points[:, 2:]))
    add_key(body, "Toe", points + 0.1 * (points[:, 2:] < points[:, 2].min() + 0.05))
    if with_coat:
        coat.name = "Coat"
    bpy.context.view_layer.update()
    return body


@pytest.fixture
def three(scene):
    old = add_body("Old", with_coat=True)
    return bpy.data.objects["Coat"], old, add_body("New", (1.3, 1.1, 1.05), 23, (5, 0, 1))


def heights(garment, body):
    points = scenes.shown(garment)
    closest = SurfaceIndex(scenes.shown(body), reading.triangles(body.data)).near(points, 1e9)[1]
    return ((points - closest.points) * closest.normals).sum(axis=1)


def assert_worn(garment, body):
    assert heights(garment, body).min() > 0 and heights(garment, body).max() < 0.06


def state(obj):
    return snapshot(obj) | {
        "groups": ([group.name for group in obj.vertex_groups], belongings.weights_of(obj).toarray().tobytes()),
        "modifiers": [(each.name, each.show_viewport, each.show_render) for each in obj.modifiers],
        "place": (obj.parent, scenes.shown(obj).tobytes()),
    }


def refit(source="Coat", **settings):
    bpy.ops.snugfit.refit(source=source, body="Old", target="New", find_features=False, **settings)


def bend(body):
    body.parent.pose.bones["body"].matrix_basis = Matrix.Rotation(0.7, 4, "X")
    body.data.shape_keys.key_blocks["Swell"].value = 1


def test_a_coat_goes_on_the_new_body_moves_with_it_and_comes_back(three):
    coat, old, new = three
    bend(old)
    before = [state(obj) for obj in three]
    old.data.shape_keys.key_blocks["Swell"].value = 0
    for _ in range(2):  # The second starts from the old body too.
        refit()
        assert_worn(coat, new)
        assert key_names(coat) == ["Basis", "Snugfit 001", "Swell"] and coat.parent == new.parent
    bend(old)
    assert [state(obj) for obj in three[1:]] == before[1:]
    bend(new)
    assert_worn(coat, new)
    bpy.ops.snugfit.clear(source="Coat")
    assert state(coat) == before[0] and not coat.snugfit.refit


@pytest.mark.parametrize("swollen", [0, 0.6])
def test_apply_leaves_a_plain_garment_of_the_new_body(three, swollen):
    coat, _, new = three
    new.data.shape_keys.key_blocks["Swell"].value = swollen
    add_key(coat, "Flap", reading.basis(coat) * 1.1)
    refit()
    shown = scenes.shown(coat)
    bpy.ops.snugfit.apply(source="Coat")
    assert np.abs(scenes.shown(coat) - shown).max() < 1e-5 and key_names(coat) == ["Basis", "Flap", "Swell"]
    assert [each.object for each in coat.modifiers] == [new.parent]
    assert {group.name for group in coat.vertex_groups} <= set(new.parent.data.bones.keys())
    assert np.allclose(belongings.weights_of(coat).sum(axis=1), 1, atol=1e-5)
    bend(new)
    assert_worn(coat, new)


def test_a_collection_is_one_outfit_whose_button_stays_round_and_on_its_cloth(scene, three, tmp_path):
    coat, _, new = three
    ball, faces = models.scan_sphere(40)
    seat = reading.basis(coat)[:, 2].argmax()
    button = scenes.add_object("Button", reading.basis(coat)[seat] + 0.03 * np.add(ball, (0, 0, 1)), faces)
    scene.collection.children.link(outfit := bpy.data.collections.new("Outfit"))
    for obj in (coat, button):
        outfit.objects.link(obj)
    before = scenes.shown(button)
    refit("Outfit", follow_keys=False)
    new.parent.pose.bones["body"].matrix_basis = Matrix.Rotation(0.7, 4, "X")
    middle = (points := scenes.shown(button)).mean(axis=0)
    assert np.ptp(length(points - middle)) < 0.002 and length(scenes.shown(coat)[seat] - middle) < 0.04
    assert "Swell" not in key_names(coat)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "outfit.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "outfit.blend"))
    bpy.ops.snugfit.clear(source="Coat")
    button = bpy.data.objects["Button"]
    assert np.array_equal(scenes.shown(button), before) and not button.modifiers


def test_a_mirrored_garment_goes_on_a_symmetric_body_that_stands_elsewhere(scene):
    directions, quads, _ = models.quad_sphere(20)
    old, new = (
        scenes.add_object(name, models.head(directions) * size, quads) for name, size in (("Old", 1), ("New", 1.2))
    )
    new.location, new.rotation_euler.z = (4, 1, 0), 0.8
    used, half = np.unique(quads[(directions[quads][..., [0, 2]] > (-1e-9, 0.4)).all(axis=(1, 2))], return_inverse=True)
    cap = scenes.add_object("Coat", 1.02 * reading.basis(old)[used], half.reshape(-1, 4))
    cap.modifiers.new("Mirror", "MIRROR")
    refit()
    assert_worn(cap, new)
    assert not json.loads(cap.data.snugfit.report)["warnings"]


def test_a_refit_that_fails_changes_nothing(three, monkeypatch):
    before = state(three[0])
    with pytest.raises(RuntimeError, match="do not lie on the body"):
        bpy.ops.snugfit.refit(source="Coat", body="New", target="Old")
    with pytest.raises(RuntimeError, match="three different"):
        bpy.ops.snugfit.refit(source="Coat", body="Old", target="Old")
    fail_on_call(monkeypatch, keys, "write_keys", MemoryError)
    with pytest.raises(RuntimeError):
        refit()
    assert state(three[0]) == before


def test_the_panel_holds_the_three_and_the_landmarks_are_the_old_bodys(scene, three, tmp_path):
    (coat, old, new), panel = three, scene.snugfit
    panel.task, panel.source, panel.body, panel.target, panel.find_features = "REFIT", coat, old.parent, new, False
    seat = np.abs(reading.basis(coat)[:, :2]).sum(axis=1).argmin()
    top = length(reading.basis(old) - reading.basis(coat)[seat]).argmin()
    goal = reading.basis(new)[length(reading.basis(new) - reading.basis(old)[top] - (0, 0.25, 0)).argmin()]
    (tmp_path / "marks.csv").write_text(f"vertex,x,y,z\n{top},{goal[0]},{goal[1]},{goal[2]}\n")
    bpy.ops.snugfit.import_landmarks(filepath=str(tmp_path / "marks.csv"))
    bpy.ops.snugfit.refit()
    assert len(old.snugfit.landmarks) == 1 and length(scenes.shown(coat)[seat] - goal - (5, 0, 1)) < 0.06


@pytest.mark.parametrize("suffix", [".glb", ".fbx", ".blend", ".obj"])
def test_the_command_writes_the_outfit_on_the_new_rig(three, tmp_path, suffix):
    for obj in three:
        only(obj.parent, obj)
        bpy.ops.export_scene.gltf(filepath=str(tmp_path / f"{obj.name}.glb"), use_selection=True)
    files = [tmp_path / f"{name}.glb" for name in ("Coat", "Old", "New")]
    assert cli("refit", *files, "-o", tmp_path / f"out{suffix}", "--no-find-features") == 0
    garment = next(obj for obj in load(tmp_path / f"out{suffix}") if not obj.name.startswith("New"))
    (body,) = scenes.import_any(files[2])
    assert_worn(garment, body)
    if suffix != ".obj":
        assert "Swell" in key_names(garment) and "body" in garment.find_armature().data.bones


def test_plain_files_keep_their_vertex_order(three, tmp_path, capfd):
    files = [
        models.write_obj(
            tmp_path / f"{obj.name}.obj", scenes.shown(obj), [face.vertices[:] for face in obj.data.polygons]
        )
        for obj in three
    ]
    assert "replace" in refused(capfd, "refit", *files, "-o", files[1]).lower().replace("overwrit", "replace")
    assert cli("refit", *files, "-o", tmp_path / "out.obj", "--no-find-features") == 0
    refit()
    assert np.abs(read_obj(tmp_path / "out.obj")[0] - scenes.shown(three[0])).max() < 0.01


@pytest.mark.parametrize("posed", [False, True])
def test_clothes_that_sit_on_a_body_take_its_weights_and_keys_and_stay(scene, capfd, posed):
    old, coat = add_body("Old", with_coat=True), bpy.data.objects["Coat"]
    coat.vertex_groups.clear()
    coat.modifiers.clear()
    coat.parent, before, gaps = None, reading.basis(coat), heights(coat, old)
    old.parent.pose.bones["body"].matrix_basis = Matrix.Rotation(0.7 * posed, 4, "X")
    capfd.readouterr()
    bpy.ops.snugfit.transfer(source="Coat", target="Old")
    assert "Warning" not in capfd.readouterr().out and np.array_equal(reading.basis(coat), before)
    assert key_names(coat) == ["Basis", "Swell"]
    bend(old)
    assert np.abs(heights(coat, old) - gaps).max() < 0.015


def test_a_skirts_weights_pass_smoothly_from_one_leg_to_the_other(scene):
    directions, quads, _ = models.quad_sphere(16)
    legs = np.vstack([directions * (0.25, 0.25, 1) + (side, 0, 0) for side in (-0.3, 0.3)])
    body = scenes.add_object("Legs", legs, np.vstack([quads, quads + len(directions)]))
    add_group(body, "left", legs[:, 0] > 0)
    add_group(body, "right", legs[:, 0] < 0)
    used, band = np.unique(quads[(np.abs(directions[quads, 2]) < 0.5).all(axis=1)], return_inverse=True)
    skirt = scenes.add_object("Skirt", directions[used] * (0.75, 0.45, 1), band.reshape(-1, 4))
    bpy.ops.snugfit.transfer(source="Skirt", target="Legs")
    left, edges = belongings.weights_of(skirt).toarray()[:, 0], reading.array(skirt.data.edges, "vertices", 2, np.int32)
    assert np.ptp(left) > 0.8 and np.abs(np.diff(left[edges])).max() < 0.15


@pytest.mark.parametrize("alone", [False, True])
def test_in_edit_mode_only_the_selection_is_fitted(scene, alone):
    directions, quads, _ = models.quad_sphere(32)
    case = models.make_case(models.kinsman(0, 0), models.kinsman(0, 1.5), 32, 12_000)
    if alone:  # The scan is of the nose and little more.
        case = models.cropped(case, lambda points: length(points - (0, -1, -0.1)) < 0.95)
    source, scan = (
        scenes.add_object("Head", case.vertices, quads),
        scenes.add_object("Donor", case.target.vertices, case.target.faces),
    )
    scan.location, scan.rotation_euler = (3, 1, 0), (1, 0.5, 2)
    chosen, before = models.bump(directions, (0, -1, -0.1), 0.3) > 0.01, snapshot(source)
    only(source)
    for items in (source.data.polygons, source.data.edges):
        items.foreach_set("select", np.zeros(len(items), bool))
    source.data.vertices.foreach_set("select", chosen)
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.snugfit.fit(target="Donor", find_features=False)
    assert source.mode == "EDIT"
    bpy.ops.object.mode_set(mode="OBJECT")
    wanted, shown = Surface(models.kinsman(0, 1.5)(directions), quads), scenes.shown(source)
    assert np.abs(shown - case.vertices)[~chosen].max() < 1e-6
    assert scoring.distances(shown, wanted).max() < 0.25 * scoring.distances(wanted.vertices, case.source).max()
    bpy.ops.snugfit.clear(source="Head")
    assert snapshot(source) == before


def test_a_refit_says_when_features_could_not_be_looked_for(three, tmp_path, monkeypatch):
    monkeypatch.setenv("SNUGFIT_MODELS", str(tmp_path / "none"))
    bpy.ops.snugfit.refit(source="Coat", body="Old", target="New")
    assert "were not looked for" in three[0].data.snugfit.report
