"""Make a Person, from the panel and from the command line."""

import csv
import json

import bpy
import numpy as np
import pytest
from mathutils import Matrix
from PIL import Image

from blender_support import cli, load
from snugfit.addon.data import materials, reading
from snugfit.core import Surface
from snugfit.core.files.meshes import gltf_tree
from snugfit.core.mesh.index.closest import SurfaceIndex
from support import needs_human, needs_models
from tools import models, scenes, wardrobe
from tools.benchmark_baking import face_centres, texels_at

pytestmark = [needs_human, needs_models]


def add_scan(case, cloud=False):
    corners = case.scan.vertices[case.scan.faces][..., [0, 2]]
    scan = scenes.add_object("Scan", case.scan.vertices, *((case.scan.faces, corners) if not cloud else ()))
    scenes.paint(scan, case.colours)
    return scan


def heights_over(body, garment):
    points = scenes.shown(garment)
    closest = SurfaceIndex(scenes.shown(body), reading.triangles(body.data)).near(points, 1e9)[1]
    return ((points - closest.points) * closest.normals).sum(axis=1)


def test_a_dressed_scan_becomes_a_character_that_walks_in_its_clothes(scene):
    case = wardrobe.dressed()
    scan = add_scan(case)
    scan.data.materials.append(own := bpy.data.materials.new("Own"))
    bpy.ops.snugfit.person(target="Scan", bake_size=128)
    rig, body, clothes, hair = (bpy.data.objects[f"Scan Person{part}"] for part in ("", " Body", " Clothes", " Hair"))
    points, keys = scenes.shown(body), body.data.shape_keys.key_blocks
    assert len(keys) == 53 and "thigh_l" in rig.data.bones and points[:, 0].min() > case.scan.vertices[:, 0].max()
    assert np.ptp(points[:, 2]) == pytest.approx(1.7, abs=0.06) and np.abs(np.ptp(points[:, 1]) - 0.45) < 0.1
    # The clothes keep the scan's look, and the body beneath has the skin's.
    assert clothes.active_material == own and len(clothes.data.uv_layers) == len(clothes.data.color_attributes) == 1
    places, _, uvs, _ = face_centres(body)
    is_skin = reading.array(body.data.polygons, "material_index", 1, np.int32) == 0
    colours = texels_at(materials.colour_image(body.material_slots[0].material).image, uvs)
    assert np.quantile(np.abs(colours - wardrobe.SKIN)[is_skin & (places[:, 2] < 1.3)], 0.95) < 0.05
    assert (heights_over(body, clothes) > 0).mean() > 0.98 and (heights_over(body, hair) > 0).mean() > 0.98
    before = scenes.shown(clothes)
    for name in ("thigh_r", "upperarm_l"):
        rig.pose.bones[name].matrix_basis = Matrix.Rotation(0.5, 4, "X")
    heights = heights_over(body, clothes)
    assert np.abs(scenes.shown(clothes) - before).max() > 0.2 and (heights > 0).mean() > 0.97 and heights.max() < 0.05


def test_a_cloud_of_a_head_gets_hair_too(scene):
    add_scan(wardrobe.dressed(head_only=True, scale=100), cloud=True)
    bpy.ops.snugfit.person(target="Scan", bake_size=64, rig="MIXAMO")
    rig, hair = bpy.data.objects["Scan Person"], bpy.data.objects["Scan Person Hair"]
    assert "mixamorig:Head" in rig.data.bones and len(rig.data.bones) < 8 and 25 < rig.children[0].dimensions.z < 35
    colours = reading.array(hair.data.color_attributes[0].data, "color_srgb", 4)[:, :3]
    assert np.median(colours, axis=0) == pytest.approx(wardrobe.HAIR, abs=0.03)


def test_a_scan_with_no_person_changes_nothing(scene):
    directions, faces = models.scan_sphere(2000)
    scenes.add_object("Egg", directions * (1, 1.3, 1.1), faces)
    before = set(bpy.data.user_map())
    with pytest.raises(RuntimeError, match="No person was found"):
        bpy.ops.snugfit.person(target="Egg")
    assert set(bpy.data.user_map()) == before


def test_the_command_writes_a_character_that_another_scene_can_animate(tmp_path):
    scan, out = models.write_ply(tmp_path / "scan.ply", wardrobe.dressed(head_only=True).scan), tmp_path / "a.glb"
    assert cli("person", scan, "-o", tmp_path / "a.obj") == 1
    assert cli("person", scan, "-o", out, "--report", tmp_path / "a.json") == 0
    tree, report = gltf_tree(out), json.loads((tmp_path / "a.json").read_text())
    assert len(tree["skins"]) == 1 and not report["whole_body"] and 0.25 < report["height"] < 0.35
    body = next(one for one in load(out) if one.name == "a Body")
    assert np.ptp(scenes.shown(body), axis=0)[1] == pytest.approx(report["height"])
    assert {"eyeBlinkLeft", "jawOpen", "tongueOut"} < set(body.data.shape_keys.key_blocks.keys())


@pytest.mark.slow
def test_a_gltf_has_the_scans_texture_under_its_own_name(tmp_path):
    scan = wardrobe.dressed(head_only=True).scan
    path = models.write_obj(tmp_path / "scan.obj", scan.vertices, scan.faces, scan.vertices[scan.faces][..., :2] % 1)
    path.write_text(f"mtllib scan.mtl\nusemtl skin\n{path.read_text()}")
    (tmp_path / "scan.mtl").write_text("newmtl skin\nmap_Kd texture.png\n")
    Image.new("RGB", (4, 4), (200, 150, 120)).save(tmp_path / "texture.png")
    assert cli("person", path, "-o", tmp_path / "out/ann.gltf", "--bake-size", 64) == 0
    assert Image.open(tmp_path / "out/ann_texture.png").getpixel((0, 0))[:3] == (200, 150, 120)
    assert all(file.name.startswith("ann") for file in (tmp_path / "out").iterdir())


@pytest.mark.slow
def test_a_folder_is_a_batch_in_which_one_failure_stops_nothing(tmp_path, capfd):
    (folder := tmp_path / "scans").mkdir()
    models.write_ply(folder / "head.ply", wardrobe.dressed(head_only=True).scan)
    models.write_ply(folder / "ball.ply", Surface(*models.scan_sphere(500)))
    for words in ("1 made, 0 up to date, 1 failed", "0 made, 1 up to date, 1 failed"):
        assert cli("person", folder, "-o", tmp_path / "out", "--format", "fbx") == 1 and words in capfd.readouterr().out
    with (tmp_path / "out" / "summary.csv").open(newline="") as file:
        assert {row["output"]: row["status"] for row in csv.DictReader(file)} == {
            "ball.fbx": "failed",
            "head.fbx": "ok",
        }


def test_a_fit_under_cover_bakes_no_hair_onto_the_scalp(scene):
    model, case = wardrobe.Human().model, wardrobe.dressed(head_only=True)
    quads = model.quads[model.skin_quads]
    used, corners = np.unique(quads[kept := model.head[quads].all(axis=1)], return_inverse=True)
    source = scenes.add_object("Source", model.mean[used], corners.reshape(-1, 4), model.uvs[model.skin_quads][kept])
    add_scan(case)
    bpy.ops.snugfit.fit(source="Source", target="Scan", under_cover=True, keep="LAST")
    bpy.ops.snugfit.bake(source="Source", target="Scan", bake_size=256)
    places, _, uvs, _ = face_centres(source)
    crown = places[:, 2] > places[:, 2].max() - 0.02
    assert places[:, 2].max() < case.scan.vertices[:, 2].max() - 0.005
    assert np.abs(texels_at(bpy.data.images["Source Color"], uvs[crown]) - wardrobe.SKIN).mean() < 0.02
