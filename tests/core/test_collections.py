"""Shape statistics, the templates' consensus, outliers and the mean shape, on arrays."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import procrustes

from snugfit.core import Settings, Surface, fit
from snugfit.core.collection.appraisal import Appraisal, Signs
from snugfit.core.collection.atlas import average
from snugfit.core.collection.outliers import STANDS_OUT, isolation_of, outlier_scores
from snugfit.core.files.landmark_csv import is_point_list
from snugfit.core.files.point_formats import PointList, specimens_tps_text
from snugfit.core.files.points import in_order_of
from snugfit.core.mesh.rotations import best_similarity
from snugfit.core.statistics.consensus import consensus_of
from snugfit.core.statistics.procrustes import principal_components, superimpose
from support import apart, ball, cube, joined
from tools import models, scoring

USUAL = Signs(0.1, 0.2, 1e-4, 1e-3, 0)


def population(count, seed=0, noise=0.05):
    random = np.random.default_rng(seed)
    return random.normal(size=(12, 3)) + noise * random.normal(size=(count, 12, 3))


def strewn(shapes, seed=0):
    return np.array([models.turn(seed + n).apply(shape) * (n + 1) + 10 * n for n, shape in enumerate(shapes)])


def test_two_shapes_end_as_far_apart_as_scipy_puts_them():
    """SciPy gives the square of the full Procrustes distance, sin(rho); the partial one is 2 sin(rho / 2)."""
    shapes = strewn(population(2, noise=0.3))
    one, other = superimpose(shapes).coordinates
    assert np.linalg.norm(one - other) == pytest.approx(2 * np.sin(np.arcsin(procrustes(*shapes)[2] ** 0.5) / 2))
    assert superimpose(3 * np.array([[[1.0, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]]])).sizes == pytest.approx([6])


@given(st.integers(0, 1000))
def test_statistics_depend_on_neither_place_size_side_nor_order(seed):
    shapes, sides = population(6, seed), np.array([1, -1, 1, -1, -1, 1])
    plain = principal_components(superimpose(shapes).coordinates)
    found = superimpose(strewn(shapes * sides[:, None, None], seed)[::-1], may_reflect=True)
    other = principal_components(found.coordinates)
    assert found.reflected[::-1].tolist() == (sides < 0).tolist()
    assert np.abs(other.scores[::-1]) == pytest.approx(np.abs(plain.scores), abs=1e-6)


def test_components_are_those_of_the_covariance_and_give_back_each_shape():
    coordinates = superimpose(population(9)).coordinates
    found, flat = principal_components(coordinates), coordinates.reshape(9, -1)
    assert found.deviations**2 == pytest.approx(np.linalg.eigvalsh(np.cov(flat.T))[::-1][:8])
    assert found.shares.sum() == pytest.approx(1) and found.scores.std(axis=0, ddof=1) == pytest.approx(
        found.deviations
    )
    assert flat.mean(axis=0) + found.scores / found.deviations @ found.offsets.reshape(8, -1) == pytest.approx(flat)
    assert not len(principal_components(superimpose(strewn(population(3, noise=0))).coordinates).shares)


def test_a_template_counts_where_it_fits_best_and_the_spread_shows_where_it_strays():
    places = population(5, noise=0.02)
    strains = np.ones((5, 12))
    strains[0, :6] = strains[1, 6:] = 0.01
    places[0, 3] += 0.15  # Its best point is misplaced.
    found, truth = consensus_of(places, 1.7, strains), population(1, noise=0)[0]
    assert found.kept.all() and found.spreads.argmax() == 3
    best = np.vstack([places[0, :6], places[1, 6:]])
    assert np.delete(apart(found.points, best), 3).mean() < np.delete(apart(truth, best), 3).mean() / 3


@pytest.mark.parametrize("count", [3, 5])
def test_a_template_with_two_points_exchanged_is_left_out_however_well_it_fits(count):
    places, strains = population(count, noise=0.02), np.ones((count, 12))
    places[1, [0, 5]], strains[1], places[0, 7] = places[1, [5, 0]], 1e-6, np.nan
    found = consensus_of(places, 1.7, strains)
    assert np.flatnonzero(~found.kept).tolist() == [1] and not found.is_split
    assert apart(found.points, population(1, noise=0)[0]).max() < 0.07


def test_of_templates_that_all_disagree_the_best_is_taken_and_the_spread_says_so():
    places = np.array([population(1, seed)[0] for seed in range(2)])
    found = consensus_of(places, 1.7, np.repeat([[1.0], [0.1]], 12, axis=1))
    assert found.is_split and found.points == pytest.approx(places[1]) and found.spreads.mean() > 1


def test_a_shape_without_relatives_stands_out_and_a_rare_kind_does_not():
    shapes = population(14, noise=0.03)
    shapes[:4] += 0.3 * np.random.default_rng(1).normal(size=(12, 3))
    shapes[9] += 0.2 * np.random.default_rng(2).normal(size=(12, 3))
    scores = outlier_scores([USUAL] * 14, isolation_of(strewn(shapes)))
    assert np.flatnonzero(scores > STANDS_OUT).tolist() == [9]
    for worse in (
        replace(USUAL, missed=0.3),
        replace(USUAL, doubted=1),
        replace(USUAL, contested=1),
        replace(USUAL, stretch=0.3),
    ):
        assert outlier_scores([USUAL, worse], isolation_of(shapes[:2])).argmax() == 1
    assert outlier_scores([USUAL], isolation_of(shapes[:1])) == pytest.approx([0])


def test_an_appraisal_shows_what_was_missed_but_not_what_is_ignored(case, clean):
    target = joined(case.target, ball(0.3, (0, 0, 2)))
    heeded = np.arange(len(target.vertices)) < len(case.target.vertices)
    plain, more, ignored = (
        Appraisal(clean, one).figures
        for one in (case.target, target, Surface(target.vertices, target.faces, ignore=~heeded))
    )
    furthest = scoring.distances(target.vertices, Surface(clean.positions, case.polygons)).max()
    assert more["max_scan_distance"] == pytest.approx(furthest, rel=0.02) and ignored == plain
    assert plain["scan_distance"] < 0.005 and plain["max_stretch"] == clean.stretch.max()


def test_points_on_in_and_off_the_scan_are_carried_back(case):
    result = fit(case.source, (far := models.moved(case, 3, 20.0, 300.0)).target)
    points = np.vstack([case.vertices[::150] * depth for depth in (1, 0.6, 1.1)])
    assert apart(Appraisal(result, far.target).carried_back(result.carry(points)), points).max() < 0.003


@pytest.mark.parametrize("kind", ["clouds", "cube", "aligned"])
def test_any_fit_can_be_appraised(case, kind):
    source, target = (Surface(*cube()),) * 2 if kind == "cube" else (case.source, case.target)
    if kind == "clouds":
        source, target = Surface(source.vertices), Surface(target.vertices)
    appraisal = Appraisal(fit(source, target, settings=Settings(align_only=kind == "aligned")), target)
    values = [*appraisal.figures.values(), *vars(appraisal.signs).values(), *appraisal.strains_at(source.vertices[:3])]
    assert np.isfinite(values).all() and appraisal.figures["scan_distance"] < 0.1


def test_the_mean_has_the_specimens_size_and_side_and_leaves_a_stranger_out():
    directions, quads, _ = models.quad_sphere(8)
    shapes = [models.kinsman(*traits)(directions) for traits in ((-1, 0), (1, 0), (0, 1), (0, -1))]
    fits = [
        models.turn(n).apply(5 * shape * side) + 40
        for n, (shape, side) in enumerate(zip(shapes, (1, -1, 1, 1), strict=True))
    ]
    rest = Surface(shapes[0] + 7, quads)
    atlas = average(
        rest,
        [*fits, models.animal(directions)],
        [False, True, False, False, False],
        [*[USUAL] * 4, replace(USUAL, doubted=1)],
    )
    assert atlas.kept.tolist() == [True] * 4 + [False] and not atlas.is_steady
    assert (
        apart(atlas.mean, 5 * np.mean(shapes, axis=0) + (atlas.mean - 5 * np.mean(shapes, axis=0)).mean(axis=0)).max()
        < 0.1
    )
    for scores, shape in zip(atlas.scores, shapes, strict=True):
        again = atlas.mean + np.tensordot(scores, atlas.components.offsets, 1)
        assert apart(best_similarity(again, shape)(again), shape).max() < 1e-4
    assert average(Surface(atlas.mean, quads), fits, [False, True, False, False], [USUAL] * 4).is_steady


def test_lists_are_paired_by_name_and_may_lack_points():
    points = PointList(["c", "a"], np.array([[3.0] * 3, [1] * 3]))
    assert np.array_equal(in_order_of(list("abc"), points)[:, 0], [1, np.nan, 3], equal_nan=True)
    assert in_order_of(["F-1", "F-2"], points)[:, 0].tolist() == [3, 1]
    with pytest.raises(ValueError, match="2 points, where 3"):
        in_order_of(list("xyz"), points)
    assert (
        specimens_tps_text({"film=1": np.array([[-1, 2, 3], [np.nan] * 3])})
        == "LM3=2\n-1.0 2.0 3.0\nNA NA NA\nID=film_1\n"
    )


@pytest.mark.parametrize(
    ("text", "is_list"),
    [
        ("x,y,z\n1,2,3\n", True),
        ("1.5 2 3\n4 5 6\n", True),
        ("name,x,y,z\nnasion,1,2,3\n", True),
        ("id,x,y,z\n1,1,2,3\n2,1,2,3\n", True),
        ("id;x;y;z\n37;1,5;2;3\n46;1;2;3\n31;1;2;3\n", True),
        ("vertex,x,y,z\n1,1,2,3\n2,1,2,3\n", False),
        ("id,x,y,z\n37,1,2,3\n4600,1,2,3\n31,1,2,3\n", False),
        ("1507,1,2,3\n", False),
        ("species,sex\nmouse,f\n", False),
    ],
)
def test_a_plain_list_is_told_from_landmarks(tmp_path, text, is_list):
    (tmp_path / "a.csv").write_text(text)
    assert is_point_list(tmp_path / "a.csv", 9000) == is_list


def test_a_fit_of_the_other_side_is_contested_and_a_plain_one_is_not(case, clean):
    left = models.make_case(models.lopsided, models.lopsided, 16, 4000)
    right = Surface(left.target.vertices * (-1, 1, 1), left.target.faces[:, ::-1])
    assert Appraisal(fit(left.source, right, settings=Settings(allow_mirror=False)), right).signs.contested == 1
    assert Appraisal(clean, case.target).signs.contested == 0
