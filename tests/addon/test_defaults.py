"""What one press of Fit gives a rigged character and a head that blinks."""

import json

import bpy
import numpy as np
import pytest

from blender_support import add_key, cli, load
from snugfit.addon.cli.console import silence
from snugfit.addon.data import reading
from snugfit.addon.editing import keys
from snugfit.addon.jobs.progress import finish
from snugfit.addon.jobs.refine import begin_refining
from snugfit.addon.options import split
from snugfit.addon.scene.results import places
from snugfit.core import Skeleton, Surface
from snugfit.core.files.gltf import Gltf
from snugfit.core.mesh.rotations import best_similarity
from support import apart, needs_shared
from tools import benchmark_head, benchmark_posed, characters, heads, models, scenes, scoring
from tools.scenes import shown

ANIMAL, HEAD = characters.generated_character(cuts=14, points=3000), heads.head()
REST = ANIMAL.case.vertices * (1.2, 1.1, 1)
SKELETON = Skeleton(ANIMAL.parts["ends"] * (1.2, 1.1, 1), np.array([-1, 0, 0, 0, 0, 0]), ANIMAL.parts["weights"])
TURNS = np.array([(0, 0, 0), (0.6, 0, 0), (-0.5, 0, 0), (0, 0.5, 0), (0, 0, 0), (0.3, 0, 0.4)])


def standing(share):
    return benchmark_posed.posed(REST, SKELETON, share * TURNS)


def off_rest(points):
    return apart(best_similarity(points, REST)(points), REST).mean()


@pytest.mark.parametrize(
    ("share", "choice", "is_solved"), [(1, "AUTO", True), (0, "AUTO", False), (1, "NEVER", False), (0, "ALWAYS", True)]
)
def test_the_pose_is_solved_where_the_scan_stands_otherwise(scene, share, choice, is_solved):
    _, body = characters.build(ANIMAL)
    scenes.add_object("Scan", standing(share) + 5, ANIMAL.case.polygons)
    scene.snugfit.pose = choice
    bpy.ops.snugfit.fit(source="Body", target="Scan")
    assert ("Scan Pose" in bpy.data.actions) == is_solved and apart(shown(body), standing(share) + 5).mean() < 0.04
    assert (off_rest(reading.shown_shape(body)) < 0.03) == (is_solved or not share)


@pytest.mark.parametrize("is_like_the_scan", [True, False])
def test_a_pose_of_the_users_stays_if_the_scan_stands_so(scene, is_like_the_scan):
    rig, body = characters.build(ANIMAL)
    rig.pose.bones["limb 0"].rotation_quaternion = (1, 0.35, 0, 0)
    scan = 1.1 * shown(body) if is_like_the_scan else standing(-0.7)
    scenes.add_object("Scan", scan, ANIMAL.case.polygons)
    bpy.ops.snugfit.fit(source="Body", target="Scan")
    assert ("Scan Pose" not in bpy.data.actions) == is_like_the_scan and apart(shown(body), scan).mean() < 0.04


@pytest.fixture
def rigged_file(scene, tmp_path):
    characters.build(ANIMAL)
    with silence():
        bpy.ops.export_scene.gltf(filepath=str(tmp_path / "animal.glb"), export_yup=False)
    return tmp_path / "animal.glb"


def test_the_command_line_solves_it_too(rigged_file, tmp_path):
    scan = models.write_ply(tmp_path / "scan.ply", Surface(standing(1), ANIMAL.case.polygons))
    for name in ("out.glb", "out.ply"):
        assert cli("fit", rigged_file, scan, "-o", tmp_path / name) == 0
    assert [clip["name"] for clip in Gltf(tmp_path / "out.glb").tree["animations"]] == ["Scan Pose"]
    assert scoring.distances(scoring.read_scan(tmp_path / "out.ply").vertices, scoring.read_scan(scan)).mean() < 0.01


def test_a_take_with_its_poses_solved_keeps_its_skeleton(rigged_file, tmp_path):
    (folder := tmp_path / "take").mkdir()
    for number in range(3):
        models.write_ply(folder / f"{number}.ply", Surface(standing(0.7 + 0.15 * number), ANIMAL.case.polygons))
    words = "--sequence", "--solve-pose", "--animation", tmp_path / "take.glb", "--fps", 30
    assert cli("batch", rigged_file, folder, "-o", tmp_path / "out", *words) == 0
    tree = Gltf(tmp_path / "take.glb").tree
    times = {
        (*(entry := tree["accessors"][one["input"]])["min"], round(30 * entry["max"][0], 3))
        for one in tree["animations"][0]["samplers"]
    }
    assert tree["skins"] and times == {(0, 2)}
    body = next(mesh for mesh in load(tmp_path / "take.glb") if mesh.name == "Body")
    for number in range(3):
        bpy.context.scene.frame_set(number)
        assert scoring.distances(shown(body), scoring.read_scan(folder / f"{number}.ply")).mean() < 0.015


@pytest.fixture
def blinking(scene, tmp_path):
    """No model knows this face, so landmarks shut its lids."""
    source = scene.snugfit.source = scenes.add_object("Head", HEAD.vertices, HEAD.polygons)
    for number, offsets in enumerate(heads.keys().values()):
        add_key(source, f"Key {number}", HEAD.vertices + offsets)
    scan = heads.scan(blink=(1, 1))
    scene.snugfit.target = scenes.add_object("Scan", scan.vertices, scan.faces)
    shut, lids = heads.stranger(heads.head((1, 1)).vertices), HEAD.lids.ravel()
    (tmp_path / "lids.csv").write_text("\n".join(["vertex,x,y,z", *(",".join(map(str, [n, *shut[n]])) for n in lids)]))
    bpy.ops.snugfit.import_landmarks(filepath=str(tmp_path / "lids.csv"))
    return source


def opening(source):
    """As a share of the template's own, since a shut eye does not show how wide it opens."""
    skin = shown(source)
    return heads.lid_gap(HEAD, skin) / (best_similarity(HEAD.vertices, skin).scale * heads.lid_gap(HEAD, HEAD.vertices))


@pytest.mark.parametrize("settings", [{}, {"use_shapes": True, "shapes_for": "NEUTRAL"}, {"open_eyes": False}])
def test_shut_eyes_come_out_open_and_refine_leaves_them_so(scene, blinking, settings):
    bpy.ops.snugfit.fit(**settings)
    is_open = "open_eyes" not in settings
    assert (0.8 < opening(blinking) < 1.2) == is_open == bool(keys.off_the_scan(blinking))
    session = finish(begin_refining(blinking, scene.snugfit.target, *split({})))
    session.steering.set(stiffness=0.4)
    while not session.steering.settled:
        session.steering.step()
    session.keep()
    assert (0.8 < opening(blinking) < 1.2) == is_open == bool(keys.off_the_scan(blinking))


@pytest.mark.slow
@needs_shared
def test_lee_gets_open_eyes_and_a_neutral_keeps_his_lips(scene):
    (template, offsets), lee = benchmark_head.template(), scoring.read_scan(scoring.SHARED / benchmark_head.JUDGED[0])
    source = scenes.add_object("Head", template.vertices, template.faces)
    for name, key in offsets.items():
        add_key(source, name, template.vertices + key)
    scenes.add_object("Lee", lee.vertices, lee.faces)
    bpy.ops.snugfit.fit(source="Head", target="Lee", keep="LAST")
    plain = shown(source)
    bpy.ops.snugfit.fit(source="Head", target="Lee", keep="LAST", use_shapes=True, shapes_for="NEUTRAL")
    neutral, face = shown(source), benchmark_head.scorer().FACE
    assert min(map(benchmark_head.eye_opening, (plain, neutral))) > 0.7
    lips = np.flatnonzero(
        apart(template.vertices[face], template.vertices[benchmark_head.scorer().LIPS].mean((0, 1))) < 3
    )
    millimetre = best_similarity(template.vertices[face], plain[face]).scale / 10
    assert apart(neutral, plain)[lips].max() < millimetre
    weights = places.stored_report(source)["shape_weights"]
    assert {name for name, weight in weights.items() if weight > 0.1} == {"eyeBlink_L", "eyeBlink_R"}, json.dumps(
        weights
    )
