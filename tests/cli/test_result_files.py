"""What the command line writes, read back by other means, and what it must leave alone."""

import json
import os
import subprocess
import sys

import bpy
import numpy as np
import pytest
from PIL import Image

from blender_support import COMMAND, add_key, cli, key_names, load, read_obj, refused
from snugfit.core.files.meshes import read_mesh
from support import grid
from tools import models, scenes, scoring

BAKE = ("--bake", "--bake-size", 16, "--no-search")
FLAT, QUADS = grid(4)
SHEET = np.column_stack([FLAT[:, :2], 0.3 * FLAT[:, 0] ** 2])
UVS = (FLAT[QUADS, :2] + 1) / 2


def scan_ply(path, comment="", vertex=("", ""), face=("", "")):
    def declared(names):
        return [f"property {name}" for name in names.split(",") if name]

    header = ["ply", "format ascii 1.0", f"comment {comment}", "element vertex 25"]
    header += [*declared("float x,float y,float z," + vertex[0]), "element face 16"]
    header += [*declared("list uchar int vertex_indices," + face[0]), "end_header"]
    rows = [f"{x} {y} {z} {vertex[1]}" for x, y, z in SHEET] + [f"4 {a} {b} {c} {d} {face[1]}" for a, b, c, d in QUADS]
    path.with_suffix(".ply").write_text("\n".join(header + rows) + "\n")
    return path.with_suffix(".ply")


def scan_obj(path, image="red #1.png", library="a.mtl", named=None, material="skin", colour=""):
    (path.parent / library).write_text(f"newmtl {material}\nmap_Kd {image}\n" * bool(image))
    text = models.write_obj(path, SHEET, QUADS, UVS).read_text()
    text = "\n".join(line + colour * line.startswith("v ") for line in text.split("\n"))
    path.write_text(f"mtllib {named or library}\nusemtl {material}\n" * bool(image) + text)
    return path


@pytest.fixture
def template(tmp_path):
    Image.new("RGB", (4, 4), (255, 0, 0)).save(tmp_path / "red #1.png")
    return models.write_obj(tmp_path / "template.obj", SHEET, QUADS, UVS)


def middle(path):
    return Image.open(path).convert("RGB").getpixel((8, 8))


RED_SCANS = {
    "absolute": lambda path: scan_obj(path, path.with_name("red #1.png")),
    "quoted": lambda path: scan_obj(path, '-s 1 1 1 "red #1.png"'),
    "from Windows": lambda path: scan_obj(path, r"C:\Users\me\RED #1.PNG"),
    "stale library": lambda path: scan_obj(path, library="scan.mtl", named="old.mtl"),
    "hashes": lambda path: scan_obj(path, library="take #2.mtl", material="Material #25"),
    "0 to 255": lambda path: scan_obj(path, image="", colour=" 255 0 0"),
    "TextureFile": lambda path: scan_ply(
        path, "TextureFile red #1.png", face=("list uchar float texcoord", "8 0 0 1 0 1 1 0 1")
    ),
    "diffuse_red": lambda path: scan_ply(
        path, vertex=("uchar diffuse_red,uchar diffuse_green,uchar diffuse_blue", "255 0 0")
    ),
    "face colours": lambda path: scan_ply(path, face=("uchar red,uchar green,uchar blue", "255 0 0")),
}


@pytest.mark.parametrize("kind", RED_SCANS)
def test_the_scans_colour_is_found(template, tmp_path, capfd, kind):
    assert cli("fit", template, RED_SCANS[kind](tmp_path / "scan.obj"), "-o", tmp_path / "out.ply", *BAKE) == 0
    assert middle(tmp_path / "out_color.png") == (255, 0, 0) and "warning" not in capfd.readouterr().err
    written = read_mesh(tmp_path / "out.ply", "source")
    assert written.per_corner["uv"] == pytest.approx(UVS.reshape(-1, 2)) and written.materials[0].images


@pytest.mark.parametrize("lost", [{"image": "gone.png"}, {"named": "gone.mtl"}])
def test_a_missing_texture_is_a_warning(template, tmp_path, capfd, lost):
    assert cli("fit", template, scan_obj(tmp_path / "scan.obj", **lost), "-o", tmp_path / "out.obj", *BAKE) == 0
    assert f"{next(iter(lost.values()))} is missing" in capfd.readouterr().err


@pytest.mark.parametrize("output", ["a.fbx", "a.gltf", "a.obj"])
def test_no_file_that_an_input_refers_to_is_replaced(template, tmp_path, capfd, output):
    Image.new("RGB", (4, 4), (0, 0, 255)).save(tmp_path / "a_color.png")
    scan = scan_obj(tmp_path / "scan.obj", "a_color.png")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert cli("fit", template, scan, "-o", tmp_path / output, *BAKE) == 0
    assert "overwritten" in refused(
        capfd, "fit", template, scan, "-o", tmp_path / "b.obj", "--report", tmp_path / "a.mtl"
    )
    assert all(path.read_bytes() == data for path, data in before.items())
    assert middle(tmp_path / "a_fit_color.png") == (0, 0, 255)


def test_maps_that_a_gltf_combines_are_named_after_it(template, tmp_path):
    scan = scan_obj(tmp_path / "scan.obj", "red #1.png")
    with (tmp_path / "a.mtl").open("a") as library:
        library.write("\nmap_Pr red #1.png\nmap_Pm red #1.png\n")
    assert cli("fit", template, scan, "-o", tmp_path / "out.gltf", *BAKE) == 0
    images = [image["uri"] for image in json.loads((tmp_path / "out.gltf").read_text())["images"]]
    assert any("roughness" in name.lower() for name in images) and all(name.startswith("out_") for name in images)


def test_each_gltf_of_a_batch_has_its_own_textures(template, tmp_path):
    scans = [
        scan_obj(tmp_path / name, image="", colour=colour)
        for name, colour in (("r.obj", " 1 0 0"), ("g.obj", " 0 1 0"))
    ]
    assert cli("batch", template, *scans, "-o", tmp_path / "out", "--format", "gltf", "--jobs", 1, *BAKE) == 0
    for name, colour in (("r", (255, 0, 0)), ("g", (0, 255, 0))):
        images = json.loads((tmp_path / "out" / f"{name}.gltf").read_text())["images"]
        assert colour in [middle(tmp_path / "out" / image["uri"]) for image in images]


def test_a_gltf_at_rest_is_the_fit(files, case, tmp_path):
    assert cli("fit", *files, "-o", tmp_path / "out.gltf") == 0
    tree = json.loads((tmp_path / "out.gltf").read_text())
    (mesh,), (node,) = tree["meshes"], tree["nodes"]
    accessor = tree["accessors"][mesh["primitives"][0]["attributes"]["POSITION"]]
    start = tree["bufferViews"][accessor["bufferView"]].get("byteOffset", 0)
    points = np.frombuffer((tmp_path / "out.bin").read_bytes(), "<f4", 3 * accessor["count"], start).reshape(-1, 3)
    points = models.Rotation.from_quat(node.get("rotation", (0, 0, 0, 1))).apply(points.astype(float))
    assert not any(mesh["weights"]) and tree["animations"] and scoring.distances(points, case.target).mean() < 0.003


@pytest.mark.parametrize("suffix", ["fbx", "glb", "blend"])
def test_the_users_keys_and_keyframes_come_through(source, files, case, tmp_path, suffix):
    add_key(source, "Tall", case.vertices * (1, 1, 1.2))
    for frame in (20, 1):
        source.location.x = frame - 1
        source.keyframe_insert("location", frame=frame)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "in.blend"), copy=True)
    assert cli("fit", tmp_path / "in.blend", files[1], "-o", tmp_path / f"out.{suffix}") == 0
    if suffix == "blend":
        bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "out.blend"))
    (one,) = bpy.context.scene.objects if suffix == "blend" else load(tmp_path / f"out.{suffix}")
    fitted = scenes.shown(one)
    assert "Tall" in key_names(one) and scoring.distances(fitted, case.target).mean() < 0.003
    one.data.shape_keys.animation_data_clear()
    one.data.shape_keys.key_blocks["Tall"].value = 1
    assert np.ptp(scenes.shown(one)[:, 2]) / np.ptp(fitted[:, 2]) == pytest.approx(1.2, abs=0.04)


def test_faces_before_the_first_group_and_a_name_that_the_console_cannot_spell(template, tmp_path):
    lines = template.read_text().splitlines()
    template.write_text("\n".join([*lines[:-4], "g lips", *lines[-4:]]))
    command = [*COMMAND, "fit", template, scan_ply(tmp_path / "scan"), "-o", tmp_path / "Győző.obj"]
    ended = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert ended.returncode == 0 and b"Wrote " in ended.stdout and (tmp_path / "Győző.obj").exists()


def test_without_blender_plain_formats_work_and_the_rest_say_what_they_need(files, as_good, tmp_path):
    (tmp_path / "shadow").mkdir()
    (tmp_path / "shadow" / "bpy.py").write_text("raise ModuleNotFoundError")

    def run(*words):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "shadow")}
        command = [sys.executable, "-P", "-m", "snugfit", *words]
        return subprocess.run(command, capture_output=True, text=True, env=environment)

    assert run("fit", *files, "-o", tmp_path / "out.obj").returncode == 0
    as_good(read_obj(tmp_path / "out.obj")[0])
    assert run("batch", *files, "-o", tmp_path / "all", "--format", "ply").returncode == 0
    as_good(scoring.read_scan(tmp_path / "all" / "scan.ply").vertices)
    for words in (("-o", tmp_path / "out.glb"), ("-o", tmp_path / "out.obj", "--bake")):
        assert "needs Blender's bpy module" in run("fit", *files, *words).stderr
