"""After a fit a head still blinks, talks and looks around."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from snugfit.core import Fitter, InputError, Regions, Settings, Surface, fit
from snugfit.core.character.parts.assembly import Assembly
from snugfit.core.character.parts.seating import Give, seat_in_world
from snugfit.core.character.parts.sight import shows
from snugfit.core.fitting.neutral import without_shapes
from snugfit.core.mesh.analysis.mirror import find_mirror
from snugfit.core.mesh.analysis.outlines import Outlines
from snugfit.core.registration.prepare.source import prepare_source
from snugfit.core.work import complete
from support import apart, ball, joined, needs_shared, soup
from tools import benchmark_head, heads, models, scoring

HEAD, KEYS = heads.head(), heads.keys()
SOURCE, BLINK = Surface(HEAD.vertices, HEAD.polygons), KEYS["wink left"] + KEYS["wink right"]
SOLIDS = [HEAD.parts[name] for name in ("left eye", "right eye", "upper teeth", "lower teeth")]
TURN = models.Rotation.from_rotvec([0.4, 2.0, -0.7])


@pytest.fixture(scope="module")
def fitted():
    scan = heads.scan()
    return fit(SOURCE, Surface(TURN.apply(scan.vertices) + 40, scan.faces))


def seated(positions, give=Give.FRESH):
    source = complete(prepare_source(SOURCE, Regions()))
    return seat_in_world(Assembly(source), source, positions, False, give).points


@pytest.mark.parametrize("surface", [SOURCE, soup(SOURCE)], ids=["joined", "split"])
def test_the_parts_are_told_apart_by_their_shapes(surface):
    assembly = Assembly(complete(prepare_source(surface, Regions())))
    assert (len(assembly.eyes), len(assembly.rows), len(assembly.mouths), len(assembly.rooted)) == (2, 2, 1, 0)
    assert len(np.unique(assembly.rest[assembly.lashes.members], axis=0)) == len(HEAD.parts["lashes"])


def test_a_scans_irregular_inner_crumbs_are_no_teeth():
    crumb = ball(0.07, (0.3, 0.2, 0.1))
    crumb = Surface(crumb.vertices + np.random.default_rng(0).normal(0, 0.01, crumb.vertices.shape), crumb.faces)
    assembly = Assembly(complete(prepare_source(joined(ball(count=3000), crumb), Regions())))
    assert not assembly.jaws and not assembly.mouths and len(assembly.rooted) == len(crumb.vertices)


def test_on_the_same_skin_parts_are_seated_alike_as_islands_and_as_other_meshes():
    count, shape = len(HEAD.parts["skin"]), heads.stranger(HEAD.vertices)
    skin = complete(prepare_source(Surface(HEAD.vertices[:count], HEAD.faces_of("skin")), Regions()))
    others = Surface(HEAD.vertices[count:], SOURCE.faces[SOURCE.faces[:, 0] >= count] - count)
    apart_from_it = seat_in_world(Assembly(skin, others), skin, shape[:count], False, Give.FRESH).points
    assert apart(apart_from_it, seated(shape)).max() < 0.005


def test_eyeballs_are_round_equal_and_lain_on_and_lashes_rooted(fitted):
    positions = fitted.positions
    assert max(heads.bent(HEAD.vertices[part], positions[part]) for part in SOLIDS) < 1e-6
    assert np.ptp([apart(positions[eye], positions[eye].mean(0)).mean() for eye in SOLIDS[:2]]) < 1e-6
    assert heads.lid_heights(HEAD, positions) == pytest.approx(heads.LID_THICKNESS, abs=0.005)
    assert apart(*positions[HEAD.roots]).max() < 0.004
    assert not fitted.warnings


def test_a_carried_blink_closes_where_plain_offsets_do_not(fitted):
    carried = fitted.carry_shapes(KEYS)
    shut = fitted.positions + carried["wink left"] + carried["wink right"]
    assert heads.lid_gap(HEAD, shut) < 0.3 * heads.lid_gap(HEAD, fitted.positions + TURN.apply(BLINK))
    assert heads.lid_gap(HEAD, shut) < 0.12 * heads.lid_gap(HEAD, fitted.positions)
    assert heads.lid_heights(HEAD, shut) == pytest.approx(heads.LID_THICKNESS, abs=0.006)
    assert apart(*shut[HEAD.roots]).max() < 0.005 and not carried.warnings
    together = fitted.positions + 0.7 * (carried["wink left"] + carried["wink right"]) + carried["squint"]
    assert heads.lid_gap(HEAD, together) < 0.15 * heads.lid_gap(HEAD, fitted.positions)
    for name, offsets in carried.items():
        assert not offsets[~KEYS[name].any(axis=1)].any()
        assert max(heads.bent(HEAD.vertices[part], (fitted.positions + offsets)[part]) for part in SOLIDS) < 1e-5


def test_an_unbent_fit_leaves_keys_as_they_were_and_a_pickled_result_still_carries(fitted):
    moved = pickle.loads(pickle.dumps(replace(fitted, positions=2 * TURN.apply(HEAD.vertices))))
    for name, offsets in moved.carry_shapes(KEYS).items():
        assert offsets == pytest.approx(2 * TURN.apply(KEYS[name]), abs=1e-4)
    assert fitted.carry_shapes({}) == {}
    with pytest.raises(InputError, match='shape "blink"'):
        fitted.carry_shapes({"blink": BLINK[:5]})


def test_on_shut_eyes_a_blink_only_meets_and_says_so(fitted):
    result = replace(fitted, positions=seated(heads.stranger(heads.head((0.95, 0.95)).vertices)))
    carried = result.carry_shapes(KEYS)
    assert heads.lid_gap(HEAD, result.positions + carried["wink left"] + carried["wink right"]) < 0.015
    assert len(carried.warnings) == 2
    for side, words in zip(("right", "left"), carried.warnings, strict=True):
        assert f'"wink {side}"' in words and "Make a Neutral" in words
        assert int(words.split("vertex ")[1].split(",")[0]) in HEAD.lids


def test_lips_that_are_all_but_shut_are_shut_and_an_open_mouth_is_kept_and_named(fitted):
    def parted(positions):
        return apart(*positions[HEAD.lips]).max()

    assert parted(seated(slight := heads.head(jaw=0.02).vertices)) < 0.007 < 0.01 < parted(slight)
    assert parted(gaping := seated(wide := heads.head(jaw=0.6).vertices)) == pytest.approx(parted(wide), rel=0.05)
    assert parted(seated(wide, Give.NEUTRAL)) < 0.2 * parted(wide)
    assert '"jaw"' in replace(fitted, positions=gaping).carry_shapes(KEYS).warnings[0]


def test_teeth_stay_behind_lips_that_have_sunk():
    sunk = HEAD.vertices.copy()
    sunk[:, 2] -= 0.25 * np.exp(-(apart(sunk, sunk[HEAD.lips].mean(axis=(0, 1))) ** 2) / 0.08)
    positions, teeth = seated(sunk), np.concatenate(SOLIDS[2:])
    skin = complete(prepare_source(Surface(positions, HEAD.polygons), Regions()))
    assert not shows(skin, skin.world_from_own.inverse()(positions[teeth])).any()
    assert positions[teeth, 2].max() < positions[HEAD.lips, 2].max() - 0.08


def test_pinned_eyeballs_stay_and_a_rigid_region_stays_rigid_in_a_key():
    eye, chin = HEAD.parts["left eye"], apart(HEAD.vertices, (0, -0.8, 0.8)) < 0.2
    regions = Regions(pin=np.isin(np.arange(len(chin)), eye), rigid=chin)
    result = fit(SOURCE, heads.scan(), regions=regions)
    assert result.positions[eye] == pytest.approx(HEAD.vertices[eye])
    swung = models.Rotation.from_rotvec([0.2, 0, 0]).apply(HEAD.vertices) - HEAD.vertices
    shape = result.positions + result.carry_shapes({"nod": swung})["nod"]
    assert heads.bent(HEAD.vertices[chin], shape[chin]) < 1e-5


def test_twin_keys_stay_twins_on_a_symmetric_fit():
    result = fit(SOURCE, heads.scan(), settings=Settings(symmetric=True))
    carried, mirror = result.carry_shapes(KEYS), find_mirror(HEAD.vertices).of(result.positions)
    left, right = (result.positions + carried[f"wink {side}"] for side in ("left", "right"))
    assert apart(mirror.reflect(left[mirror.partners]), right).max() < 1e-4


def test_a_neutral_from_an_open_mouth_is_shut_and_its_jaw_opens_again():
    result = fit(SOURCE, heads.scan(jaw=0.8), shapes=KEYS, shape_ranges=dict.fromkeys(KEYS, (0, 1)))
    neutral = replace(result, positions=without_shapes(result, Settings()))
    opened = neutral.positions + result.shape_weights["jaw"] * neutral.carry_shapes(KEYS)["jaw"]
    gaps = [
        apart(*shape[HEAD.lips]).max()
        for shape in (neutral.positions, opened, heads.stranger(heads.head(jaw=0.8).vertices))
    ]
    assert gaps[0] < 0.015 and gaps[1] == pytest.approx(gaps[2], rel=0.25)


def test_a_live_fit_keeps_an_eyeball_where_the_user_has_put_it(fitted):
    start, eye = fitted.positions.copy(), HEAD.parts["left eye"]
    start[eye] += TURN.apply((0, 0, -0.03))
    scan = heads.scan()
    live = Fitter(SOURCE).live(Surface(TURN.apply(scan.vertices) + 40, scan.faces), start=start)
    assert apart(live.result().positions, start).max() < 2e-3


def test_outlines_are_where_a_surface_turns_away_or_ends():
    sphere = soup(ball(count=2000))
    edges = Outlines(sphere.vertices, sphere.faces).seen_from(sphere.vertices, np.array([0, 0, 2.0, 1]))
    assert len(edges) > 50 and sphere.vertices[edges, 2] == pytest.approx(0.5, abs=0.1)
    edges = Outlines(HEAD.vertices, SOURCE.faces).seen_from(HEAD.vertices, np.array([0, 0, 1.0, 0]))
    assert np.isin(HEAD.lids, edges).all()


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("scan", benchmark_head.JUDGED)
def test_the_production_head_animates_on_real_scans(scan):
    result = fit(benchmark_head.template()[0], scoring.read_scan(scoring.SHARED / scan))
    figures = benchmark_head.scored(result.positions, carried := result.carry_shapes(benchmark_head.template()[1]))
    assert {name: value for name, value in figures.items() if value > benchmark_head.LIMITS[name]} == {}
    assert benchmark_head.lips_over_an_open_jaw(result.positions, carried) < 0.7
    assert not result.warnings and len(carried.warnings) == 2 * ("lee" in scan)


@pytest.mark.slow
@needs_shared
def test_shut_eyes_come_out_open_in_a_neutral_and_blink():
    neutral = benchmark_head.neutral_of(benchmark_head.JUDGED[0])
    figures = benchmark_head.scored(neutral.positions, carried := neutral.carry_shapes(benchmark_head.template()[1]))
    assert {name: value for name, value in figures.items() if value > benchmark_head.LIMITS[name]} == {}
    assert benchmark_head.eye_opening(neutral.positions) > 0.7 and not carried.warnings
