import pickle
import subprocess
import sys
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from snugfit.core import Fitter, InputError, Landmarks, Regions, Settings, Surface, fit
from snugfit.core.character.keys.steady import without_rigid_motion
from snugfit.core.mesh.rotations import best_similarity
from support import apart, ball, joined, nearest
from tools import benchmark, models, scoring


def test_core_does_not_import_bpy():
    code = "import sys; from snugfit.core import fit; assert 'bpy' not in sys.modules"
    subprocess.run([sys.executable, "-P", "-c", code], check=True)


def test_result(case, clean):
    assert scoring.error(case, clean.positions) < 10 < 20 < scoring.error(case, case.vertices)
    assert clean.converged and clean.folds == 0 and clean.warnings == () and clean.matched_share > 0.99
    assert clean.distances == pytest.approx(scoring.distances(clean.positions, case.target), abs=2e-4)
    assert clean.mean_distance == pytest.approx(clean.distances.mean())


def test_a_result_can_be_pickled(clean):
    assert np.array_equal(pickle.loads(pickle.dumps(clean)).positions, clean.positions)


def test_stream_ends_at_the_result_which_is_always_the_same(case, clean):
    run = Fitter(case.source).start(case.target)
    steps = list(run)
    assert [stage for stage, _ in groupby(step.stage for step in steps)] == [
        "align",
        "coarse",
        "medium",
        "fine",
        "vertices",
    ]
    assert np.array_equal(steps[-1].positions, clean.positions) and run.result().iterations == len(steps)
    assert steps[-1].distance < steps[1].distance / 4
    assert {"point", "plane", "arap"} <= set(steps[1].energy)


@pytest.mark.parametrize(
    ("name", "error", "gap"),
    [
        ("head", 8.5, 0.15),
        ("head-anywhere", 8.5, 0.15),
        ("head-front-only", 9, 0.2),
        ("head-dirty", 9, 0.4),
        ("head-cloud", 9, 0.15),
        ("animal-bent", 6, 0.15),
        ("animal-stride", 4, 0.15),
    ],
)
def test_generated_cases(name, error, gap):
    made = models.generated_cases()[name]
    got = scoring.score(made, fit(made.source, made.target).positions)
    assert got["error"] < error and got["gap"] < gap and got["folds"] == 0


def test_legs_that_the_scan_lacks_are_not_drawn_onto_the_others():
    made = models.cropped(models.generated_cases()["animal-bent"], lambda points: points[:, 0] > -0.15)
    got = scoring.score(made, fit(made.source, made.target).positions)
    assert got["error"] < 5 and got["hidden"] < 12 and got["folds"] == 0


def test_a_source_that_is_only_part_of_the_target(case):
    front = case.polygons[(case.vertices[case.polygons, 1] < 0.2).all(axis=1)]
    used, polygons = np.unique(front, return_inverse=True)
    part = models.moved(
        models.Case(case.vertices[used], polygons.reshape(-1, 4), case.target, case.truth[used], case.seen[used]), 2
    )
    assert scoring.error(part, fit(part.source, part.target).positions) < 15


def test_search_off_starts_in_place(case):
    away = models.moved(case, 3)
    first = next(iter(Fitter(case.source, settings=Settings(search=False)).start(away.target)))
    assert first.positions == pytest.approx(case.vertices)


@pytest.mark.parametrize(("cuts", "count"), [(8, 3000), (8, 1000), (20, 8000)])
def test_the_users_alignment_is_kept_where_any_is_as_good(cuts, count):
    source = Surface(*models.quad_sphere(cuts)[:2])
    positions = fit(source, ball(1.1, count=count)).positions
    assert apart(positions, 1.1 * source.vertices).max() < 0.03
    assert best_similarity(source.vertices, positions).rotation == pytest.approx(np.eye(3), abs=0.005)


@pytest.mark.parametrize(("scaling", "size"), [(True, 1.04), (False, 1.0)])
def test_align_only(case, scaling, size):
    result = fit(
        case.source,
        Surface(1.04 * case.vertices + 3, case.polygons),
        settings=Settings(align_only=True, scaling=scaling),
    )
    motion = best_similarity(case.vertices, result.positions)
    assert motion(case.vertices) == pytest.approx(result.positions)
    assert motion.scale == pytest.approx(size, rel=0.01) and motion.shift == pytest.approx([3, 3, 3], abs=0.06)


def test_inner_parts_are_carried_and_not_crushed(case, as_good):
    tooth = ball(0.15, (0, -0.6, -0.3))
    positions = fit(joined(case.source, tooth), case.target).positions
    as_good(positions)
    carried = positions[len(case.vertices) :]
    assert apart(carried, carried.mean(axis=0)) == pytest.approx(0.16, abs=0.025)


def test_pin_holds_and_blends(case, clean):
    pin = np.clip(2 * case.vertices[:, 2], 0, 1)
    positions = fit(case.source, case.target, regions=Regions(pin=pin)).positions
    assert np.array_equal(positions[pin == 1], case.vertices[pin == 1])
    assert np.median(scoring.distances(positions[pin == 0], case.target)) < 0.003
    half = abs(pin - 0.5) < 0.1
    share = (
        scoring.distances(positions[half], case.target).mean()
        / scoring.distances(case.vertices[half], case.target).mean()
    )
    assert 0.3 < share < 0.7


@pytest.mark.parametrize("side", ["dont_match", "ignore", "stiffness"])
def test_a_masked_lump_is_not_followed(side):
    def lumpy(directions):
        return models.head(directions) * (1 + 0.1 * models.bump(directions, (0, 1, 0.5), 0.2))[:, None]

    made, top = models.make_case(models.head, lumpy, 20), models.head(np.array([[0, 0.894, 0.447]]))[0]
    ours, theirs = (1.0 * (apart(points, top) < 0.55) for points in (made.vertices, made.target.vertices))
    target = Surface(made.target.vertices, made.target.faces, ignore=theirs if side == "ignore" else None)
    masked = fit(made.source, target, regions=Regions(**{side: ours}) if side != "ignore" else None)
    tip = nearest(made.vertices, top)
    free = apart(fit(made.source, made.target).positions[tip], made.vertices[tip])
    assert free > 0.08
    assert apart(masked.positions[tip], made.vertices[tip]) < (0.8 if side == "stiffness" else 0.1) * free


def test_rigid_parts_move_as_separate_solids(case):
    ears = np.abs(case.vertices[:, 0]) > 0.7
    positions = fit(case.source, case.target, regions=Regions(rigid=ears)).positions
    for side in (-1, 1):
        part = ears & (side * case.vertices[:, 0] > 0)
        assert best_similarity(case.vertices[part], positions[part])(case.vertices[part]) == pytest.approx(
            positions[part]
        )
        assert apart(positions[part], case.truth[part]).mean() < 0.04


@pytest.mark.parametrize("offset", [0.05, -0.03])
def test_offset(offset):
    result = fit(Surface(*models.quad_sphere(10)[:2]), ball(2.0, count=5000), settings=Settings(offset=offset))
    assert apart(result.positions, 0) == pytest.approx(2 + offset, abs=0.006)
    assert result.mean_distance < 0.003


def test_detail_sets_how_tightly_ripples_are_followed():
    def rippled(directions):
        return models.head(directions) * (1 + 0.008 * np.sin(28 * directions).sum(axis=1, keepdims=True))

    made = models.make_case(models.head, rippled, 36, 20_000)
    loose, tight = (fit(made.source, made.target, settings=Settings(detail=detail)) for detail in (0, 1))
    assert loose.mean_distance > 3 * tight.mean_distance


def test_stiffness_resists_stretch(case):
    soft, stiff = (fit(case.source, case.target, settings=Settings(stiffness=one, detail=0)) for one in (0, 1))
    assert stiff.stretch.std() < soft.stretch.std()


def test_symmetry(case):
    away = models.moved(case, 1)
    positions = fit(case.source, away.target, settings=Settings(symmetric=True)).positions
    partners = [nearest(case.vertices, point * (-1, 1, 1)) for point in case.vertices]
    mirrored = positions[partners] * (-1, 1, 1)
    assert best_similarity(mirrored, positions)(mirrored) == pytest.approx(positions, abs=1e-6)
    assert scoring.error(away, positions) < 15
    with pytest.raises(InputError, match="not mirror-symmetric"):
        fit(Surface(case.truth, case.polygons), case.target, settings=Settings(symmetric=True))


def test_landmarks_on_faces_steer_the_fit():
    source = Surface(*models.quad_sphere(10)[:2])
    corners, weights = source.faces[::170], np.tile([0.2, 0.3, 0.5], (8, 1))
    goals = models.turn(1).apply((source.vertices[corners] * weights[..., None]).sum(axis=1))
    positions = fit(source, ball(count=3000), Landmarks(corners, goals, weights)).positions
    assert apart(positions, models.turn(1).apply(source.vertices)).max() < 0.02


def test_a_fit_that_went_wrong_says_so(case):
    beast = models.make_case(models.head, models.animal, 16, 8000)
    assert "landmarks" in " ".join(fit(beast.source, beast.target).warnings)
    patch = models.cropped(case, lambda points: points[:, 1] < -0.6)
    partial = fit(case.source, patch.target, settings=Settings(search=False))
    assert not partial.warnings and "The target covers" in partial.notes[0]


@pytest.mark.slow
def test_a_sequence_does_not_drift_or_jitter():
    frames, results = benchmark.track(np.concatenate([np.sin(np.linspace(0, np.pi, 30)) ** 2, np.zeros(6)]), 28, 12_000)
    errors = [scoring.error(frame, result.positions) for frame, result in zip(frames, results, strict=True)]
    assert errors[-1] < 1.25 * errors[0] and max(errors) < 6
    assert apart(results[-1].positions, results[-2].positions).mean() < 0.4 * scoring.thousandth(frames[0].truth)
    assert results[-1].iterations < results[0].iterations / 3


def test_a_sequence_recovers_from_a_cut(case, as_good):
    fitter = Fitter(case.source)
    before = fitter.fit(models.moved(case, 1, 1.0, 10.0).target)
    as_good(fitter.fit(case.target, previous=before).positions)
    with pytest.raises(InputError, match="another Fitter"):
        Fitter(case.source).fit(case.target, previous=before)


def test_rigid_motion_is_judged_on_what_stays_still(case):
    jaw = replace(case, truth=case.vertices - np.outer(np.clip(-case.vertices[:, 2] - 0.1, 0, 1), (0, 0.2, 0.4)))
    moved = models.moved(jaw, 2, 1.0, 4.0).truth
    steady = without_rigid_motion(case.vertices, moved, case.source.faces, np.zeros(len(moved)), scaling=True)
    assert steady == pytest.approx(jaw.truth, abs=1e-6)
