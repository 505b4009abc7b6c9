"""Meshes as people have them give the clean input's result."""

import tracemalloc

import numpy as np
import pytest

from snugfit.core import InputError, Landmarks, Regions, Settings, Surface, fit
from snugfit.core.inputs import check_size
from snugfit.core.registration.prepare.source import prepare_source
from snugfit.core.work import complete
from support import apart, ball, cube, grid, joined, nearest, soup
from tools import benchmark, models, scoring


def with_extra(surface, vertices=(), faces=()):
    return Surface(np.vstack([surface.vertices, *vertices]), np.vstack([surface.faces, *faces]))


def flipped(surface, share):
    flip = np.random.default_rng(0).random(len(surface.faces)) < share
    return Surface(surface.vertices, np.where(flip[:, None], surface.faces[:, ::-1], surface.faces))


def seamed(surface):
    """The faces of one side get vertices of their own, as a UV seam gives them."""
    side = surface.vertices[surface.faces[:, 0], 0] > 0.1
    return Surface(np.vstack([surface.vertices] * 2), surface.faces + len(surface.vertices) * side[:, None])


def degenerate(surface):
    a, b, c = surface.faces[::37].T
    middles = len(surface.vertices) + np.arange(len(a))
    faces = np.column_stack([a, a, b]), np.column_stack([a, middles, b]), np.column_stack([c, c, c])
    return with_extra(surface, [(surface.vertices[a] + surface.vertices[b]) / 2], faces)


def finned(surface):
    a, b, _ = surface.faces[::97].T
    return with_extra(
        surface, [0.93 * surface.vertices[a]], [np.column_stack([a, b, len(surface.vertices) + np.arange(len(a))])]
    )


def uneven(surface):
    """One cap is 64 times as dense as the rest."""
    cap = surface.vertices[surface.faces[:, 0], 2] > 0.8
    faces, vertices = benchmark.subdivided(
        *benchmark.subdivided(*benchmark.subdivided(surface.faces[cap], surface.vertices))
    )
    return Surface(vertices, np.vstack([surface.faces[~cap], faces]))


DIRT = {
    "loose vertices": lambda one: with_extra(one, [[(0, 0, 0), (30, 0, 0), (1e7, 1e7, 0)]]),
    "islands": lambda one: joined(one, ball(0.05, (0, 0, 1.4), 20), ball(0.1, (500, 0, 0), 20)),
    "large far island": lambda one: joined(one, ball(0.3, (40, 0, 0))),
    "spike": lambda one: with_extra(one, [[(1e6, 0, 0)]], [[(*one.faces[0, :2], len(one.vertices))]]),
    "seam": seamed,
    "zero-area faces": degenerate,
    "doubled faces": lambda one: with_extra(one, faces=[one.faces[::3], one.faces[1::3, ::-1]]),
    "doubled surface": lambda one: joined(one, one),
    "fins": finned,
    "uneven density": uneven,
    "inside out": lambda one: flipped(one, 1),
    "mixed winding": lambda one: flipped(one, 0.5),
}


@pytest.mark.parametrize("dirt", DIRT)
def test_dirty_target(case, as_good, dirt):
    as_good(fit(case.source, DIRT[dirt](case.target)).positions)


@pytest.mark.parametrize("dirt", DIRT)
def test_dirty_source(case, as_good, dirt):
    source = DIRT[dirt](case.source)
    positions = fit(source, case.target).positions
    assert positions.shape == source.vertices.shape and np.isfinite(positions).all()
    as_good(positions)


def test_soups_move_as_one_surface(case, clean):
    positions = fit(soup(case.source), soup(flipped(case.target, 0.5))).positions
    corners = case.source.faces.ravel()
    welded = np.empty_like(case.vertices)
    welded[corners] = positions
    assert np.array_equal(welded[corners], positions)
    assert apart(welded, clean.positions).max() < 0.01


def test_islands_do_not_collapse(case):
    positions = fit(DIRT["islands"](case.source), case.target).positions[len(case.vertices) :].reshape(2, 20, 3)
    assert apart(positions, positions.mean(axis=1, keepdims=True)).mean(axis=1) == pytest.approx([0.05, 0.1], rel=0.25)


def test_two_bodies_are_both_fitted(case):
    def pair(one):
        return joined(one, Surface(one.vertices + np.array([2.5, 0, 0]), one.faces))

    target = pair(case.target)
    assert np.quantile(scoring.distances(fit(pair(case.source), target).positions, target), 0.95) < 0.005


@pytest.mark.parametrize("make", [lambda one: one, soup], ids=["mesh", "soup"])
def test_lips_that_touch_can_part(make):
    """Two rolled sheets meet along a line. As a mesh they end there; as a soup they go on behind it."""
    flat, quads = grid(8)
    angles = (flat[:, 1] + 1) * np.pi / (2 if make is soup else 4) - np.pi / 2
    upper = np.column_stack([flat[:, 0], np.sin(angles).round(12), 1 - np.cos(angles).round(12)])
    lips = make(joined(Surface(upper, quads[:, ::-1]), Surface(upper * (1, 1, -1), quads)))
    assert complete(prepare_source(lips, Regions())).user_pieces.max() == 1


def test_ngons(case, as_good):
    as_good(
        fit(
            Surface(case.vertices, [[*quad, quad[-1]] if quad[0] % 2 else quad for quad in case.polygons.tolist()]),
            case.target,
        ).positions
    )


@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-6, 0), (1, 5e6), (1e-3, 4e3)])
def test_units_and_distance(case, as_good, scale, shift):
    as_good(
        (fit(case.source, Surface(case.target.vertices * scale + shift, case.target.faces)).positions - shift) / scale
    )


def test_cloud_with_far_strays_and_doubles(case, as_good):
    points = case.target.vertices
    as_good(
        fit(case.source, Surface(np.vstack([points, points[::2], [(1e9, 0, 0), (0, 300, 0), (0, 0, 8)]]))).positions
    )


def test_given_normals_may_point_either_way(case, as_good):
    normals = models.topology.areas_and_normals(case.target.vertices, case.target.faces)[1]
    normals[::2] *= -1
    as_good(fit(case.source, Surface(case.target.vertices, normals=normals)).positions)


def test_source_without_faces(case):
    assert scoring.error(case, fit(Surface(case.vertices), case.target).positions) < 13


@pytest.mark.parametrize("method", ["coarse_to_fine", "arap"])
def test_a_source_fitted_to_itself_stays_put(case, method):
    for surface in (case.source, Surface(case.vertices), Surface(*cube()), Surface(*grid(1)), ball()):
        assert fit(surface, surface, settings=Settings(method=method)).positions == pytest.approx(
            surface.vertices, abs=1e-9
        )


@pytest.mark.parametrize("method", ["coarse_to_fine", "arap"])
@pytest.mark.parametrize(
    "shape", [cube(), grid(1), grid(12), models.quad_sphere(6)[:2]], ids=["cube", "quad", "plane", "sphere"]
)
def test_plain_shapes(shape, method):
    vertices, polygons = shape
    goal = 1.2 * vertices + (0.1, 0, 0.3)
    result = fit(Surface(vertices, polygons), Surface(goal, polygons), settings=Settings(method=method))
    assert result.distances.max() < 0.02
    assert apart(result.positions, goal).max() < (0.4 if not vertices[:, 2].any() else 0.06)


def test_a_plane_facing_the_other_way_is_not_turned_over():
    vertices, quads = grid(6)
    assert (
        apart(
            fit(Surface(vertices, quads), Surface(vertices + np.array([0, 0, 0.2]), quads[:, ::-1])).positions, vertices
        ).max()
        < 0.3
    )


@pytest.mark.parametrize("kind", ["one", "two", "line", "triangle", "twice"])
def test_degenerate_landmarks(case, kind):
    away = models.moved(case, 2, 3.0, 10.0)
    line = [nearest(case.vertices, (0, -1, 0)), nearest(case.vertices, (0, 1, 0))]
    indices = {
        "one": [5],
        "two": [5, 900],
        "line": line * 2,
        "triangle": case.source.faces[40],
        "twice": [5, 5, 400, 900, 1300],
    }[kind]
    positions = fit(case.source, away.target, Landmarks(indices, away.truth[indices])).positions
    assert scoring.error(away, positions) < 1.25 * scoring.error(away, fit(case.source, away.target).positions)


@pytest.mark.parametrize("place", ["on the far side", "in the air"])
def test_one_misplaced_landmark_is_named(case, as_good, place):
    indices = np.arange(10, len(case.vertices), 160)
    goals = case.truth[indices]
    goals[3] = case.truth[nearest(case.truth, -goals[3])] if place == "on the far side" else (9, 9, 9)
    result = fit(case.source, case.target, Landmarks(indices, goals))
    assert [warning[:11] for warning in result.warnings] == ["Landmark 4 "]
    as_good(result.positions)


@pytest.mark.parametrize("faces", [True, False])
def test_nan_points_of_the_target_are_left_out_and_counted(case, as_good, faces):
    points = case.target.vertices.copy()
    points[[0, 500, 900], [0, 1, 2]] = np.nan, np.inf, -np.inf
    result = fit(case.source, Surface(points, case.target.faces if faces else None, normals=points))
    assert len(result.warnings) == 1 and " 3 NaN" in result.warnings[0]
    if faces:
        as_good(result.positions)


def test_nan_vertices_of_the_source_keep_their_numbers_and_get_a_place(case, clean, as_good):
    patch = apart(case.vertices, case.vertices[700]) < 0.2
    points = np.vstack([np.where(patch[:, None], np.nan, case.vertices), [np.inf, 0, 0]])
    result = fit(Surface(points, case.polygons), case.target)
    assert f"{patch.sum() + 1} NaN" in result.notes[-1] and not result.warnings and np.isfinite(result.positions).all()
    as_good(result.positions[:-1])
    assert apart(result.carry(case.vertices[::100]), clean.positions[::100]).max() < 0.1


def test_a_pin_that_keeps_the_source_from_the_target_is_named(case):
    with pytest.raises(InputError, match="The Pin keeps") as error:
        fit(case.source, models.moved(case, 1, 1, 30).target, regions=Regions(pin=case.vertices[:, 2] > 0.9))
    assert "Find Alignment" not in str(error.value)


def test_dense_landmarks_take_memory_in_step_with_their_number(case):
    indices = np.arange(10_000) % len(case.vertices)
    goals = case.truth[indices]
    goals[:20] *= -1
    tracemalloc.start()
    result = fit(case.source, case.target, Landmarks(indices, goals))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8 and scoring.error(case, result.positions) < 1.5
    assert result.warnings[-1].startswith("12 more landmarks")


TRIANGLE = [(0, 0, 0), (1, 0, 0), (0, 1, 0)]


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: Surface([(0, 0, np.nan)]), "NaN"),
        (lambda: Surface([(0, np.inf, 0)]), "infinite"),
        (lambda: Surface([]), "no vertices"),
        (lambda: Surface(np.zeros((4, 2))), "shape"),
        (lambda: Surface("scan.ply"), "not real numbers"),
        (lambda: Surface(TRIANGLE, [(0, 1, 3)]), "vertex 3"),
        (lambda: Surface(TRIANGLE, [(0, 1, -1)]), "vertex -1"),
        (lambda: Surface(TRIANGLE, [(0, 1)]), "three or more"),
        (lambda: Surface(TRIANGLE, [(0, 1, 1.5)]), "whole numbers"),
        (lambda: Surface(TRIANGLE, ignore=[0, 1]), "one per vertex"),
        (lambda: Landmarks([0, 1], [(0, 0, 0)]), "shape"),
        (lambda: Landmarks([(0, 1, 2)], [(0, 0, 0)], [(1, 1, 1)]), "sum of 1"),
        (lambda: Regions(pin=[2.0]), "0 to 1"),
        (lambda: Settings(stiffness=2), "from 0 to 1"),
        (lambda: Settings(detail=np.nan), "detail"),
        (lambda: Settings(method="magic"), "one of"),
        (lambda: Settings(iterations=2.5), "whole"),
        (lambda: Settings(point_weight=0, plane_weight=0), "nothing pulls"),
        (lambda: fit(np.zeros((3, 3)), ball()), "Surface"),
        (lambda: fit(ball(), ball(), Landmarks([999], [(0, 0, 0)])), "vertex 999"),
        (lambda: fit(ball(), Surface(np.zeros((3, 3)), [(0, 1, 2)])), "no area"),
        (lambda: fit(ball(), Surface(np.outer(range(50), (1, 2, 3)))), "in a line"),
        (lambda: fit(ball(), ball(), regions=Regions(pin=np.ones(200))), "pinned"),
        (lambda: fit(ball(), Surface(ball().vertices, ignore=np.ones(200))), "Ignore"),
        (lambda: fit(ball(), ball(1e6), settings=Settings(scaling=False)), "No part"),
        (lambda: check_size("source", 4_000_001), "Decimate"),
        (lambda: fit(ball(), Surface(np.broadcast_to(0.0, (25_000_001, 3)))), "limit is 25,000,000"),
    ],
)
def test_refusals(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt()


def test_small_pieces_that_go_on_from_each_other_are_skin_and_one_that_floats_is_not():
    """As a glove and a hand do from a sleeve."""
    chain = [ball(1, count=2000), ball(0.144, (1.13, 0, 0)), ball(0.144, (1.41, 0, 0))]
    source = complete(prepare_source(joined(*chain, ball(0.144, (0, 2, 0))), Regions()))
    count = sum(len(one.vertices) for one in chain)
    assert source.user_slots[:count].min() >= 0 and source.user_slots[count:].max() < 0
