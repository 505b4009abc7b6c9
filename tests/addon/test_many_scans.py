"""Blendshapes, sequences and baking."""

import json

import bpy
import numpy as np
import pytest
from mathutils import Matrix

from blender_support import add_key, fail_on_call, key_names, snapshot
from snugfit.addon.data import materials, reading
from snugfit.addon.jobs.sequence import track_object
from snugfit.addon.options import Options
from snugfit.addon.scene.baking import baker
from snugfit.core import Settings
from support import apart
from tools import models, scenes, scoring


@pytest.fixture
def scans(scene, source):
    scene.snugfit.collection = collection = bpy.data.collections.new("Scans")
    scene.collection.children.link(collection)
    directions, faces = models.scan_sphere(6000)
    for name, shape in (("neutral", models.head), ('=smile "wide"', models.smiling_head)):
        scan = scenes.add_object(name, shape(directions), faces)
        scan.matrix_world = Matrix.Translation((3, 0, 1)) @ Matrix.Rotation(0.3, 4, "Z")
        collection.objects.link(scan)
    return collection


def test_blendshapes_mix_cleanly(source, scans, case):
    before = snapshot(source)
    for _ in range(2):
        bpy.ops.snugfit.blendshapes()
    assert key_names(source) == ["Basis", '=smile "wide"', "neutral"]
    blocks, smile = source.data.shape_keys.key_blocks, models.smiling_head(models.quad_sphere(16)[0])
    assert scenes.shown(source) == pytest.approx(case.vertices, abs=1e-6)
    assert apart(reading.array(blocks["neutral"].points, "co"), case.vertices).mean() < 0.004
    assert apart(reading.array(blocks[1].points, "co"), smile)[apart(smile, case.vertices) > 0.05].mean() < 0.035
    bpy.ops.snugfit.clear()
    assert snapshot(source) == before


def test_making_blendshapes_again_keeps_each_keys_settings_and_place(source, scans, case):
    bpy.ops.snugfit.blendshapes()
    add_key(source, "Mine", case.vertices)
    smile, order = source.data.shape_keys.key_blocks[1], key_names(source)
    smile.slider_max, smile.vertex_group = 2, source.vertex_groups.new(name="Left").name
    smile.driver_add("value").driver.expression = "0.25"
    smile.points[0].co.x += 5
    bpy.ops.snugfit.blendshapes()
    smile, (driver,) = source.data.shape_keys.key_blocks[1], source.data.shape_keys.animation_data.drivers
    assert key_names(source) == order and (smile.slider_max, smile.vertex_group) == (2, "Left")
    assert (
        driver.data_path == smile.path_from_id("value") and apart(np.array(smile.points[0].co), case.vertices[0]) < 0.1
    )


def test_blendshapes_can_keep_the_motion_and_pass_over_a_broken_scan(source, scans):
    scans.objects["neutral"].data.clear_geometry()
    bpy.ops.snugfit.blendshapes(remove_motion=False)
    assert reading.array(source.data.shape_keys.key_blocks[1].points, "co").mean(axis=0) == pytest.approx(
        (3, 0, 1), abs=0.05
    )
    assert json.loads(source.data.snugfit.report)["warnings"][0].startswith("neutral was left out")


@pytest.fixture
def animated(target, case):
    tall = add_key(target, "Tall", case.target.vertices * (1, 1, 1.1))
    for frame, value in ((11, 0), (16, 1)):
        tall.value, target.location.x = value, 0.1 * value
        tall.keyframe_insert("value", frame=frame)
        target.keyframe_insert("location", frame=frame)
    return target


@pytest.mark.parametrize("alembic", [False, True])
def test_tracking_keys_each_frame(scene, source, animated, case, tmp_path, alembic):
    if alembic:
        animated.select_set(True)
        bpy.ops.wm.alembic_export(
            filepath=str(tmp_path / "take.abc"), start=11, end=16, selected=True, as_background_job=False
        )
        bpy.data.objects.remove(animated)
        bpy.ops.wm.alembic_import(filepath=str(tmp_path / "take.abc"), as_background_job=False, set_frame_range=False)
        scene.snugfit.target = next(one for one in scene.objects if one.type == "MESH" and one != source)
    bpy.ops.snugfit.track(frame_start=11, frame_end=16)
    assert len(key_names(source)) == 7 and scene.frame_current == 1
    for frame in range(11, 17):
        scene.frame_set(frame)
        assert scoring.distances(scenes.shown(source), reading.read_target([scene.snugfit.target])).mean() < 0.003
    assert scoring.error(case, (scenes.shown(source) - (0.1, 0, 0)) / (1, 1, 1.1)) < 10


def test_an_empty_frame_is_named_and_the_rest_go_on(scene, source, animated):
    mask = animated.modifiers.new("Dropped", "MASK")
    mask.vertex_group = animated.vertex_groups.new(name="Nothing").name
    for frame in range(11, 15):
        mask.show_viewport = frame in (11, 13)
        mask.keyframe_insert("show_viewport", frame=frame)
    bpy.ops.snugfit.track(frame_start=11, frame_end=15)
    assert key_names(source)[1:] == [f"Snugfit Frame {frame}" for frame in (12, 14, 15)]
    assert "empty at frame 11, 13" in json.loads(source.data.snugfit.report)["warnings"][0]


def test_cancelled_tracking_changes_nothing(scene, source, animated):
    before = snapshot(source)
    job = track_object(source, animated, range(11, 17), Settings(), Options())
    next(progress for progress in job if "Frame 13" in progress.text)
    job.close()
    assert snapshot(source) == before and scene.frame_current == 1


def pixels_at(image, uvs):
    pixels = np.array(image.pixels[:]).reshape(*image.size, 4)
    return pixels[(uvs[:, 1] * image.size[1]).astype(int), (uvs[:, 0] * image.size[0]).astype(int), :3]


def paint(target, red):
    colours = target.data.color_attributes.new("Paint", "FLOAT_COLOR", "POINT")
    colours.data.foreach_set("color", np.column_stack([red, 0 * red, 1 - red, 1 + 0 * red]).ravel())


@pytest.mark.parametrize("kind", ["vertex colours", "texture", "inside out"])
def test_a_known_pattern_is_baked(scene, source, target, case, kind):
    if kind == "texture":
        image = bpy.data.images.new("Pattern", 64, 1)
        image.pixels = [0, 0, 1, 1] * 32 + [1, 0, 0, 1] * 32
        target.data.materials.append(materials.showing("Scan", {"color": image}, "UVMap"))
        heights = case.target.vertices[reading.corner_vertices(target.data), 2]
        target.data.uv_layers.new().data.foreach_set("uv", np.repeat(0.5 + heights / 3, 2))
    else:
        paint(target, 1.0 * (case.target.vertices[:, 2] > 0))
    if kind == "inside out":
        target.data.flip_normals()
    source.data.materials.append(bpy.data.materials.new("Mine"))
    before, settings = snapshot(source), (scene.render.engine, scene.cycles.samples, scene.render.bake.cage_extrusion)
    bpy.ops.snugfit.fit(keep="LAST")
    heights = scenes.shown(source)[case.polygons, 2].mean(axis=1)
    bpy.ops.snugfit.bake(bake_size=192)

    colour, normal = bpy.data.images["Source Color"], bpy.data.images["Source Normal"]
    centres, clear = models.quad_sphere(16)[2].mean(axis=1), np.abs(heights) > 0.1
    assert pixels_at(colour, centres)[clear] == pytest.approx(
        np.where(heights[clear, None] > 0, (1, 0, 0), (0, 0, 1)), abs=0.02
    )
    assert np.median(pixels_at(normal, centres), axis=0) == pytest.approx((0.5, 0.5, 1), abs=0.02)
    assert colour.packed_file and normal.packed_file and normal.colorspace_settings.is_data
    assert source.active_material.name == "Source Scan" and source.data.materials[0].name == "Mine"
    assert (scene.render.engine, scene.cycles.samples, scene.render.bake.cage_extrusion) == settings
    bpy.ops.snugfit.clear()
    assert snapshot(source) == before


def test_the_normal_map_holds_detail_that_the_source_cannot(scene):
    from support import grid

    flat, quads = grid(2)
    scenes.add_object("Source", flat, quads, (flat[quads, :2] + 1) / 2)
    fine, faces = grid(120, 1.1)
    fine[:, 2] = 0.01 * np.sin(10 * fine[:, 0])
    bpy.ops.snugfit.bake(source="Source", target=scenes.add_object("Scan", fine, faces).name, bake_size=128)
    normal = bpy.data.images["Source Normal"]
    u = (np.arange(10, 118) + 0.5) / 128
    assert 2 * pixels_at(normal, np.column_stack([u, 0 * u + 0.5]))[:, 0] - 1 == pytest.approx(
        -0.1 * np.cos(10 * (2 * u - 1)), abs=0.02
    )


def test_baking_without_uvs_or_with_a_failure_changes_nothing(source, target, monkeypatch):
    bpy.ops.snugfit.fit(keep="LAST")
    before = snapshot(source)
    fail_on_call(monkeypatch, baker, "_save", MemoryError, 2)
    with pytest.raises(RuntimeError, match="memory"):
        bpy.ops.snugfit.bake(bake_size=32)
    assert snapshot(source) == before
    source.data.uv_layers.remove(source.data.uv_layers[0])
    with pytest.raises(RuntimeError, match="no UVs"):
        bpy.ops.snugfit.bake()
