import bmesh
import bpy
import numpy as np
import pytest
from mathutils import Matrix, Vector

from blender_support import cli, read_obj
from snugfit.addon.scene.guides import landmarks, points
from snugfit.addon.scene.guides.picker import TARGET, Picker
from snugfit.core.files.landmark_csv import read_rows
from support import apart
from tools import scenes


def ray(x, z):
    return Vector((x, -10, z)), Vector((0, 1, 0))


def pick(source, target, *places, mirror=False):
    picker = Picker(source, target)
    for place in places:
        assert picker.click(*ray(*place), mirror)
    return picker


def drawn(one, point):
    return np.array(points.drawn_position(point, one, bpy.context.evaluated_depsgraph_get()))


def edit(one, change):
    editable = bmesh.new()
    editable.from_mesh(one.data)
    editable.verts.ensure_lookup_table()
    change(editable)
    editable.to_mesh(one.data)
    one.data.update()


def test_clicks_alternate_between_overlapping_meshes_and_land_on_faces(source, target):
    picker = pick(source, target, (0.31, 0.22), (0.35, 0.25), (0, 0.5))
    first, second = picker.pairs
    assert (
        drawn(source, first.on_source)[::2] == pytest.approx((0.31, 0.22), abs=1e-5)
        and max(first.on_source.weights) < 0.99
    )
    assert drawn(target, first.on_target)[::2] == pytest.approx((0.35, 0.25), abs=1e-5)
    assert picker.waiting() == 1 and not second.on_target.placed
    assert not picker.click(*ray(5, 5), False)
    picker.move(0, TARGET, *ray(0.1, 0.1))
    assert landmarks.read_landmarks(source, target).positions[:, ::2] == pytest.approx(np.array([[0.1, 0.1]]), abs=1e-5)
    picker.remove(1)
    assert picker.waiting() is None


def test_a_point_cloud_is_picked_on_its_front(scene, source, case):
    cloud = scenes.add_object("Cloud", case.target.vertices)
    pick(source, cloud, (0.3, 0.2), (0.3, 0.2))
    x, y, z = landmarks.read_landmarks(source, cloud).positions[0]
    assert y < 0 and (x, z) == pytest.approx((0.3, 0.2), abs=0.04)


def test_pairs_follow_their_objects_and_can_be_switched_off_and_deleted(source, target):
    pick(source, target, (0, 0), (0, 0), (0.3, 0.3), (0.3, 0.3))
    before = landmarks.read_landmarks(source, target).positions
    target.matrix_world = Matrix.Translation((1, 2, 3))
    source.snugfit.landmarks[0].enabled = False
    after = landmarks.read_landmarks(source, target)
    assert after.positions == pytest.approx(before[1:] + np.array([1, 2, 3]), abs=1e-5) and after.numbers.tolist() == [
        2
    ]
    bpy.ops.snugfit.remove_landmark()
    assert [pair.enabled for pair in source.snugfit.landmarks] == [False]
    bpy.ops.snugfit.remove_landmark(everything=True)
    assert not source.snugfit.landmarks


def test_mirror_offers_the_opposite_point_once(source, target):
    picker = pick(source, target, (0.4, 0.2), (0.4, 0.2), mirror=True)
    one, other = (drawn(source, pair.on_source) for pair in picker.pairs)
    assert other == pytest.approx(one * (-1, 1, 1), abs=1e-5) and picker.waiting() == 1
    for place in ((-0.4, 0.2), (0, 0.5), (0, 0.5)):
        picker.click(*ray(*place), True)
    assert len(picker.pairs) == 3 and picker.waiting() is None


@pytest.mark.parametrize("side", ["source", "target"])
def test_edits_either_keep_a_pair_in_its_place_or_are_reported(source, target, side):
    pick(source, target, (0.3, 0.2), (0.3, 0.2))
    one, point = (source, "on_source") if side == "source" else (target, "on_target")

    def places():
        marks = landmarks.read_landmarks(source, target)
        return np.vstack(
            [marks.weights[0] @ points.Shape.of_source(source).vertices[marks.indices[0]], marks.positions]
        )

    before = places()
    edit(one, lambda mesh: bmesh.ops.delete(mesh, geom=[vertex for vertex in mesh.verts if vertex.co.y > 0.5]))
    assert places() == pytest.approx(before, abs=1e-5)
    edit(
        one,
        lambda mesh: bmesh.ops.delete(
            mesh, geom=[vertex for vertex in mesh.verts if (vertex.co - Vector(before[0])).length < 0.3]
        ),
    )
    assert points.looks_broken(getattr(source.snugfit.landmarks[0], point), one.data)
    with pytest.raises(RuntimeError, match="landmark 1 no longer holds"):
        bpy.ops.snugfit.fit()


def test_the_panels_file_gives_the_same_fit_on_the_command_line(source, target, case, files, tmp_path):
    pick(
        source,
        target,
        *[
            place
            for place in ((0, 0), (0.4, 0.3), (-0.4, 0.3), (0, -0.7))
            for place in (place, (place[0] + 0.06, place[1]))
        ],
    )
    bpy.ops.snugfit.export_landmarks(filepath=str(tmp_path / "marks.csv"))
    exported = landmarks.read_landmarks(source, target)
    bpy.ops.snugfit.remove_landmark(everything=True)
    bpy.ops.snugfit.import_landmarks(filepath=str(tmp_path / "marks.csv"))
    assert landmarks.read_landmarks(source, target).positions == pytest.approx(exported.positions, abs=1e-6)
    bpy.ops.snugfit.fit()
    fitted = scenes.shown(source)
    assert apart((fitted[exported.indices] * exported.weights[..., None]).sum(axis=1), exported.positions).max() < 0.025
    assert cli("fit", *files, "-o", tmp_path / "out.obj", "--landmarks", tmp_path / "marks.csv") == 0
    assert apart(read_obj(tmp_path / "out.obj")[0], fitted).mean() < 0.003


def test_the_sources_half_is_reused_and_the_old_set_kept(scene, source, target, case, tmp_path):
    pick(source, target, (0, 0), (0, 0), (0.3, 0.3), (0.3, 0.3))
    scene.snugfit.target = following = scenes.add_object("Next", case.target.vertices, case.target.faces)
    bpy.ops.snugfit.reuse_landmarks()
    assert pick(source, following, (0.1, 0)).waiting() == 1
    assert np.array_equal(
        landmarks.read_landmarks(source, following).indices, landmarks.read_landmarks(source, target).indices[:1]
    )
    bpy.ops.snugfit.export_landmarks(filepath=str(tmp_path / "half.csv"))
    assert [row.position is None for row in read_rows(tmp_path / "half.csv", len(case.vertices))] == [False, True]
