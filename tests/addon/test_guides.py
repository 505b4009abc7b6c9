"""Curves, shape keys and colour, in scenes and on the command line."""

import csv
import json

import bpy
import numpy as np
import pytest
from mathutils import Vector
from PIL import Image

from blender_support import add_key, cli, key_names, load, read_obj, refused, snapshot
from snugfit.addon.data import animation, look, reading
from snugfit.addon.data.parts import Part
from snugfit.addon.jobs.progress import finish
from snugfit.addon.jobs.refine import begin_refining
from snugfit.addon.options import split
from snugfit.addon.scene.guides import curves
from snugfit.addon.scene.guides.tracer import Tracer
from snugfit.addon.ui.figures import report_of
from snugfit.core import fit
from snugfit.core.files.curve_csv import CurveRows, read_curves, write_curves
from snugfit.core.files.mesh_file import MeshFile
from snugfit.core.files.writing import write_mesh
from support import apart, grid
from tools import models, scenes


@pytest.fixture(scope="module")
def talk():
    return models.Talk()


@pytest.fixture(scope="module")
def unguided(talk):
    """How far each vertex is from its place after a plain fit."""
    return apart(fit(talk.case.source, talk.case.target).positions, talk.case.truth)


@pytest.fixture
def pair(scene, talk):
    """The scan is turned, scaled and far away, under a parent."""
    source = scene.snugfit.source = scenes.add_object("Source", talk.case.vertices, talk.case.polygons, talk.uvs)
    scan = scene.snugfit.target = scenes.add_object("Scan", talk.case.target.vertices, talk.case.target.faces)
    scan.parent = bpy.data.objects.new("Stand", None)
    scene.collection.objects.link(scan.parent)
    scan.parent.location, scan.rotation_euler, scan.scale = (30, 5, 2), (0.3, 0, 1.5), (2, 2, 2)
    bpy.context.view_layer.update()
    return source, scan


def misses(talk, source, scan):
    return apart(reading.to_local(scan, scenes.shown(source)), talk.case.truth)


def curve_file(talk, path):
    write_curves(path, [CurveRows("lip", talk.path, list(map(tuple, talk.case.truth[talk.path][::-1])))])
    return str(path)


def save_image(path, pixels):
    Image.fromarray((255 * np.clip(pixels, 0, 1)).astype(np.uint8)).save(path)
    return path


def dress(one, path):
    material = bpy.data.materials.new("Skin")
    if material.node_tree is None:
        material.use_nodes = True
    nodes, links = material.node_tree.nodes, material.node_tree.links
    image, tint = nodes.new("ShaderNodeTexImage"), nodes.new("ShaderNodeHueSaturation")
    image.image = bpy.data.images.load(str(path))
    links.new(image.outputs[0], tint.inputs["Color"])
    links.new(tint.outputs[0], nodes["Principled BSDF"].inputs["Base Color"])
    one.data.materials.append(material)
    return image


def test_imported_curves_guide_a_fit_and_go_out_as_they_came(talk, unguided, pair, tmp_path):
    source, scan = pair
    bpy.ops.snugfit.import_curves(filepath=curve_file(talk, tmp_path / "in.csv"))
    bpy.ops.snugfit.fit()
    assert misses(talk, *pair)[talk.path].mean() < 0.3 * unguided[talk.path].mean()
    bpy.ops.snugfit.export_curves(filepath=str(tmp_path / "out.csv"))
    (before,), (after,) = (read_curves(tmp_path / name, 10**5) for name in ("in.csv", "out.csv"))
    assert (after.name, after.path) == ("lip", before.path) and np.allclose(after.line, before.line, atol=1e-5)
    bpy.ops.snugfit.clear()
    refining = finish(begin_refining(source, scan, *split({})))
    steered = apart(reading.to_local(scan, refining.steering.positions), talk.case.truth)
    assert steered[talk.path].mean() < 0.3 * unguided[talk.path].mean()


def test_curves_belong_to_their_target_and_can_be_reused(talk, pair, scene, tmp_path):
    source, scan = pair
    bpy.ops.snugfit.import_curves(filepath=curve_file(talk, tmp_path / "in.csv"))
    scene.snugfit.target = other = scenes.add_object("Other", talk.case.target.vertices, talk.case.target.faces)
    assert curves.read_stored(source, other) == []
    bpy.ops.snugfit.reuse_curves()
    before = snapshot(source)
    with pytest.raises(RuntimeError, match='"lip" has no line'):
        bpy.ops.snugfit.fit()
    assert snapshot(source) == before
    bpy.ops.snugfit.remove_curve()
    assert [one.name for one in curves.read_stored(source, scan)] == ["lip"] and len(source.snugfit.curves) == 1


def test_an_edit_that_breaks_a_curve_is_named(talk, pair, tmp_path):
    bpy.ops.snugfit.import_curves(filepath=curve_file(talk, tmp_path / "in.csv"))
    pair[0].data.vertices.add(1)
    pair[0].data.vertices[talk.path[1]].co.z += 0.01
    with pytest.raises(RuntimeError, match='curve "lip" no longer holds'):
        bpy.ops.snugfit.fit()


def test_selected_edges_become_curves(talk, pair):
    source = bpy.context.view_layer.objects.active = pair[0]
    with pytest.raises(RuntimeError, match="selected edges"):
        bpy.ops.snugfit.curves_from_edges()
    for items in (source.data.vertices, source.data.edges, source.data.polygons):
        items.foreach_set("select", [False] * len(items))
    for vertex in talk.path:
        source.data.vertices[vertex].select = True
    for edge in source.data.edges:
        edge.select = set(edge.vertices) <= set(talk.path)
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.snugfit.curves_from_edges()
    assert [point.corners[0] for point in source.snugfit.curves[0].path] in (talk.path, talk.path[::-1])


def test_clicks_draw_mirror_share_and_edit_curves(scene):
    vertices, quads = grid(8)
    source, scan = scenes.add_object("Source", vertices, quads), scenes.add_object("Scan", vertices - (0, 0, 1), quads)
    bpy.context.view_layer.update()
    tracer, down = Tracer(source, scan), Vector((0, 0, -1))

    def click(*places):
        assert all(tracer.add(Vector((x, y, 5)), down) for x, y in places)

    click((0.26, 0.51), (0.99, 0.49), (0.99, 0.99))
    assert tracer.take_back() and tracer.confirm(True) and tracer.side == "on_target" and not tracer.confirm(True)
    click((0.2, 0.4), (0.9, 0.4))
    assert tracer.confirm(True) and tracer.in_hand.name == "Curve 1 mirrored"
    assert tracer.share_line(tracer.curves[0], True) and tracer.in_hand is None
    tracer.move_point(tracer.curves[0], 1, Vector((0.8, 0.3, 5)), down)
    click((0.01, 0.01))
    tracer.tidy()
    one, other = curves.read_stored(source, scan)
    assert (one.vertices.tolist(), other.vertices.tolist()) == ([59, 60, 61, 62], [57, 56, 55, 54])
    assert np.allclose([one.line, other.line], [(0.2, 0.4, -1), (0.8, 0.3, -1)], atol=1e-5)


def test_a_texture_is_matched_to_vertex_colours(talk, unguided, pair, tmp_path):
    source, scan = pair
    with pytest.raises(RuntimeError, match="needs color on both"):
        bpy.ops.snugfit.fit(match_color=True)
    dress(source, save_image(tmp_path / "skin.png", talk.texture))
    scenes.paint(scan, talk.scan_colours)
    bpy.ops.snugfit.fit(match_color=True)
    assert misses(talk, *pair).mean() < 0.4 * unguided.mean() and not report_of(source)["warnings"]


@pytest.mark.slow
def test_a_template_takes_its_colour_from_the_neutral_scan_by_bake(talk, unguided, pair, scene):
    (source, scan), still = pair, models.Talk(0.0)
    neutral = scenes.add_object("Neutral", still.case.target.vertices, still.case.target.faces)
    scenes.paint(neutral, models.freckles(still.scan))
    scenes.paint(scan, talk.scan_colours)
    bpy.ops.snugfit.fit(target="Neutral")
    bpy.ops.snugfit.bake(target="Neutral", bake_size=256)
    bpy.ops.snugfit.apply()
    bpy.data.collections.new("Scans").objects.link(scan)
    bpy.ops.snugfit.blendshapes(collection="Scans", match_color=True, remove_motion=False)
    source.data.shape_keys.key_blocks["Scan"].value = 1
    assert misses(talk, *pair).mean() < 0.5 * unguided.mean()


def test_tiles_frames_and_mapping_nodes_give_the_pixels_that_are_shown(scene, tmp_path):
    vertices, quads = grid(2)
    sheet = scenes.add_object("Sheet", vertices, quads, ((vertices[quads, :2] + 1) * (1, 0.5)))
    for number in (1001, 1002):
        save_image(tmp_path / f"skin.{number}.png", np.full((4, 4, 3), (number - 1000) / 5))
    node = dress(sheet, tmp_path / "skin.1001.png")
    node.image.source, node.image_user.frame_duration, node.image_user.frame_offset = "SEQUENCE", 2, 1000
    scene.frame_set(2)
    assert look.look_of(Part.of(sheet)).images[0].mean() == pytest.approx(0.4, abs=0.01)
    node.image.source = "TILED"
    node.image.reload()
    found = look.look_of(Part.of(sheet))
    assert [round(float(image.mean()), 1) for image in found.images] == [0.2, 0.4] and len(bpy.data.images) == 1
    assert np.array_equal(found.uvs[:, 0, 2], found.uvs[..., 0].mean(axis=1) > 1)
    tree = node.id_data
    mapping = tree.nodes.new("ShaderNodeMapping")
    mapping.inputs["Scale"].default_value = 0.5, 1, 1
    tree.links.new(tree.nodes.new("ShaderNodeUVMap").outputs[0], mapping.inputs[0])
    tree.links.new(mapping.outputs[0], node.inputs["Vector"])
    assert np.allclose(look.look_of(Part.of(sheet)).uvs[..., :2], found.uvs[..., :2] * (0.5, 1))


def test_a_missing_texture_is_named(talk, pair, tmp_path):
    dress(pair[0], save_image(tmp_path / "skin.png", talk.texture)).image.filepath = str(tmp_path / "gone.png")
    with pytest.raises(RuntimeError, match=r"gone\.png"):
        bpy.ops.snugfit.fit(match_color=True)


@pytest.fixture
def rigged(scene):
    """A head with three keys, one of them half on, and a turned scan whose jaw is open."""
    case, shapes = models.expressive(jaw=0.8, brow=0.3)
    source = scene.snugfit.source = scenes.add_object("Source", case.vertices, case.polygons)
    for name, offsets in shapes.items():
        add_key(source, name, case.vertices + offsets, 0.5 * (name == "cheek"))
    scan = scene.snugfit.target = scenes.add_object("Scan", case.target.vertices, case.target.faces)
    source.scale, scan.location, scan.rotation_euler = (0.5, 0.5, 0.5), (9, 0, 0), (0, 0, 1.2)
    bpy.context.view_layer.update()
    return source, scan, case


SOLVED = pytest.approx({"jaw": 0.8, "brow": 0.3, "cheek": 0}, abs=0.07)


def values(source):
    return {key.name: key.value for key in source.data.shape_keys.key_blocks[1:4]}


def test_shape_keys_guide_a_fit_and_keep_their_values(rigged):
    source, scan, case = rigged
    bpy.ops.snugfit.fit(use_shapes=True)
    assert report_of(source)["shape_weights"] == SOLVED and values(source) == {"jaw": 0, "brow": 0, "cheek": 0.5}
    assert apart(reading.to_local(scan, scenes.shown(source)), case.truth).mean() < 0.008


def test_only_the_sliders_are_set_and_within_their_ranges(rigged):
    source = rigged[0]
    bpy.ops.snugfit.fit(use_shapes=True, shapes_for="SLIDERS")
    assert values(source) == SOLVED and len(key_names(source)) == 4 and report_of(source)["shape_weights"] == SOLVED
    source.data.shape_keys.key_blocks["jaw"].slider_max = 0.4
    source.data.shape_keys.key_blocks["brow"].driver_add("value")
    bpy.ops.snugfit.fit(use_shapes=True, shapes_for="SLIDERS")
    weights = report_of(source)["shape_weights"]
    assert weights.keys() == {"jaw", "cheek"} and weights["jaw"] == pytest.approx(0.4)


def test_the_expression_is_taken_out_again(rigged):
    source, scan, case = rigged
    source.data.shape_keys.key_blocks["cheek"].value = 0
    bpy.ops.snugfit.fit(use_shapes=True, shapes_for="NEUTRAL", keep="LAST")
    bpy.ops.snugfit.apply()
    assert apart(reading.to_local(scan, scenes.shown(source)), case.vertices).mean() < 0.008
    source.data.shape_keys.key_blocks["jaw"].value, source.data.shape_keys.key_blocks["brow"].value = 0.8, 0.3
    assert apart(reading.to_local(scan, scenes.shown(source)), case.truth).mean() < 0.008


@pytest.fixture
def performance(rigged):
    """The scan's jaw closes over frames 1 to 5. The user has keyframed the source's too."""
    source, scan, _ = rigged
    animation.animate(add_key(scan, "closed", models.expressive(brow=0.3)[0].target.vertices), {1: 0, 5: 1})
    animation.animate(source.data.shape_keys.key_blocks["jaw"], {1: 0, 3: 1, 50: 0.25})
    return rigged


def test_a_performance_keyframes_the_sliders_and_the_users_action_is_kept(performance, scene):
    source = performance[0]
    theirs = source.data.shape_keys.animation_data.action
    bpy.ops.snugfit.track(use_shapes=True, shapes_for="SLIDERS", frame_start=1, frame_end=5)
    for frame, jaw in ((1, 0.8), (3, 0.4), (5, 0), (50, 0.25)):
        scene.frame_set(frame)
        assert values(source) == pytest.approx({"jaw": jaw, "brow": 0.3, "cheek": 0}, abs=0.08)
    assert (
        len(key_names(source)) == 4 and theirs.use_fake_user and theirs != source.data.shape_keys.animation_data.action
    )


def test_a_tracked_source_lies_on_the_scan_while_its_own_keys_move(performance, scene):
    source, scan, _ = performance
    bpy.ops.snugfit.track(use_shapes=True, frame_start=1, frame_end=3)
    scene.frame_set(3)
    truth = models.expressive(jaw=0.4, brow=0.3)[0].truth
    assert apart(reading.to_local(scan, scenes.shown(source)), truth).mean() < 0.01


def test_use_shapes_without_any_says_so(source, target, files, capfd):
    with pytest.raises(RuntimeError, match="no shape keys of its own"):
        bpy.ops.snugfit.fit(use_shapes=True)
    assert "--use-shapes" in refused(capfd, "fit", *files, "-o", "x.obj", "--shapes-for", "neutral")


def test_the_command_line_solves_a_glbs_shape_keys(rigged, tmp_path):
    _, scan, case = rigged
    bpy.data.objects.remove(scan)
    bpy.ops.export_scene.gltf(filepath=str(tmp_path / "head.glb"))
    inputs = tmp_path / "head.glb", models.write_ply(tmp_path / "scan.ply", case.target)
    flags = "--use-shapes", "--shapes-for", "sliders"
    assert cli("fit", *inputs, "-o", tmp_path / "out.glb", "--report", tmp_path / "r.json", *flags) == 0
    assert json.loads((tmp_path / "r.json").read_text())["shape_weights"] == SOLVED
    (result,) = load(tmp_path / "out.glb")
    assert values(result) == SOLVED
    assert np.mean([apart(case.truth, point).min() for point in scenes.shown(result)[::20]]) < 0.012
    assert cli("batch", *inputs, "-o", tmp_path / "all", "--use-shapes") == 0
    (row,) = csv.DictReader((tmp_path / "all" / "shape_weights.csv").read_text().splitlines())
    assert row.pop("scan") == "scan" and {name: float(cell) for name, cell in row.items()} == SOLVED


@pytest.fixture
def coloured_files(talk, tmp_path):
    source = models.write_obj(tmp_path / "head.obj", talk.case.vertices, talk.case.polygons, talk.uvs.reshape(-1, 4, 2))
    source.write_text("mtllib head.mtl\nusemtl skin\n" + source.read_text())
    (tmp_path / "head.mtl").write_text(f"newmtl skin\nmap_Kd {save_image(tmp_path / 'skin.png', talk.texture).name}\n")
    return source, coloured_ply(talk, tmp_path / "scan.ply")


def coloured_ply(talk, path):
    faces = talk.case.target.faces
    file = MeshFile(talk.case.target.vertices, np.full(len(faces), 3), faces.ravel())
    file.per_vertex["colour"] = talk.scan_colours.clip(0, 1)
    write_mesh(path, file, path.parent, path.stem)
    return path


def test_the_command_line_takes_colour_and_curves(talk, unguided, coloured_files, tmp_path):
    out = tmp_path / "out.obj"
    assert cli("fit", *coloured_files, "-o", out, "--match-color") == 0
    assert apart(read_obj(out)[0], talk.case.truth).mean() < 0.4 * unguided.mean()
    assert cli("fit", *coloured_files, "-o", out, "--curves", curve_file(talk, tmp_path / "c.csv")) == 0
    assert apart(read_obj(out)[0], talk.case.truth)[talk.path].mean() < 0.3 * unguided[talk.path].mean()


def test_a_batch_finds_curves_beside_a_scan_and_notices_new_ones(talk, unguided, coloured_files, tmp_path):
    for curved in (False, True):
        assert cli("batch", *coloured_files, "-o", tmp_path / "all") == 0
        error = apart(read_obj(tmp_path / "all" / "scan.obj")[0], talk.case.truth)[talk.path].mean()
        assert (error < 0.3 * unguided[talk.path].mean()) == curved
        curve_file(talk, tmp_path / "scan.curves.csv")


@pytest.mark.slow
def test_a_sequence_of_files_lends_the_template_its_first_frames_colour(talk, unguided, tmp_path):
    source, take = models.write_obj(tmp_path / "head.obj", talk.case.vertices, talk.case.polygons), tmp_path / "take"
    take.mkdir()
    for number in range(3):
        coloured_ply(models.Talk(number / 2), take / f"{number}.ply")
    assert cli("batch", source, take, "-o", tmp_path / "all", "--sequence", "--match-color") == 0
    assert apart(read_obj(tmp_path / "all" / "2.obj")[0], talk.case.truth).mean() < 0.5 * unguided.mean()
