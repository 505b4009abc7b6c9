"""What a file held comes out again."""

import csv
import json
import signal
import subprocess

import bpy
import numpy as np
import pytest

from blender_support import COMMAND, add_key, cli, posix_only
from snugfit.addon.cli.console import silence
from snugfit.addon.cli.scene import clips
from snugfit.core.files.clips import fbx_clip_names
from snugfit.core.files.meshes import gltf_tree
from snugfit.core.files.points import parse_points
from snugfit.core.files.space import system_of
from tools import characters, models, scenes

ANIMAL = characters.generated_character(cuts=10, points=2500)
CLIPS = {"Walk": 41, "Wave, slowly": 8}  # Their last frames, at 30 a second.


@pytest.fixture
def scan(tmp_path):
    return models.write_ply(tmp_path / "scan.ply", models.moved(ANIMAL.case, 3, 2.0, 30.0).target)


def animated_character(scene, wanted):
    rig, body = characters.build(ANIMAL)
    scene.render.fps, body["outfit"] = 30, "winter"
    add_key(body, "Fat", 1.1 * ANIMAL.case.vertices)
    for group in body.vertex_groups:
        group.add([0], 0.2, "REPLACE")
    for name, last in wanted.items():
        for frame, value in ((0, 0), (last, 0.4)):
            rig.pose.bones["limb 0"].rotation_quaternion = (1, value, 0, 0)
            rig.pose.bones["limb 0"].keyframe_insert("rotation_quaternion", frame=frame)
        clips.stash(rig, rig.animation_data.action, name)
        rig.animation_data.action = None
    rig.pose.bones["limb 0"].rotation_quaternion = (1, 0, 0, 0)
    return list(bpy.data.objects)


def gltf_clips(path):
    tree = gltf_tree(path)
    times = {one["name"]: [tree["accessors"][each["input"]] for each in one["samplers"]] for one in tree["animations"]}
    return {name: max((one["count"], round(30 * one["max"][0], 2)) for one in own) for name, own in times.items()}


@pytest.mark.parametrize("keep", ["all", "last"])
def test_gltf_keeps_its_clips_influences_extras_and_morph_normals(scene, scan, tmp_path, keep):
    options = clips.for_gltf(animated_character(scene, CLIPS))
    with silence():
        bpy.ops.export_scene.gltf(
            filepath=str(tmp_path / "in.glb"), export_extras=True, export_all_influences=True, **options
        )
    out = tmp_path / "out.glb"
    assert cli("fit", tmp_path / "in.glb", scan, "-o", out, "--keep", keep) == 0
    found, tree = gltf_clips(out), gltf_tree(out)
    assert bool(found.pop("Snugfit", None)) == (keep == "all")
    assert found == {name: (last + 1, last) for name, last in CLIPS.items()}
    body = next(node for node in tree["nodes"] if node["name"] == "Body")
    (part,) = tree["meshes"][body["mesh"]]["primitives"]
    assert (
        body["extras"] == {"outfit": "winter"} and "JOINTS_1" in part["attributes"] and "NORMAL" in part["targets"][0]
    )
    assert "snugfit" not in json.dumps(tree)


@pytest.mark.parametrize("count", [1, 2])
def test_fbx_keeps_its_takes_frame_rate_and_properties(scene, scan, tmp_path, count):
    wanted = dict(list(CLIPS.items())[:count])
    options = clips.for_fbx(animated_character(scene, wanted))
    with silence():
        bpy.ops.export_scene.fbx(
            filepath=str(tmp_path / "in.fbx"), use_custom_props=True, add_leaf_bones=False, **options
        )
    out = tmp_path / "out.fbx"
    assert cli("fit", tmp_path / "in.fbx", scan, "-o", out) == 0
    assert sorted(fbx_clip_names(out)) == sorted(wanted)
    scene = scenes.empty_scene()
    with silence():
        bpy.ops.import_scene.fbx(filepath=str(out))
    lengths = {action.name.split("|")[1]: np.ptp(action.frame_range) for action in bpy.data.actions}
    assert (
        lengths == pytest.approx(wanted) and scene.render.fps == 30 and bpy.data.objects["Body"]["outfit"] == "winter"
    )
    assert len(bpy.data.objects["Body"].data.vertices[0].groups) == 6


@pytest.mark.parametrize("ending", ["obj", "ply", "stl", "glb", "gltf", "fbx", "blend"])
def test_a_result_for_a_scan_in_ras_says_so(files, tmp_path, ending):
    files[0].write_text("# SPACE=LPS\n" + files[0].read_text())
    files[1].write_bytes(files[1].read_bytes().replace(b"element vertex", b"comment SPACE=RAS\nelement vertex", 1))
    out = tmp_path / f"out.{ending}"
    assert cli("fit", *files, "-o", out, "--align-only") == 0
    if ending == "blend":
        bpy.ops.wm.open_mainfile(filepath=str(out))
        assert bpy.context.scene["SPACE"] == "SPACE=RAS"
    else:
        assert system_of(out) == "RAS" and b"SPACE=LPS" not in out.read_bytes()


def test_a_resumed_batch_writes_every_point_of_every_scan(files, case, tmp_path):
    names = ["tip", "#2", "=side", "lost"]
    rows = [f"{name},{x},{y},{z}" for name, (x, y, z) in zip(names[:3], case.vertices[::400], strict=False)]
    (tmp_path / "points.csv").write_text("\n".join(["name,x,y,z", *rows, "lost,,,"]))
    (scans := tmp_path / "scans").mkdir()
    words = "batch", files[0], scans, "-o", tmp_path / "out", "--points", tmp_path / "points.csv", "--align-only"
    for stem in ("=a", "b"):
        (scans / f"{stem}.ply").write_bytes(files[1].read_bytes())
        assert cli(*words) == 0
    (cut := tmp_path / "out" / "=a.points.csv").unlink()
    assert cli(*words) == 0 and parse_points(cut).names == names
    table = list(csv.reader((tmp_path / "out" / "points.csv").read_text().splitlines()))[1:]
    assert [row[:2] for row in table] == [
        [scan, name] for scan in ("'=a", "b") for name in ("tip", "#2", "'=side", "lost")
    ]


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("ending", ["ply", "glb", "gltf", "fbx", "blend"])
def test_a_full_disk_leaves_the_old_file(files, tmp_path, ending):
    import resource

    def fill_the_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))

    (out := tmp_path / f"out.{ending}").write_text("old")
    words = [*COMMAND, "fit", *files, "-o", out, "--align-only"]
    ran = subprocess.run(words, capture_output=True, text=True, preexec_fn=fill_the_disk)
    assert ran.returncode == 1 and ran.stderr.count("\n") == 1 and "disk's space" in ran.stderr, ran.stderr
    assert out.read_text() == "old" and len(list(tmp_path.iterdir())) == 3
