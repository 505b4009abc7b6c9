"""What real scans have and a deformed template has not: other proportions, stands, walls, sides, contact."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from snugfit.core import Fitter, InputError, Landmarks, Regions, Settings, Surface, fit
from snugfit.core.fitting.finish import contact
from snugfit.core.mesh import topology
from snugfit.core.mesh.index.crossings import BoxTree, tree_order
from snugfit.core.registration.prepare.source import prepare_source
from snugfit.core.work import complete
from support import apart, ball, crossing_by_force, cube, grid, joined, nearest
from tools import models, scoring


def test_limbs_of_other_lengths_reach_their_tips():
    made = models.moved(models.make_case(models.animal, models.lanky_animal, 32, 16_000), 4, 3.0, 20.0)
    result = fit(made.source, made.target)
    directions = models.quad_sphere(32)[0]
    tips = [nearest(directions, np.array(centre) / np.linalg.norm(centre)) for centre, _ in models.LIMBS]
    assert apart(result.positions[tips], made.truth[tips]).max() < 25 * scoring.thousandth(made.truth)
    assert scoring.error(made, result.positions) < 10.3 and result.crossings == 0


def floor_under(surface, size, downwards=False):
    points, quads = grid(60, size)
    return Surface(
        points + np.array([0.3, 0, surface.vertices[:, 2].min() + 0.01]), quads[:, ::-1] if downwards else quads
    )


@pytest.mark.parametrize("kind", ["mesh", "floor faces down", "cloud"])
def test_a_floor_does_not_attract(kind):
    made = models.make_case(models.animal, models.striding(0.1), 28, 12_000)
    scene = joined(made.target, floor_under(made.target, 3, kind == "floor faces down"))
    scene = models.moved(replace(made, target=Surface(scene.vertices) if kind == "cloud" else scene), 2, 2.0, 9.0)
    result = fit(scene.source, scene.target)
    assert scoring.error(scene, result.positions) < 6
    assert not result.warnings and "floor" in result.notes[0]


def test_a_sequence_keeps_leaving_the_floor_aside():
    frames = [models.make_case(models.animal, models.striding(phase), 28, 12_000) for phase in (0, 0.03)]
    fitter, result = Fitter(frames[0].source), None
    for frame in frames:
        result = fitter.fit(joined(frame.target, floor_under(frames[0].target, 3)), previous=result)
    assert result.iterations < 10 and "floor" in result.notes[0] and scoring.error(frame, result.positions) < 6


@pytest.mark.parametrize("side", [-1, 1])
def test_of_two_specimens_the_nearer_is_fitted(case, as_good, side):
    other = Surface(case.target.vertices * 1.05 + (side * 2.5, 0, 0), case.target.faces)
    result = fit(case.source, joined(other, case.target))
    as_good(result.positions)
    assert not result.warnings


def test_a_specimen_of_several_pieces_is_told_from_the_one_beside_it(case):
    def with_jaw(head):
        return joined(head, Surface(head.vertices * (1, 1.2, 0.8) + (0, 0.3, -1.8), head.faces))

    source, target = with_jaw(case.source), with_jaw(case.target)
    alone = fit(source, target)
    result = fit(source, joined(target, Surface(target.vertices * 1.05 + (3, 0, 0), target.faces)))
    assert apart(result.positions, alone.positions).mean() < 0.02
    assert not result.warnings and "other pieces" in result.notes[0]


@pytest.mark.parametrize("thickness", [0.02, 0.1])
@pytest.mark.parametrize("wound", [1, -1])
def test_nothing_sinks_to_an_inner_wall(case, clean, as_good, thickness, wound):
    outer = case.target
    inner = outer.vertices - thickness * topology.areas_and_normals(outer.vertices, outer.faces)[1]
    result = fit(case.source, joined(outer, Surface(inner, outer.faces[:, ::wound])))
    as_good(result.positions)
    assert (scoring.distances(result.positions, outer) - clean.distances).max() < 0.01 and not result.warnings


@pytest.mark.parametrize("bend", [0.1, 0.3])
def test_a_sheet_on_a_bent_one_keeps_its_size(bend):
    (flat, quads), (scan, scan_quads) = grid(20), grid(47)
    positions = fit(Surface(flat, quads), Surface(models.arched(scan, bend), scan_quads)).positions
    assert apart(positions, models.arched(flat, bend)).max() < 0.06


@pytest.fixture(scope="module")
def other_side():
    return models.make_case(models.lopsided, lambda directions: models.lopsided(directions) * (-1.05, 1, 1), 20)


def test_a_mirror_image_is_warned_of_or_taken(other_side):
    made = models.moved(other_side, 1, 2.0, 5.0)
    refused = fit(made.source, made.target, settings=Settings(allow_mirror=False))
    assert not refused.mirrored and "mirror image" in refused.warnings[0]
    taken = fit(made.source, made.target)
    assert taken.mirrored and not taken.warnings and "mirrored" in taken.notes[0]
    assert scoring.error(made, taken.positions) < 5


def test_landmarks_can_show_the_mirror_image(other_side):
    marks = Landmarks(indices := np.arange(5, 2400, 300), other_side.truth[indices])
    assert (
        "mirror image"
        in fit(other_side.source, other_side.target, marks, settings=Settings(allow_mirror=False)).warnings[0]
    )
    taken = fit(other_side.source, other_side.target, marks)
    assert taken.mirrored and scoring.error(other_side, taken.positions) < 4


def test_a_symmetric_source_is_never_mirrored(other_side):
    source = models.make_case().source
    for seed in range(2):
        result = fit(source, models.moved(other_side, seed).target, settings=Settings(allow_mirror=True))
        assert not result.mirrored and "mirror" not in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (None, "left and right exchanged"),
        (lambda points: points * (-1, -1, 1), "x and y negated"),
        (lambda points: points[:, [0, 2, 1]] * (1, 1, -1), "Y-up for Z-up"),
        (lambda points: points * 1000, "other units .* by 0.001"),
        (lambda points: points[:, [1, 2, 0]] / 25.4, "other axes and other units"),
    ],
)
def test_landmarks_that_are_wrong_as_a_whole_are_named(case, as_good, fault, words):
    indices = np.arange(10, len(case.vertices), 160)
    goals = fault(case.truth[indices]) if fault else case.truth[indices]
    if fault is None:
        indices = [nearest(case.vertices, point * (-1, 1, 1)) for point in case.vertices[indices]]
    result = fit(case.source, case.target, Landmarks(indices, goals))
    assert len(result.warnings) == 1 and re.search(words, result.warnings[0])
    as_good(result.positions)


@settings(max_examples=15)
@given(st.integers(0, 2**31), st.integers(4, 150))
def test_the_tree_finds_the_crossings_that_trying_every_pair_finds(seed, count):
    random, sphere = np.random.default_rng(seed), ball(count=count)
    points = sphere.vertices + random.normal(0, 0.15, (count, 3))
    boxes = BoxTree(sphere.faces, complete(tree_order(points[sphere.faces].mean(axis=1))), points)
    assert set(map(frozenset, complete(boxes.crossing(points)))) == crossing_by_force(points, sphere.faces)
    points[0] += 0.5
    moved = np.flatnonzero((sphere.faces == 0).any(axis=1))
    wanted = {pair for pair in crossing_by_force(points, sphere.faces) if pair & set(moved)}
    assert set(map(frozenset, complete(boxes.crossing(points, moved)))) == wanted


def test_surfaces_that_meet_stop_at_contact(case):
    def pair(one, gap):
        return joined(one, Surface(one.vertices + np.array([gap, 0, 0]), one.faces))

    source, target = pair(small := models.make_case(cuts=10).source, 2.2), pair(case.target, 2.0)
    assert crossing_by_force(pair(Surface(case.truth, case.polygons), 2.0).vertices, pair(case.source, 0).faces)
    result = fit(source, target)
    assert result.crossings == 0 and not crossing_by_force(result.positions, source.faces)
    assert np.median(scoring.distances(result.positions[: len(small.vertices)], case.target)) < 0.005


def test_what_crosses_in_the_template_is_left_be_and_the_rest_is_counted(case, as_good):
    source = joined(case.source, ball(0.15, (0.3, -0.7, 0.2), 60))
    result = fit(source, case.target)
    as_good(result.positions)
    before, now = (set().union(*crossing_by_force(one, source.faces)) for one in (source.vertices, result.positions))
    assert before and now and result.crossings == len(now - before) and not result.warnings


def test_a_wrong_template_is_warned_of_with_its_place():
    beast = models.make_case(models.head, models.animal, 16, 8000)
    result = fit(beast.source, beast.target)
    assert result.warnings and all(len(result.places[warning]) for warning in result.warnings)


def test_an_open_source_that_loses_its_shape_is_warned_of_unless_landmarks_place_it():
    flat, quads = grid(30)
    dome, turns = flat - np.outer((flat**2).sum(axis=1), (0, 0, 0.6)), np.cos(9 * flat[:, 0] / np.abs(flat).max())
    source, target = Surface(dome + np.outer(turns, (0, 0, 0.18)), quads), Surface(dome, quads)
    assert "wrong part" in " ".join(fit(source, target, settings=Settings(search=False)).warnings)
    corners = [0, 30, len(flat) - 31, len(flat) - 1]
    assert "wrong part" not in " ".join(fit(source, target, Landmarks(corners, dome[corners])).warnings)


def test_no_advice_is_to_lower_what_is_lowest():
    beast = models.make_case(models.animal, models.head, 12, 4000)
    warnings = fit(beast.source, beast.target, settings=Settings(stiffness=0, detail=0)).warnings
    assert warnings and "lower" not in " ".join(warnings)


def walled(surface):
    """Two walls, joined round an opening."""
    faces = surface.faces[surface.vertices[surface.faces, 2].min(axis=1) > -0.8]
    tails, heads = (
        ends[topology.find_twins(faces, len(surface.vertices)) == topology.OPEN] for ends in topology.half_edges(faces)
    )
    count = len(surface.vertices)
    rim = np.vstack(
        [np.column_stack([heads, tails, tails + count]), np.column_stack([heads, tails + count, heads + count])]
    )
    return Surface(
        np.vstack([surface.vertices, 0.95 * surface.vertices]), np.vstack([faces, faces[:, ::-1] + count, rim])
    )


SHAPES = {
    "head": models.make_case(cuts=8).source,
    "animal": models.make_case(models.animal, cuts=14).source,
    "ball": ball(),
    "cube": Surface(*cube()),
    "sheet": Surface(*grid(6)),
    "needle": Surface(ball().vertices * (0.02, 0.02, 3), ball().faces),
    "walls": walled(ball(count=500)),
    "two": joined(ball(), ball(0.8, (3, 0, 0))),
    "cloud": Surface(models.make_case(points=600).target.vertices),
}


@pytest.mark.slow
@settings(max_examples=6)
@given(st.permutations(list(SHAPES)), st.integers(0, 1000), st.booleans())
def test_unrelated_shapes_end_in_a_result_or_a_refusal(names, seed, allow_mirror):
    source, target = SHAPES[names[0]], SHAPES[names[1]]
    target = Surface(models.turn(seed).apply(target.vertices) * 3 + seed, target.faces)
    try:
        result = fit(source, target, settings=Settings(allow_mirror=allow_mirror))
    except InputError as error:
        assert ". " in str(error)
    else:
        assert np.isfinite(result.positions).all() and result.positions.shape == source.vertices.shape


def thin_plate():
    """Its upper wall passes through the lower at a few single vertices, as in a scan of thin bone."""
    directions, faces = models.scan_sphere(9000)
    points = directions * (1.3, 1, 0.01)
    points[np.flatnonzero(directions[:, 2] > 0.3)[::300], 2] = -0.02
    return Surface(points, faces), directions[:, 2] > 0.2


def test_one_tangle_does_not_excuse_the_thin_walls_round_it(monkeypatch):
    monkeypatch.setattr(contact, "CREASE_ROUNDS", 1)
    plate, upper = thin_plate()
    source, dented = complete(prepare_source(plate, Regions())), plate.vertices.copy()
    x, y, _ = dented.T
    dented[:, 2] -= upper * (0.025 * (np.sin(14 * x) * np.sin(14 * y) > 0.6) + 0.1 * (np.hypot(x - 0.9, y) < 0.06))
    found, parted = (
        complete(contact.part_surfaces(source, dented, source.world_from_own, tidy)) for tidy in (None, lambda one: one)
    )
    assert len(found.crossing) > 2000 and len(parted.crossing) < len(found.crossing) / 10


def test_many_crossings_are_a_warning_even_where_they_were_left_be(case):
    """Two pieces that cross in the source may cross anywhere."""
    source = joined(case.source, ball(0.5, (0.75, -0.2, 0), 900))
    result = fit(source, joined(case.target, ball(0.5, (0.7, -0.2, 0.1), 2000)))
    assert result.crossings > len(source.faces) / 50 and "pass through others. Add" in " ".join(result.warnings)
