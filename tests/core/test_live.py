"""A fit that is steered while it runs."""

import copy

import numpy as np
import pytest

from snugfit.core import Fitter, InputError, Landmarks, Regions, Settings, Surface, fit
from support import apart, grid, nearest
from tools import models, scoring
from tools.benchmark_live import blink_errors, dragged, settle


@pytest.fixture(scope="module")
def head():
    return models.moved(models.make_case(cuts=24, points=8000), 2, 3.0, 40.0)


@pytest.fixture(scope="module")
def begun(head):
    fitter = Fitter(head.source)
    return fitter.live(head.target, previous=(result := fitter.fit(head.target))), result


@pytest.fixture
def live(begun):
    return copy.copy(begun[0])


def way_of(head, positions, start=(0.4, -0.8, -0.2), end=(0.45, -0.8, -0.1)):
    vertex, other = nearest(head.vertices, start), nearest(head.vertices, end)
    return vertex, scoring.closest(np.linspace(positions[vertex], positions[other], 7)[1:], head.target)


def test_it_stays_still_until_it_is_touched(live, begun):
    assert live.settled and np.array_equal(settle(live, 100), begun[1].positions)


def test_a_drag_slides_its_surroundings_over_the_scan_and_nothing_else(head, live, begun):
    before, unit = begun[1].positions, scoring.thousandth(head.truth)
    vertex, way = way_of(head, before)
    dragged(live, vertex, way)
    assert not live.settled
    moves, result = apart(settle(live), before) / unit, live.result()
    assert live.settled and moves[vertex] > 15 and apart(result.positions[vertex], way[-1]) < unit
    assert moves[apart(before, before[vertex]) < 40 * unit].min() > moves[vertex] / 4
    assert moves[apart(before, before[vertex]) > 200 * unit].mean() < 0.3
    assert result.mean_distance < 1.3 * begun[1].mean_distance and result.folds == result.crossings == 0


def test_a_drag_across_the_nose_makes_no_folds(head, live, begun):
    dragged(live, *way_of(head, begun[1].positions, (0, -1.2, -0.1), (0.25, -0.85, -0.1)))
    assert scoring.score(head, settle(live))["folds"] == 0


def test_what_is_frozen_stays_while_its_neighbour_is_dragged(head, live, begun):
    before, frozen = begun[1].positions, head.vertices[:, 0] < 0.25
    live.update(regions=Regions(pin=frozen))
    dragged(live, *way_of(head, before))
    moves = apart(settle(live), before)
    assert moves[frozen].max() == 0 and moves.max() > 0.1


def test_relaxing_evens_out_bunched_edges(head, begun):
    vertex, positions = nearest(head.vertices, (0, 0.9, 0)), begun[1].positions
    shares = np.exp(-((apart(positions, positions[vertex]) / 0.6) ** 2))
    bunched = scoring.closest(positions + 0.7 * shares[:, None] * (positions[vertex] - positions), head.target)
    live = Fitter(head.source).live(head.target, start=bunched)
    for _ in range(4):
        live.relax(shares > 0.02)
        settle(live, 10)
    assert live.result().stretch[vertex] > 0.7
    assert scoring.distances(live.step(), head.target).max() < 2 * begun[1].distances.max()


def test_a_new_offset_acts_at_once(head, live):
    live.update(settings=Settings(offset=0.1))
    assert np.median(scoring.distances(settle(live), head.target)) == pytest.approx(0.1, rel=0.1) and live.settled


@pytest.mark.parametrize(
    "bad",
    [
        {"landmarks": Landmarks([10**6], [(0, 0, 0)])},
        {"landmarks": Landmarks([5], [(900, 0, 0)]), "settings": Settings(offset=0.1)},
        {"regions": Regions(pin=[1, 0])},
        {"settings": 0.5},
    ],
)
def test_a_bad_update_changes_nothing(live, begun, bad):
    with pytest.raises(InputError):
        live.update(**bad)
    assert live.settled and np.array_equal(live.step(), begun[1].positions)


def test_a_fit_carries_on_from_a_given_shape_and_pins_hold_there(head):
    pin = head.vertices[:, 2] > 0.9
    start = head.truth + 0.05 * pin[:, None]
    result = Fitter(head.source, regions=Regions(pin=pin)).fit(head.target, start=start)
    assert result.positions[pin] == pytest.approx(start[pin]) and scoring.error(head, result.positions) < 10
    with pytest.raises(InputError, match="shape"):
        Fitter(head.source).fit(head.target, start=start[1:])


@pytest.mark.skipif(not scoring.shared_names(), reason=scoring.NO_SHARED)
def test_landmarks_added_live_do_as_well_as_in_a_fresh_fit():
    _, added, afresh = blink_errors()
    assert added < 1.15 * afresh


def test_a_new_offset_revives_no_landmark_that_was_left_out_and_the_warning_stays(head):
    indices = np.arange(10, len(head.vertices), 300)
    goals = head.truth[indices]
    goals[2] = head.truth[apart(head.truth, goals[2]).argmax()]
    live = Fitter(head.source).live(head.target, Landmarks(indices, goals))
    live.update(settings=Settings(offset=0.001))
    assert scoring.error(head, settle(live)) < 8 and live.result().warnings[0].startswith("Landmark 3 ")
    live.update(landmarks=Landmarks(indices, head.truth[indices]))
    settle(live)
    assert not live.result().warnings


def test_a_new_offset_revives_no_colour_that_was_unlike(case):
    directions = models.quad_sphere(16)[0], models.scan_sphere(4000)[0]
    source = Surface(case.vertices, case.polygons, colors=models.freckles(directions[0]))
    target = Surface(
        case.target.vertices, case.target.faces, colors=models.freckles(models.turn(5).apply(directions[1]))
    )
    fitter = Fitter(source, settings=Settings(match_color=True))
    first = fitter.fit(target)
    assert "little in common" in first.warnings[0]
    for live in (fitter.live(target, previous=first), fitter.live(target, start=first.positions)):
        live.update(settings=Settings(match_color=True, offset=1e-4))
        assert scoring.error(case, settle(live)) < 1.1 * scoring.error(case, first.positions)
        assert live.result().warnings == first.warnings


def test_a_live_result_keeps_the_fits_warnings_and_starts_the_next_frame(head):
    beast = models.make_case(models.head, models.animal, 16, 8000)
    first = (fitter := Fitter(beast.source)).fit(beast.target)
    assert first.warnings and len(fitter.live(beast.target, previous=first).result().warnings) == len(first.warnings)
    live = (fitter := Fitter(head.source)).live(head.target)
    following = fitter.fit(Surface(head.target.vertices + 0.003, head.target.faces), previous=live.result())
    assert following.iterations < 6 and scoring.error(head, following.positions - 0.003) < 8


@pytest.mark.parametrize("guide", ["curves", "colour"])
def test_guides_work_where_the_surfaces_already_coincide(guide):
    flat, quads = grid(100)
    slide = np.outer(np.exp(-4 * (flat**2).sum(axis=1)), (0.04, 0, 0))
    path, middle = 50 + 101 * np.arange(40, 61), apart(flat, 0) < 0.2
    source, target = (Surface(flat, quads, colors=models.freckles(one / 2)) for one in (flat + slide, flat))
    curves = [(path, (flat + slide)[path])] * (guide == "curves")
    result = fit(source, target, curves=curves, settings=Settings(match_color=guide == "colour"))
    assert apart(result.positions, flat + slide)[middle].mean() < 0.015
