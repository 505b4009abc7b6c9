"""With a skeleton, the scan's pose is solved and taken out."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from snugfit.core import Fitter, InputError, Regions, Settings, Skeleton, Surface, fit
from snugfit.core.character.carrying.layers import keep_layers
from snugfit.core.character.posing.doubts import doubts_on_the_pose
from snugfit.core.mesh.rotations import best_similarity, exponential
from snugfit.core.registration.deformations.bones import Bones
from snugfit.core.registration.prepare.rig import Rig
from snugfit.core.registration.prepare.source import prepare_source
from snugfit.core.work import complete
from support import apart, needs_shared
from tools import benchmark_posed, characters, models, scoring
from tools.benchmark_posed import posed, skinned

ANIMAL = characters.generated_character()
SOURCE, PARTS = ANIMAL.case.source, ANIMAL.parts
SKELETON = Skeleton(PARTS["ends"], np.array([-1, 0, 0, 0, 0, 0]), PARTS["weights"])
BUILD = (1.2, 1.1, 1)
TURNS = np.array([(0, 0, 0), (0.6, 0, 0), (-0.5, 0, 0), (0, 0.5, 0), (0, 0, 0), (0.3, 0, 0.4)])


def scan(turns):
    truth = posed(SOURCE.vertices * BUILD, replace(SKELETON, ends=SKELETON.ends * BUILD), turns)
    return Surface(3 * models.turn(2).apply(truth) + 20, SOURCE.faces)


def off(points, goals):
    return apart(best_similarity(points, goals)(points), goals).mean()


@pytest.fixture(scope="module")
def fitter():
    return Fitter(SOURCE, skeleton=SKELETON)


@pytest.fixture(scope="module")
def solved(fitter):
    return fitter.fit(scan(TURNS))


def test_a_quadruped_comes_back_in_its_rest_pose_and_its_rig_gives_the_scan(solved):
    pose, true_rest = solved.pose, SOURCE.vertices * BUILD
    assert off(pose.rest, true_rest) < 0.35 * min(off(solved.positions, true_rest), off(SOURCE.vertices, true_rest))
    assert skinned(pose.rest, SKELETON, pose.matrices) == pytest.approx(solved.positions, abs=1e-6)
    assert pose.matrices[:, :3, :3] @ pose.matrices[:, :3, :3].transpose(0, 2, 1) == pytest.approx(
        np.tile(np.eye(3), (6, 1, 1))
    )
    assert apart(solved.positions, scan(TURNS).vertices).mean() < 0.08 and not solved.warnings
    assert np.abs(best_similarity(SOURCE.vertices, pose.rest).rotation - np.eye(3)).max() < 0.08
    lengths, before = (apart(*ends.transpose(1, 0, 2))[1:] for ends in (pose.ends, SKELETON.ends))
    twins = np.isclose(before[:, None], before) & np.isclose(SKELETON.ends[1:, 1, 1, None], SKELETON.ends[1:, 1, 1])
    assert twins.sum() > 5 and np.abs(lengths[:, None] - lengths)[twins].max() < 1e-6
    assert fit(SOURCE, ANIMAL.case.target).pose is None


def test_a_scan_that_is_the_template_gives_it_back_unposed(fitter):
    pose = fitter.fit(SOURCE).pose
    assert apart(pose.rest, SOURCE.vertices).mean() < 0.01 and np.abs(pose.matrices - np.eye(4)).max() < 0.02


def test_a_take_keeps_the_rest_shape_and_changes_only_the_pose(fitter, solved):
    result = solved
    for share in (0.8, 0.6, -0.6):  # The last is a jump.
        result = fitter.fit(target := scan(share * TURNS), previous=result)
        assert result.pose.rest == pytest.approx(solved.pose.rest) and result.pose.ends == pytest.approx(
            solved.pose.ends
        )
        assert apart(result.positions, target.vertices).mean() < 0.12


def test_hundreds_of_bones_that_deform_nothing_and_a_broken_hierarchy_change_nothing(solved):
    random = np.random.default_rng(0)
    ends = np.vstack([SKELETON.ends, random.normal(0, 0.5, (700, 2, 3))])
    parents = np.concatenate([[6, 7, 8, 9, 10, 11], [-1], 6 + random.integers(0, np.arange(1, 700))])
    weights = sparse.vstack([sparse.csr_matrix(SKELETON.weights), sparse.csr_matrix((700, len(SOURCE.vertices)))])
    result = fit(SOURCE, scan(TURNS), skeleton=Skeleton(ends, parents, weights))
    assert apart(result.pose.rest, solved.pose.rest).max() < 0.02 and result.pose.matrices.shape == (706, 4, 4)


def test_a_joint_that_is_wrung_round_is_warned_of():
    source = complete(prepare_source(SOURCE, Regions()))
    bones = Bones.near(source, rig := Rig(source, SKELETON), source.vertices)
    assert not list(doubts_on_the_pose(bones, source.vertices))
    turns = bones.turns.copy()
    turns[5] = exponential(2.8 * rig.axes[5])
    (doubt,) = doubts_on_the_pose(replace(bones, turns=turns), source.vertices)
    assert "wrong way" in doubt.words and PARTS["weights"][5, doubt.vertices].min() > 0.25


def test_two_legs_in_one_place_are_warned_of():
    source = complete(prepare_source(SOURCE, Regions()))
    bones = Bones.near(source, rig := Rig(source, SKELETON), source.vertices)
    middles = rig.weights.T @ (source.areas[:, None] * source.vertices) / rig.areas[:, None]
    moved = replace(bones)
    vars(moved)["joints"] = bones.joints + (np.arange(6) == 1)[:, None] * (middles[2] - middles[1])
    assert ["one place" in doubt.words for doubt in doubts_on_the_pose(moved, source.vertices)] == [True]


@pytest.mark.parametrize(
    ("changes", "given_", "words"),
    [
        ({"parents": np.array([1, 0, 0, 0, 0, 0])}, {}, "own ancestors"),
        ({"parents": np.array([-1, 9])}, {}, "6 bones"),
        ({"weights": -PARTS["weights"]}, {}, "negative"),
        ({"weights": PARTS["weights"][:, :9]}, {}, "9 vertices"),
        ({"weights": 0 * PARTS["weights"]}, {}, "No bone moves"),
        ({}, {"settings": Settings(method="arap")}, "Coarse to Fine"),
        ({}, {"regions": Regions(pin=np.arange(len(SOURCE.vertices)) == 0)}, "pinned"),
    ],
)
def test_a_bad_skeleton_is_refused(changes, given_, words):
    with pytest.raises(InputError, match=words):
        fit(SOURCE, ANIMAL.case.target, skeleton=replace(SKELETON, **changes), **given_)


def test_a_jacket_that_has_sunk_into_its_shirt_is_lifted_over_it():
    directions, quads, _ = models.quad_sphere(12)
    source = complete(prepare_source(Surface(directions, quads), Regions()))
    shirt, jacket = Surface(1.02 * directions, quads), Surface(1.04 * (other := models.scan_sphere(900))[0], other[1])
    carried = [jacket.vertices.copy(), shirt.vertices * (1 + 0.06 * models.bump(directions, (0, 0, 1), 0.5))[:, None]]
    lifted_shirt = carried[1].copy()
    keep_layers(source, [jacket, shirt], carried, 1.0)
    assert np.array_equal(carried[1], lifted_shirt) and np.array_equal(
        carried[0][other[0][:, 2] < 0], jacket.vertices[other[0][:, 2] < 0]
    )
    assert (apart(carried[0], 0) > 1.02 * (1 + 0.06 * models.bump(other[0], (0, 0, 1), 0.5)) - 0.004).all()


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("name", "over"),
    [("waving", {"rest": 14}), ("crouching", {"rest": 11.5}), ("looking-left", {})],
)
def test_posed_bodies_meet_the_limits_or_stay_where_they_stand(name, over):
    source, skeleton, _ = benchmark_posed.template()
    result = fit(source, (case := benchmark_posed.shared_case(name)).target, skeleton=skeleton)
    limits = benchmark_posed.LIMITS | over
    assert {
        figure: value for figure, value in benchmark_posed.scored(case, result).items() if value > limits[figure]
    } == {}
    assert not result.warnings


@needs_shared
def test_a_lone_hand_is_uncurled():
    (body, skeleton, names), case = benchmark_posed.template(), benchmark_posed.shared_case("crouching")
    own = [name.endswith("_l") and name.startswith(("hand", "thumb", *benchmark_posed.FINGERS)) for name in names]
    used, faces = np.unique(
        body.faces[(skeleton.weights[own].sum(axis=0) > 0.02)[body.faces].all(axis=1)], return_inverse=True
    )
    source, target = (Surface(points[used], faces.reshape(-1, 3)) for points in (body.vertices, case.truth))
    result = fit(source, target, skeleton=replace(skeleton, weights=skeleton.weights[:, used]))
    assert apart(result.positions, target.vertices).mean() < 3 * scoring.thousandth(target.vertices)
    assert off(result.pose.rest, case.rest[used]) < 0.3 * off(result.positions, case.rest[used]) and not result.warnings
