"""The real models, on real faces and bodies."""

from dataclasses import replace

import numpy as np
import pytest

from snugfit.core import Surface, fit
from snugfit.core.files.look import look_of
from snugfit.core.files.meshes import read_mesh
from snugfit.core.registration.prepare.guides.appearance import Appearance
from snugfit.core.registration.prepare.target import prepare_target
from snugfit.core.work import complete
from snugfit.features import Finder
from support import apart, ball, cube, grid, joined, needs_models, needs_shared, soup
from tools import benchmark_features, benchmark_posed, models, scoring, specimens

pytestmark = needs_models


def posed(name):
    template, scan = scoring.shared_case("character-heavy", "guided"), benchmark_posed.shared_case(name)
    return replace(template, target=scan.target, truth=scan.truth, seen=scan.seen, landmarks=None)


def found_on(surface):
    return complete(Finder()._find(Appearance.of(surface, complete(prepare_target(surface)).clean)))


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["animal", "ball", "cube", "sheet", "cloud"])
def test_what_is_no_person_gives_the_very_same_fit(shape):
    animal = models.make_case(models.animal, models.lanky_animal, cuts=16, points=4000)
    source, target = {
        "animal": (animal.source, animal.target),
        "ball": (ball(), ball(1.1, count=900)),
        "cube": (Surface(*cube()),) * 2,
        "sheet": (Surface(*grid(3)), Surface(*grid(9))),
        "cloud": (Surface(animal.vertices), Surface(animal.target.vertices)),
    }[shape]
    plain, result = fit(source, target), fit(source, target, finder=Finder())
    assert np.array_equal(plain.positions, result.positions) and result.notes == plain.notes


@needs_shared
@pytest.mark.parametrize("name", ["animals/leopard", "animals/giraffe_a", "femurs/z001_L", "pelvises/z009"])
def test_real_animals_and_bones_have_no_features(name):
    assert found_on(scoring.read_scan(scoring.SHARED / "real" / f"{name}.ply")) == {}


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("kind", ["turned", "soup", "cloud", "with NaN", "coloured", "textured", "checkered"])
def test_lees_face_is_found_however_it_comes(kind):
    lee = scoring.read_scan(scoring.SHARED / "scans" / "lee-perry-smith.ply")
    plain, turn, points = found_on(lee)["face"], models.turn(3), lee.vertices
    height, back = apart(*plain.points[1:3]), lambda found: found
    if kind in ("coloured", "textured"):
        file = read_mesh(
            scoring.SHARED / "guided/colour-smirk" / {"c": "target.ply", "t": "source.obj"}[kind[0]], "target"
        )
        surface = Surface(file.vertices, file.triangles(), **look_of(file))
        plain = found_on(Surface(surface.vertices, surface.faces))["face"]
        height = apart(*plain.points[1:3])
    elif kind == "turned":
        surface, back = Surface(1e3 * turn.apply(points) + 5e4, lee.faces), lambda at: turn.inv().apply(at - 5e4) / 1e3
    else:
        checker = np.repeat(np.floor(9 * points / height).sum(axis=1, keepdims=True) % 2, 3, axis=1)
        surface = {
            "soup": soup(lee),
            "cloud": Surface(points),
            "with NaN": Surface(np.vstack([[np.nan] * 3, points]), lee.faces + 1),
            "checkered": Surface(points, lee.faces, colors=checker),
        }[kind]
    face = found_on(surface)["face"]
    assert np.median(apart(back(face.points), plain.points)) < 0.03 * height
    assert face.lines.keys() >= plain.lines.keys() - {"left lower lid", "right lower lid"} or kind == "cloud"


@needs_shared
def test_the_lines_of_a_shut_eye_lie_on_its_lids():
    case = scoring.shared_case("curves-blink", "guided")
    lines, paths = found_on(case.target)["face"].lines, {name: path for name, path, _ in scoring.shared_curves()}
    for name in (name for name in paths if "lid" in name):
        true = case.truth[paths[name]]
        along = np.linspace(true[:-1], true[1:], 10).reshape(-1, 3)  # The lid's line, not only its vertices.
        misses = apart(lines[name].points[:, None], along).min(axis=1)
        assert misses.mean() < 4 * scoring.thousandth(case.truth)


@needs_shared
def test_a_blink_is_fitted_with_no_curves():
    case = scoring.shared_case("curves-blink", "guided")
    result = fit(case.source, case.target, finder=Finder())
    assert scoring.error(case, result.positions) <= 2.4 and not result.warnings and not result.folds


@needs_shared
def test_a_faint_mouth_does_not_pull_the_corners_in():
    pair = specimens.pair("faces", "mediapipe", "meshmonk-scan")
    plain, found = (pair.error(fit(pair.source, pair.target, finder=one).positions) for one in (None, Finder()))
    assert found < 1.05 * plain


@needs_shared
def test_a_face_finds_its_place_on_a_whole_body_that_lies_anywhere():
    mask, body = specimens.pair("faces", "meshmonk-template", "ict").source, posed("waving")
    body = models.moved(body, 5, scale=0.01, shift=30)
    result, face = fit(mask, body.target, finder=Finder()), found_on(body.target)["face"]
    assert apart(result.positions[:, None], face.points[:5]).min(axis=0).max() < 0.15 * apart(*face.points[1:3])
    assert apart(result.positions.mean(axis=0), face.points[0]) < 0.4 * apart(*face.points[1:3])


@needs_shared
def test_joints_and_fingers_are_on_their_own_sides():
    case = models.moved(posed("crouching"), 1)
    ours, theirs = found_on(case.source), found_on(case.target)
    assert ours.keys() == theirs.keys() == {"body", "face", "left hand", "right hand"}
    for name, most in ("body", 70), ("face", 15), ("left hand", 20), ("right hand", 20):
        beside = apart(ours[name].points[:, None], case.vertices).argmin(axis=1)
        misses = apart(case.truth[beside], theirs[name].points)[ours[name].weights * theirs[name].weights > 0]
        assert misses.max() < most * scoring.thousandth(case.truth)
    left = ours["left hand"].points.mean(axis=0) - ours["right hand"].points.mean(axis=0)
    assert left[0] > 0.9 * np.linalg.norm(left)  # The template looks along +z, with +y up.


@needs_shared
def test_what_is_set_to_ignore_is_not_looked_at():
    case = scoring.shared_case("face-identity")
    other = Surface(1.3 * case.target.vertices + 1.5 * np.ptp(case.truth, axis=0), case.target.faces)
    both = joined(case.target, other)
    both = Surface(both.vertices, both.faces, ignore=np.arange(len(both.vertices)) >= len(other.vertices))
    result = fit(case.source, both, finder=Finder())
    assert scoring.error(case, result.positions) < 2 and not result.warnings and "6 lines" in result.notes[-1]


@pytest.mark.slow
@pytest.mark.skipif(not specimens.has("people", public=True), reason="needs the public sets")
def test_people_in_other_poses_gain():
    before, after = benchmark_features.compare(benchmark_features.people("people", slice(1, 12, 2))).errors.T
    assert after.mean() < 0.9 * before.mean() and after.max() < 2.5
