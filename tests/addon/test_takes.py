"""Takes as one animated file, in and out."""

import json

import numpy as np
import pytest

from blender_support import cli, read_obj, refused
from snugfit.addon.cli.scene import importing
from snugfit.core.files.meshes import gltf_tree
from support import apart
from tools import models, scenes, scoring

COUNT = 4


@pytest.fixture(scope="module")
def frames():
    return [
        models.make_case(
            after=lambda at, n=number: models.talking(n / COUNT)(at) * (1, 1, 1 + n / 40), cuts=16, points=4000
        )
        for number in range(COUNT)
    ]


@pytest.fixture
def take(frames, tmp_path):
    template = models.write_obj(
        tmp_path / "head.obj", frames[0].vertices, frames[0].polygons, models.quad_sphere(16)[2]
    )
    template.write_text("mtllib head.mtl\nusemtl Skin\n" + template.read_text())
    (tmp_path / "head.mtl").write_text("newmtl Skin\nKd 1 0 0\n")
    (folder := tmp_path / "take").mkdir()
    for number, frame in enumerate(frames):
        models.write_ply(folder / f"frame{number + 9}.ply", frame.target)
    return template, folder


def played(path):
    """Each frame as Blender plays it, with the timing and the object."""
    scene = scenes.empty_scene()
    found, shapes = importing.import_file(path, role="target"), []
    for code in found.timing.codes:
        scene.frame_set(code)
        shapes.append(scenes.shown(found.objects[0]))
    return shapes, found.timing, found.objects[0]


def lies_on(points, surface):
    return scoring.distances(points, surface).mean() < 0.003


@pytest.mark.parametrize("suffix", ["abc", "glb", "fbx", "blend"])
def test_a_sequence_becomes_one_file_which_can_be_tracked_in_turn(take, frames, tmp_path, suffix, capfd):
    out, animation = tmp_path / "out", tmp_path / f"take.{suffix}"
    assert cli("batch", *take, "-o", out, "--sequence", "--animation", animation, "--fps", 30) == 0
    shapes, motion, one = played(animation)
    assert len(motion.codes) == COUNT and motion.rate == pytest.approx(30)
    assert one.data.uv_layers and [slot.name for slot in one.material_slots] == ["Skin"]
    for number, shape in enumerate(shapes):
        assert apart(shape[:, None], read_obj(out / f"frame{number + 9}.obj")[0]).min(axis=1).max() < 1e-4

    again = tmp_path / "again.glb"
    assert cli("fit", take[0], animation, "-o", again, "--report", tmp_path / "again.json") == 0
    assert all(lies_on(shape, frame.target) for shape, frame in zip(played(again)[0], frames, strict=True))
    assert not lies_on(played(again)[0][0], frames[-1].target) and "warning" not in capfd.readouterr().err
    assert len(json.loads((tmp_path / "again.json").read_text())["history"]) == COUNT


def test_a_glb_starts_at_zero_and_a_second_run_only_adds_the_file(take, tmp_path, capfd):
    words = "batch", *take, "-o", tmp_path / "out", "--sequence"
    assert cli(*words, "--animation", tmp_path / "a.glb", "--fps", 12.5) == 0
    tree = gltf_tree(tmp_path / "a.glb")
    times = tree["accessors"][tree["animations"][0]["samplers"][0]["input"]]
    assert [times["count"], *times["min"], *times["max"]] == pytest.approx([COUNT, 0, (COUNT - 1) / 12.5])
    capfd.readouterr()
    assert cli(*words, "--animation", tmp_path / "b.abc") == 0 and f"{COUNT} up to date" in capfd.readouterr().out


def test_a_frame_that_fails_is_blended_across(take, frames, tmp_path):
    (take[1] / "frame10.ply").write_bytes(b"ply")
    assert cli("batch", *take, "-o", tmp_path / "out", "--sequence", "--animation", tmp_path / "a.abc") == 1
    shapes = played(tmp_path / "a.abc")[0]
    assert np.allclose(shapes[1], (shapes[0] + shapes[2]) / 2, atol=1e-4) and lies_on(shapes[3], frames[3].target)


@pytest.mark.slow
def test_an_animated_target_is_never_fitted_at_one_frame_in_silence(take, frames, tmp_path, capfd):
    moving = tmp_path / "moving.glb"
    assert cli("batch", *take, "-o", tmp_path / "first", "--sequence", "--animation", moving) == 0
    capfd.readouterr()
    assert cli("fit", take[0], moving, "-o", tmp_path / "a.obj") == 0
    assert f"has {COUNT} frames, and only one was fitted" in capfd.readouterr().err
    assert cli("fit", take[0], moving, "-o", tmp_path / "a.obj", "--transfer", "uvs") == 0
    assert f"note: moving.glb has {COUNT} frames" in capfd.readouterr().out
    assert cli("fit", take[0], moving, "-o", tmp_path / "a.obj", "--frame", COUNT) == 0
    assert lies_on(read_obj(tmp_path / "a.obj")[0], frames[-1].target) and not capfd.readouterr().err
    assert f"has {COUNT} frames" in refused(capfd, "fit", take[0], moving, "-o", tmp_path / "a.obj", "--frame", 9)
    assert cli("batch", take[0], moving, "-o", tmp_path / "out", "--sequence") == 0
    for number, frame in enumerate(frames, 1):
        assert lies_on(read_obj(tmp_path / f"out/moving_{number:04}.obj")[0], frame.target)


def test_an_earlier_result_is_no_take(files, tmp_path, capfd):
    assert cli("fit", *files, "-o", tmp_path / "a.glb") == 0
    assert cli("fit", files[0], tmp_path / "a.glb", "-o", tmp_path / "b.obj") == 0 and not capfd.readouterr().err


def test_mistakes_about_takes_get_one_line(take, tmp_path, capfd):
    words = "batch", *take, "-o", tmp_path / "out"
    assert "Add --sequence" in refused(capfd, *words, "--animation", tmp_path / "a.abc")
    assert "cannot hold" in refused(capfd, *words, "--sequence", "--animation", tmp_path / "a.obj")
    assert "--fps" in refused(capfd, *words, "--sequence", "--animation", tmp_path / "a.abc", "--fps", 0)
    (tmp_path / "bad.abc").write_bytes(b"Ogawa\0\0\1" + bytes(30))
    assert "cut short" in refused(capfd, "fit", take[0], tmp_path / "bad.abc", "-o", tmp_path / "a.glb")
