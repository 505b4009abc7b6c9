"""The search, on generated shapes."""

from dataclasses import replace

import numpy as np
import pytest

from snugfit.core import Regions, Settings, Surface, fit
from snugfit.core.registration.prepare.source import prepare_source
from snugfit.core.registration.search.sides import has_side
from snugfit.core.work import complete
from support import needs_shared
from tools import creatures, models, scoring


@pytest.mark.slow
@pytest.mark.parametrize(("upright", "seed"), [(True, 1), (True, 3), (True, 6), (False, 1), (False, 6)])
def test_another_build_in_another_pose_is_found_at_any_turn(upright, seed):
    """The bodies of seeds 1 and 3 lie well back to front too."""
    case = creatures.creature_case(upright, seed)
    result = fit(case.source, case.target)
    assert scoring.error(case, result.positions) < 8 and not result.warnings and not result.mirrored


def test_a_body_placed_back_to_front_is_turned_round():
    case = models.make_case(*(creatures.creature(creatures.BODY, 2, build, 0) for build in (0, 0.2)), 36, 20_000, 2)
    turned = replace(case, vertices=case.vertices * (-1, 1, -1))
    assert scoring.error(case, fit(turned.source, case.target).positions) < 8


def test_a_symmetric_source_is_not_mirrored_though_it_may_be():
    case = creatures.creature_case(False, 2)
    result = fit(case.source, case.target, settings=Settings(allow_mirror=True))
    assert not result.mirrored and not result.warnings and scoring.error(case, result.positions) < 8


def crown(cusps, side=1):
    """An open dome with bumps, each (x, y, height), as the crown of a tooth is."""
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-1, 1, 50)] * 2))
    x, y = x * np.sqrt(1 - y**2 / 2), y * np.sqrt(1 - x**2 / 2)
    z = 0.5 * (1 - (x**2 + y**2) ** 2) + sum(h * np.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.06) for a, b, h in cusps)
    grid = np.arange(2500).reshape(50, 50)
    quads = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=-1).reshape(-1, 4)
    faces = np.vstack([quads[:, :3], quads[:, [0, 2, 3]]])
    return Surface(np.stack([side * 1.2 * x, y, z], axis=1), faces[:, ::side])


OUR_CUSPS = np.array([(-0.5, 0.3, 0.7), (0.1, 0.5, 0.45), (0.5, -0.3, 0.3)])
THEIR_CUSPS = np.array([(-0.4, 0.15, 0.8), (0.25, 0.55, 0.4), (0.4, -0.45, 0.35)])


@pytest.mark.parametrize("side", [1, -1])
def test_cusps_find_cusps_on_a_crown_of_either_side(side):
    source, target = crown(OUR_CUSPS), crown(THEIR_CUSPS, side)
    scan = 3 * models.Rotation.from_rotvec([1.0, -2.0, 0.5]).apply(target.vertices) + 20
    result = fit(source, Surface(scan, target.faces), settings=Settings(allow_mirror=True))
    ours, theirs = (
        np.linalg.norm(crown(()).vertices[:, None, :2] / (1.2, 1) - cusps[:, :2], axis=2).argmin(axis=0)
        for cusps in (OUR_CUSPS, THEIR_CUSPS)
    )
    assert np.linalg.norm(result.positions[ours] - scan[theirs], axis=1).max() < 3 * 0.12
    assert result.mirrored == (side < 0) and not result.warnings


def test_two_placements_that_fit_alike_are_warned_of_unless_the_user_chose_one():
    source = crown([(-0.5, 0, 0.7), (0.5, 0, 0.7)])
    target = crown([(-0.45, 0, 0.8), (0.45, 0, 0.8)])
    turned = Surface(models.Rotation.from_rotvec([2.0, 1.0, 0.5]).apply(target.vertices), target.faces)
    assert "Two placements" in " ".join(fit(source, turned).warnings)
    assert not fit(source, target).warnings


@pytest.mark.parametrize("seed", [4, 6, 8])
def test_a_round_shape_is_not_left_at_a_turn_that_only_matches_its_largest_bump(seed):
    made = models.moved(models.make_case(models.kinsman(0, 0), models.kinsman(1, 1), 16, 2000, seed), seed)
    result = fit(made.source, made.target)
    assert scoring.error(made, result.positions) < 12 and not result.warnings


@needs_shared
@pytest.mark.parametrize("name", ["cat-leap", "cat-walk"])
def test_a_creature_in_a_lopsided_pose_has_no_side(name):
    source = complete(prepare_source(scoring.shared_case(name).target, Regions()))
    assert has_side(source, surely=False) and not has_side(source, surely=True)
