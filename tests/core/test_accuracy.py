"""Keeps the accuracy on the shared cases from sliding back."""

from functools import cache

import numpy as np
import pytest

from snugfit.core import Fitter, fit
from tools import benchmark, scoring

pytestmark = pytest.mark.skipif(not scoring.shared_names(), reason=scoring.NO_SHARED)

# About a tenth above what is measured, and never above the best other tool.
MOST_ERROR = {
    "body-build": 4.8,
    "body-child": 3.0,
    "cat-leap": 4.7,
    "cat-sit": 4.9,
    "cat-stretch": 3.5,
    "cat-walk": 3.0,
    "face-anywhere": 1.6,
    "face-expression": 3.1,
    "face-identity": 1.8,
    "face-point-cloud": 3.9,
    "face-rough-scan": 3.5,
    "head-with-parts": 3.0,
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


def test_geometric_mean():
    assert benchmark.geometric_mean(outcome(name)[1]["error"] for name in MOST_ERROR) <= 3.0


def test_our_scorer_agrees_with_the_shared_one():
    result, theirs = outcome("face-identity")
    assert scoring.score(scoring.shared_case("face-identity"), result.positions) == pytest.approx(theirs, abs=0.01)


@pytest.mark.parametrize(("name", "most"), [("lee-perry-smith", 0.3), ("demosthenes", 0.4)])
def test_real_scan(name, most):
    scan = scoring.read_scan(scoring.SHARED / "scans" / f"{name}.ply")
    landmarks = scoring.read_landmarks(scoring.SHARED / "scans" / f"{name}.landmarks.csv")
    result = fit(scoring.shared_case("face-identity").source, scan, landmarks)
    assert np.median(scoring.distances(result.positions, scan)) <= most * scoring.thousandth(result.positions)
    assert result.folds == 0 and not result.warnings


def test_a_sequence_starts_afresh_when_an_open_scan_is_followed_by_one_in_other_units():
    case, scan = scoring.shared_case("face-identity"), scoring.SHARED / "scans" / "lee-perry-smith.ply"
    following = scoring.read_scan(scan), scoring.read_landmarks(scan.with_suffix(".landmarks.csv"))
    fitter = Fitter(case.source)
    tracked = fitter.fit(*following, previous=fitter.fit(case.target))
    assert np.array_equal(tracked.positions, fitter.fit(*following).positions)
