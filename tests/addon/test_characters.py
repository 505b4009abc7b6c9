"""A rigged character comes along with its fit, and the fit sees through Mirror, Subdivision Surface and a pose."""

import json

import bpy
import numpy as np
import pytest

from blender_support import add_key, cli, fail_on_call, key_names, read_obj, snapshot
from snugfit.addon.cli.console import silence
from snugfit.addon.data import reading
from snugfit.addon.editing import keys, placing
from snugfit.addon.editing.geometry import geometry_of
from snugfit.addon.scene.character import changes
from snugfit.addon.scene.results import places
from snugfit.core import Surface
from snugfit.core.mesh.rotations import best_similarity
from support import apart
from tools import characters, models, scenes, scoring
from tools.benchmark_character import under_skin

PARTS = ("Body", "tights", "left_eye", "right_eye")


@pytest.fixture(scope="module")
def animal():
    return characters.generated_character()


def add_scan(character):
    """Turned, larger and far away. Returns the case as it then stands."""
    case = models.moved(character.case, 3, 2.0, 30.0)
    bpy.context.scene.snugfit.target = scenes.add_object("Scan", case.target.vertices, case.target.faces)
    bpy.context.scene.snugfit.source = bpy.data.objects["Body"]
    return case


def part(name):
    """glTF's importer may put a mesh under an Empty of its name."""
    return next(one for one in bpy.data.objects if one.type == "MESH" and one.name.startswith(name))


def shapes():
    return {name: scenes.shown(part(name)) for name in PARTS}


def joints(rig):
    bpy.context.view_layer.update()
    return {bone.name: np.array(rig.matrix_world @ bone.head) for bone in rig.pose.bones}


def swing(rig, name, angle=0.6):
    rig.pose.bones[name].rotation_quaternion = (np.cos(angle / 2), np.sin(angle / 2), 0, 0)


def assert_together(rig, surfaces, expected_joints, size):
    for name, place in joints(rig).items():
        assert apart(place, expected_joints[name]) < size / 1000
    for one in bpy.data.objects:
        if one.name in PARTS:
            assert scoring.distances(scenes.shown(one), surfaces[one.name]).max() < size / 200, one.name


@pytest.mark.parametrize(
    "shared",
    [False, pytest.param(True, marks=pytest.mark.skipif(not scoring.shared_names(), reason=scoring.NO_SHARED))],
)
def test_a_character_is_fitted_applied_posed_and_exported_whole(scene, animal, tmp_path, shared):
    character = characters.shared_character() if shared else animal
    rig, body = characters.build(character)
    case, connected = add_scan(character), [bone.use_connect for bone in rig.data.bones]
    unit = scoring.thousandth(case.truth)
    bpy.ops.snugfit.fit()
    fitted = shapes()
    assert not places.stored_report(body)["warnings"] and scoring.error(case, fitted["Body"]) < 10
    bpy.ops.snugfit.apply()
    assert all(apart(now, fitted[name]).max() < unit / 10 for name, now in shapes().items())
    assert connected == [bone.use_connect for bone in rig.data.bones]
    before = under_skin(character.parts["tights"], case.vertices, case.source.faces)
    assert under_skin(fitted["tights"], fitted["Body"], case.source.faces) <= before
    assert np.median(scoring.distances(fitted["tights"], case.target)) < 8 * unit
    for name in PARTS[2:]:
        rest, eye = character.parts[name], bpy.data.objects[name]
        assert apart(best_similarity(rest, fitted[name])(rest), fitted[name]).max() < unit / 50
        assert apart(joints(rig)[name], fitted[name].mean(axis=0)) < unit / 50
        assert apart(np.array(eye.matrix_world.translation), joints(rig)[name]) < unit / 50
    if shared:
        ends = best_similarity(character.case.truth, case.truth)(character.parts["true_ends"][:, 0])
        assert apart(np.array([joints(rig)[name] for name in character.parts["bones"]]), ends).mean() < 8 * unit

    swing(rig, character.limb)
    posed, posed_joints = shapes(), joints(rig)
    assert apart(posed["Body"], fitted["Body"]).max() > 50 * unit
    posed = {name: Surface(posed[name], reading.triangles(bpy.data.objects[name].data)) for name in PARTS}
    bpy.data.objects.remove(bpy.data.objects["Scan"])
    with silence():
        bpy.ops.export_scene.gltf(filepath=str(tmp_path / "a.glb"), export_rest_position_armature=False)
        bpy.ops.export_scene.fbx(filepath=str(tmp_path / "a.fbx"), add_leaf_bones=False, bake_anim=False)
    for importer, name in ((bpy.ops.import_scene.gltf, "a.glb"), (bpy.ops.import_scene.fbx, "a.fbx")):
        scenes.empty_scene()
        with silence():
            importer(filepath=str(tmp_path / name))
        assert set(PARTS) <= set(bpy.data.objects.keys())
        assert_together(bpy.data.objects["Rig"], posed, posed_joints, 1000 * unit)


def whole_state(rig):
    return np.concatenate(
        [*shapes().values(), *joints(rig).values(), geometry_of(rig).points(), geometry_of(rig).sizes()], axis=None
    )


@pytest.mark.parametrize("keyframed", [False, True])
def test_a_posed_rig_lies_on_the_scan_and_clear_puts_all_back(scene, animal, keyframed):
    rig, body = characters.build(animal)
    add_key(bpy.data.objects["tights"], "Puffed", 1.1 * animal.parts["tights"])
    swing(rig, "limb 0")
    if keyframed:
        rig.keyframe_insert("location")
        rig.keyframe_insert("rotation_euler")
        rig.pose.bones["limb 0"].keyframe_insert("rotation_quaternion")
    posed = scenes.shown(body)
    scan = scenes.add_object("Scan", 1.3 * models.turn(1).apply(posed * (1.1, 1, 1)) + 9, animal.case.polygons)
    scan.parent = rig
    before, untouched, goal = whole_state(rig), snapshot(body), scenes.shown(scan)
    for _ in range(2):
        bpy.ops.snugfit.fit(source="Body", target="Scan")
        scene.frame_set(scene.frame_current)
        assert scenes.shown(scan) == pytest.approx(goal, abs=1e-4) and apart(scenes.shown(body), goal).mean() < 0.03
        assert not places.stored_report(body)["warnings"]
    with placing.at_rest([rig]):
        rest = scenes.shown(body)
    assert apart(best_similarity(animal.case.vertices, rest)(animal.case.vertices), rest).max() < 0.2
    bpy.ops.snugfit.clear()
    assert whole_state(rig) == pytest.approx(before, abs=1e-5) and snapshot(body) == untouched


def test_what_is_left_or_shared_stays_and_a_failure_changes_nothing(scene, animal, monkeypatch):
    rig, body = characters.build(animal)
    twin = bpy.data.objects.new("Twin", bpy.data.objects["tights"].data)
    bpy.data.objects["left_eye"].snugfit.carry_as = "LEAVE"
    add_scan(animal)
    before, state = shapes(), whole_state(rig)
    fail_on_call(monkeypatch, keys, "_add_key", MemoryError(), call=3)
    with pytest.raises(RuntimeError, match="memory"):
        bpy.ops.snugfit.fit()
    assert whole_state(rig) == pytest.approx(state, abs=1e-5) and not changes.changed_by(body)
    bpy.ops.snugfit.fit()
    stayed = [name for name, now in shapes().items() if apart(now, before[name]).max() < 1e-3]
    assert stayed == ["tights", "left_eye"] and twin.data.users == 2
    assert '"tights" was not carried along, since it shares' in places.stored_report(body)["warnings"][0]
    bpy.ops.snugfit.fit(carry=False)
    assert [name for name, now in shapes().items() if apart(now, before[name]).max() > 1e-3] == ["Body"]


def test_hair_and_empties_follow_what_is_applied(source, target, case):
    bpy.context.view_layer.objects.active = source
    source.select_set(True)
    bpy.ops.object.curves_empty_hair_add()
    attached, loose = bpy.context.object, bpy.data.objects.new("Loose", bpy.data.hair_curves.new("Loose"))
    marker, root = bpy.data.objects.new("Marker", None), int(case.vertices[:, 2].argmax())
    for one in (loose, marker):
        bpy.context.scene.collection.objects.link(one)
        one.parent = source
    marker.location = case.vertices[root]
    for hair in (attached, loose):
        hair.data.add_curves([2])
        hair.data.attributes["position"].data.foreach_set("vector", np.outer([1, 1.2], case.vertices[root]).ravel())
    corner = next(one.index for one in source.data.loops if one.vertex_index == root)
    uvs = np.array([one.uv for one in source.data.uv_layers[0].data[corner // 4 * 4 :][:4]])
    on_surface = attached.data.attributes.get("surface_uv_coordinate")
    on_surface = on_surface or attached.data.attributes.new("surface_uv_coordinate", "FLOAT2", "CURVE")
    on_surface.data[0].vector = 0.999 * uvs[corner % 4] + 0.001 * uvs.mean(axis=0)

    def seen():
        shown = attached.evaluated_get(bpy.context.evaluated_depsgraph_get())
        return reading.transform(shown.matrix_world, reading.positions(shown.data))[0]

    target.location = (5, 0, 0)
    bpy.ops.snugfit.fit()
    assert seen() == pytest.approx(scenes.shown(source)[root], abs=1e-3)
    assert not json.loads(source.data.snugfit.report)["warnings"]
    assert reading.positions(loose.data)[0] == pytest.approx(scenes.shown(source)[root], abs=1e-4)
    assert reading.positions(attached.data)[0] == pytest.approx(case.vertices[root], abs=1e-4)  # Its nodes move it.
    bpy.context.scene.snugfit.scrub = 0.1
    bpy.ops.snugfit.apply()
    assert seen() == pytest.approx(scenes.shown(source)[root], abs=1e-3)
    for place in (*(reading.positions(hair.data)[0] for hair in (attached, loose)), marker.matrix_world.translation):
        assert np.array(place) == pytest.approx(scenes.shown(source)[root], abs=1e-4)


def add_half(subdivided):
    directions, quads, _ = models.quad_sphere(8 if subdivided else 16)
    kept, faces = np.unique(quads[(directions[quads, 0] > -1e-9).all(axis=1)], return_inverse=True)
    half = scenes.add_object("Half", models.head(directions[kept]), faces.reshape(-1, 4))
    half.modifiers.new("Mirror", "MIRROR")
    if subdivided:
        half.modifiers.new("Smooth", "SUBSURF").levels = 2
    return half, models.moved(models.make_case(after=lambda one: models.head(one) * (1.15, 1, 0.95)), 2, 3.0, 50.0)


@pytest.mark.parametrize("subdivided", [False, True])
def test_a_mirrored_half_is_fitted_whole_and_its_seam_stays_closed(scene, subdivided):
    half, case = add_half(subdivided)
    scenes.add_object("Scan", case.target.vertices, case.target.faces)
    before = scenes.shown(half)
    bpy.ops.snugfit.fit(source="Half", target="Scan")
    assert not places.stored_report(half)["warnings"]
    for _ in range(2):
        shown = scenes.shown(half)
        assert len(shown) == len(before) and scoring.distances(shown, case.target).mean() < 0.02
        assert apart(shown.mean(axis=0), case.truth.mean(axis=0)) < 0.1
        bpy.ops.snugfit.apply() if key_names(half) else None


def test_the_subdivided_surface_lies_on_the_scan_unless_that_is_switched_off(scene, case):
    coarse = models.make_case(cuts=8)
    source = scenes.add_object("Cage", coarse.vertices, coarse.polygons)
    source.modifiers.new("Smooth", "SUBSURF").levels = 2
    scenes.add_object("Scan", case.target.vertices, case.target.faces)
    gaps = []
    for subdivided in (True, False):
        bpy.ops.snugfit.fit(source="Cage", target="Scan", subdivided=subdivided)
        gaps.append(scoring.distances(scenes.shown(source), case.target).mean())
    assert gaps[0] < 0.6 * gaps[1]


def test_one_click_gives_a_shared_source_a_mesh_of_its_own(scene, source, target):
    scene.collection.objects.link(twin := bpy.data.objects.new("Twin", source.data))
    bpy.ops.snugfit.make_single_user()
    bpy.ops.snugfit.fit()
    assert key_names(source) and not key_names(twin)


@pytest.mark.parametrize(("given", "wanted"), [("glb", "glb"), ("fbx", "fbx"), ("blend", "glb"), ("glb", "blend")])
def test_a_rigged_file_comes_out_rigged_and_fitted(scene, animal, tmp_path, given, wanted):
    _, body = characters.build(animal)
    add_key(body, "Fat", 1.1 * animal.case.vertices)
    with silence():
        writers = {
            "glb": bpy.ops.export_scene.gltf,
            "fbx": bpy.ops.export_scene.fbx,
            "blend": bpy.ops.wm.save_as_mainfile,
        }
        writers[given](filepath=str(source := tmp_path / f"source.{given}"))
    case = models.moved(animal.case, 3, 2.0, 30.0)
    assert (
        cli("fit", source, models.write_ply(tmp_path / "scan.ply", case.target), "-o", tmp_path / f"out.{wanted}") == 0
    )
    scenes.empty_scene()
    with silence():
        readers = {"glb": bpy.ops.import_scene.gltf, "fbx": bpy.ops.import_scene.fbx, "blend": bpy.ops.wm.open_mainfile}
        readers[wanted](filepath=str(tmp_path / f"out.{wanted}"))
    upright = np.eye(3) if wanted == "blend" else np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])
    scan, rig = Surface(case.target.vertices @ upright, case.target.faces), bpy.data.objects["Rig"]
    for name, shape in shapes().items():
        assert scoring.distances(shape, scan).mean() < (0.01 if name == "Body" else 0.15), name
    assert apart(joints(rig)["left_eye"], shapes()["left_eye"].mean(axis=0)) < 0.01
    assert "Fat" in key_names(part("Body"))
    still = shapes()["Body"]
    swing(rig, "limb 0")
    assert 0.02 < (apart(shapes()["Body"], still) > 0.05).mean() < 0.2


@pytest.mark.parametrize("wanted", ["obj", "glb"])
def test_a_mirrored_half_is_written_whole(scene, tmp_path, wanted):
    half, case = add_half(False)
    add_key(half, "Long", reading.basis(half) * (1, 1, 1.2))
    count = len(scenes.shown(half))
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "half.blend"), copy=True)
    scan, out = models.write_ply(tmp_path / "scan.ply", case.target), tmp_path / f"out.{wanted}"
    assert cli("fit", tmp_path / "half.blend", scan, "-o", out) == 0
    if wanted == "glb":
        assert cli("fit", out, scan, "-o", tmp_path / "out.obj", "--align-only", "--no-search") == 0
    vertices = read_obj(tmp_path / "out.obj")[0]
    assert len(np.unique(vertices, axis=0)) == count and scoring.distances(vertices, case.target).mean() < 0.02
