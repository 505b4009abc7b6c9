import numpy as np
import pytest

from snugfit.core import Regions, Surface, fit
from snugfit.core.mesh import arrays, topology
from snugfit.core.mesh.analysis.mirror import find_mirror
from snugfit.core.mesh.analysis.sliding import nearest_move, sliding_part
from snugfit.core.mesh.index.crossings import tree_order
from snugfit.core.mesh.index.triangles import closest_on_triangles
from snugfit.core.mesh.rotations import best_similarity
from snugfit.core.registration.deformations import folds
from snugfit.core.registration.deformations.vertices import Vertices
from snugfit.core.registration.prepare import cover
from snugfit.core.registration.prepare.cloud import study_cloud
from snugfit.core.registration.prepare.source import prepare_source
from snugfit.core.registration.prepare.target import prepare_target, without_noise
from snugfit.core.work import complete
from support import apart, cube, grid
from tools import models, scoring


@pytest.mark.parametrize(
    ("point", "expected"),
    [((0.2, 0.3, 5), (0.2, 0.3, 0)), ((-1, -1, 1), (0, 0, 0)), ((0.5, -2, 0), (0.5, 0, 0)), ((1, 1, 0), (0.5, 0.5, 0))],
)
def test_closest_point_on_a_triangle(point, expected):
    corners = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]])
    found, weights = closest_on_triangles(np.array([point], float), *corners[:, None])
    assert found[0] == pytest.approx(expected)
    assert weights[0] @ corners == pytest.approx(expected)


def test_closest_points_lie_on_faces_and_not_only_at_vertices():
    points = np.random.default_rng(0).uniform(-2, 2, (300, 3))
    inside = (1 - np.abs(points)).min(axis=1)
    expected = np.where(inside > 0, inside, apart(points, points.clip(-1, 1)))
    assert scoring.distances(points, Surface(*cube())) == pytest.approx(expected, abs=1e-3)


def test_a_dense_target_sampled_sparsely_gives_the_same_distances(monkeypatch):
    target = models.make_case(points=150_000).target
    points = models.make_case().truth * 1.001
    exact = scoring.distances(points, target)
    monkeypatch.setattr(cover, "ENOUGH_FACES", 90_000)
    assert scoring.distances(points, target) == pytest.approx(exact, abs=1e-4)


def test_twins():
    twins = topology.find_twins(np.array([[0, 1, 2], [2, 1, 3], [3, 1, 4], [1, 3, 5]]), 6)
    assert (twins[1], twins[3], twins[0]) == (3, 1, topology.OPEN)
    assert twins[4] == twins[6] == twins[9] == topology.CROWDED


def test_alignment_never_mirrors():
    points = np.random.default_rng(0).normal(size=(20, 3))
    assert np.linalg.det(best_similarity(points, points * (-1, 1, 1)).rotation) == pytest.approx(1)


def test_cloud_gets_oriented_normals_area_and_rim():
    points = models.scan_sphere(4000)[0]
    points = points[points[:, 2] > 0]
    cloud = complete(study_cloud(points, None))
    assert abs((cloud.normals * points).sum(axis=1).mean()) > 0.999
    assert cloud.areas.sum() == pytest.approx(2 * np.pi, rel=0.15)
    assert points[cloud.rim, 2].max() < 0.06
    assert cloud.rim[points[:, 2] < 0.015].all()


@pytest.mark.parametrize("noise", [0.3, 1.0])
def test_a_noisy_cloud_is_smoothed_onto_its_surface_and_does_not_shrink(noise):
    points, deviation = models.scan_sphere(6000)[0], noise * np.sqrt(4 * np.pi / 6000)
    noisy = points + np.random.default_rng(0).normal(0, deviation, points.shape)
    cloud = complete(study_cloud(noisy, None, denoise=True))
    heights = np.linalg.norm(cloud.points, axis=1) - 1
    assert heights.std() < 0.4 * deviation and abs(heights.mean()) < 0.1 * deviation
    assert abs((cloud.normals * points[cloud.kept]).sum(axis=1).mean()) > 0.97
    assert cloud.noise == pytest.approx(deviation, rel=0.3)


def test_a_clean_cloud_is_left_as_it_is(case):
    cloud = complete(study_cloud(case.target.vertices, None, denoise=True))
    assert cloud.noise == 0 and np.array_equal(cloud.points, case.target.vertices[cloud.kept])


def test_a_noisy_cloud_can_be_painted_by_its_own_points():
    points = models.scan_sphere(6000)[0] + np.random.default_rng(0).normal(0, 0.015, (6000, 3))
    target = complete(prepare_target(Surface(points)))
    top, heights = points[points[:, 2] > 0.5], points[target.clean.originals, 2]
    trust = target.ignoring(top, np.ones(len(top))).trust
    assert trust[heights > 0.5].mean() < 0.02 and trust[heights < 0.4].all()


def test_mirror_is_found_at_any_turn_and_only_if_there_is_one(case):
    turned = models.turn(1).apply(case.vertices) + 5
    assert case.vertices[find_mirror(turned).partners] == pytest.approx(case.vertices * (-1, 1, 1), abs=1e-9)
    assert find_mirror(case.truth) is None


@pytest.mark.parametrize("push", [(0, 0, 0.5), (0.32, 0.1, 0.01)], ids=["spike", "flip"])
def test_folds_are_ironed_out_locally(push):
    source = complete(prepare_source(Surface(*grid(10)), Regions()))
    positions, middle = source.vertices.copy(), source.user_slots[60]
    positions[middle] += source.world_from_own.inverse().turn(np.array(push)) / 2
    assert len(folds.folded_hinges(source, positions)) > 0
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(folds, "FOLD_COST", 1.0)  # This mesh is far coarser than a real one.
        relaxed = complete(
            folds.relax_folds(Vertices(source, positions, np.tile(np.eye(3), (len(positions), 1, 1))))
        ).vertices
    assert len(folds.folded_hinges(source, relaxed)) == 0
    assert (apart(relaxed, positions) > 0).sum() < 40


@pytest.mark.parametrize("seed", range(5))
def test_a_meshs_pieces_are_those_of_its_edges(seed):
    triangles = np.random.default_rng(seed).integers(0, 600, (150, 3), dtype=np.int32)
    expected = topology.components(*topology.half_edges(triangles), 600)
    assert 1 < expected.max() < 500
    assert np.array_equal(complete(topology.mesh_components(triangles, 600)), expected)


def test_working_in_blocks_changes_no_result(monkeypatch):
    case = models.generated_cases()["head"]
    whole = fit(case.source, case.target)
    monkeypatch.setattr(arrays, "BLOCK", 301)
    assert fit(case.source, case.target).positions == pytest.approx(whole.positions, abs=1e-9)


@pytest.mark.parametrize(
    ("curvatures", "slides"),
    [((1, 1, 1), [0, 1, 2]), ((1, 1, 0), [2, 5]), ((0, 0, 1), [2, 3, 4]), ((1, 1, 1.5), [2]), ((1, 1.5, 2), [])],
    ids=["ball", "tube", "planes", "spheroid", "ellipsoid"],
)
def test_only_moves_along_the_surface_slide(curvatures, slides):
    directions = models.scan_sphere(2000)[0]
    points = directions / np.sqrt(directions**2 @ curvatures)[:, None] if all(curvatures) else directions
    normals = points * curvatures / np.linalg.norm(points * curvatures, axis=1, keepdims=True)
    expected = np.diag(np.isin(np.arange(6), slides)).astype(float)
    assert sliding_part(points, normals, np.ones(len(points))) == pytest.approx(expected, abs=0.03)


def test_nearest_move_recovers_a_move():
    random = np.random.default_rng(0)
    points, move = random.normal(2, size=(50, 3)), random.normal(size=6)
    assert nearest_move(points, np.cross(move[:3], points) + move[3:], random.random(50)) == pytest.approx(move)


def test_a_large_mesh_has_each_triangle_in_its_tree_once():
    order = complete(tree_order(np.random.default_rng(0).random((70_000, 3))))
    assert np.array_equal(np.sort(order[order >= 0]), np.arange(70_000))


def test_a_meshs_noise_does_not_come_through_in_the_fit(case, monkeypatch):
    vertices, faces = case.target.vertices, case.target.faces
    areas, normals = topology.areas_and_normals(vertices, faces)
    deviation = 0.3 * np.sqrt(np.median(areas))
    noisy = Surface(vertices + normals * np.random.default_rng(0).normal(0, deviation, (len(areas), 1)), faces)
    smooth, clean = fit(case.source, noisy).positions, complete(prepare_target(case.target))
    assert complete(without_noise(clean)) is clean
    monkeypatch.setattr("snugfit.core.mesh.denoising.NOISY", np.inf)
    gaps = [scoring.distances(each, case.target).mean() for each in (smooth, fit(case.source, noisy).positions)]
    assert gaps[0] < 0.8 * gaps[1]


@pytest.mark.parametrize("inside_out", [False, True])
@pytest.mark.parametrize("is_cloud", [False, True])
def test_limbs_that_are_seen_from_one_side_have_an_outside(is_cloud, inside_out):
    """Half of a bent tube, which is flat as a whole."""
    across, along = np.meshgrid(np.linspace(-1.3, 1.3, 14), np.linspace(0, 30, 150))
    radii, angles = 6 + np.sin(across), along / 5
    points = np.stack(
        [radii * np.cos(angles), radii * np.sin(angles), np.cos(across) + 0.3 * np.cos(2 * angles)], axis=2
    )
    cells = np.arange(across.size).reshape(across.shape)
    quads = np.stack([cells[:-1, :-1], cells[:-1, 1:], cells[1:, 1:], cells[1:, :-1]], axis=2).reshape(-1, 4)
    points = points.reshape(-1, 3) * (1, 1, -1 if inside_out else 1)
    mended = complete(prepare_target(Surface(points, None if is_cloud else quads))).clean
    assert mended.has_outside
    assert mended.world_from_own.turn(mended.normals)[:, 2].mean() * (-1 if inside_out else 1) > 0.5
