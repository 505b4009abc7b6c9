"""All that belongs to a character comes along, once; and Clear takes it back."""

import lzma

import addon_utils
import bpy
import numpy as np
import pytest
from mathutils import Matrix, Quaternion

from blender_support import add_key, key_names, only
from snugfit.addon.cli.console import silence
from snugfit.addon.data import arrays, reading
from snugfit.addon.editing import placing
from snugfit.addon.scene.results import places
from snugfit.core.mesh.rotations import best_similarity
from support import apart, ball, cube, needs_shared
from tools import characters, models, scenes, scoring
from tools.scenes import shown

ANIMAL = characters.generated_character(cuts=14, points=4000)
CASE = models.moved(ANIMAL.case, 3, 2.0, 30.0)
WHOLE = best_similarity(ANIMAL.case.vertices, CASE.truth)


@pytest.fixture
def rig(scene):
    made = characters.build(ANIMAL)[0]
    scenes.add_object("Scan", CASE.target.vertices, CASE.target.faces)
    return made


@pytest.fixture(params=["rigged", "bare"])
def body(request, rig):
    if request.param == "bare":
        bpy.data.batch_remove([one for one in bpy.data.objects if one.name not in ("Body", "Scan")])
    return bpy.data.objects["Body"]


def fit(source="Body", **settings):
    bpy.ops.snugfit.fit(source=source, target="Scan", **{"keep": "LAST"} | settings)
    return places.stored_report(bpy.data.objects[source])["warnings"]


def add_empty(name, place, parent=None):
    bpy.context.scene.collection.objects.link(empty := bpy.data.objects.new(name, None))
    empty.location, empty.parent = place, parent
    bpy.context.view_layer.update()
    return empty


def add_coat(parent, name="Coat"):
    coat = scenes.add_object(name, ANIMAL.parts["tights"], ANIMAL.parts["tights_quads"])
    coat.parent = parent
    return coat


def blocks():
    return len(bpy.data.user_map())


def check_carried_and_cleared(seen, most=0.25):
    """`seen` gives points in the world, which must go about where the whole goes, once."""
    before, count = seen(), blocks()
    for _ in range(2):
        assert not fit()
        assert apart(seen(), WHOLE(before)).max() < most
    bpy.ops.snugfit.clear(source="Body")
    assert apart(seen(), before).max() < 1e-4 and blocks() == count
    fit()
    fitted = seen()
    bpy.ops.snugfit.apply(source="Body")
    assert apart(seen(), fitted).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("how", ["disabled", "excluded"])
def test_a_second_outfit_is_carried(scene, body, how):
    coat, outfit = add_coat(body), bpy.data.collections.new("Outfit")
    coat.location.z = 0.02
    scene.collection.children.link(outfit)
    scene.collection.objects.unlink(coat)
    outfit.objects.link(coat)
    coat.hide_viewport = how == "disabled"
    bpy.context.view_layer.layer_collection.children["Outfit"].exclude = how == "excluded"

    def seen():
        assert not coat.visible_get() and coat.users_collection == (outfit,)
        with placing.evaluated([coat]):
            return shown(coat)

    check_carried_and_cleared(seen)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["BEZIER", "NURBS", "flat"])
def test_a_child_curve_is_carried_with_its_thickness_and_keys(scene, body, kind):
    curve = bpy.data.curves.new("Strap", "CURVE")
    curve.dimensions, curve.bevel_depth = "2D" if kind == "flat" else "3D", 0.1
    spline = curve.splines.new("NURBS" if kind == "NURBS" else "BEZIER")
    (points := spline.points if kind == "NURBS" else spline.bezier_points).add(4)
    for point, y in zip(points, np.linspace(-0.4, 0.4, 5), strict=True):
        point.co = (0.2 * y**2, y, 0, 1)[: len(point.co)]
        if kind != "NURBS":
            point.handle_left_type = point.handle_right_type = "AUTO"
    scene.collection.objects.link(strap := bpy.data.objects.new("Strap", curve))
    strap.parent, strap.location = body, (0, 0, 0.62)
    for name in ("Basis", "Loose"):
        strap.shape_key_add(name=name).value = 1
    curve.shape_keys.key_blocks["Loose"].data[2].co.x += 0.1

    def seen():
        """The middle of each ring, and one point at the ring's radius from it."""
        mesh = strap.evaluated_get(bpy.context.evaluated_depsgraph_get()).to_mesh()
        rings = reading.transform(strap.matrix_world, reading.positions(mesh)).reshape(-1, 12, 3)
        radii.append(apart(rings, rings.mean(axis=1, keepdims=True)).mean())
        return rings.mean(axis=1)

    radii = []
    check_carried_and_cleared(seen)
    assert radii[1] / radii[0] == pytest.approx(WHOLE.scale, rel=0.15) and radii[3] == pytest.approx(radii[0])


@pytest.mark.parametrize("mover", ["object", "bone"])
def test_root_motion_turns_and_grows_with_the_character(scene, rig, mover):
    owner = rig if mover == "object" else rig.pose.bones["body"]
    for frame, y in ((11, -2), (1, 0)):
        owner.location.y = y
        owner.keyframe_insert("location", frame=frame)

    def seen():
        scene.frame_set(11)
        walked = np.vstack([shown(bpy.data.objects[name]) for name in ("tights", "left_eye")])
        scene.frame_set(1)
        return walked

    check_carried_and_cleared(seen, 0.35)
    assert np.array(rig.matrix_world.to_scale()) == pytest.approx(1, abs=1e-5)


def surface_deform(thing, body):
    modifier = thing.modifiers.new("Follow", "SURFACE_DEFORM")
    modifier.target, thing.parent = body, None
    body.modifiers.new("Triangles", "TRIANGULATE").quad_method = "FIXED"
    only(thing)
    bpy.ops.object.surfacedeform_bind(modifier="Follow")


def hook(thing, body):
    modifier = thing.modifiers.new("Hook", "HOOK")
    modifier.object = add_empty("Hook", (0, 0, 0.6), body)
    modifier.vertex_indices_set(list(range(0, len(thing.data.vertices), 2)))
    modifier.object.location.z += 0.1


def child_of(thing, body):
    thing.parent = None
    thing.constraints.new("CHILD_OF").target = add_empty("Socket", (0, 0, 0.6), body)


def copy_location(thing, body):
    thing.data.transform(Matrix.Translation((0, 0, -0.6)))
    thing.constraints.new("COPY_LOCATION").target = add_empty("Socket", (0, 0, 0.6), body)


def vertex_parent(kind):
    def attach(thing, body):
        thing.parent_type = kind
        thing.parent_vertices = ANIMAL.case.polygons[
            apart(ANIMAL.case.vertices[ANIMAL.case.polygons[:, 0]], (0, 0, 0.6)).argmin(), :3
        ].tolist()
        bpy.context.view_layer.update()
        thing.matrix_parent_inverse = thing.matrix_world.inverted()

    return attach


@pytest.mark.slow
@pytest.mark.parametrize(
    "attach", [surface_deform, hook, child_of, copy_location, *map(vertex_parent, ("VERTEX", "VERTEX_3"))]
)
def test_what_follows_already_is_not_moved_twice(body, attach):
    attach(coat := add_coat(body), body)
    check_carried_and_cleared(lambda: shown(coat), 0.35)


def test_an_eye_that_tracks_a_target_ends_in_its_socket(rig):
    eye = bpy.data.objects["left_eye"]
    eye.constraints.new("TRACK_TO").target = add_empty("Look", (0.2, -3, 0.8))
    check_carried_and_cleared(lambda: shown(eye).mean(axis=0))
    assert apart(shown(eye).mean(axis=0), np.array(rig.matrix_world @ rig.pose.bones["left_eye"].head)) < 1e-3


@pytest.mark.parametrize(
    "free", [False, pytest.param(True, marks=pytest.mark.skipif(bpy.app.version < (4, 5), reason="new in Blender 4.5"))]
)
@pytest.mark.parametrize("mirrored", [False, True])
def test_custom_normals_turn_with_the_surface(scene, free, mirrored):
    case = models.make_case(models.lopsided, lambda one: models.lopsided(one) * (-1.05 if mirrored else 1.05, 1, 1))
    case = models.moved(case, 1, 2.0, 5.0)
    things = [
        scenes.add_object(name, size * case.vertices, case.polygons) for name, size in (("Body", 1), ("Wig", 1.02))
    ]
    things[1].parent, things[1].snugfit.carry_as = things[0], "FOLLOW"
    scenes.add_object("Scan", case.target.vertices, case.target.faces)
    for mesh in (thing.data for thing in things):
        mesh.shade_smooth()
        tilted = reading.array(mesh.vertex_normals, "vector") + np.array([0.3, 0, 0.5])
        tilted /= apart(tilted, 0)[:, None]
        arrays.set_attribute(mesh, "custom_normal", tilted) if free else mesh.normals_split_custom_set_from_vertices(
            tilted
        )
    fit(allow_mirror=True)
    bpy.ops.snugfit.apply(source="Body")
    wanted = best_similarity(case.vertices, case.truth, mirrored=mirrored).turn(tilted)
    for mesh in (thing.data for thing in things):
        assert apart(reading.array(mesh.corner_normals, "vector"), wanted[reading.corner_vertices(mesh)]).mean() < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["IK", "DAMPED_TRACK", "STRETCH_TO", "pole"])
def test_a_bone_that_aims_at_a_free_empty_gives_the_same_body(rig, kind):
    body, bone = bpy.data.objects["Body"], rig.pose.bones["limb 0"]
    fit()
    plain = shown(body), reading.shown_shape(body)
    bpy.ops.snugfit.clear(source="Body")
    constraint = bone.constraints.new("IK" if kind == "pole" else kind)
    constraint.target = add_empty("Aim", bone.head.lerp(bone.tail, 1 if constraint.type == "IK" else 1.5))
    if constraint.type == "IK":
        constraint.chain_count = 1
    if kind == "pole":
        constraint.pole_target = add_empty("Pole", bone.head + bone.x_axis)
    check_carried_and_cleared(lambda: shown(body)[:50], 0.6)
    assert apart(shown(body), plain[0]).max() < 2e-3 and apart(reading.shown_shape(body), plain[1]).max() < 2e-3


def test_a_duplicate_has_its_own_record(rig):
    names = [one.name for one in bpy.data.objects if one.name != "Scan"]
    before = shown(bpy.data.objects["tights"])
    fit(keep="ALL")
    fitted = {name: shown(bpy.data.objects[name]) for name in names if name != "Rig"}
    for copied in (names, ["Body"]):
        for linked in (False, True)[: 1 + (copied != names)]:
            only(*(bpy.data.objects[name] for name in copied))
            bpy.ops.object.duplicate(linked=linked)
            copy = next(one for one in bpy.context.selected_objects if one.name.startswith("Body"))
            bpy.ops.snugfit.clear(source=copy.name)
            bpy.context.scene.frame_set(bpy.context.scene.frame_current)
            assert not key_names(copy)
            assert all(apart(shown(bpy.data.objects[name]), shape).max() < 1e-4 for name, shape in fitted.items())
    assert apart(shown(bpy.data.objects["tights.001"]), before).max() < 1e-4
    bpy.context.scene.snugfit.source, bpy.context.scene.snugfit.scrub = bpy.data.objects["Body"], 0
    assert apart(reading.shown_shape(body := bpy.data.objects["Body"]), reading.basis(body)).max() < 1e-6


def test_clothes_that_were_joined_into_the_body_are_cleared_there(body):
    coat = add_coat(body)
    coat.location.z = 0.01
    before = np.vstack([shown(body), shown(coat)])
    fit()
    only(coat, body)
    bpy.ops.object.join()
    bpy.ops.snugfit.clear(source="Body")
    assert apart(shown(body), before).max() < 1e-4


def test_what_is_added_after_a_fit_follows_from_where_it_was_put(body):
    fit()
    top = apart(ANIMAL.case.vertices, (0, 0, 0.6)).argmin()
    bead = ball(0.05, shown(body)[top], 30)
    added, forgotten = scenes.add_object("Bead", bead.vertices, bead.faces), add_coat(None)
    only(added, forgotten, body)
    bpy.ops.object.parent_set(keep_transform=True)
    bpy.data.objects["Scan"].location.x += 7
    for _ in range(2):
        fit()
        assert apart(shown(added).mean(axis=0), shown(body)[top]) < 0.02
        assert apart(shown(forgotten), WHOLE(ANIMAL.parts["tights"]) + np.array([7, 0, 0])).max() < 0.25


def test_a_shape_key_made_on_top_of_the_fit_is_applied_as_it_is_shown(body):
    fit()
    only(body)
    body.shape_key_add(name="From Mix", from_mix=True).value = 0
    add_key(body, "Bump", reading.basis(body) + np.array([0, 0, 0.3]), 1)
    fitted = shown(body)
    bpy.ops.snugfit.apply(source="Body")
    assert apart(shown(body), fitted).max() < 1e-4
    body.data.shape_keys.key_blocks["From Mix"].value = 1
    assert apart(shown(body), fitted).max() < 1e-4


def test_clear_says_what_it_left(body, capfd):
    fit()
    body.data.shape_keys.key_blocks[-1].name = "Kept"
    capfd.readouterr()
    bpy.ops.snugfit.clear(source="Body")
    assert '"Kept"' in "".join(capfd.readouterr()) and key_names(body) == ["Basis", "Kept"]


def test_a_rig_that_holds_another_fit_is_named_and_left(rig):
    fit()
    fitted = shown(bpy.data.objects["Body"])
    assert any('holds the fit of "Body"' in warning for warning in fit("tights", align_only=True))
    assert apart(shown(bpy.data.objects["Body"]), fitted).max() < 1e-4


def test_a_root_bone_that_is_scaled_and_turned_does_not_throw_the_fit_off(rig):
    root, body = rig.pose.bones["body"], bpy.data.objects["Body"]
    root.scale, root.location, root.rotation_quaternion = (0.01,) * 3, (0, 3, 1), Quaternion((1, 0, 0), 2.5)
    rig.scale = (30,) * 3
    assert not fit() and apart(shown(body), CASE.truth).mean() < 0.05
    assert apart(shown(bpy.data.objects["tights"]), WHOLE(ANIMAL.parts["tights"])).max() < 0.25


@pytest.mark.slow
def test_many_objects_cost_no_more_updates_than_few(rig, monkeypatch):
    updates = []
    bpy.app.handlers.depsgraph_update_post.append(count := lambda *_: updates.append(1))
    try:
        counts = []
        for added in (2, 40):
            for number in range(added):
                stud = scenes.add_object("Stud", 0.02 * cube()[0] + ANIMAL.case.vertices[7 * number], cube()[1])
                stud.parent, stud.snugfit.carry_as = rig, "RIGID" if number % 2 else "FOLLOW"
            updates.clear()
            fit()
            bpy.ops.snugfit.clear(source="Body")
            counts.append(len(updates))
    finally:
        bpy.app.handlers.depsgraph_update_post.remove(count)
    assert 0 < counts[1] <= counts[0] + 2


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("name", "skin"),
    [("sintel.glb", "MainMesh"), ("mannequin.glb", "Mannequin"), ("valid-man.glb.xz", "H_DDS_HighRes")],
)
def test_other_peoples_characters_land_on_a_scan(scene, tmp_path, name, skin):
    data = (scoring.SHARED / "characters" / name).read_bytes()
    (tmp_path / "a.glb").write_bytes(lzma.decompress(data) if name.endswith(".xz") else data)
    with silence():
        bpy.ops.import_scene.gltf(filepath=str(tmp_path / "a.glb"))
    body, scan = bpy.data.objects[skin], scoring.shared_case("body-build").target
    head = next(bone for bone in body.parent.pose.bones if bone.name.lower() == "head")
    head.rotation_quaternion = head.rotation_quaternion @ Quaternion((0, 1, 0), 0.2)
    metres = 1.75 / np.ptp(scan.vertices[:, 1])
    scan = type(scan)(metres * models.turn(2).apply(scan.vertices) + 4, scan.faces)
    scenes.add_object("Scan", scan.vertices, scan.faces)
    meshes = [one for one in body.parent.children if one.type == "MESH"]
    before, count = list(map(shown, meshes)), blocks()
    fit(skin)
    assert np.median(scoring.distances(shown(body), scan)) < 0.015
    assert all(np.median(scoring.distances(shown(one), scan)) < 0.05 for one in meshes)
    bpy.ops.snugfit.clear(source=skin)
    assert (
        blocks() == count and max(apart(shown(one), was).max() for one, was in zip(meshes, before, strict=True)) < 1e-4
    )


@pytest.mark.slow
@needs_shared
def test_a_rigify_rig_rests_after_apply_and_can_be_generated_again(scene):
    with silence():
        addon_utils.enable("rigify", default_set=True)
    try:
        with silence():
            bpy.ops.object.armature_human_metarig_add()
            metarig = bpy.context.object
            bpy.ops.pose.rigify_generate()
        rig, case = metarig.data.rigify_target_rig, scoring.shared_case("body-build")
        upright = case.vertices[:, [0, 2, 1]] * (1, -1, 1)
        size = 1.98 / np.ptp(upright[:, 2])
        body = scenes.add_object("Body", size * (upright - (0, 0, upright[:, 2].min())), case.polygons)
        body.parent, body.modifiers.new("Armature", "ARMATURE").object = rig, rig
        scenes.add_object("Scan", size * models.turn(2).apply(case.target.vertices) + 4, case.target.faces)
        assert not fit()
        bpy.ops.snugfit.apply(source="Body")

        def ends(armature, names, posed):
            bones = (armature.pose.bones[name] if posed else armature.data.bones[name] for name in names)
            pairs = [(one.head, one.tail) if posed else (one.head_local, one.tail_local) for one in bones]
            return reading.transform(armature.matrix_world, np.array(pairs))

        deforming = [bone.name for bone in rig.data.bones if bone.use_deform]
        fitted = ends(rig, deforming, False)
        assert apart(ends(rig, deforming, True), fitted).max() < 0.002
        only(metarig)
        with silence():
            bpy.ops.pose.rigify_generate()
        assert apart(ends(rig, deforming, False), fitted).mean() < 0.002
    finally:
        with silence():
            addon_utils.disable("rigify", default_set=True)
