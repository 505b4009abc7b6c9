import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from snugfit.core import InputError, Landmarks, Settings, Surface, fit
from support import apart, ball
from tools import models, scoring

SEEDS = st.integers(0, 2**31)


def assert_same(positions, clean):
    assert apart(positions, clean.positions).mean() < 0.5 * scoring.thousandth(clean.positions)


@settings(max_examples=4)
@given(SEEDS)
def test_vertex_and_face_order_do_not_matter(case, clean, seed):
    random = np.random.default_rng(seed)

    def shuffled(surface):
        order = random.permutation(len(surface.vertices))
        return order, Surface(surface.vertices[order], random.permutation(np.argsort(order)[surface.faces]))

    (order, source), (_, target) = shuffled(case.source), shuffled(case.target)
    assert_same(fit(source, target).positions[np.argsort(order)], clean)


@settings(max_examples=6)
@given(SEEDS, st.floats(-6, 6), st.floats(0, 1e5))
def test_units_and_place_do_not_matter(case, clean, seed, power, distance):
    turn, scale = models.turn(seed), 10**power
    pair = (Surface((turn.apply(one.vertices) + distance) * scale, one.faces) for one in (case.source, case.target))
    assert_same(turn.inv().apply(fit(*pair).positions / scale - distance), clean)


@st.composite
def surfaces(draw):
    count = draw(st.integers(1, 14))
    values = draw(st.sampled_from([st.integers(-2, 2).map(float), st.floats(-1e3, 1e3), st.floats(-1e20, 1e20)]))
    vertices = draw(arrays(float, (count, 3), elements=values, fill=st.nothing()))
    faces = draw(st.lists(st.lists(st.integers(0, count - 1), min_size=3, max_size=5), max_size=10))
    return Surface(vertices, faces)


@pytest.mark.slow
@settings(max_examples=30)
@given(
    surfaces(),
    st.one_of(surfaces(), st.just(ball())),
    st.sampled_from(["coarse_to_fine", "rigid", "arap"]),
    st.integers(0, 6),
)
def test_any_mesh_gives_a_finite_result_or_is_refused(source, target, method, count):
    count = min(count, len(source.vertices), len(target.vertices))
    try:
        result = fit(
            source,
            target,
            Landmarks(range(count), target.vertices[:count]),
            settings=Settings(method=method, iterations=3),
        )
    except InputError as error:
        assert ". " in str(error)  # A cause, and then a remedy.
    else:
        assert result.positions.shape == source.vertices.shape
        assert np.isfinite(result.positions).all() and np.isfinite(result.mean_distance)
