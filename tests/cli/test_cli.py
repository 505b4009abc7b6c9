import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import bpy
import numpy as np
import pytest

from blender_support import COMMAND, cli, fail_on_call, key_names, load, posix_only, read_obj, refused
from snugfit.addon.cli import session
from snugfit.core import Surface
from support import apart
from tools import models, scenes, scoring

ROOT = Path(__file__).parents[2]


def test_obj_onto_ply_with_a_report(files, case, as_good, tmp_path):
    output = tmp_path / "new folder" / "résultat.OBJ"
    assert (
        cli("fit", *files, "-o", output, "--report", tmp_path / "report.json", "--stiffness", 0.45, "--no-search") == 0
    )
    vertices, polygons = read_obj(output)
    as_good(vertices)
    assert polygons == case.polygons.tolist() and output.read_text().count("\nvt ") == 4 * len(polygons)
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["format_version"] == 1 and report["converged"] and len(report["history"]) == report["iterations"]
    assert (report["settings"]["stiffness"], report["settings"]["search"]) == (0.45, False)


@pytest.mark.parametrize("suffix", ["ply", "stl", "glb", "gltf", "fbx", "blend"])
def test_each_format_is_written_and_read_in_the_same_coordinates(files, case, clean, tmp_path, capfd, suffix):
    written = tmp_path / f"tête 1.{suffix.upper() if suffix != 'gltf' else suffix}"
    # In a process of its own, since Blender's exporters can spoil a process's exit status.
    assert subprocess.run([*COMMAND, "fit", *files, "-o", written]).returncode == 0
    (one,) = load(written)
    if suffix in ("glb", "gltf", "blend"):
        assert len(key_names(one)) > 20
        frame = bpy.context.scene.frame_current
        bpy.context.scene.frame_set(1 if suffix == "blend" else 2)
        assert scoring.distances(scenes.shown(one), case.source).max() < 1e-3
        bpy.context.scene.frame_set(frame)
    assert scoring.distances(scenes.shown(one), case.target).mean() < 0.003
    if suffix in ("ply", "blend"):
        assert [list(face.vertices) for face in one.data.polygons] == case.polygons.tolist()
        assert apart(scenes.shown(one), clean.positions).mean() < 0.002

    assert cli("fit", written, files[1], "-o", tmp_path / "from.obj", "--no-search") == 0
    assert scoring.distances(read_obj(tmp_path / "from.obj")[0], case.target).mean() < 0.003
    assert cli("fit", files[0], written, "-o", tmp_path / "onto.obj", "--no-search") == 0
    assert scoring.distances(read_obj(tmp_path / "onto.obj")[0], case.target).mean() < 0.005

    whole = written.read_bytes()
    for damaged in (b"", whole[: len(whole) // 2], whole[:-50], files[0].read_bytes()):
        written.write_bytes(damaged)
        assert written.name in refused(capfd, "fit", files[0], written, "-o", tmp_path / "never.obj")
    assert not (tmp_path / "never.obj").exists()


@pytest.mark.parametrize("suffix", ["obj", "ply"])
def test_obj_keeps_its_numbering(files, case, as_good, tmp_path, suffix):
    lines = ["v 0 0 0", *(f"v {x} {y} {z}" for x, y, z in case.vertices), "v 0 0 0.1"]
    for number, quad in enumerate(case.polygons):
        lines += [f"o part{number}", f"g group{number}"] * (number % 500 == 0)
        lines.append(
            "f " + " ".join(str(index + 2 if number % 2 else index - len(case.vertices) - 1) for index in quad)
        )
    files[0].write_bytes("\r\n".join([*lines, ""]).encode("utf-8-sig"))
    indices = np.arange(0, len(case.vertices), 250)
    (tmp_path / "marks.csv").write_text(
        "".join(f"{index + 1},{x},{y},{z}\n" for index, (x, y, z) in zip(indices, case.truth[indices], strict=True))
    )
    assert cli("fit", *files, "-o", tmp_path / f"out.{suffix}", "--landmarks", tmp_path / "marks.csv") == 0
    (one,) = load(tmp_path / f"out.{suffix}")
    assert len(one.data.vertices) == len(case.vertices) + 2 and len(one.data.edges) == 2 * len(case.polygons)
    assert [list(face.vertices) for face in one.data.polygons] == (case.polygons + 1).tolist()
    as_good(scenes.shown(one)[1:])


@pytest.mark.parametrize(("scale", "shift", "suffix"), [(1, 6e6, "obj"), (1, 6e6, "ply"), (1e-6, 0, "obj")])
def test_far_and_tiny_files_lose_no_precision(files, case, as_good, tmp_path, scale, shift, suffix):
    target = models.write_ply(files[1], Surface(case.target.vertices * scale + shift, case.target.faces), "double")
    output = tmp_path / f"out.{suffix}"
    assert cli("fit", files[0], target, "-o", output) == 0
    as_good(((read_obj(output)[0] if suffix == "obj" else scoring.read_scan(output).vertices) - shift) / scale)


def test_obj_groups_are_regions(files, case, tmp_path):
    text = files[0].read_text()
    files[0].write_text(
        text.replace("\nf ", "\ng held\nf ", 1).replace(
            "\n" + text.splitlines()[-1200], "\ng free\n" + text.splitlines()[-1200]
        )
    )
    assert cli("fit", *files, "-o", tmp_path / "out.obj", "--pin-group", "held") == 0
    moved = apart(read_obj(tmp_path / "out.obj")[0], case.vertices)
    assert moved[case.polygons[:300]].max() < 1e-6 and moved[case.polygons[-300:]].mean() > 0.02


def test_a_blend_with_several_objects_runs_none_of_its_scripts(source, target, as_good, tmp_path, capfd):
    flag = tmp_path / "ran"
    script = bpy.data.texts.new("startup.py")
    script.write(f"open({str(flag)!r}, 'w')")
    script.use_module = True
    target.driver_add("location", 0).driver.expression = f"__import__('pathlib').Path({str(flag)!r}).touch() or 0"
    blend = tmp_path / "both.blend"
    bpy.ops.wm.save_as_mainfile(filepath=str(blend), copy=True)
    scenes.empty_scene()
    flag.unlink(missing_ok=True)
    bpy.context.preferences.filepaths.use_scripts_auto_execute = True
    try:
        assert "--source-object" in refused(capfd, "fit", blend, blend, "-o", tmp_path / "out.obj")
        assert (
            cli("fit", blend, blend, "-o", tmp_path / "out.obj", "--source-object", "Source", "--target-object", "Scan")
            == 0
        )
    finally:
        bpy.context.preferences.filepaths.use_scripts_auto_execute = False
    assert not flag.exists()
    as_good(read_obj(tmp_path / "out.obj")[0])


def test_bake_carries_a_textured_obj_over(files, case, tmp_path):
    from PIL import Image

    Image.new("RGB", (4, 4), (255, 0, 0)).save(tmp_path / "skin tone.png")
    (tmp_path / "scan.mtl").write_text("newmtl skin\nmap_Kd skin tone.png\n")
    scan = models.write_obj(
        tmp_path / "scan.obj", case.target.vertices, case.target.faces, np.zeros((case.target.faces.size, 2))
    )
    scan.write_text("mtllib scan.mtl\nusemtl skin\n" + scan.read_text())
    for suffix in ("obj", "blend"):
        assert cli("fit", files[0], scan, "-o", tmp_path / f"out.{suffix}", "--bake", "--bake-size", 96) == 0
    assert Image.open(tmp_path / "out_color.png").getpixel((16, 24))[:3] == (255, 0, 0)
    assert "out_normal.png" in (tmp_path / "out.mtl").read_text()
    (one,) = load(tmp_path / "out.blend")
    assert all(node.image.packed_file for node in one.active_material.node_tree.nodes if node.type == "TEX_IMAGE")


def test_mistakes_get_one_line(files, tmp_path, capfd):
    (tmp_path / "link.obj").hardlink_to(files[0])
    before, out = files[0].read_bytes(), tmp_path / "out.obj"
    assert "overwritten" in refused(capfd, "fit", *files, "-o", tmp_path / "link.obj")
    assert "overwritten" in refused(capfd, "fit", *files, "-o", out, "--report", files[1])
    assert "extension" in refused(capfd, "fit", *files, "-o", tmp_path / "out.e57")
    assert "Cannot read" in refused(capfd, "fit", files[0], tmp_path / "missing.ply", "-o", out)
    assert "Cannot write" in refused(capfd, "fit", *files, "-o", files[0] / "out.obj")
    assert "from 0 to 1" in refused(capfd, "fit", *files, "-o", out, "--detail", 7)
    assert "--help" in refused(capfd, "fit", *files)
    assert files[0].read_bytes() == before and not out.exists()


@pytest.mark.parametrize("failure", [MemoryError, KeyboardInterrupt])
@pytest.mark.parametrize(("owner", "name"), [(session, "read_mesh"), (session, "target_of"), (session, "write_mesh")])
def test_a_failure_leaves_the_files_as_they_were(files, tmp_path, monkeypatch, failure, owner, name):
    for old in ("out.obj", "report.json"):
        (tmp_path / old).write_text("old")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    fail_on_call(monkeypatch, owner, name, failure)
    assert cli("fit", *files, "-o", tmp_path / "out.obj", "--report", tmp_path / "report.json", "--align-only") != 0
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@posix_only
def test_the_installed_command_shows_a_bar_on_a_terminal(files, tmp_path):
    import pty

    ours, theirs = pty.openpty()
    command = [*COMMAND, "fit", *files, "-o", tmp_path / "out.obj"]
    with subprocess.Popen(command, stderr=theirs, stdout=subprocess.PIPE, cwd=tmp_path) as process:
        os.close(theirs)
        assert b"[---" in os.read(ours, 1000)
        try:
            while os.read(ours, 10_000):
                pass
        except OSError:
            os.close(ours)
        assert b"Wrote " in process.stdout.read() and process.wait() == 0


def test_the_installed_command_fails_with_one_line_and_leaves_no_scratch_files(files, tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    command = [*COMMAND, "fit", files[0], tmp_path / "missing.ply", "-o", tmp_path / "out.obj"]
    ended = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | dict.fromkeys(("TMPDIR", "TEMP"), str(scratch))
    )
    assert ended.returncode == 1 and ended.stderr.count("\n") == 1 and "missing.ply" in ended.stderr
    assert not list(scratch.iterdir())


def test_the_background_example(files, as_good, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["blender", "--", *map(str, files), str(tmp_path / "out.blend")])
    runpy.run_path(str(ROOT / "scripts" / "background_example.py"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "out.blend"))
    as_good(scenes.shown(bpy.data.objects["source"]))
