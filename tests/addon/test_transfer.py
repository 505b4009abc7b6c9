"""Transfer: the target's shape keys, vertex groups, UV maps and colours, as the source's own."""

from itertools import pairwise

import bpy
import numpy as np
import pytest

from blender_support import add_group, add_key, cli, fail_on_call, key_names, load, refused, snapshot
from snugfit.addon.data import belongings, reading
from snugfit.core.files.meshes import gltf_tree, read_mesh
from support import apart, needs_shared
from tools import benchmark_baking, benchmark_head, benchmark_posed, characters, heads, models, scenes, scoring
from tools.benchmark_baking import add_keys, keys_of


def weights(one, name):
    return reading.group_weights(one, one.data, name)


def opening(head, points):
    """How far the upper rims are from the lower ones' line, wherever along it."""
    upper, lower = points[head.lids]
    line = np.concatenate([np.linspace(a, b, 20) for eye in np.split(lower, 2) for a, b in pairwise(eye)])
    return apart(upper[:, None], line).min(axis=1).mean()


@pytest.fixture
def two_heads(scene):
    """Theirs has another face and another mesh, stands far off, and is turned and twice as large."""
    head, other = heads.head(), heads.head()
    source = scene.snugfit.source = scenes.add_object("Mine", head.vertices, head.polygons)
    shapes = [heads.stranger(other.vertices + one) for one in (0, *heads.keys().values())]
    faces, rest, *shapes = models.subdivided(models.Surface(other.vertices, other.polygons).faces, *shapes)
    target = scene.snugfit.target = scenes.add_object("Theirs", rest, faces)
    add_keys(target, {name: shape - rest for name, shape in zip(heads.keys(), shapes, strict=True)})
    target.location, target.rotation_euler, target.scale = (30, 4, 2), (1.3, 0.2, 0.4), (2, 2, 2)
    source.scale, source.rotation_euler.x = (0.5,) * 3, 1.5
    return head, source, target


def test_fit_transfer_and_clear_put_their_keys_on_my_own_shape(two_heads):
    head, source, target = two_heads
    target.data.shape_keys.key_blocks["jaw"].slider_min = -0.5
    bpy.ops.snugfit.fit()
    bpy.ops.snugfit.transfer(what={"SHAPE_KEYS"})
    bpy.ops.snugfit.clear()
    got, true = keys_of(source), heads.keys()
    assert got.keys() == true.keys() and np.allclose(reading.basis(source), head.vertices, atol=1e-6)
    assert source.data.shape_keys.key_blocks["jaw"].slider_min == -0.5
    errors, sizes = (
        np.array([apart(one[name], true[name]).sum() for name in true]) for one in (got, dict.fromkeys(true, 0))
    )
    assert errors.sum() < 0.2 * sizes.sum() and (errors < 0.6 * sizes).all()
    assert opening(head, head.vertices + got["wink left"] + got["wink right"]) < 0.12 * opening(head, head.vertices)
    upper, lower = (np.linalg.norm(got["jaw"][lip], axis=1) for lip in head.lips)
    assert np.median(upper) < 0.15 * np.median(lower)
    for part in "upper teeth", "lower teeth":
        own = head.parts[part]
        assert heads.bent(head.vertices[own], (head.vertices + got["jaw"])[own]) < 1e-3


def test_apply_carries_them_to_the_fit(two_heads):
    head, source, _ = two_heads
    bpy.ops.snugfit.fit()
    fitted = scenes.shown(source)
    bpy.ops.snugfit.transfer()
    assert np.allclose(scenes.shown(source), fitted, atol=1e-5)
    bpy.ops.snugfit.apply()
    rest, got = reading.basis(source), keys_of(source)
    assert opening(head, rest + got["wink left"] + got["wink right"]) < 0.12 * opening(head, rest)


def test_a_lip_that_lies_a_little_low_still_takes_only_its_own_weights(scene):
    head, jaw = heads.head(), np.linalg.norm(heads.keys()["jaw"], axis=1)
    source = scenes.add_object("Mine", head.vertices - (0, 0.025, 0), head.polygons)
    add_group(scenes.add_object("Theirs", head.vertices, head.polygons), "jaw", jaw / jaw.max())
    bpy.ops.snugfit.transfer(source="Mine", target="Theirs")
    upper, lower = weights(source, "jaw")[head.lips[:, 4:-4]]
    assert upper.max() < 0.02 and lower.min() > 0.3


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("renumbered", [True, False])
def test_the_production_heads_keys_still_work(renumbered):
    neutral, offsets = benchmark_baking.keys_from("cases/face-anywhere/target.ply", renumbered)
    got = benchmark_head.scored(neutral, offsets)
    assert {name: got[name] for name, limit in benchmark_head.LIMITS.items() if got[name] > limit} == {}


@needs_shared
def test_a_bodys_weights_stay_normalised_and_on_their_own_fingers(scene):
    template, skeleton, names = benchmark_posed.template()
    case, true = benchmark_posed.shared_case("crouching"), skeleton.weights / skeleton.weights.sum(axis=0)
    slid = 2.5 * scoring.thousandth(case.truth) * np.sin(case.truth / np.ptp(case.truth) * 30)[:, ::-1]  # Some 7 mm.
    faces, points, *own = models.subdivided(template.faces, case.truth, *true[:, :, None])
    source, target = (
        scenes.add_object("Mine", case.truth + slid, template.faces),
        scenes.add_object("Theirs", points, faces),
    )
    for name, one in zip(names, own, strict=True):
        add_group(target, name, one[:, 0])
    bpy.ops.snugfit.transfer(source="Mine", target="Theirs")
    got = belongings.weights_of(source).toarray().T
    assert got.sum(axis=0) == pytest.approx(1, abs=1e-4) and np.abs(got - true).sum(axis=0).mean() < 0.2
    fingers = {finger: [finger in name for name in names] for finger in benchmark_posed.FINGERS}
    for finger, bones in fingers.items():
        others = np.any([rows for name, rows in fingers.items() if name != finger], axis=0)
        assert got[others][:, true[bones].sum(axis=0) > 0.99].sum(axis=0).max() < 0.3


@pytest.fixture
def dressed(scene, case):
    """A source of triangles with no UVs, on a target of quads with six islands, a group and a colour."""
    directions, quads, uvs = models.quad_sphere(20)
    points, faces = models.scan_sphere(1500)
    source = scene.snugfit.source = scenes.add_object("Mine", models.head(points), faces)
    target = scene.snugfit.target = scenes.add_object("Theirs", models.head(directions), quads, uvs)
    scenes.paint(target, (directions + 1) / 2)
    add_group(target, "up", (directions[:, 2] + 1) / 2)
    add_key(target, "taller", models.head(directions) * (1, 1, 1.2))
    return source, target, points


def test_uvs_have_sharp_seams_and_colours_come_over(dressed):
    source, target, directions = dressed
    bpy.ops.snugfit.transfer()
    uvs = reading.array(source.data.uv_layers["UVMap"].uv, "vector", 2).reshape(-1, 3, 2)
    theirs = reading.array(target.data.uv_layers[0].uv, "vector", 2).reshape(6, -1, 2)
    inside = (uvs[:, None] >= theirs.min(axis=1)[:, None] - 1e-5) & (uvs[:, None] <= theirs.max(axis=1)[:, None] + 1e-5)
    assert inside.all(axis=(2, 3)).any(axis=1).all() and np.ptp(uvs, axis=1).max() < 0.06
    assert len(np.unique(uvs.reshape(-1, 2), axis=0)) < 1.3 * len(directions)  # So islands hold together.
    colours = reading.array(source.data.color_attributes.active_color.data, "color_srgb", 4)[:, :3]
    assert np.abs(colours - (directions + 1) / 2).max() < 0.03
    assert weights(source, "up") == pytest.approx((directions[:, 2] + 1) / 2, abs=0.02)


def test_colours_come_from_a_cloud(dressed, scene):
    source, _, directions = dressed
    points = models.scan_sphere(20_000, 1)[0]
    scenes.paint(scenes.add_object("Cloud", models.head(points)), (points + 1) / 2)
    bpy.ops.snugfit.transfer(target="Cloud")
    colours = reading.array(source.data.color_attributes[0].data, "color_srgb", 4)[:, :3]
    assert np.abs(colours - (directions + 1) / 2).max() < 0.04 and not source.data.uv_layers


def own_things(source):
    uvs, colours = source.data.uv_layers["UVMap"].uv, source.data.color_attributes["Color"].data
    values = (
        keys_of(source)["taller"],
        weights(source, "up"),
        reading.array(uvs, "vector", 2),
        reading.array(colours, "color", 4),
    )
    return [one.tobytes() for one in values]


@pytest.fixture
def with_its_own(dressed):
    source = dressed[0]
    add_key(source, "taller", reading.basis(source) * 1.01)
    add_group(source, "up", np.full(len(source.data.vertices), 0.25))
    source.data.uv_layers.new()
    scenes.paint(source, 0 * dressed[2])
    return source


def test_nothing_of_the_users_is_overwritten_unless_they_ask(with_its_own, capfd):
    before = own_things(source := with_its_own)
    bpy.ops.snugfit.transfer()
    assert own_things(source) == before and key_names(source) == ["Basis", "taller", "taller.001"]
    assert capfd.readouterr().out.count("use Overwrite") == 4 and source.data.uv_layers.active.name == "UVMap"
    bpy.ops.snugfit.transfer(overwrite=True)
    assert all(now != was for now, was in zip(own_things(source), before, strict=True)) and len(key_names(source)) == 3


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_failure_leaves_all_as_it_was(with_its_own, monkeypatch, overwrite):
    source = with_its_own
    before = snapshot(source), own_things(source), source.vertex_groups.keys()
    fail_on_call(monkeypatch, belongings, "add_colours", MemoryError)
    with pytest.raises(RuntimeError, match="memory"):
        bpy.ops.snugfit.transfer(overwrite=overwrite)
    assert (snapshot(source), own_things(source), source.vertex_groups.keys()) == before


def test_what_cannot_be_transferred_is_refused(dressed):
    source, target, _ = dressed
    target.vertex_groups.clear()
    with pytest.raises(RuntimeError, match="has no vertex group"):
        bpy.ops.snugfit.transfer(what={"VERTEX_GROUPS"})
    target.location.x = 5
    with pytest.raises(RuntimeError, match="Fit it first"):
        bpy.ops.snugfit.transfer()
    assert not key_names(source)


def test_a_rigged_and_posed_target_gives_its_weights(scene):
    character = characters.generated_character()
    rig, body = characters.build(character)
    rig.pose.bones[character.limb].rotation_quaternion = (0.97, 0.24, 0, 0)
    source = scenes.add_object("Mine", character.case.vertices, character.case.polygons)
    bpy.ops.snugfit.fit(source="Mine", target=body.name)
    bpy.ops.snugfit.transfer(source="Mine", target=body.name, what={"VERTEX_GROUPS"})
    assert np.abs(weights(source, character.limb) - weights(body, character.limb)).mean() < 0.01


def test_the_command_line_writes_what_each_format_holds(dressed, tmp_path, capfd):
    source, _, directions = dressed
    mine = models.write_obj(tmp_path / "mine.obj", reading.basis(source) / 2, reading.triangles(source.data))
    bpy.data.objects.remove(source)
    bpy.ops.wm.save_as_mainfile(filepath=str(theirs := tmp_path / "theirs.blend"), copy=True)
    assert cli("fit", mine, theirs, "-o", tmp_path / "a.glb", "--transfer", "--keep", "last") == 0
    assert "no room for the transferred vertex groups" in capfd.readouterr().err
    mesh = gltf_tree(tmp_path / "a.glb")["meshes"][0]
    assert (
        mesh["extras"]["targetNames"] == ["taller"]
        and {"TEXCOORD_0", "COLOR_0"} <= mesh["primitives"][0]["attributes"].keys()
    )
    (one,) = load(tmp_path / "a.glb")
    assert np.abs(np.linalg.norm(keys_of(one)["taller"], axis=1) - 0.2 * np.abs(scenes.shown(one)[:, 2])).max() < 0.02
    for suffix in "obj", "ply":
        assert cli("fit", mine, theirs, "-o", tmp_path / f"a.{suffix}", "--transfer", "uvs", "colors") == 0
        written = read_mesh(tmp_path / f"a.{suffix}", "source")
        assert 0 < np.ptp(written.per_corner["uv"].reshape(-1, 3, 2), axis=1).max() < 0.06
    assert np.abs(written.per_vertex["colour"] - (directions + 1) / 2).max() < 0.05
    assert "does not know bones" in refused(capfd, "fit", mine, theirs, "-o", tmp_path / "b.glb", "--transfer", "bones")
