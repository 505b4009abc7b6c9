"""Curves, shape keys and colour."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as trials

from snugfit.core import Curve, Fitter, InputError, Regions, Settings, Surface, fit
from snugfit.core.files.curve_csv import CurveRows, parse_curves, read_curves, to_curves, write_curves
from snugfit.core.files.text import decode
from snugfit.core.fitting.neutral import without_shapes
from snugfit.core.mesh.analysis.edge_paths import EdgePaths, chains
from support import apart, grid, mutated
from tools import benchmark_guided, models, scoring

COLOUR = Settings(match_color=True)
shared = pytest.mark.skipif(not scoring.shared_names(), reason=scoring.NO_SHARED)


@pytest.fixture(scope="module")
def talk():
    """Turned and far away. Its skin has slid, and no shape reveals it."""
    return models.Talk(far=True)


@pytest.fixture(scope="module")
def plain(talk):
    return fit(talk.case.source, talk.case.target)


def miss(talk, positions, vertices=slice(None)):
    return apart(positions, talk.case.truth)[vertices].mean()


@pytest.mark.parametrize("way", [1, -1])
def test_a_path_meets_its_line_whichever_way_that_was_drawn(talk, plain, way):
    result = fit(talk.case.source, talk.case.target, curves=[Curve(talk.path, talk.case.truth[talk.path][::way])])
    assert miss(talk, result.positions, talk.path) < 0.25 * miss(talk, plain.positions, talk.path)
    assert not result.warnings and not result.folds


def test_a_loop_finds_where_its_line_begins(talk, plain):
    line = np.roll(talk.case.truth[talk.loop[:-1]], 5, axis=0)[::-1]
    result = fit(talk.case.source, talk.case.target, curves={"ring": (talk.loop, line)})
    assert miss(talk, result.positions, talk.loop) < 0.4 * miss(talk, plain.positions, talk.loop)


def test_curves_act_on_a_live_fit(talk, plain):
    live = Fitter(talk.case.source).live(talk.case.target, previous=plain)
    with pytest.raises(InputError):
        live.update(curves=[Curve([0, 10**6], talk.case.truth[:2])])
    assert live.settled
    live.update(curves=[Curve(talk.path, talk.case.truth[talk.path])])
    while not live.settled:
        positions = live.step()
    assert miss(talk, positions, talk.path) < 0.3 * miss(talk, plain.positions, talk.path)


@pytest.mark.parametrize(
    ("path", "shift", "count", "words"),
    [
        ([], 0, 3, "no path"),
        ([1, 2], 0, 0, "no line"),
        ([1, 99999], 0, 3, "vertex 99999"),
        ([1, 2], 500, 3, "far from"),
    ],
)
def test_a_bad_curve_is_named(talk, path, shift, count, words):
    with pytest.raises(InputError, match=f'"lid".*{words}'):
        fit(talk.case.source, talk.case.target, curves={"lid": (path, talk.case.truth[:count] + shift)})


def test_a_curve_that_cannot_reach_its_line_warns():
    talk = models.Talk()
    pin, line = np.isin(np.arange(len(talk.case.vertices)), talk.path), talk.case.truth[talk.path] * (-1, 1, -1)
    curves = {"lid": (talk.path, scoring.closest(line, talk.case.target))}
    result = fit(talk.case.source, talk.case.target, curves=curves, regions=Regions(pin=pin))
    assert any('"lid" did not reach' in warning for warning in result.warnings)


def test_shape_weights_are_found_and_needless_ones_stay_at_zero():
    case, shapes = models.expressive(jaw=0.7, brow=-0.5)
    case = models.moved(case, 3, 5.0, 40.0)
    result = fit(case.source, case.target, shapes=shapes)
    assert result.shape_weights == pytest.approx({"jaw": 0.7, "brow": -0.5, "cheek": 0}, abs=0.06)
    told = fit(Surface(case.vertices + 0.7 * shapes["jaw"] - 0.5 * shapes["brow"], case.polygons), case.target)
    assert scoring.error(case, result.positions) < 1.15 * scoring.error(case, told.positions)
    bounded = fit(case.source, case.target, shapes=shapes, shape_ranges={"jaw": (0, 0.4), "brow": (0, 1)})
    assert (bounded.shape_weights["jaw"], bounded.shape_weights["brow"]) == (0.4, 0)


def test_the_solved_shapes_can_be_taken_out_again():
    (case, shapes), (neutral, _) = models.expressive(36, jaw=0.7, brow=-0.5), models.expressive(36)
    case, neutral = (models.moved(one, 3, 5.0, 40.0) for one in (case, neutral))
    result = fit(case.source, case.target, shapes=shapes)
    assert scoring.error(neutral, without_shapes(result, Settings())) < 0.15 * scoring.error(neutral, result.positions)


@pytest.mark.parametrize(
    ("given_", "words"),
    [
        ({"shapes": {"a": np.zeros((3, 3))}}, 'shape "a"'),
        ({"shapes": [1]}, "no dictionary"),
        ({"shape_ranges": {"b": (0, 1)}}, '"b"'),
        ({"settings": COLOUR}, "Give the target a texture.*Give the source a texture"),
    ],
)
def test_bad_guides_are_refused(case, given_, words):
    with pytest.raises(InputError, match=words):
        fit(case.source, case.target, **given_)


@pytest.mark.parametrize("cloud", [False, True])
def test_colour_slides_the_skin_into_place_under_other_light(talk, plain, cloud):
    source = Surface(talk.case.vertices, talk.case.polygons, uvs=talk.uvs, texture=talk.texture)
    target = Surface(talk.case.target.vertices, None if cloud else talk.case.target.faces, colors=talk.scan_colours)
    result = fit(source, target, settings=COLOUR)
    assert miss(talk, result.positions) < 0.4 * miss(talk, plain.positions)
    assert not result.warnings and not result.folds


@pytest.mark.parametrize("featureless", [False, True])
def test_colours_with_nothing_in_common_warn_and_do_no_harm(talk, plain, featureless):
    source = Surface(talk.case.vertices, talk.case.polygons, uvs=talk.uvs, texture=talk.texture)
    colours = 0 * talk.scan_colours + 0.5 if featureless else models.freckles(talk.scan[:, ::-1])
    result = fit(source, Surface(talk.case.target.vertices, talk.case.target.faces, colors=colours), settings=COLOUR)
    assert "little in common" in " ".join(result.warnings)
    assert miss(talk, result.positions) < 1.02 * miss(talk, plain.positions)


@pytest.mark.slow
def test_colour_taken_from_the_first_frame_halves_a_sequences_error():
    without, coloured = (
        np.mean(benchmark_guided.textured_errors(6, 20, 12_000, one))
        for one in (replace(COLOUR, match_color=False), COLOUR)
    )
    assert coloured < without / 2


@pytest.mark.slow
@shared
@pytest.mark.parametrize(
    ("name", "run", "limit"),
    [
        ("curves-blink", benchmark_guided.with_curves, 2.2),
        ("basis-grin", benchmark_guided.with_shapes, 1.1),
        ("colour-smirk", benchmark_guided.with_colour, 1.2),
    ],
)
def test_the_shared_cases_do_not_slide_back(name, run, limit):
    result = run()
    got = scoring.shared_score(name, result.positions, "guided")
    assert got["error"] <= limit and got["folds"] <= 5 and not result.warnings


CURVES = "curve,vertex,x,y,z\nlid,3,,,\nlid,4,,,\nlid,,0.5,1,2\nlid,,1.5,1,2\n"
LID = CurveRows("lid", [3, 4], [(0.5, 1, 2), (1.5, 1, 2)])


@pytest.mark.parametrize(
    "text",
    [
        CURVES,
        CURVES.partition("\n")[2],
        "My curves\n\n" + CURVES.replace(",", "\t").replace("curve\t", "Curve Name\t").replace("x\ty", "X (mm)\tY"),
        CURVES.replace(",", ";").replace(".", ","),
        CURVES.replace(",,,\n", "\n").replace("lid,,", ",,"),
        "z,y,x,vertex,name,note\n2,1,0.5,3,lid,a\n,,,,,\n2,1,1.5,4.0,lid,b",
    ],
)
def test_curve_files_are_read_as_people_save_them(text):
    assert parse_curves(text, 10) == [LID]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CURVES.replace("lid,4", "lid,40"), 'line 3: in curve "lid", the source has vertices 0 to 9'),
        (CURVES.replace("0.5", "a"), "line 4.*x is 'a'"),
        ("vertex,x,y,z\n1,2,3,4\n", "not the columns of curves"),
        ("curve,vertex,x,y,z\n", "no curves"),
        (CURVES + "lip,1,,,\nlip,2,,,\n", '"lip" has no line'),
    ],
)
def test_a_bad_curve_file_is_refused_with_its_cause(text, words):
    with pytest.raises(InputError, match=words):
        to_curves(parse_curves(text, 10))


@trials(max_examples=200)
@given(mutated([CURVES.encode()]))
def test_a_damaged_curve_file_is_read_or_refused(data):
    try:
        assert all(0 <= vertex < 10 for one in parse_curves(decode(data), 10) for vertex in one.path)
    except InputError as error:
        assert "\n" not in str(error)


def test_curves_of_one_name_stay_apart_in_a_file(tmp_path):
    write_curves(tmp_path / "a.csv", [LID, replace(LID, enabled=False), replace(LID, name='#a, "b"', line=[])])
    first, second, third = read_curves(tmp_path / "a.csv", 10)
    assert (first, second) == (LID, replace(LID, name="lid'", enabled=False)) and third.path == LID.path


def test_selected_edges_become_paths_and_loops():
    assert chains(np.array([(5, 4), (7, 8), (8, 9), (3, 4), (9, 7)])) == [[3, 4, 5], [7, 8, 9, 7]]
    assert chains(np.array([(0, 1), (0, 2), (0, 3)])) is None


def test_clicks_follow_an_edge_loop_though_another_way_is_shorter():
    vertices, quads = grid(6)
    vertices[[23, 24, 25], 2] = 0.2, 0.7, 0.2
    edges = np.unique(np.sort(np.stack([quads, np.roll(quads, 1, axis=1)], 2).reshape(-1, 2)), axis=0)
    paths = EdgePaths(vertices, edges, np.full(len(quads), 4), quads.ravel())
    assert paths.between(21, 27) == [22, 23, 24, 25, 26, 27] and len(paths.between(0, 8)) == 2
