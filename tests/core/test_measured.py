"""What a scan does not show is inferred, and the result says so."""

from dataclasses import replace

import numpy as np
import pytest

from snugfit.core import InputError, Settings, ShapeModel, Surface, fit
from snugfit.core.registration.damage import edge_strains
from support import apart, needs_shared
from tools import benchmark_unlike, models, scoring, specimens, spoiled


def test_what_lies_beyond_the_rim_is_inferred(case):
    half = models.cropped(case, lambda points: points[:, 2] > -0.2)
    result = fit(half.source, half.target)
    assert min(benchmark_unlike.called_rightly(result, half.seen)) > 0.85
    assert result.measured_share == pytest.approx(half.seen.mean(), abs=0.1)
    assert any("inferred" in note for note in result.notes)
    front, back = case.vertices[:, 2].argmax(), case.vertices[:, 2].argmin()
    at = result.measured_at([case.vertices[front], case.vertices[back], [np.nan] * 3])
    assert at[0] > 0.9 and at[1] == 0 and np.isnan(at[2])


def test_a_sliver_that_opens_is_not_a_tear():
    strains = edge_strains(np.array([1, 1, 1, 1e-8]), np.array([1, 3, 1e-8, 0.05]))
    assert strains == pytest.approx([0, np.log(3), np.log(0.1), 0])


def test_a_whole_scan_is_all_measured(clean):
    assert clean.measured_share > 0.99 and not clean.notes


@needs_shared
def test_fused_fingers_keep_their_form_unless_all_is_matched():
    case = scoring.shared_case("mittens", "unlike")
    spared, followed = (fit(case.source, case.target, settings=Settings(match_all=flag)) for flag in (False, True))
    dents = [benchmark_unlike.score("mittens", result.positions)["dented"] for result in (spared, followed)]
    assert dents[0] < dents[1] / 10
    assert spared.matched_share < followed.matched_share and any("Match All" in note for note in spared.notes)


@needs_shared
def test_a_closed_neck_leaves_no_scar():
    case = scoring.shared_case("head-capped", "unlike")
    result = fit(case.source, case.target)
    assert benchmark_unlike.score("head-capped", result.positions)["dented"] <= 4 and not result.warnings
    assert min(benchmark_unlike.called_rightly(result, case.seen)) > 0.85


@pytest.mark.slow
@needs_shared
def test_a_face_is_not_left_aside_for_its_sheet():
    case = scoring.shared_case("face-on-a-sheet", "unlike")
    got = benchmark_unlike.score("face-on-a-sheet", fit(case.source, case.target).positions)
    assert got["error"] < 4.5 and got["hidden"] < 25


@needs_shared
@pytest.mark.parametrize(("edge", "seed"), [(-1, 5), (-0.667, 6)])
def test_the_flat_side_of_half_a_head_is_no_sheet(edge, seed):
    case = models.moved(models.cropped(scoring.shared_case("face-identity"), lambda points: points[:, 0] > edge), seed)
    result = fit(case.source, case.target)
    assert scoring.error(case, result.positions) < 2.5 and not any("Left aside" in note for note in result.notes)


@needs_shared
@pytest.mark.parametrize("direction", [(0.6, -1, -0.3), (0.3, -1, 0.4)])
def test_a_head_that_a_plane_has_cut_and_closed_is_fitted_as_if_left_open(direction):
    case = scoring.shared_case("face-identity")
    height = np.quantile(case.target.vertices @ direction, 0.35)
    shown = models.cropped(case, lambda points: points @ direction > height)
    closed = models.moved(replace(shown, target=spoiled.cut_flat(case.target, np.array(direction), height)), 3)
    result = fit(closed.source, closed.target)
    assert scoring.error(closed, result.positions) < 2.5 and not result.warnings


def test_no_side_of_a_box_is_taken_for_a_cap():
    (ball, quads, _), (directions, faces, _) = models.quad_sphere(12), models.quad_sphere(30)
    box = directions / np.abs(directions).max(axis=1, keepdims=True) * (1, 0.8, 0.6)
    result = fit(Surface(ball, quads), Surface(box, faces))
    assert np.abs(result.positions / (1, 0.8, 0.6)).max(axis=1) == pytest.approx(1, abs=0.05)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("number", range(3))
def test_a_femurs_head_is_not_flattened_on_its_stump(number):
    error, present, missing = benchmark_unlike.capped_femur(specimens.pair_names("femurs")[number])
    assert error < 6 and min(present, missing) > 0.85


@needs_shared
@pytest.mark.parametrize(("target", "side", "mirrored"), [("z013_L", "opposite", True), ("z009_R", "same", False)])
def test_the_side_that_is_stated_is_taken(target, side, mirrored):
    pair = specimens.pair("femurs", "z001_L", target)
    assert fit(pair.source, pair.target, settings=Settings(side=side)).mirrored == mirrored


@pytest.fixture(scope="module")
def model(case):
    """Where its front is broad, its back is long."""
    x, _, z = case.vertices.T
    modes = np.zeros((2, len(x), 3))
    modes[0, :, 0], modes[0, :, 2] = x * z.clip(0), -2 * z.clip(max=0) ** 2
    modes[1, :, 1] = z.clip(max=-0.5) + 0.5
    return ShapeModel(case.vertices, modes, [0.1, 0.1])


def test_the_posterior_is_sure_of_what_was_measured_alone(model):
    shape, front = model.shape([1.5, 1]), model.mean[:, 2] > 0
    turn = models.turn(1)
    found = model.posterior(3 * turn.apply(shape), front * 1.0, noise=0.003)
    assert found.coefficients == pytest.approx([1.5, 0], abs=0.05)
    assert apart(found.positions, 3 * turn.apply(model.shape([1.5, 0]))).max() < 0.05
    assert found.deviations == pytest.approx(0.3 * np.abs(model.modes[1, :, 1]), abs=0.01)


def test_a_model_gives_the_missing_part_its_likeliest_shape(model, case):
    truth, faces = model.shape([2, 0]), case.source.faces
    scan, back = Surface(truth, faces[(model.mean[faces, 2] > -0.1).all(axis=1)]), model.mean[:, 2] < -0.5
    plain, modelled = (fit(case.source, scan, shapes=shapes) for shapes in (None, model))
    assert apart(modelled.positions, truth)[back].mean() < apart(plain.positions, truth)[back].mean() / 2
    assert plain.deviations is None and modelled.deviations[back].mean() > 3 * modelled.deviations[~back].mean()


def test_a_model_is_learnt_from_shapes(model):
    shapes = [model.shape(weights) for weights in np.random.default_rng(0).normal(size=(12, 2))]
    learnt = ShapeModel.of(shapes, most=2)
    found = learnt.posterior(shapes[3], np.ones(len(model.mean)), noise=1e-3)
    assert learnt.names == ("PC1", "PC2") and apart(found.positions, shapes[3]).max() < 0.02


def test_a_model_of_other_shapes_is_refused():
    with pytest.raises(InputError, match="have shapes"):
        ShapeModel(np.zeros((5, 3)), np.zeros((2, 4, 3)), [1, 1])
