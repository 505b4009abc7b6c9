"""Shapes of other proportions, and landmarks that are met or named."""

import re

import numpy as np
import pytest

from snugfit.core import Landmarks, Regions, Settings, fit
from support import apart, needs_shared
from tools import benchmark_unlike, scoring, specimens


@needs_shared
@pytest.mark.parametrize("name", ["imp", "brute"])
def test_a_cartoon_meets_its_landmarks(name):
    case = scoring.shared_case(name, "unlike")
    got = benchmark_unlike.score(name, fit(case.source, case.target, case.landmarks).positions)
    assert got["error"] < 6.5 and got["missed"] < 3


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("name", ["imp", "brute"])
def test_a_cartoon_is_found_without_landmarks(name):
    case = scoring.shared_case(name, "unlike")
    assert scoring.error(case, fit(case.source, case.target).positions) < 12


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"stiffness": 1.0, "detail": 0.0},
        {"symmetric": True},
        {"align_only": True},
        {"method": "arap", "iterations": 2},
    ],
    ids=str,
)
@pytest.mark.parametrize("is_pinned", [False, True])
def test_each_landmark_is_met_or_named(case, settings, is_pinned):
    marks = np.arange(5) * (len(case.vertices) // 5) + 7
    goals = case.truth[np.append(marks[:-1], marks[-1] + 2)]
    regions = Regions(pin=np.arange(len(case.vertices)) == marks[0]) if is_pinned else None
    result = fit(case.source, case.target, Landmarks(marks, goals), settings=Settings(**settings), regions=regions)
    lists = re.findall(r"Landmarks? ([\d, ]+)", " ".join(result.warnings + result.notes))
    named = {int(number) for numbers in lists for number in re.findall(r"\d+", numbers)}
    missed = np.flatnonzero(apart(result.positions[marks], goals) > 6 * scoring.thousandth(case.truth)) + 1
    assert set(missed) <= named
    assert named == set() or is_pinned or settings.keys() - {"stiffness", "detail"}


@needs_shared
@pytest.mark.parametrize("target", ["bite", "truth"])
def test_an_arch_finds_its_own_jaw_and_teeth(target):
    assert benchmark_unlike.arch_error(target, seed=3) < 1


@pytest.mark.slow
@pytest.mark.skipif(not specimens.has("quadrupeds", public=True), reason="needs the public sets")
@pytest.mark.parametrize("number", [12, 54, 34, 60])
def test_legs_jaws_and_a_turned_head_find_their_own(number):
    pair = specimens.pair("quadrupeds", *specimens.pair_names("quadrupeds", public=True)[number], public=True)
    assert pair.geodesic_error(fit(pair.source, pair.target).positions) < 3


@pytest.mark.skipif(not specimens.has("teeth", public=True), reason="needs the public sets")
@pytest.mark.parametrize("kind", ["teeth", "teeth-opposite"])
@pytest.mark.slow
def test_each_tooth_is_taken_for_its_own_side(kind):
    pairs = [specimens.pair(kind, *names, public=True) for names in specimens.pair_names(kind, public=True)[::2]]
    assert {fit(pair.source, pair.target).mirrored for pair in pairs} == {kind == "teeth-opposite"}
