import json
import subprocess
import sys

import bpy
import numpy as np
import pytest
from mathutils import Euler, Matrix

import snugfit
from blender_support import add_group, add_key, fail_on_call, key_names, posix_only, snapshot
from snugfit.addon import memory, problems
from snugfit.addon.data import animation, reading
from snugfit.addon.editing import keys
from snugfit.addon.jobs import last_pair, progress
from snugfit.addon.jobs.progress import finish
from snugfit.addon.jobs.single import fit_object
from snugfit.addon.options import FIELDS, Options
from snugfit.core import InputError, Settings
from snugfit.core.fitting import schedule
from snugfit.core.registration.prepare import source as sources
from snugfit.core.registration.prepare import target as targets
from support import apart
from tools import scenes, scoring
from tools.scenes import shown


def report(source):
    return json.loads(source.data.snugfit.report)


def test_selected_is_fitted_to_active_and_plays_as_an_animation(scene, source, target, case, clean):
    scene.snugfit.source = scene.snugfit.target = None
    source.select_set(True)
    bpy.context.view_layer.objects.active = target
    add_group(source, "Jaw", case.vertices[:, 2] < 0)
    uvs = reading.array(source.data.uv_layers[0].data, "uv", 2)
    assert bpy.ops.snugfit.fit() == {"FINISHED"}

    assert apart(shown(source), clean.positions).mean() < 0.002
    assert len(key_names(source)) == 1 + report(source)["iterations"]
    assert [list(face.vertices) for face in source.data.polygons] == case.polygons.tolist()
    assert np.array_equal(reading.array(source.data.uv_layers[0].data, "uv", 2), uvs)
    assert np.array_equal(reading.group_weights(source, source.data, "Jaw"), case.vertices[:, 2] < 0)
    for frame, key in enumerate(source.data.shape_keys.key_blocks, scene.frame_start):
        scene.frame_set(frame)
        assert shown(source) == pytest.approx(reading.array(key.points, "co"), abs=1e-5)
    scene.frame_set(scene.frame_start)
    assert shown(source) == pytest.approx(case.vertices, abs=1e-6)
    scene.snugfit.scrub = 1
    assert scene.frame_current == scene.frame_start + report(source)["iterations"]


def test_keep_and_refit_replace_only_snugfits_keys(scene, source, target, case):
    smile = add_key(source, 'Smile "big" [1]', case.vertices * 1.01)
    smile.keyframe_insert("value", frame=1)
    add_key(source, "Snugfit 005", case.vertices)
    bpy.ops.snugfit.fit(keep="NTH", nth=5)
    count = report(source)["iterations"]
    assert len(key_names(source)) == 3 + -(-count // 5)
    bpy.ops.snugfit.fit(keep="LAST")
    assert key_names(source) == ["Basis", 'Smile "big" [1]', "Snugfit 005", f"Snugfit {count:03}"]
    assert len(animation.curves(source.data.shape_keys)) == 2
    assert np.median(scoring.distances(shown(source), case.target)) < 0.003


def test_every_setting_is_an_argument_with_a_tooltip_and_the_panel_fills_in_the_rest(scene, source, target):
    arguments = bpy.ops.snugfit.fit.get_rna_type().properties
    assert all(arguments[name].description for name in FIELDS)
    scene.snugfit.method, scene.snugfit.iterations = "RIGID", 9
    bpy.ops.snugfit.fit(iterations=2)
    assert [entry["stage"] for entry in report(source)["history"]] == ["align", "rigid", "rigid"]
    with pytest.raises(RuntimeError, match="from 0 to 1"):
        bpy.ops.snugfit.fit(stiffness=3)


@pytest.mark.parametrize("scale", [(2, 0.5, 1.3), (-1, 1, 1)])
def test_transforms_and_parents(scene, source, target, as_good, scale):
    parent = bpy.data.objects.new("Parent", None)
    scene.collection.objects.link(parent)
    parent.location = (1, 2, 3)
    matrix = Matrix.LocRotScale((4, 0, -2), Euler((0.3, 1, 2)), scale)
    for one in (source, target):
        one.data.transform((Matrix.Translation(parent.location) @ matrix).inverted())
        one.parent, one.matrix_basis = parent, matrix  # And no update, so matrix_world is stale.
    bpy.ops.snugfit.fit()
    as_good(shown(source))


def test_the_target_is_what_the_user_sees(scene, source, target, case, as_good):
    target.data.transform(Matrix.Translation((0, 0, -5)))
    lift = target.modifiers.new("Lift", "DISPLACE")
    lift.direction, lift.mid_level, lift.strength = "Z", 0, 5
    target.hide_set(True)
    bpy.ops.snugfit.fit()
    as_good(shown(source))


@pytest.mark.parametrize("kind", ["SUBSURF", "MIRROR", "MULTIRES", "ARMATURE"])
def test_the_sources_modifiers_are_not_baked_in(scene, source, target, case, as_good, kind):
    modifier = source.modifiers.new("Modifier", kind)
    if kind == "ARMATURE":
        bpy.ops.object.armature_add()
        modifier.object = bpy.context.object
        modifier.object.pose.bones[0].location.x = 1
        add_group(source, "Bone", np.ones(len(case.vertices)))
    bpy.ops.snugfit.fit()
    assert bool(report(source)["warnings"]) == (kind in ("MIRROR", "MULTIRES"))  # That mirror has no half to mirror.
    assert len(source.modifiers) == 1
    if kind != "ARMATURE":  # The fit is made in the pose.
        source.modifiers.clear()
    as_good(shown(source))


def test_the_users_key_in_use_is_not_applied_twice_and_a_pin_is_lifted(source, target, case, as_good):
    add_key(source, "Wide", case.vertices * (1.1, 1, 1), 0.7)
    source.show_only_shape_key = True
    before = snapshot(source)
    bpy.ops.snugfit.fit()
    as_good(shown(source))
    bpy.ops.snugfit.clear()
    assert snapshot(source) == before


def test_an_action_shared_with_another_mesh_is_left_alone(scene, source, target, case):
    add_key(source, "Smile", case.vertices).keyframe_insert("value", frame=1)
    twin = source.copy()
    twin.data = source.data.copy()
    twin.data.shape_keys.animation_data.action = source.data.shape_keys.animation_data.action
    bpy.ops.snugfit.fit()
    assert len(animation.curves(twin.data.shape_keys)) == 1
    assert len(animation.curves(source.data.shape_keys)) == len(key_names(source)) - 1


def geometry_nodes(one, build):
    tree = bpy.data.node_groups.new("Nodes", "GeometryNodeTree")
    for way in ("INPUT", "OUTPUT"):
        tree.interface.new_socket("Geometry", in_out=way, socket_type="NodeSocketGeometry")
    node = tree.nodes.new(build)
    tree.links.new(tree.nodes.new("NodeGroupInput").outputs[0], node.inputs[0])
    tree.links.new(node.outputs[0], tree.nodes.new("NodeGroupOutput").inputs[0])
    one.modifiers.new("Nodes", "NODES").node_group = tree


@pytest.mark.parametrize("node", ["GeometryNodeGeometryToInstance", "GeometryNodeMeshToPoints"])
def test_instances_and_point_clouds_as_the_target(source, target, as_good, node):
    geometry_nodes(target, node)
    bpy.ops.snugfit.fit()
    as_good(shown(source))


def test_curves_and_text_as_the_target(scene, source):
    bpy.ops.curve.primitive_bezier_circle_add()
    ring = bpy.context.object
    ring.data.bevel_depth = 0.3
    bpy.ops.mesh.primitive_torus_add(major_radius=1.1, minor_radius=0.25)
    torus = bpy.context.object
    bpy.ops.snugfit.fit(source=torus.name, target=ring.name)
    x, y, z = shown(torus).T
    assert np.hypot(np.hypot(x, y) - 1, z) == pytest.approx(0.3, abs=0.02)
    bpy.ops.object.text_add()
    text = bpy.context.object
    assert len(reading.read_target([text]).faces) == len(text.to_mesh().loop_triangles) > 0


def linked(source, tmp_path):
    bpy.data.libraries.write(str(tmp_path / "library.blend"), {source.data})
    with bpy.data.libraries.load(str(tmp_path / "library.blend"), link=True) as (offered, taken):
        taken.meshes = offered.meshes
    source.data = taken.meshes[0]


def in_mode(source, mode):
    bpy.context.view_layer.objects.active = source
    bpy.ops.object.mode_set(mode=mode)


@pytest.mark.parametrize(
    ("trap", "words"),
    [
        (lambda source, _: source.copy(), "Make Single User"),
        (linked, "Make Local"),
        (
            lambda source, path: (linked(source, path), setattr(source, "data", source.data.override_create())),
            "Make Local",
        ),
        (lambda source, _: setattr(source.shape_key_add().id_data, "use_relative", False), "Relative"),
        (lambda source, _: (in_mode(source, "EDIT"), bpy.ops.mesh.select_all(action="DESELECT")), "Too little"),
        (lambda source, _: in_mode(source, "SCULPT"), "Object Mode"),
        (lambda source, _: setattr(bpy.context.scene.snugfit, "target", source), "also the target"),
        (lambda *_: bpy.context.scene.collection.objects.unlink(bpy.data.objects["Scan"]), "no longer in the scene"),
        (lambda source, _: setattr(source, "scale", (1, 0, 1)), "scaled to zero"),
        (lambda *_: setattr(bpy.context.scene.snugfit, "pin_group", "Gone"), 'no vertex group "Gone"'),
        (lambda *_: bpy.context.scene.snugfit.target.data.clear_geometry(), "no surface"),
    ],
)
def test_traps_are_refused_with_a_remedy(source, target, tmp_path, trap, words):
    trap(source, tmp_path)
    before = key_names(source)
    with pytest.raises(RuntimeError, match=words):
        bpy.ops.snugfit.fit()
    assert key_names(source) == before


def test_vertex_groups_become_regions(source, target, case):
    add_group(source, "Top", case.vertices[:, 2] > 0.7)
    add_group(target, "Stand", case.target.vertices[:, 2] < -0.5)
    target.data.vertices.foreach_set(
        "co", (case.target.vertices * np.where(case.target.vertices[:, 2:] < -0.6, 1.1, 1)).ravel()
    )
    bpy.ops.snugfit.fit(pin_group="Top", ignore_group="Stand")
    top, bottom = case.vertices[:, 2] > 0.7, case.vertices[:, 2] < -0.8
    assert shown(source)[top] == pytest.approx(case.vertices[top], abs=1e-6)
    assert apart(shown(source), case.truth)[bottom].mean() < 0.07


@pytest.mark.parametrize("failure", [MemoryError, KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize(
    ("owner", "name", "call", "refit"),
    [
        (reading, "read_target", 1, False),
        (schedule, "relax_folds", 1, True),
        (keys, "_add_key", 3, False),
        (animation, "animate", 3, False),
        (keys, "_add_attribute", 2, True),
    ],
)
def test_a_failure_at_any_stage_loses_nothing(scene, source, target, monkeypatch, failure, owner, name, call, refit):
    if refit:
        bpy.ops.snugfit.fit(align_only=True)
    before, frame = snapshot(source), scene.frame_current
    fail_on_call(monkeypatch, owner, name, failure, call)
    with pytest.raises(
        RuntimeError, match={MemoryError: "not enough memory", KeyboardInterrupt: "Interrupted"}.get(failure, "Zero")
    ):
        bpy.ops.snugfit.fit()
    assert snapshot(source) == before and scene.frame_current == frame


@pytest.mark.parametrize(
    ("meddle", "words"),
    [
        (lambda source: bpy.data.objects.remove(source), "left the scene"),
        (lambda source: scenes.empty_scene(), "left the scene"),
        (lambda source: source.data.vertices.add(1), "was changed"),
        (lambda source: setattr(source, "matrix_world", Matrix.Translation((1, 0, 0))), "was changed"),
    ],
)
def test_meddling_during_a_fit(source, target, meddle, words):
    before = snapshot(source)
    job = fit_object(source, target, Settings(), Options())
    for _ in range(10):
        next(job)
    assert snapshot(source) == before  # So a save, an Undo or Esc at this moment finds nothing of ours.
    meddle(source)
    with pytest.raises(InputError, match=words):
        finish(job)


def test_a_second_fit_reuses_what_has_not_changed(source, target, monkeypatch):
    last_pair.forget()
    prepared = []
    for module in (sources, targets):
        monkeypatch.setattr(
            module, "clean", lambda *parts, clean=module.clean: prepared.append(parts[1]) or clean(*parts)
        )
    for changed, expected in ((None, ["source", "target"]), (None, []), (target, ["target"]), (source, ["source"])):
        if changed:
            (changed.data.shape_keys.reference_key.points if changed == source else changed.data.vertices)[
                3
            ].co.x += 1e-3
            changed.data.update()
        bpy.ops.snugfit.fit(stiffness=0.4 + 0.1 * len(prepared), keep="LAST")
        assert prepared == expected
        prepared.clear()


def test_keys_that_would_not_fit_in_memory_are_refused_at_once(source, target, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 3e7)
    with pytest.raises(RuntimeError, match="Keep fewer"):
        bpy.ops.snugfit.fit(method="ARAP", iterations=1000)


def test_a_fit_that_runs_longer_than_usual_stops_before_its_keys_fill_memory(source, target, monkeypatch):
    before = snapshot(source)
    monkeypatch.setattr(progress, "USUAL_ITERATIONS", 1)
    monkeypatch.setattr(memory, "KEY_BYTES", 10_000)
    monkeypatch.setattr(memory, "available", lambda: 1e8)
    with pytest.raises(RuntimeError, match=r"its 7 shape keys.*Keep fewer"):
        bpy.ops.snugfit.fit()
    assert snapshot(source) == before


def test_a_broken_scipy_gives_a_message(source, target, monkeypatch):
    fail_on_call(monkeypatch, problems, "import_module", ImportError("DLL load failed"))
    problems.scipy_problem.cache_clear()
    try:
        with pytest.raises(RuntimeError, match="SciPy does not load"):
            bpy.ops.snugfit.fit()
    finally:
        problems.scipy_problem.cache_clear()


def test_the_add_on_loads_without_scipy():
    code = """
import sys
sys.modules["scipy"] = None
import snugfit
snugfit.register()
from snugfit.addon.problems import scipy_problem
print(scipy_problem())
snugfit.unregister()
"""
    assert (
        b"SciPy does not load"
        in subprocess.run([sys.executable, "-P", "-c", code], check=True, capture_output=True).stdout
    )


@posix_only
def test_a_cap_on_memory_is_seen():
    code = """
import resource
from snugfit.addon.memory import check_memory
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
check_memory(179_000, 24_000, 32)
print("enough")
check_memory(179_000, 24_000, 1000)
"""
    done = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True, timeout=120)
    assert done.stdout == "enough\n" and "Keep fewer shape keys" in done.stderr


def test_disabling_leaves_nothing_behind_and_enabling_works_again(source, target):
    def handlers():
        return sum(
            len(getattr(bpy.app.handlers, name)) for name in dir(bpy.app.handlers) if name.endswith(("_pre", "_post"))
        )

    enabled = handlers()
    snugfit.unregister()
    try:
        assert (
            handlers() == enabled - 2
            and not hasattr(bpy.types.Scene, "snugfit")
            and not hasattr(bpy.types, "SNUGFIT_PT_main")
        )
    finally:
        snugfit.register()
    assert handlers() == enabled and bpy.ops.snugfit.fit(align_only=True) == {"FINISHED"}
