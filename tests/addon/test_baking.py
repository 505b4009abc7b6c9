"""Baking onto production UVs: tiles, many materials, parts, what was not seen, relief, clouds and takes."""

from itertools import pairwise

import bpy
import numpy as np
import pytest
from PIL import Image

from blender_support import add_group, cli, load, snapshot
from snugfit.addon import memory
from snugfit.addon.data import arrays, look, materials, reading
from snugfit.addon.data.parts import Part
from snugfit.addon.data.shading import Shading
from snugfit.addon.jobs.baking import bake_scan
from snugfit.addon.scene.baking import studio
from snugfit.addon.scene.baking.baker import Recipe
from snugfit.core.files.meshes import gltf_tree, read_mesh
from snugfit.core.transfer.baking.looks import Corners, Spots
from support import apart, grid, needs_shared
from tools import benchmark_baking, benchmark_head, models, scenes, scoring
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
        assert len(look.look_of(Part.of(source)).images) == 2  # So Match Color can follow.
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
        assert tuple(255 * look.look_of(Part.of(source)).images[0][24, 16]) == pytest.approx(colour)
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


SIZE = 64
U, V = np.meshgrid(*[(np.arange(SIZE) + 0.5) / SIZE] * 2)


def sheets():
    """A flat source on a finer scan, both with the UVs of their places."""
    made = [grid(cuts, size) for cuts, size in ((2, 1.0), (9, 1.0))]
    return [
        scenes.add_object(name, v, f, (v[f, :2] + 1) / 2) for name, (v, f) in zip(("Source", "Scan"), made, strict=True)
    ]


def material_on(scan):
    material, output = materials.new_material("Own")
    scan.data.materials.append(material)
    tree = material.node_tree
    tree.links.new((shader := tree.nodes.new("ShaderNodeBsdfPrincipled")).outputs[0], output.inputs[0])
    return tree, shader


def image_node(tree, *channels, is_data=False):
    node = tree.nodes.new("ShaderNodeTexImage")
    node.image = bpy.data.images.new("Own", SIZE, SIZE, alpha=True, is_data=is_data)
    node.image.pixels.foreach_set(np.dstack(np.broadcast_arrays(U, *channels, 1)[1:5]).astype("f").ravel())
    node.image.pack()
    return node


def baked(kind):
    return texels_at(bpy.data.images[f"Source {kind}"], np.dstack([U, V]).reshape(-1, 2)).reshape(SIZE, SIZE, 3)[
        2:-2, 2:-2
    ]


def is_like(kind, *channels, within=0.02):
    return np.abs(baked(kind) - np.dstack(np.broadcast_arrays(U, *channels)[1:])[2:-2, 2:-2]).max() < within


def bake(**more):
    bpy.ops.snugfit.bake(source="Source", target="Scan", **{"bake_size": SIZE} | more)


@pytest.fixture
def whole_material(scene, monkeypatch):
    monkeypatch.setattr(studio, "drawn", None)  # Images need no renderer.
    tree, shader = material_on(sheets()[1])
    colour, packed = image_node(tree, U, V, 0.3, 0.2 + V / 2), image_node(tree, 1 - U / 2, U, V, is_data=True)
    apart, bumps = tree.nodes.new("ShaderNodeSeparateColor"), tree.nodes.new("ShaderNodeNormalMap")
    slope = 0.5 * np.sin(20 * U)
    materials.show_occlusion(tree, apart)
    shader.inputs["Emission Strength"].default_value = 1
    for output, socket in (
        (colour.outputs[0], shader.inputs["Base Color"]),
        (colour.outputs[1], shader.inputs["Alpha"]),
        (packed.outputs[0], apart.inputs[0]),
        (apart.outputs[1], shader.inputs["Roughness"]),
        (apart.outputs[2], shader.inputs["Metallic"]),
        (image_node(tree, V, 0, U).outputs[0], shader.inputs["Emission Color"]),
        (
            image_node(tree, 0.5 + slope / 2, 0.5, 0.5 + np.sqrt(1 - slope**2) / 2, is_data=True).outputs[0],
            bumps.inputs[1],
        ),
        (bumps.outputs[0], shader.inputs["Normal"]),
    ):
        tree.links.new(output, socket)
    return {
        "Color": (U, V, 0.3),
        "Alpha": (0.2 + V / 2,),
        "Occlusion": (1 - U / 2,),
        "Roughness": (U,),
        "Metallic": (V,),
        "Emission": (V, 0, U),
        "Normal": (0.5 + slope / 2, 0.5, 0.5 + np.sqrt(1 - slope**2) / 2),
    }


@pytest.mark.parametrize("suffix", ["", "glb", "obj", "usdc"])
def test_all_of_a_material_is_baked_and_is_still_there_in_a_file(whole_material, tmp_path, suffix):
    if suffix == "usdc":
        pytest.importorskip("pxr.Usd")
    if suffix:  # The result of one bake is the scan of the next.
        flat, quads = grid(4)
        template = models.write_obj(tmp_path / "template.obj", flat, quads, (flat[quads, :2] + 1) / 2)
        bpy.ops.wm.save_as_mainfile(filepath=str(scan := tmp_path / "scan.blend"), copy=True)
        out, words = (
            tmp_path / f"out.{suffix}",
            ("--bake", "--bake-size", SIZE, "--no-search", "--target-object", "Scan"),
        )
        assert cli("fit", template, scan, "-o", out, *words) == 0
        scenes.empty_scene()
        scenes.import_any(out, "target")[0].name = "Scan"
        scenes.add_object("Source", flat, quads, (flat[quads, :2] + 1) / 2)
    bake()
    assert {kind for kind, channels in whole_material.items() if not is_like(kind, *channels, within=0.04)} == set()
    shader = next(node for node in bpy.data.objects["Source"].active_material.node_tree.nodes if "BSDF" in node.type)
    assert sum(socket.is_linked for socket in shader.inputs) == 6


def test_a_shader_in_a_group_is_read_through_its_mapping_and_clamping(scene):
    tree, shader = material_on(sheets()[1])
    group = bpy.data.node_groups.new("Inside", "ShaderNodeTree")
    group.interface.new_socket("Tint", socket_type="NodeSocketColor")
    group.interface.new_socket("Surface", in_out="OUTPUT", socket_type="NodeSocketShader")
    start, inner, end = map(group.nodes.new, ("NodeGroupInput", "ShaderNodeBsdfDiffuse", "NodeGroupOutput"))
    group.links.new(start.outputs[0], inner.inputs[0])
    group.links.new(inner.outputs[0], end.inputs[0])
    node, uvs, mapping = map(tree.nodes.new, ("ShaderNodeGroup", "ShaderNodeUVMap", "ShaderNodeMapping"))
    node.node_tree, (texture := image_node(tree, U, V, 0)).extension = group, "EXTEND"
    mapping.inputs["Scale"].default_value, mapping.inputs["Location"].default_value = (2, 0.5, 1), (0, 0.25, 0)
    chain = uvs, mapping, texture, node, shader.outputs[0].links[0].to_node
    for earlier, later in pairwise(chain):
        tree.links.new(earlier.outputs[0], later.inputs[0])
    bake()
    assert is_like("Color", np.minimum(2 * U, 1), 0.25 + V / 2, 0)
    found = look.look_of(Part.of(bpy.data.objects["Scan"]))
    assert found.uvs.max(axis=(0, 1))[:2] == pytest.approx((1, 0.75))


def test_what_only_a_renderer_can_read_starts_it_once(scene, monkeypatch):
    tree, shader = material_on(sheets()[1])
    tree.links.new((checks := tree.nodes.new("ShaderNodeTexChecker")).outputs[0], shader.inputs["Base Color"])
    tree.links.new(tree.nodes.new("ShaderNodeTexGradient").outputs[1], shader.inputs["Roughness"])
    for name, value in {"Color1": (1, 0, 0, 1), "Color2": (0, 0, 1, 1), "Scale": 2}.items():
        checks.inputs[name].default_value = value
    starts, start = [], studio._bake
    monkeypatch.setattr(studio, "_bake", lambda *given: starts.append(start(*given)))
    before = len(bpy.data.meshes), len(bpy.data.scenes)
    bake()
    reds = baked("Color")[5::49, 5::49, 0]
    assert len(starts) == 1 and reds.round().tolist() in ([[0, 1], [1, 0]], [[1, 0], [0, 1]])
    assert is_like("Roughness", U, within=0.03) and (len(bpy.data.meshes), len(bpy.data.scenes)) == before


def test_a_material_without_nodes_gives_its_colour(scene):
    sheets()[1].data.materials.append(material := bpy.data.materials.new("Plain"))
    material.diffuse_color = (1, 0, 0, 1)
    if material.node_tree:
        material.node_tree.nodes.clear()
    bake()
    assert is_like("Color", 1, 0, 0)


def test_what_would_bake_grey_is_named(scene, capfd):
    source, scan = sheets()
    bake()
    assert "has no color" in capfd.readouterr().out
    tree, shader = material_on(scan)
    tree.links.new(image_node(tree, U, V, 0).outputs[0], shader.inputs["Base Color"])
    arrays.set_uvs(scan.data, "UVMap", np.zeros((len(scan.data.loops), 2)))
    bake()
    assert "all in one place" in capfd.readouterr().out
    arrays.set_uvs(source.data, "UVMap", np.zeros((len(source.data.loops), 2)))
    with pytest.raises(RuntimeError, match="collapsed"):
        bake()


def test_a_size_that_cannot_fit_is_refused_and_a_bake_that_is_stopped_leaves_nothing(scene, monkeypatch):
    source, scan = sheets()
    before = state(source), len(bpy.data.images)
    job = bake_scan(source, [scan], Recipe(1024))
    assert 0 <= next(job).share < next(job).share < 1
    job.close()
    monkeypatch.setattr(memory, "available", lambda: 1e9)
    with pytest.raises(RuntimeError, match="Choose a smaller size"):
        bake(bake_size=8192)
    assert (state(source), len(bpy.data.images)) == before


@needs_shared
@pytest.mark.parametrize("scan", ["half-alpha.obj", "inner-shell.glb", "ripples.glb", "splats.ply"])
def test_each_way_of_saving_a_look_gives_the_same_colours(tmp_path, scan):
    folder = scoring.SHARED / "faults" / "looks"
    assert (
        cli("fit", folder / "template.obj", folder / scan, "-o", tmp_path / "a.obj", "--bake", "--bake-size", 128) == 0
    )
    got, true = (
        np.asarray(Image.open(path).convert("RGB").resize((128, 128)), float)[8:-8, 8:-8]
        for path in (tmp_path / "a_color.png", folder / "half-alpha.png")
    )
    assert np.abs(got - true).mean() < 6 and (got.sum(axis=2) > 0.7 * true.sum(axis=2)).all()
    if scan == "ripples.glb":
        across = np.asarray(Image.open(tmp_path / "a_normal.png"), float)[32:96, :, 0].mean(axis=0)
        assert np.abs(np.fft.rfft(across))[1:].argmax() == 15 and (tmp_path / "a_roughness.png").exists()


def test_splats_give_their_colour_in_the_panel_and_haze_does_not_count(scene):
    source, points = scenes.add_object("Source", *models.quad_sphere(8)), models.scan_sphere(6000)[0]
    cloud = scenes.add_object("Scan", np.vstack([points, 1.01 * points]))
    harmonics = (np.vstack([colour_of(points), 0 * points]) - 0.5) / 0.28209479
    for name, values in zip(
        ("f_dc_0", "f_dc_1", "f_dc_2", "opacity"), (*harmonics.T, np.repeat([3.0, -4], 6000)), strict=True
    ):
        arrays.set_attribute(cloud.data, name, values)
    assert np.linalg.norm(reading.read_target([cloud]).vertices, axis=1).max() < 1.001
    bake(bake_size=128)
    assert np.abs(shown_colours(source) - colour_of(face_centres(source)[0])).max() < 0.05


def test_colours_that_are_baked_and_transferred_are_not_multiplied_in_twice(tiled_files, tmp_path):
    out = tmp_path / "a.glb"
    assert cli("fit", *tiled_files, "-o", out, "--bake", "--bake-size", 32, "--transfer", "colors", "--no-search") == 0
    (result,) = load(out)
    places, colours = face_centres(result)[0], shown_colours(result)
    part = Part.of(result)
    shading, outer = Shading(result.data, part.corners, part.matrix), np.linalg.norm(places, axis=1) > 0.5
    assert np.abs(colours - colour_of(places))[outer].max() < 0.1 and len(result.data.color_attributes)
    for material, faces in part.materials():
        for value in shading.channel(material, "color").upstream() if materials.colour_image(material) else ():
            found = Spots(faces, np.full((3, len(faces)), 1 / 3))(value)
            assert not isinstance(value, Corners) or len(found) < 4 or found.min() > 0.99
