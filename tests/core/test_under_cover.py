"""The built-in human, and fits under hair and clothes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from snugfit.core import Fitter, InputError, Settings, Surface, fit
from snugfit.core.human.figure import Figure
from snugfit.core.human.human import _Guess
from snugfit.core.mesh.rotations import Similarity
from snugfit.core.mesh.sampling import tree
from snugfit.core.mesh.subdividing import subdivided
from snugfit.core.work import complete
from snugfit.features import Finder, Human, store
from support import needs_human, needs_models, needs_shared
from tools import benchmark_covered, benchmark_head, scoring, wardrobe

pytestmark = [needs_human, needs_models]
UNDER = Settings(under_cover=True)


@pytest.fixture(scope="module")
def human():
    return Human()


@pytest.fixture(scope="module")
def heads(human):
    return Fitter(wardrobe.template(head_only=True), settings=UNDER, finder=Finder(), human=human)


def judged(result, source, case):
    """Per vertex of the scan: how far the fit is from the skin under it, and whether that is called measured."""
    gaps = scoring.distances(case.bare[::7], Surface(result.positions, source.faces))
    return gaps, result.measured[tree(result.positions).query(case.bare[::7])[1]] > 0.5, case.depths[::7]


def test_its_file_is_small_and_has_the_52_keys_and_both_rigs(human):
    assert (store.folder() / store.HUMAN).stat().st_size < 15e6 and len(human.model.key_names) == 52
    assert "pelvis" in human.model.rigs["game"].names and "mixamorig:Hips" in human.model.rigs["mixamo"].names
    assert np.ptp(human.model.shapes.shape(np.zeros(len(human.model.offsets)))[:, 1]) == pytest.approx(1.7, abs=0.02)


@pytest.mark.parametrize("one_sided", [False, True])
def test_arms_over_the_head_are_followed_also_from_one_side(human, one_sided):
    model, figure = human.model, Figure.at_rest(human.model, Similarity())
    for side, way in (("l", 1), ("r", -1)):
        turn = Rotation.from_rotvec((0, 0, 1.6 * way)) * Rotation.from_rotvec(np.multiply(-1.3, (0.7, -0.7 * way, 0)))
        figure.angles[model.rigs["game"].names == f"upperarm_{side}"] = turn.as_rotvec()
    shown = model.outer & (figure.normals[:, 2] > (0.1 if one_sided else -2))
    scan = Surface(*subdivided(figure.skin, model.triangles[shown[model.triangles].all(axis=1)], shown * 1.0)[:2])
    positions = fit(wardrobe.template(), scan, settings=UNDER, finder=Finder(), human=human).positions
    arms = model.rigs["game"].share("upperarm", "lowerarm", "hand")[model.skin] > 0.5
    assert np.linalg.norm(positions - figure.skin, axis=1)[arms].mean() < 0.015


def test_the_figures_slopes_are_those_of_its_changes(human):
    random, figure = np.random.default_rng(0), Figure.at_rest(human.model, Similarity())
    figure = replace(figure, angles=0.3 * random.normal(size=figure.angles.shape), expression=figure.expression + 0.5)
    vertices = np.flatnonzero(human.model.rigs["game"].weights[human.model.skin].max(axis=1) > 0.999)[::40]
    directions, change = random.normal(size=(len(vertices), 3)), 1e-3 * random.normal(size=len(figure.unknowns))
    moved = (changed := figure.changed(change)).world_from_model(changed.skin[vertices]) - figure.skin[vertices]
    slopes = figure.slopes(vertices, figure.skin[vertices], directions)
    assert slopes @ change == pytest.approx((moved * directions).sum(axis=1), abs=5e-5)


def test_a_body_is_found_under_its_clothes_and_a_plain_fit_offers_that(human):
    source, case = wardrobe.template(), wardrobe.dressed()
    plain, under = (fit(source, case.scan, settings=one, finder=Finder(), human=human) for one in (None, UNDER))
    gaps, measured, depths = judged(under, source, case)
    assert gaps[depths > 0.008].mean() < 0.4 * judged(plain, source, case)[0][depths > 0.008].mean()
    assert (
        gaps[depths == 0].mean() < 0.002
        and measured[depths == 0].mean() > 0.7
        and measured[depths > 0.008].mean() < 0.05
    )
    assert any("Under Hair and Clothes" in note for note in plain.notes) and under.measured_share < 0.4
    bare = fit(source, Surface(case.bare, case.scan.faces), finder=Finder())
    assert not any("Under Hair and Clothes" in note for note in bare.notes)


def test_groups_correct_what_is_skin_and_a_later_frame_keeps_the_build(heads):
    case = wardrobe.dressed(head_only=True, scale=100)
    points, first = case.scan.vertices, heads.fit(case.scan)
    crown, nose = points[points[:, 2].argmax()], points[points[:, 1].argmin()]
    groups = {name: np.linalg.norm(points - place, axis=1) < 5 for name, place in (("skin", crown), ("ignore", nose))}
    build, corrected = heads._build, heads.fit(Surface(points, case.scan.faces, **groups), previous=first)
    shown = [
        result.measured[tree(result.positions).query([crown, nose])[1]].round().tolist()
        for result in (first, corrected)
    ]
    assert shown == [[0, 1], [1, 0]] and heads._build.coefficients == pytest.approx(build.coefficients, abs=1e-3)


def test_a_live_fit_stays_under_the_hair(heads):
    case = wardrobe.dressed(head_only=True, scale=100)
    live, hair = heads.live(case.scan), case.scan.vertices[case.depths > 0.012][:50]
    live.ignore(hair, np.ones(50), np.zeros(50))
    result = live.result()
    assert (
        live.settled
        and result.positions[:, 2].max() < case.scan.vertices[:, 2].max() - 0.5
        and result.measured_share < 0.8
    )


def test_what_is_no_person_is_refused(human, case):
    with pytest.raises(InputError, match="No person was found"):
        human.person(Surface(case.target.vertices * (1, 3, 0.5), case.target.faces))
    with pytest.raises(InputError, match=r"snugfit\.features\.Human"):
        fit(case.source, case.target, settings=UNDER)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("kind", ["long", "beard", "glasses"])
def test_lee_is_found_under_his_hair(kind):
    got = benchmark_covered.scored(scoring.SHARED / "covered" / f"lee-{kind}")
    assert got["hidden"] < (6 if kind == "long" else 4) and got["outside"] < 1 and got["flags"] > 80
    assert kind == "long" or (got["ears"] < 3 and got["shown"] < 0.4)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("case", ["guided/colour-smirk", "cases/face-identity"])
def test_a_person_blinks_and_shuts_the_lips(human, case):
    person = human.person(scoring.read_scan(scoring.SHARED / case / "target.ply"), Finder())
    figures = benchmark_covered.head_figures(person)
    assert (
        not person.is_whole
        and {name for name, value in figures.items() if value > benchmark_head.LIMITS[name]} == set()
    )


def test_what_an_arm_hid_of_a_shirt_is_patched(human):
    scan = wardrobe.dressed().scan
    side = scan.vertices[np.linalg.norm(scan.vertices - (0.17, 0, 1.15), axis=1).argmin()]
    is_hidden = np.linalg.norm(scan.vertices - side, axis=1) < 0.07
    person = human.person(Surface(scan.vertices, scan.faces[~is_hidden[scan.faces].any(axis=1)]), Finder())
    clothes, beneath = person.garments[0], np.linalg.norm(person.posed - side, axis=1) < 0.06
    assert scoring.distances(person.vertices[beneath], Surface(clothes.vertices, clothes.triangles)).max() < 0.02
    assert clothes.weights.sum(axis=1) == pytest.approx(1, abs=1e-3) and len(clothes.faces) == len(clothes.triangles)


@pytest.mark.slow
@needs_shared
def test_a_cap_and_glasses_stay_on(human):
    person = human.person(scoring.read_scan(scoring.SHARED / "covered/lee-glasses/target.ply"), Finder())
    worn, eyes = person.garments[0].vertices, np.split(person.vertices[np.unique(person.quads[person.looks == 5])], 2)
    assert all(tree(worn).query(pupil.mean(axis=0))[0] < 15 for pupil in eyes)
    assert worn[worn[:, 1] > eyes[0][0, 1] + 40, 2].max() > eyes[0][0, 2]  # Over the brow.


def test_a_head_that_was_laid_short_of_its_turn_comes_round(human):
    case = wardrobe.dressed()
    body = complete(human._body_in(case.scan, None))
    angles = body.figure.angles.copy()
    angles[human.model.rigs["game"].names == "head", 1] += 0.7
    turned = _Guess(replace(body.figure, angles=angles), body.sighting, False)
    mended = complete(human._facing_rightly(turned, None)).figure
    right, before, after = (
        each.world_from_model(each.skin)[human.model.face > 0.9] for each in (body.figure, turned.figure, mended)
    )
    assert np.linalg.norm(after - right, axis=1).mean() < 0.2 * np.linalg.norm(before - right, axis=1).mean()


def test_a_second_person_is_named_as_left_aside(human):
    scan = wardrobe.dressed().scan
    both = Surface(
        np.vstack([scan.vertices, 0.9 * scan.vertices + (1.5, 0, 0)]),
        np.vstack([scan.faces, scan.faces + len(scan.vertices)]),
    )
    assert any("other pieces" in note for note in human.person(both, Finder()).notes)


def test_a_scan_from_the_waist_up_gives_a_body_in_its_shirt(human):
    scan = wardrobe.dressed().scan
    used, faces = np.unique(scan.faces[(scan.vertices[scan.faces, 2] > 1).all(axis=1)], return_inverse=True)
    person = human.person(Surface(scan.vertices[used], faces.reshape(-1, 3), colors=scan.colors[used]), Finder())
    assert person.is_whole and person.garments[0].name == "Clothes"
    assert np.median(tree(person.posed).query(wardrobe.dressed().bare[used])[0]) < 0.01


def test_a_skirt_in_a_cloud_stays_a_skirt(human):
    model, random = human.model, np.random.default_rng(0)
    body = subdivided(model.mean[model.skin], model.triangles[model.outer[model.triangles].all(axis=1)], model.areas)[0]
    heights, angles = random.uniform((0.4, 0), (1, 2 * np.pi), (20_000, 2)).T
    radii = (0.18 + 0.25 * (1 - heights)) * (1 + 0.04 * np.sin(11 * angles))
    skirt = np.column_stack([radii * np.cos(angles), heights, 0.02 + 0.85 * radii * np.sin(angles)])
    is_under = (body[:, 1] > 0.4) & (body[:, 1] < 1) & (np.abs(body[:, 0]) < 0.3)
    clothes = human.person(Surface(np.vstack([body[~is_under], skirt])), Finder()).garments[0]
    assert np.median(tree(clothes.vertices).query(skirt[np.abs(skirt[:, 0]) < 0.03])[0]) < 0.04
