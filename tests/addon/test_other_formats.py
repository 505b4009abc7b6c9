"""USD, VRM, and the times of takes."""

import shutil

import bpy
import numpy as np
import pytest
from PIL import Image

from blender_support import add_key, cli, load, read_obj, refused
from snugfit.addon.cli.console import silence
from snugfit.addon.cli.scene import clips
from snugfit.addon.data import animation, reading
from snugfit.core import Surface
from snugfit.core.files.gltf import Gltf
from snugfit.core.files.meshes import read_mesh
from snugfit.core.files.timing import timing_of_files
from tools import characters, models, scenes, scoring

Usd, UsdGeom = (pytest.importorskip(f"pxr.{name}") for name in ("Usd", "UsdGeom"))
CASE, ANIMAL = models.make_case(cuts=10, points=1500), characters.generated_character(cuts=10, points=2500)


@pytest.fixture
def template(tmp_path):
    return models.write_obj(tmp_path / "head.obj", CASE.vertices, CASE.polygons, models.quad_sphere(10)[2])


def scan_at(time):
    return 100 * CASE.target.vertices * (1, 1 + time / 200, 1)


def write_stage(path, times=()):
    """In centimetres, with Y up, under a parent that stands aside, and with no start time."""
    stage = Usd.Stage.CreateNew(str(path))
    UsdGeom.SetStageUpAxis(stage, "Y")
    UsdGeom.SetStageMetersPerUnit(stage, 0.01)
    stage.SetTimeCodesPerSecond(30)
    UsdGeom.Xform.Define(stage, "/Set").AddTranslateOp().Set((500, 0, 0))
    mesh = UsdGeom.Mesh.Define(stage, "/Set/Scan")
    mesh.CreateFaceVertexCountsAttr([3] * len(CASE.target.faces))
    mesh.CreateFaceVertexIndicesAttr(CASE.target.faces.ravel().tolist())
    for time in times or [Usd.TimeCode.Default()]:
        mesh.CreatePointsAttr().Set(scan_at(time if times else 0) - (500, 0, 0), time)
    stage.Save()
    return path


def mesh_in(stage):
    return next(UsdGeom.Mesh(prim) for prim in stage.Traverse() if prim.IsA(UsdGeom.Mesh))


def gap(points, time=0):
    return scoring.distances(np.array(points, float), Surface(scan_at(time), CASE.target.faces)).mean()


@pytest.mark.parametrize("suffix", ["usda", "usdz"])
def test_usd_keeps_its_axes_units_and_time_codes(template, tmp_path, suffix):
    take, out = write_stage(tmp_path / "take.usdc", times := [11, 12, 15]), tmp_path / f"out.{suffix}"
    assert cli("fit", template, take, "-o", out) == 0
    stage = Usd.Stage.Open(str(out))
    assert (UsdGeom.GetStageUpAxis(stage), UsdGeom.GetStageMetersPerUnit(stage)) == ("Y", 0.01)
    assert (stage.GetStartTimeCode(), stage.GetEndTimeCode(), stage.GetTimeCodesPerSecond()) == (11, 15, 30)
    points = mesh_in(stage).GetPointsAttr()
    assert points.GetTimeSamples() == times and max(gap(points.Get(time), time) for time in times) < 0.6


def test_a_still_stage_is_fitted_in_its_own_coordinates(template, tmp_path):
    assert cli("fit", template, write_stage(tmp_path / "scan.usda"), "-o", tmp_path / "out.obj") == 0
    assert gap(read_obj(tmp_path / "out.obj")[0]) < 0.6


def test_a_take_from_alembic_stands_in_usd_as_it_did(template, tmp_path):
    assert cli("fit", template, write_stage(tmp_path / "in.usdc", [1, 2]), "-o", tmp_path / "take.abc") == 0
    assert cli("fit", template, tmp_path / "take.abc", "-o", tmp_path / "out.usdc") == 0
    stage = Usd.Stage.Open(str(tmp_path / "out.usdc"))
    assert UsdGeom.GetStageUpAxis(stage) == "Y" and gap(mesh_in(stage).GetPointsAttr().Get(2), 2) < 0.6


def test_a_usdz_holds_its_texture_and_gives_it_back(template, tmp_path):
    Image.new("RGB", (4, 4), (200, 30, 30)).save(tmp_path / "skin.png")
    (tmp_path / "head.mtl").write_text("newmtl Skin\nmap_Kd skin.png\n")
    scan, package = write_stage(tmp_path / "scan.usda"), tmp_path / "far" / "head.usdz"
    assert cli("fit", template, scan, "-o", package, "--align-only") == 0
    (tmp_path / "skin.png").unlink()
    assert cli("fit", package, scan, "-o", tmp_path / "out" / "head.obj", "--align-only") == 0
    mesh = read_mesh(tmp_path / "out" / "head.obj", "source")
    assert Image.open(mesh.materials[0].colour_image).getpixel((0, 0)) == (200, 30, 30)
    assert mesh.per_corner["uv"] == pytest.approx(models.quad_sphere(10)[2].reshape(-1, 2), abs=1e-5)


@pytest.mark.parametrize(
    ("names", "frames"),
    [
        (["f1", "f2", "f3", "f7", "f8"], [1, 2, 3, 7, 8]),
        (["t_0", "t_0.25", "t_0.5", "t_1.0"], [1, 2, 3, 5]),
        (["take1.8", "take1.9", "take1.10"], [1, 2, 3]),
        (["at 0 ms", "at 33 ms", "at 67 ms", "at 133 ms"], [1, 2, 3, 5]),
        (["smile", "frown"], [1, 2]),
    ],
)
def test_frames_are_numbered_as_their_files_are(names, frames):
    assert list(timing_of_files(names).codes) == frames


def test_files_with_decimals_are_tracked_in_order_and_a_gap_stays(template, tmp_path):
    (folder := tmp_path / "take").mkdir()
    for time in (times := [0.25, 0.5, 1.0]):
        models.write_ply(folder / f"t_{time}.ply", Surface(scan_at(20 * time), CASE.target.faces))
    assert cli("batch", template, folder, "-o", tmp_path / "out", "--sequence", "--animation", tmp_path / "a.glb") == 0
    file = Gltf(tmp_path / "a.glb")
    (primitive,) = file.tree["meshes"][0]["primitives"]
    assert 24 * file.array(file.tree["animations"][0]["samplers"][0]["input"]).ravel() == pytest.approx([0, 1, 3])
    for time, target in zip(times, primitive["targets"], strict=True):
        assert gap(file.array(primitive["attributes"]["POSITION"]) + file.array(target["POSITION"]), 20 * time) < 0.6


def test_an_fbx_with_several_takes_keeps_its_shape_keys_animation(scene, tmp_path):
    rig, body = characters.build(ANIMAL)
    key = add_key(body, "Fat", 1.1 * ANIMAL.case.vertices)
    for name, value in {"Grow": 0.9, "Nod": 0.4}.items():
        for frame in (0, 10):
            key.value = rig.pose.bones["limb 0"].location.x = value * frame / 10
            key.keyframe_insert("value", frame=frame)
            rig.pose.bones["limb 0"].keyframe_insert("location", frame=frame)
        for owner in (rig, body.data.shape_keys):
            clips.stash(owner, owner.animation_data.action, name)
            owner.animation_data.action = None
    key.value = rig.pose.bones["limb 0"].location.x = 0
    options = clips.for_fbx(list(bpy.data.objects))
    with silence():
        bpy.ops.export_scene.fbx(filepath=str(tmp_path / "in.fbx"), add_leaf_bones=False, **options)
    scan = models.write_ply(tmp_path / "scan.ply", ANIMAL.case.target)
    assert cli("fit", tmp_path / "in.fbx", scan, "-o", tmp_path / "out.fbx") == 0
    owner = next(mesh for mesh in load(tmp_path / "out.fbx") if mesh.name == "Body").data.shape_keys
    ends = {}
    for track in owner.animation_data.nla_tracks:
        (curve,) = animation.every_curve(track.strips[0].action)
        ends[track.name] = curve.evaluate(curve.range()[1])
    assert ends == pytest.approx({"Grow": 0.9, "Nod": 0.4}, abs=0.01)


@pytest.fixture
def avatar(scene, tmp_path):
    _, body = characters.build(ANIMAL)
    add_key(body, "Fat", 1.1 * ANIMAL.case.vertices)
    with silence():
        bpy.ops.export_scene.gltf(filepath=str(tmp_path / "plain.glb"))
    file = Gltf(tmp_path / "plain.glb")
    nodes = {node["name"]: number for number, node in enumerate(file.tree["nodes"])}
    collider = {"node": nodes["limb 0"], "shape": {"sphere": {"offset": [0, 0.3, 0], "radius": 0.1}}}
    file.tree["extensions"] = {
        "VRMC_vrm": {"specVersion": "1.0", "humanoid": {"humanBones": {"head": {"node": nodes["limb 4"]}}}},
        "VRMC_springBone": {"colliders": [collider]},
        "EXT_made_up": {},
    }
    file.tree["extensionsUsed"] = list(file.tree["extensions"])
    file.write(tmp_path / "avatar.vrm")
    return tmp_path / "avatar.vrm"


def parts_of(path):
    """The body's vertices and its key, the joints' places and their binds, and the collider."""
    file = Gltf(path)
    node = next(node for node in file.tree["nodes"] if node["name"] == "Body")
    (primitive,), skin = file.tree["meshes"][node["mesh"]]["primitives"], file.tree["skins"][node["skin"]]
    worlds, (collider,) = file.worlds(), file.tree["extensions"]["VRMC_springBone"]["colliders"]
    binds = worlds[skin["joints"]] @ file.array(skin["inverseBindMatrices"]).reshape(-1, 4, 4).transpose(0, 2, 1)
    sphere = collider["shape"]["sphere"]
    centre = (worlds[collider["node"]] @ [*sphere["offset"], 1])[:3]
    shapes = (file.array(values["POSITION"]) for values in (primitive["attributes"], *primitive["targets"]))
    return *shapes, worlds[skin["joints"], :3, 3], centre, sphere["radius"], binds


def test_a_vrm_comes_out_as_one_that_is_true_to_the_fit(avatar, tmp_path):
    *before, _ = parts_of(avatar)
    body = next(mesh for mesh in load(avatar) if mesh.name == "Body")
    scan = Surface(models.turn(1).apply(1.5 * scenes.shown(body)) + 7, reading.triangles(body.data))
    assert cli("fit", avatar, models.write_ply(tmp_path / "scan.ply", scan), "-o", tmp_path / "out.vrm") == 0
    *after, binds = parts_of(tmp_path / "out.vrm")
    assert np.allclose(binds, np.eye(4), atol=1e-4)
    for old, new in zip(before, after, strict=True):
        assert np.abs(1.5 * np.array(old) - new).mean() < 0.02
    old, new = (Gltf(path).tree for path in (avatar, tmp_path / "out.vrm"))
    assert new["extensions"]["VRMC_vrm"] == old["extensions"]["VRMC_vrm"] and "EXT_made_up" in new["extensions"]


def test_a_dropped_gltf_extension_is_named(avatar, template, tmp_path, capfd):
    scan = shutil.copy(tmp_path / "plain.glb", tmp_path / "scan.glb")
    assert cli("fit", avatar, scan, "-o", tmp_path / "out.glb", "--align-only") == 0
    assert "EXT_made_up, VRMC_springBone, VRMC_vrm" in capfd.readouterr().err
    assert "a VRM too" in refused(capfd, "fit", template, scan, "-o", tmp_path / "out.vrm")
