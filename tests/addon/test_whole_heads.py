"""A head whose eyes, teeth and lashes are islands or objects comes out of Fit and Apply the same, and animates."""

import json

import bpy
import numpy as np
import pytest
from mathutils import Matrix

from blender_support import add_key, cli, key_names, load, only, snapshot
from snugfit.addon.data import objects, reading
from snugfit.addon.jobs import finishing
from snugfit.addon.jobs.progress import finish
from snugfit.addon.jobs.refine import begin_refining
from snugfit.addon.options import split
from snugfit.addon.scene.guides.picker import SOURCE, Picker
from snugfit.core import InputError, Surface
from snugfit.core.mesh.analysis.mirror import find_mirror
from support import apart
from tools import heads, models, scenes
from tools.scenes import shown

HEAD, KEYS = heads.head(), heads.keys()
SOLIDS = [HEAD.parts[name] for name in ("left eye", "right eye", "upper teeth", "lower teeth")]
FAR = Matrix.Translation((9, -4, 2)) @ Matrix.Rotation(2.0, 4, (0.2, 0.3, 1))


def build(apart=True):
    """The head's objects, in the order of its vertices. The lashes' keys have names of their own, and drivers."""
    made = []
    for name, members in HEAD.parts.items() if apart else [("skin", slice(None))]:
        one = scenes.add_object(name, HEAD.vertices[members], HEAD.faces_of(name) if apart else HEAD.polygons)
        for key, offsets in KEYS.items():
            if offsets[members].any():
                block = add_key(one, key.upper() if name == "lashes" else key, (HEAD.vertices + offsets)[members])
                if made:
                    driver = block.driver_add("value").driver
                    driver.type, target = "SUM", driver.variables.new().targets[0]
                    target.id, target.data_path = made[0], f'data.shape_keys.key_blocks["{key}"].value'
        one.parent = made[0] if made else None
        made.append(one)
    made[0].location, made[0].rotation_euler.x = (0.5, 1, 0), 0.4
    return made


def add_scan(surface, name="Scan", matrix=FAR):
    scan = scenes.add_object(name, surface.vertices, surface.faces)
    scan.matrix_world = matrix
    return scan


def posed(made, **values):
    for block in made[0].data.shape_keys.key_blocks:
        if not block.name.startswith("Snugfit"):
            block.value = values.get(block.name.replace(" ", "_"), 0)
    return np.vstack([shown(one) for one in made])


def test_islands_and_objects_come_out_the_same_and_blink():
    results = []
    for as_objects in (False, True):
        scenes.empty_scene()
        made, _ = build(as_objects), add_scan(heads.scan())
        bpy.ops.snugfit.fit(source="skin", target="Scan", keep="LAST")
        fitted = posed(made)
        assert finishing.apply_fit(made[0]) == []
        neutral, shut, talking = posed(made), posed(made, wink_left=1, wink_right=1), posed(made, jaw=1)
        assert apart(neutral, fitted).max() < 1e-4
        assert heads.lid_gap(HEAD, shut) < 0.13 * heads.lid_gap(HEAD, neutral)
        for shape in (neutral, shut, talking):
            assert heads.lid_heights(HEAD, shape) == pytest.approx(heads.LID_THICKNESS, abs=0.006)
            assert apart(*shape[HEAD.roots]).max() < 0.006
            assert max(heads.bent(HEAD.vertices[part], shape[part]) for part in SOLIDS) < 1e-4
        results.append(np.array([neutral, shut, talking]))
        assert apart(neutral, reading.transform(FAR, heads.stranger(HEAD.vertices))).mean() < 0.05
    # On so plain a head, two fits slide a little differently. Lashes stand out from the lid, and swing with it.
    most = {name: apart(*results)[:, members].max() for name, members in HEAD.parts.items()}
    assert most.pop("lashes") < 1.2 * most["skin"] and max(most, key=most.get) == "skin"


def test_clear_puts_every_part_and_key_back(scene):
    made, _ = build(), add_scan(heads.scan())
    before = posed(made, wink_left=1, jaw=0.5), posed(made)
    bpy.ops.snugfit.fit(source="skin", target="Scan", keep="LAST")
    bpy.ops.snugfit.clear(source="skin")
    assert apart(np.array(before), np.array([posed(made, wink_left=1, jaw=0.5), posed(made)])).max() < 1e-4


@pytest.mark.parametrize("as_objects", [False, True])
def test_apply_with_a_key_turned_up_changes_nothing_that_is_shown(scene, as_objects):
    made, _ = build(as_objects), add_scan(heads.scan(jaw=0.6))
    posed(made, jaw=0.6)
    bpy.ops.snugfit.fit(source="skin", target="Scan", keep="LAST")
    fitted = shown(made[0])
    bpy.ops.snugfit.apply(source="skin")
    assert apart(shown(made[0]), fitted).max() < 1e-4
    assert apart(*posed(made)[HEAD.lips]).max() < 0.04 < 0.12 < apart(*fitted[HEAD.lips]).max()


def test_an_eyeball_that_is_told_to_follow_does(scene):
    made, _ = build(), add_scan(heads.scan())
    made[2].snugfit.carry_as = "FOLLOW"
    bpy.ops.snugfit.fit(source="skin", target="Scan", keep="LAST")
    right, left = (heads.bent(HEAD.vertices[HEAD.parts[one.name]], shown(one)) for one in made[1:3])
    assert right < 1e-4 < 0.005 < left


def expressions(scene, **scans):
    scene.collection.children.link(collection := bpy.data.collections.new("Scans"))
    for name, surface in scans.items():
        collection.objects.link(add_scan(surface, name))


def test_blendshapes_drive_keys_on_the_carried_meshes_until_clear(scene):
    made = build()
    low = HEAD.vertices[apart(HEAD.vertices, (0, -0.75, 0.8)) < 0.2]
    beard = scenes.add_object("beard", low * 1.01, [[n, n + 1, n + 2] for n in range(len(low) - 2)])
    beard.parent = made[0]
    expressions(scene, ah=heads.scan(jaw=0.6, other=False))
    before, rest = [snapshot(one) for one in (*made, beard)], shown(beard)
    for _ in range(2):
        bpy.ops.snugfit.blendshapes(source="skin", collection="Scans", use_shapes=True)
    assert key_names(beard) == ["Basis", "ah"] and not key_names(made[1])
    neutral, talking = posed(made), posed(made, ah=1)
    assert beard.data.shape_keys.key_blocks["ah"].value == 1
    chin = apart(HEAD.vertices, (0, -0.75, 0.8)) < 0.2
    assert apart(shown(beard) - rest, (talking - neutral)[chin]).max() < 0.2 * apart(talking, neutral)[chin].max()
    moves = {name: apart(talking, neutral)[members].max() for name, members in HEAD.parts.items()}
    assert moves["upper teeth"] < 1e-5 and moves["lower teeth"] > 0.02
    assert max(heads.bent(HEAD.vertices[part], talking[part]) for part in SOLIDS) < 1e-4
    bpy.ops.snugfit.clear(source="skin")
    assert [snapshot(one) for one in (*made, beard)] == before


def test_with_symmetry_left_and_right_blendshapes_are_twins(scene, source, case):
    def swollen(side, size):
        points = models.head(directions := models.scan_sphere(4000)[0])
        bump = np.exp(-(apart(directions, (0.6 * side, -0.75, -0.2)) ** 2) / 0.1)[:, None]
        return Surface(points + size * bump * directions, models.scan_sphere(4000)[1])

    expressions(scene, left=swollen(1, 0.12), right=swollen(-1, 0.09))
    bpy.ops.snugfit.blendshapes(source="Source", collection="Scans", symmetric=True)
    mirror = find_mirror(case.vertices)
    left, right = (reading.array(source.data.shape_keys.key_blocks[name].points, "co") for name in ("left", "right"))
    assert apart(mirror.reflect(left[mirror.partners]), right).max() < 1e-4
    moves, sides = apart(left, case.vertices), case.vertices[:, 0]
    assert moves[sides > 0.2].max() > 0.07 > 0.03 > moves[sides < -0.2].max()


def test_the_command_line_writes_keys_that_blink_and_reports_those_that_cannot(scene, tmp_path):
    build(apart=False)[0].matrix_world = Matrix()
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "head.blend"), copy=True)
    scan = models.write_ply(tmp_path / "scan.ply", heads.scan(jaw=0.8))
    words = "--keep", "last", "--use-shapes", "--report", tmp_path / "report.json"
    cli("fit", tmp_path / "head.blend", scan, "-o", tmp_path / "out.glb", *words)
    assert any('"jaw"' in one for one in json.loads((tmp_path / "report.json").read_text())["warnings"])
    assert key_names(next(one for one in load(tmp_path / "out.glb") if one.type == "MESH"))[1:] == list(KEYS)


def test_an_armature_as_source_means_its_largest_mesh(scene):
    made, scan = build(), add_scan(heads.scan())
    scene.collection.objects.link(rig := bpy.data.objects.new("Rig", bpy.data.armatures.new("Rig")))
    with pytest.raises(InputError, match="has no mesh"):
        objects.choose("Rig", "Scan")
    for one in made:
        one.modifiers.new("Armature", "ARMATURE").object = rig
    only(rig, scan)
    assert objects.choose() == objects.choose("Rig", "Scan") == (made[0], scan)
    scene.snugfit.source = rig
    bpy.ops.snugfit.fit(keep="LAST")
    assert key_names(made[0])[-1].startswith("Snugfit") and scene.snugfit.source == rig


def test_shaded_and_outlines_show_one_object_and_apply_gives_the_users_display_back(scene, source, target):
    bpy.ops.snugfit.fit(keep="LAST")
    source.snugfit.display = "OUTLINES"
    assert source.hide_get() and not target.hide_get()
    source.snugfit.display = "SHADED"
    assert target.hide_get() and not (source.hide_get() or source.show_wire or source.display_type == "WIRE")
    bpy.ops.snugfit.apply()
    assert not (target.hide_get() or source.show_wire)


def test_with_parts_hidden_a_ray_passes_the_lashes(scene):
    (head,), scan = build(apart=False), add_scan(heads.scan())
    bpy.context.view_layer.update()
    picker, eye = Picker(head, scan), HEAD.vertices[HEAD.parts["left eye"]].mean(axis=0)
    ray = head.matrix_world @ Matrix.Translation(np.add(eye, (0, 0.045, 3))).translation, -head.matrix_world.col[2].xyz
    assert picker.cast(SOURCE, *ray)[0][0] in HEAD.parts["left eye"]
    picker.skin_only = True
    assert picker.has_islands and picker.cast(SOURCE, *ray)[0][0] in HEAD.parts["skin"]


def test_the_ignore_brush_lifts_the_skin_off_a_lump_and_leaves_a_group_on_the_scan(scene, source, target, case):
    top = case.target.vertices[case.target.vertices[:, 2].argmax()]
    lump = np.exp(-(apart(case.target.vertices, top) ** 2) / 0.04)[:, None] * (0, 0, 0.15)
    target.data.vertices.foreach_set("co", (case.target.vertices + lump).astype(np.float32).ravel())
    bpy.ops.snugfit.fit(keep="LAST")
    assert shown(source)[:, 2].max() > top[2] + 0.1
    session = finish(begin_refining(source, target, *split({})))
    session.steering.remember()
    session.brush_out(top, 0.1, 1)
    assert session.steering.undo() and session.steering.ignore is None
    for _ in range(3):
        session.brush_out(np.add(top, (0, 0, 0.1)), 0.6, 1)
        session.steering.step()
    while not session.steering.settled:
        session.steering.step()
    assert not target.vertex_groups
    session.keep()
    assert shown(source)[:, 2].max() < top[2] + lump.max() / 2
    weights = reading.group_weights(target, target.data, scene.snugfit.ignore_group)
    assert weights[lump[:, 2] > 0.05].min() == 1 and weights.mean() < 0.15

    target.modifiers.new("Finer", "SUBSURF")
    with pytest.raises(InputError, match="Convert the target"):
        finish(begin_refining(source, target, *split({}))).brush_out(top, 0.1, 1)
