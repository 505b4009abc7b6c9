"""What the core does with found features. A stand-in finds them, so that each test knows what was found."""

from dataclasses import replace

import numpy as np
import pytest

from snugfit.core import Curve, Fitter, InputError, Landmarks, Regions, Settings, Surface, fit
from snugfit.core.registration.prepare.guides.features import Feature, Line
from support import apart, nearest
from tools import models, scoring


class Told:
    """Finds these features on the surface of this many vertices, and nothing on any other."""

    def __init__(self, source, ours, theirs):
        self.count, self.ours, self.theirs, self.looks = len(source.vertices), ours, theirs, []

    def _find(self, appearance, wanted=()):
        yield
        self.looks.append(is_source := len(appearance.points) == self.count)
        return self.ours if is_source else self.theirs


def face(points, lines=()):
    names = tuple(f"point {number}" for number in range(len(points)))
    return {
        "face": Feature(
            points,
            np.ones(len(points)),
            names,
            np.inf,
            {f"lid {number}": Line(one, 0, 0) for number, one in enumerate(lines)},
        )
    }


def told(case, places, paths=()):
    some = np.arange(0, len(case.vertices), len(case.vertices) // 12)
    return Told(case.source, *(face(one[some], [one[path] for path in paths]) for one in (case.vertices, places)))


@pytest.fixture(scope="module")
def slid(case):
    """A path over the forehead, and the target with that path higher up than its shape says."""
    directions = models.quad_sphere(16)[0]
    path = list(dict.fromkeys(nearest(directions, (x, -0.8, 0.55)) for x in np.linspace(-0.4, 0.4, 30)))
    above = [nearest(directions, directions[one] + (0, 0.07, 0.1)) for one in path]
    places = case.truth.copy()
    places[path] = case.truth[above]
    return path, places


def test_features_settle_the_turn_that_shape_cannot():
    directions, quads, _ = models.quad_sphere(12)
    dots, faces = models.scan_sphere(3000)
    size, turn = np.array([1, 1.3, 1.8]), models.Rotation.from_euler("z", 180, degrees=True)
    case = models.Case(directions * size, quads, Surface(dots * size, faces), turn.apply(directions * size), True)
    assert apart(fit(case.source, case.target).positions, case.truth).mean() > 1
    result = fit(case.source, case.target, finder=told(case, case.truth))
    assert apart(result.positions, case.truth).mean() < 0.02
    assert "Found on both, as model-labelled points: face." in result.notes


def test_points_that_are_a_little_off_let_go(case, as_good):
    noise = np.random.default_rng(0).normal(0, 15 * scoring.thousandth(case.truth), case.truth.shape)
    result = fit(case.source, case.target, finder=told(case, case.truth + noise))
    as_good(result.positions)
    assert not result.warnings


def test_a_false_find_does_not_win_and_is_told(case, slid, as_good):
    upside_down = models.Rotation.from_euler("x", 170, degrees=True).apply(case.truth)
    result = fit(case.source, case.target, finder=told(case, upside_down, slid[:1]))
    as_good(result.positions)
    assert any("face is not where it was found" in warning for warning in result.warnings)


@pytest.mark.parametrize("side", ["source", "target"])
def test_with_nothing_found_the_fit_is_the_very_same(case, clean, side):
    finder = Told(case.source, {} if side == "source" else face(case.vertices[:9]), {})
    result = fit(case.source, case.target, finder=finder)
    assert np.array_equal(result.positions, clean.positions) and result.warnings == clean.warnings
    assert any(note.startswith("Nothing was found on the target") for note in result.notes) == (side == "target")
    assert finder.looks == [True, False][: 1 + (side == "target")]


def test_a_line_is_held_to_the_end(case, clean, slid):
    path, places = slid
    result = fit(case.source, case.target, finder=told(case, places, [path]))
    before, after = (apart(one.positions[path], places[path]).mean() for one in (clean, result))
    assert after < before / 3


@pytest.mark.parametrize("kind", ["landmark", "curve", "dont_match"])
def test_what_the_user_says_goes_first(case, slid, kind):
    (path, places), middle = slid, slid[0][len(slid[0]) // 2]
    said = {
        "landmark": {"landmarks": Landmarks([middle], case.truth[[middle]])},
        "curve": {"curves": [Curve(path, case.truth[path])]},
        "dont_match": {"regions": Regions(dont_match=np.isin(np.arange(len(places)), path))},
    }[kind]
    results = [fit(case.source, case.target, finder=one, **said) for one in (None, told(case, places, [path]))]
    assert apart(*(one.positions[path] for one in results)).max() < apart(places, case.truth)[path].mean() / 5


@pytest.mark.parametrize("lines", [False, True])
def test_the_template_is_looked_at_once_and_later_frames_only_for_lines(case, slid, lines):
    finder = told(case, case.truth, slid[:1] * lines)
    fitter = Fitter(case.source, finder=finder)
    fitter.fit(case.target, previous=fitter.fit(case.target))
    fitter.fit(case.target)
    assert finder.looks == [True, False, False] + [False] * lines


def test_a_live_fit_keeps_the_lines(case, slid):
    path, places = slid
    live = Fitter(case.source, finder=told(case, places, [path])).live(case.target)
    live.update(settings=Settings(stiffness=0.55))
    while not live.settled:
        live.step()
    assert apart(live.result().positions[path], places[path]).mean() < apart(places, case.truth)[path].mean() / 3


@pytest.mark.parametrize("settings", [{"align_only": True}, {"method": "arap", "iterations": 2}, {"search": False}])
def test_other_ways_to_fit_take_a_finder_too(case, slid, settings):
    plain, found = (
        scoring.error(case, fit(case.source, case.target, settings=Settings(**settings), finder=one).positions)
        for one in (None, told(case, case.truth, slid[:1]))
    )
    assert found < 1.15 * plain


def test_a_cloud_can_be_the_source(case, slid):
    cloud = replace(case, polygons=None)
    plain, found = (fit(cloud.source, case.target, finder=one) for one in (None, told(cloud, case.truth, slid[:1])))
    assert scoring.error(case, found.positions) < 1.1 * scoring.error(case, plain.positions)


def test_what_is_no_finder_is_refused(case):
    with pytest.raises(InputError, match=r"snugfit\.features\.Finder"):
        Fitter(case.source, finder=True)
