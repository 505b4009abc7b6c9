"""Keeps the accuracy on the shared cases from sliding back."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from snugfit.core import Fitter, Landmarks, Settings, Surface, fit
from snugfit.core.fitting.finish import contact
from tools import benchmark, models, scoring, specimens

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not scoring.shared_names(), reason=scoring.NO_SHARED)]

# About a tenth above what is measured, and never above the best other tool.
MOST_ERROR = {
    "body-build": 4.5,
    "body-child": 2.95,
    "cat-leap": 4.5,
    "cat-sit": 4.8,
    "cat-stretch": 3.5,
    "cat-walk": 3.0,
    "face-anywhere": 1.5,
    "face-expression": 2.95,
    "face-identity": 1.8,
    "face-point-cloud": 3.7,
    "face-rough-scan": 3.45,
    "head-with-parts": 2.7,
}


@cache
def outcome(name):
    case = scoring.shared_case(name)
    result = fit(case.source, case.target, case.landmarks)
    return result, scoring.shared_score(name, result.positions)


@pytest.mark.parametrize("name", MOST_ERROR)
def test_case(name):
    result, got = outcome(name)
    assert got["error"] <= MOST_ERROR[name]
    assert got["gap"] <= (0.4 if name == "face-rough-scan" else 0.2)
    assert got["folds"] <= (40 if name == "head-with-parts" else 5)
    assert name != "head-with-parts" or got["hidden"] <= 15
    assert result.converged and not result.warnings
    assert name == "head-with-parts" or result.crossings <= len(scoring.shared_case(name).source.faces) / 1000


def test_lips_that_take_many_rounds_to_part_are_parted(monkeypatch):
    """The template crosses itself near its mouth, but that is no reason to give up while the moves are small."""
    monkeypatch.setattr(contact, "CREASE_ROUNDS", 1)
    case = scoring.shared_case("face-point-cloud")
    assert fit(case.source, case.target, case.landmarks).crossings == 0


def reposed(start, goal):
    case = scoring.shared_case(f"cat-{goal}")
    case = replace(case, vertices=scoring.shared_case(f"cat-{start}").truth) if start else case
    result = fit(case.source, case.target)
    assert not result.crossings or result.warnings or "pass through others" in " ".join(result.notes)
    return scoring.error(case, result.positions), result.warnings


@pytest.mark.parametrize(("start", "goal"), [(None, "sit"), ("walk", "sit"), ("leap", "walk"), ("stretch", "walk")])
def test_a_new_pose_is_found_without_landmarks(start, goal):
    error, warnings = reposed(start, goal)
    assert error < 6 and not warnings


@pytest.mark.parametrize(("start", "goal"), [("sit", "stretch"), ("sit", "leap")])
def test_poses_whose_limbs_touch_the_body_are_found(start, goal):
    assert reposed(start, goal)[0] < 10


def test_a_pose_at_the_edge_of_reach_is_found_or_warned_of():
    error, warnings = reposed("leap", "sit")
    assert error < 20 or "landmarks" in " ".join(warnings)


def test_arms_that_the_scan_lacks_stay_off_the_body():
    whole = scoring.shared_case("body-build")
    case = models.cropped(whole, lambda points: np.abs(points[:, 0]) < 0.3 * np.ptp(whole.truth[:, 0]))
    got = scoring.score(case, fit(case.source, case.target).positions)
    assert got["error"] < 6 and got["hidden"] < 35 and got["folds"] == 0


def test_geometric_mean():
    assert benchmark.geometric_mean(outcome(name)[1]["error"] for name in MOST_ERROR) <= 2.9


def test_our_scorer_agrees_with_the_shared_one():
    result, theirs = outcome("face-identity")
    assert scoring.score(scoring.shared_case("face-identity"), result.positions) == pytest.approx(theirs, abs=0.01)


@pytest.mark.parametrize(("name", "most"), [("lee-perry-smith", 0.3), ("demosthenes", 0.4)])
def test_real_scan(name, most):
    scan = scoring.read_scan(scoring.SHARED / "scans" / f"{name}.ply")
    landmarks = scoring.read_landmarks(scoring.SHARED / "scans" / f"{name}.landmarks.csv")
    result = fit(scoring.shared_case("face-identity").source, scan, landmarks)
    assert np.median(scoring.distances(result.positions, scan)) <= most * scoring.thousandth(result.positions)
    assert result.folds == 0 and result.crossings <= 22 and not result.warnings


def test_a_sequence_starts_afresh_when_an_open_scan_is_followed_by_one_in_other_units():
    case, scan = scoring.shared_case("face-identity"), scoring.SHARED / "scans" / "lee-perry-smith.ply"
    following = scoring.read_scan(scan), scoring.read_landmarks(scan.with_suffix(".landmarks.csv"))
    fitter = Fitter(case.source)
    tracked = fitter.fit(*following, previous=fitter.fit(case.target))
    assert np.array_equal(tracked.positions, fitter.fit(*following).positions)


@pytest.mark.parametrize(
    ("names", "most"),
    [
        (("animals", "giraffe_a", "pig"), 31),
        (("animals", "hippo", "leopard"), 33),
        (("faces", "mediapipe", "ict"), 2.5),
        (("femurs", "z001_L", "z013_L"), 5),
        (("femurs", "z001_L", "z009_R"), 6),
    ],
)
def test_real_pair(names, most):
    pair = specimens.pair(*names)
    result = fit(pair.source, pair.target, settings=Settings(allow_mirror=True))
    assert pair.error(result.positions) < most and result.crossings <= len(pair.source.faces) / 1000
    assert result.mirrored != specimens.same_side(*names[1:])


def test_a_head_on_a_whole_body_is_not_dragged_by_the_rest_of_it():
    body = scoring.shared_case("body-build")
    result = fit(scoring.shared_case("face-identity").source, body.target)
    top, height = body.truth[:, 1].max(), np.ptp(body.truth[:, 1])
    assert result.matched_share > 0.98 and not result.warnings
    assert top - result.positions[:, 1].min() < height / 4


def test_the_upper_half_of_a_body_is_not_stretched_over_a_whole_one():
    body = scoring.shared_case("body-build")
    heights = body.vertices[:, 1] - body.vertices[:, 1].min()
    faces = body.source.faces[(heights > 0.55 * heights.max())[body.source.faces].all(axis=1)]
    kept, faces = np.unique(faces, return_inverse=True)
    result = fit(Surface(body.vertices[kept], faces.reshape(-1, 3)), body.target)
    errors = np.linalg.norm(result.positions - body.truth[kept], axis=1) / scoring.thousandth(body.truth)
    assert errors.mean() < 7 and not result.warnings


def test_a_few_holes_do_not_make_an_animal_a_cropped_scan():
    pair = specimens.pair("animals", "hippo", "leopard")
    points, faces = pair.target.vertices, pair.target.faces
    gaps = np.linalg.norm(points[:, None] - points[:: len(points) // 6], axis=2).min(axis=1)
    holed = Surface(points, faces[(gaps > 25 * scoring.thousandth(points))[faces].all(axis=1)])
    assert pair.error(fit(pair.source, holed).positions) < 35


def test_a_scan_of_one_end_of_a_bone_gets_a_note_and_no_warning():
    pair = specimens.pair("femurs", "z001_L", "z013_L")
    points, faces = pair.target.vertices, pair.target.faces
    along = points @ np.linalg.eigh(np.cov(points.T))[1][:, 2]
    for end in (along - along.min(), along.max() - along):
        result = fit(pair.source, Surface(points, faces[(end < 0.3 * end.max())[faces].all(axis=1)]))
        assert not result.warnings and "covers" in result.notes[0]


def test_landmarks_do_not_keep_other_proportions_from_being_found():
    pair = specimens.pair("animals", "giraffe_a", "pig")
    some = np.linspace(0, len(pair.goals) - 1, 6).astype(int)
    marks = Landmarks(pair.corners[some, pair.weights[some].argmax(axis=1)], pair.goals[some])
    assert pair.error(fit(pair.source, pair.target, marks).positions) < 26


def test_a_head_on_a_femur_is_warned_of():
    femur = scoring.read_scan(scoring.SHARED / "real/femurs/z001_L.ply")
    assert "right source" in " ".join(fit(scoring.shared_case("face-identity").source, femur).warnings)


@pytest.mark.parametrize("search", [True, False])
def test_a_hard_real_pair_is_right_or_warned_of(search):
    pair = specimens.pair("animals", "hippo", "giraffe_a")
    aligned = Surface(pair.alignment()(pair.source.vertices), pair.source.faces)
    result = fit(aligned, pair.target, settings=Settings(search=search))
    assert pair.error(result.positions) < 45 or "landmarks" in " ".join(result.warnings)


@pytest.mark.parametrize(("name", "most"), [("body-hand-on-hip", 3.8), ("body-on-floor", 4.2)])
def test_hard_case(name, most):
    """On the floor, rounding alone moves the error between 3.8 and 4.0."""
    case = scoring.shared_case(name, "hard")
    result = fit(case.source, case.target)
    assert scoring.error(case, result.positions) <= most and result.crossings <= 26 and not result.warnings
    assert result.folds == 0


def test_a_small_mask_finds_the_face_of_a_bust():
    mask, scan = specimens.pair("faces", "mediapipe", "ict").source, scoring.SHARED / "scans" / "lee-perry-smith.ply"
    result, features = fit(mask, scoring.read_scan(scan)), scoring.read_landmarks(scan.with_suffix(".landmarks.csv"))
    size = np.ptp(features.positions, axis=0).max()
    assert scoring.distances(features.positions, Surface(result.positions, mask.faces)).mean() < size / 20
    assert result.positions[np.argmax(mask.vertices[:, 1]), 1] > features.positions[:, 1].max()  # Brow upwards.
    assert np.ptp(result.positions, axis=0).max() < 2 * size and not result.warnings


def test_a_body_is_not_squeezed_into_a_scan_of_its_upper_half():
    whole = scoring.shared_case("body-build")
    waist = whole.truth[:, 1].min() + 0.45 * np.ptp(whole.truth[:, 1])
    case = models.moved(models.cropped(whole, lambda points: points[:, 1] > waist), 7)
    got = scoring.score(case, (result := fit(case.source, case.target)).positions)
    assert got["error"] < 4 and got["hidden"] < 50 and not result.warnings
