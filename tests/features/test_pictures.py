"""Rendering, voting and creases, which need no model."""

import numpy as np
import pytest

from snugfit.core import Surface
from snugfit.core.registration.prepare.guides.appearance import Appearance
from snugfit.core.registration.prepare.target import prepare_target
from snugfit.core.work import complete
from snugfit.features import creases, voting
from snugfit.features.cameras import Camera
from snugfit.features.rendering import BACKGROUND, Sitter, render
from support import apart, ball, grid, joined

Z, Y = np.eye(3)[2], np.eye(3)[1]


def sitter_of(surface):
    """In the world's frame."""
    own = Appearance.of(surface, complete(prepare_target(surface)).clean)
    frame = own.world_from_own
    normals, areas = frame.turn(own.normals), own.areas * frame.scale**2
    return Sitter(Appearance(surface, frame, surface.vertices, normals, areas, own.welds, own.is_cloud))


@pytest.mark.parametrize("faces", [True, False], ids=["mesh", "cloud"])
def test_a_picture_shows_the_nearest_surface_where_it_is(faces):
    both = joined(ball(count=3000), ball(0.4, (0.3, 0.3, 1.5), 1500))
    camera = Camera.facing(Z, Y, np.zeros(3), 3)
    dots = sitter_of(Surface(both.vertices, both.faces if faces else None)).dots(np.zeros(3), 2.5, 3 / 128)
    picture = render(dots, camera, 128)
    places = np.array([(0.3, 0.3, 1.9), (-0.6, 0, 0.8), (0, -0.6, 0.8)])
    assert camera.project(places)[0, 0] > 0.5 > camera.project(places)[0, 1]  # Right, and up.
    assert apart(picture.onto_surface(camera.project(places)), places).max() < 0.04
    assert np.isfinite(picture.depths).mean() == pytest.approx(np.pi / 9, rel=0.1)
    assert np.isfinite(picture.depths[45:83, 45:83]).all() and (picture.pixels[:5] == BACKGROUND).all()


def test_a_texture_is_shown_the_right_way_up():
    vertices, quads = grid(4)
    image = np.zeros((8, 8, 3))
    image[:4, :4] = 255, 0, 0
    sitter = sitter_of(Surface(vertices, quads, uvs=(vertices[:, :2] + 1) / 2, texture=image))
    front = np.sign(sitter.dots(np.zeros(3), 2, 1).normals[2].mean())
    pixels = render(sitter.dots(np.zeros(3), 2, 1 / 16), Camera.facing(front * Z, Y, np.zeros(3), 2), 32, True).pixels
    red = pixels[:, :: int(front), 0] > 0.5
    assert red[2:14, 2:14].all() and not red[18:].any() and not red[:, 18:].any()


def test_another_limb_that_reaches_into_the_picture_is_left_out():
    sitter = sitter_of(joined(ball(count=2000), ball(1, (2.05, 0, 0), 2000), ball(0.05, (0.9, 0.6, 0))))
    x, y, _ = sitter.dots(np.array([1.0, 0, 0]), 0.8, 0.02, limb=np.array([0.5, 0, 0])).points
    assert x.max() < 1.01 and (np.hypot(x - 0.9, y - 0.6) < 0.06).any()


def test_views_outvote_one_that_is_wrong():
    points = np.random.default_rng(0).normal(0, 0.2, (5, 3))
    views = Camera.facing(Z, Y, np.zeros(3), 2).ring(7, 15)
    seen = np.array([view.project(points)[:, :2] for view in views])
    seen[2] += 0.2
    seen[:, 4] = np.random.default_rng(1).random((7, 2))
    vote = voting.triangulate(views, seen, np.ones((7, 1)), 0.03)
    assert apart(vote.points, points)[:4].max() < 1e-3
    assert vote.feature(dict.fromkeys(range(5), "")).weights == pytest.approx([6 / 7] * 4 + [0])


@pytest.mark.parametrize("depth", [0.05, 0])
def test_a_guessed_line_moves_to_the_crease_and_to_its_ends(depth):
    vertices, quads = grid(200)
    x, y, _ = vertices.T
    vertices[:, 2] = -0.2 * (x**2 + y**2) - depth * np.exp(-(((y - 0.3 * x**2) / 0.025) ** 2)) * (np.abs(x) < 0.5)
    guess = np.column_stack([np.linspace(-0.42, 0.45, 9), np.full(9, 0.07), np.zeros(9)])
    lines = creases.lines_of(sitter_of(Surface(vertices, quads)), Z, guess, guess, creases.EYE)
    assert len(lines) == 2 * bool(depth)
    for name, line in lines.items():
        x, y, _ = line.points.T
        assert (y - 0.3 * x**2) * (1 if name == "upper" else -1) == pytest.approx(0.043, abs=0.015)
        assert x[[0, -1]] == pytest.approx([-0.5, 0.5], abs=0.03)
