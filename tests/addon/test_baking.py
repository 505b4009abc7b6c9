"""Baking onto production UVs: tiles, many materials, parts, what was not seen, relief, clouds and takes."""

import bpy
import numpy as np
import pytest
from PIL import Image

from blender_support import add_group, cli, load, snapshot
from snugfit.addon.data import look, materials, reading
from snugfit.core.files.meshes import gltf_tree, read_mesh
from support import apart, grid, needs_shared
from tools import benchmark_baking, benchmark_head, models, scenes
from tools.benchmark_baking import face_centres, texels_at


def colour_of(points):
    return 0.5 + 0.4 * np.sin(2 * points + [0, 2, 4])


def state(one):
    indices = reading.array(one.data.polygons, "material_index", 1, np.int32).tolist()
    uvs = reading.array(one.data.uv_layers[0].uv, "vector", 2).tobytes()
    return snapshot(one), indices, uvs, list(one.data.materials)


def give_materials(one, indices, names):
    for name in names:
        one.data.materials.append(material := bpy.data.materials.new(name))
        material.use_nodes = True
        material.node_tree.nodes["Principled BSDF"].inputs["Roughness"].default_value = 0.123
    if np.any(indices):
        one.data.polygons.foreach_set("material_index", np.asarray(indices, np.int32))


def sphere_with_a_tooth(tiles=(0, 1)):
    """Half of the skin in each tile, and inside it a small piece whose UVs lie on the skin's."""
    directions, quads, uvs = models.quad_sphere(12)
    inner, inner_quads, inner_uvs = models.quad_sphere(2)
    halves = (np.arange(len(quads)) >= len(quads) / 2) * 1
    uvs = uvs + np.array([(tiles[half], 0) for half in halves])[:, None]
    vertices, polygons = np.vstack([directions, 0.2 * inner]), np.vstack([quads, inner_quads + len(directions)])
    return vertices, polygons, np.vstack([uvs, inner_uvs]), np.append(halves, [2] * len(inner_quads))


def painted_ball(keep=lambda points: np.ones(len(points), bool), cloud=False, radius=lambda points: 1):
    points, faces = models.scan_sphere(12_000)
    used, faces = np.unique(faces[keep(points)[faces].all(axis=1)], return_inverse=True)
    points = (points.T * radius(points)).T[used]
    scan = scenes.add_object("Scan", points, () if cloud else faces.reshape(-1, 3))
    scenes.paint(scan, colour_of(points))
    return scan


def shown_colours(source):
    """At each polygon's middle, by the material that it has. NaN where that has no image."""
    _, _, uvs, _ = face_centres(source)
    indices, colours = (
        reading.array(source.data.polygons, "material_index", 1, np.int32),
        np.full((len(uvs), 3), np.nan),
    )
    for slot in source.material_slots:
        if node := materials.colour_image(slot.material):
            colours[indices == slot.slot_index] = texels_at(node.image, uvs)[indices == slot.slot_index]
    return colours


@pytest.mark.parametrize("cloud", [False, True], ids=["mesh", "cloud"])
@pytest.mark.parametrize("kind", ["a material each", "one material", "no material", "linked to the object"])
def test_tiles_are_baked_and_parts_keep_their_look(scene, kind, cloud):
    vertices, polygons, uvs, pieces = sphere_with_a_tooth(tiles=(1, 3) if kind == "no material" else (0, 1))
    source, skin = scenes.add_object("Source", vertices, polygons, uvs), pieces < 2
    names = {"a material each": ["Front", "Back", "Tooth"], "no material": []}.get(kind, ["All"])
    give_materials(source, pieces * (len(names) > 1), names)
    if kind == "linked to the object":
        source.material_slots[0].link = "OBJECT"
        source.material_slots[0].material = bpy.data.materials.new("Own")
    painted_ball(cloud=cloud)
    before = state(source)
    for _ in range(2):
        bpy.ops.snugfit.bake(source="Source", target="Scan", bake_size=128)
    colours, image = shown_colours(source), bpy.data.images["Source Color"]
    assert np.abs(colours - colour_of(face_centres(source)[0]))[skin].max() < 0.04 and np.isnan(colours[~skin]).all()
    assert image.source == "TILED" and len(image.tiles) == len(image.packed_files) == 2 and len(bpy.data.images) == 3
    assert [one.name for one in source.data.materials[: len(names)]] == names
    if kind == "a material each":
        assert [slot.name for slot in source.material_slots] == ["Front Scan", "Back Scan", "Tooth"]
        assert source.active_material.node_tree.nodes["Principled BSDF"].inputs["Roughness"].default_value < 0.2
        assert len(look.look_of(source, source.data).images) == 2  # So Match Color can follow.
    bpy.ops.snugfit.clear(source="Source")
    assert state(source) == before


def test_what_the_user_adds_to_a_baked_material_outlives_a_second_bake_and_clear(scene):
    source = scenes.add_object("Source", *models.quad_sphere(6))
    painted_ball()
    bpy.ops.snugfit.bake(source="Source", target="Scan", bake_size=32)
    source.active_material.node_tree.nodes.new("ShaderNodeTexImage").image = bpy.data.images.new("Freckles", 4, 4)
    bpy.ops.snugfit.bake(source="Source", target="Scan", bake_size=64)
    sizes = {image.name: image.size[0] for image in materials.images_in(source.active_material)}
    assert sizes.pop("Freckles") == 4 and set(sizes.values()) == {64} and len(bpy.data.materials) == 1
    assert len(bpy.data.images) == len(sizes) + 1
    bpy.ops.snugfit.clear(source="Source")
    assert source.active_material is None and bpy.data.images["Freckles"].users and bpy.data.materials[0].use_fake_user


def test_skins_that_each_fill_the_square_get_images_of_their_own(scene):
    directions, quads, uvs = models.quad_sphere(12)
    half = len(quads) // 2
    source = scenes.add_object("Source", directions, quads, np.vstack([uvs[:half]] * 2))
    give_materials(source, np.arange(len(quads)) // half, ["Head", "Body"])
    painted_ball()
    bpy.ops.snugfit.bake(source="Source", target="Scan", bake_size=128)
    assert np.abs(shown_colours(source) - colour_of(face_centres(source)[0])).max() < 0.04
    assert {"Source Color", "Source Body Color"} <= set(bpy.data.images.keys())


@pytest.mark.parametrize("kind", ["hole", "cloud", "ignored"])
def test_what_was_not_seen_is_filled_across_seams_and_masked(scene, kind):
    vertices, polygons, uvs, pieces = sphere_with_a_tooth()
    source, middle = scenes.add_object("Source", vertices, polygons, uvs), np.ones(3) / 3**0.5  # Three islands meet.
    scan = painted_ball(lambda points: (points @ middle < 0.9) | (kind == "ignored"), cloud=kind == "cloud")
    if kind == "ignored":
        add_group(scan, "Hair", scenes.shown(scan) @ middle > 0.9)
        scene.snugfit.ignore_group = "Hair"
    bpy.ops.snugfit.bake(source="Source", target="Scan", bake_size=192)
    places, _, uvs, _ = (one[pieces < 2] for one in face_centres(source))
    colours, mask = (texels_at(bpy.data.images[f"Source {name}"], uvs) for name in ("Color", "Mask"))
    assert mask[places @ middle > 0.93].min() == 1 and mask[places @ middle < 0.85].max() == 0
    assert np.abs(colours - colour_of(places)).max() < 0.15
    near = apart(places[:, None], places) < 0.15
    assert np.abs(colours[:, None] - colours)[near].max() < 0.14  # The pattern's own steepest is 0.12.


@pytest.mark.parametrize("cloud", [False, True], ids=["mesh", "cloud"])
def test_relief_is_signed_and_in_the_targets_units(scene, cloud):
    flat, quads = grid(2)
    source = scenes.add_object("Source", flat, quads, (flat[quads, :2] + 1) / 2)
    fine, faces = grid(150, 1.1)
    fine[:, 2] = 0.01 * np.sin(10 * fine[:, 0])
    scan = scenes.add_object("Scan", 4 * fine, () if cloud else faces)
    source.scale, source.rotation_euler, scan.rotation_euler = (4, 4, 4), (1, 2, 3), (1, 2, 3)
    bpy.ops.snugfit.bake(source="Source", target="Scan", bake_size=128, bake_displacement=True)
    uvs = np.column_stack([u := (np.arange(10, 118) + 0.5) / 128, 0 * u + 0.5])
    heights, normals = (texels_at(bpy.data.images[f"Source {name}"], uvs)[:, 0] for name in ("Displacement", "Normal"))
    assert heights == pytest.approx(0.04 * np.sin(10 * (2 * u - 1)), abs=0.002)
    assert 2 * normals - 1 == pytest.approx(-0.1 * np.cos(10 * (2 * u - 1)), abs=0.02)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("cloud", [False, True], ids=["mesh", "cloud"])
def test_the_production_head_gets_the_right_colour_and_relief(cloud):
    source, scan = benchmark_baking.head_on(benchmark_head.JUDGED[0], cloud, detail=0.1)
    bpy.ops.snugfit.bake(source=source.name, target="Scan", bake_size=512, bake_displacement=True)
    assert benchmark_baking.right_share(source, scan) > 0.98 and benchmark_baking.gap_left(source, scan) < 0.35
    assert [slot.name for slot in source.material_slots if "Scan" in slot.name] == ["M_Face Scan", "M_BackHead Scan"]


@pytest.fixture
def tiled_files(tmp_path):
    vertices, polygons, uvs, pieces = sphere_with_a_tooth()
    lines = models.write_obj(tmp_path / "source.obj", vertices, polygons, uvs).read_text().splitlines()
    lines.insert(len(lines) - (pieces == 2).sum(), "usemtl Tooth")
    (tmp_path / "source.obj").write_text("\n".join(["mtllib source.mtl", "usemtl Skin", *lines, ""]))
    (tmp_path / "source.mtl").write_text("newmtl Skin\nKd 1 0 0\nNs 77\nnewmtl Tooth\nKd 0 1 0\n")
    points, faces = models.scan_sphere(4000)
    rows = [f"v {' '.join(map(str, row))}" for row in np.hstack([points, colour_of(points)])]
    (tmp_path / "scan.obj").write_text("\n".join([*rows, *(f"f {a} {b} {c}" for a, b, c in faces + 1), ""]))
    return tmp_path / "source.obj", tmp_path / "scan.obj"


@pytest.mark.parametrize("suffix", ["obj", "ply", "glb", "gltf", "fbx", "blend"])
def test_files_keep_their_materials_and_show_each_tile(tiled_files, tmp_path, suffix, capfd):
    out = tmp_path / "out" / f"a.{suffix}"
    assert cli("fit", *tiled_files, "-o", out, "--bake-displacement", "--bake-size", 96, "--no-search") == 0
    beside = {path.name for path in out.parent.iterdir()}
    assert {f"a_displacement.{tile}.exr" for tile in (1001, 1002)} <= beside and "warning" not in capfd.readouterr().err
    assert ("a_color.1002.png" in beside) == (suffix not in ("glb", "blend"))
    if suffix == "obj":
        skin, tooth = (
            {one.name: one for one in read_mesh(out, "source").materials}[name] for name in ("Skin", "Tooth")
        )
        assert "Ns 77" in skin.statements and tooth.statements == ["Kd 0 1 0"] and not tooth.images
        assert Image.open(out.with_name("a_mask.1001.png")).convert("L").getextrema() == (0, 0)
    if suffix == "glb":
        assert {"Skin", "Tooth"} < {one["name"] for one in gltf_tree(out)["materials"]}
    (one,) = load(out)
    for image in bpy.data.images:
        image.pack() if not image.packed_file else None
    colours, places = shown_colours(one), face_centres(one)[0]
    outer = np.linalg.norm(places, axis=1) > 0.5
    assert np.abs(colours - colour_of(places))[outer].max() < 0.05
    assert suffix == "ply" or np.isnan(colours[~outer]).all()


def test_each_frame_of_a_take_is_baked_and_played(scene, source, target, case, tmp_path):
    scenes.paint(target, np.ones((len(case.target.vertices), 3)))
    target.data.materials.append(material := bpy.data.materials.new("Changing"))
    material.use_nodes = True
    target.data.color_attributes.remove(target.data.color_attributes[0])
    base = material.node_tree.nodes["Principled BSDF"].inputs["Base Color"]
    for frame, colour in (3, (1, 0, 0, 1)), (4, (0, 0, 1, 1)):
        base.default_value, target.location.x = colour, frame / 20
        base.keyframe_insert("default_value", frame=frame)
        target.keyframe_insert("location", frame=frame)
    with pytest.raises(RuntimeError, match="Track it first"):
        bpy.ops.snugfit.bake_take(bake_folder=str(tmp_path))
    bpy.ops.snugfit.track(frame_start=3, frame_end=4)
    with pytest.raises(RuntimeError, match="need a folder"):
        bpy.ops.snugfit.bake_take()
    bpy.ops.snugfit.bake_take(bake_size=96, bake_folder=str(tmp_path / "frames"))
    for frame, colour in (3, (255, 0, 0)), (4, (0, 0, 255)):
        assert Image.open(tmp_path / f"frames/Source_color.{frame:04}.png").getpixel((16, 24))[:3] == colour
        assert Image.open(tmp_path / f"frames/Source_mask.{frame:04}.png").convert("L").getextrema() == (0, 0)
        scene.frame_set(frame)
        assert tuple(255 * look.look_of(source, source.data).images[0][24, 16]) == pytest.approx(colour)
    assert len(list((tmp_path / "frames").iterdir())) == 6


def test_each_expression_is_baked_from_where_its_scan_stands(scene, source, case):
    scans, directions = bpy.data.collections.new("Scans"), models.scan_sphere(4000)
    scene.collection.children.link(scans)
    for number, (name, shape) in enumerate({"Plain": models.head, "Smile": models.smiling_head}.items()):
        scans.objects.link(scan := scenes.add_object(name, shape(directions[0]), directions[1]))
        scenes.paint(scan, colour_of(directions[0])[:, :: 1 - 2 * number])
        scan.location, scan.rotation_euler = (5 * number + 3, 1, 0), (0.2, 0, number + 0.3)
    bpy.ops.snugfit.blendshapes(collection="Scans")
    before = snapshot(source)["keys"], [key.value for key in source.data.shape_keys.key_blocks]
    bpy.ops.snugfit.bake_blendshapes(collection="Scans", bake_size=128)
    true, uvs = colour_of(models.quad_sphere(16)[0][case.polygons].mean(axis=1)), face_centres(source)[2]
    for name, colours in ("Plain", true), ("Smile", true[:, ::-1]):
        assert np.quantile(np.abs(texels_at(bpy.data.images[f"Source {name} Color"], uvs) - colours), 0.98) < 0.06
    assert (snapshot(source)["keys"], [key.value for key in source.data.shape_keys.key_blocks]) == before


def test_a_bake_of_a_subdivided_mirrored_half_says_that_its_sides_share_a_colour(scene, capfd):
    directions, quads, uvs = models.quad_sphere(8)
    used, kept = np.unique(quads[half := directions[quads, 0].mean(axis=1) > 0], return_inverse=True)
    source = scenes.add_object("Source", 1.015 * directions[used], kept.reshape(-1, 4), uvs[half])
    for kind in "MIRROR", "SUBSURF":
        source.modifiers.new(kind, kind)
    scan = painted_ball()
    scenes.paint(scan, colour_of(np.abs(scenes.shown(scan))))
    scan.data.color_attributes.active_color_index = 1
    bpy.ops.snugfit.bake(source="Source", target="Scan", bake_size=128)
    colours = texels_at(bpy.data.images["Source Color"], uvs[half].mean(axis=1))
    assert np.abs(colours - colour_of(np.abs(directions[quads[half]].mean(axis=1)))).max() < 0.06
    assert "lie on each other" in capfd.readouterr().out
