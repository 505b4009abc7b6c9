"""Clothes on another body, one topology on both sides, and a part that is fitted alone."""

import numpy as np
import pytest

from snugfit.core import InputError, Surface, fit
from snugfit.core.fitting.selection import Selection
from snugfit.core.mesh import topology
from snugfit.core.mesh.arrays import length
from snugfit.core.transfer import cloth
from snugfit.core.work import complete
from support import needs_shared
from tools import models, scoring
from tools.benchmark_character import under_skin
from tools.benchmark_refit import refit_figures, refitted, together


@needs_shared
@pytest.mark.parametrize(("own_topology", "tights", "skirt"), [(False, 11.7, 23.5), (True, 8.5, 19)])
def test_makehumans_clothes_go_where_it_puts_them(own_topology, tights, skirt):
    figures = refit_figures(own_topology)
    assert figures["tights"] < tights and figures["skirt"] < skirt
    assert figures["inside, %"] < 0.3 and figures["stud"] < 1.02


def coat(cuts, height):
    directions, quads, _ = models.quad_sphere(cuts)
    skin = Surface(models.head(directions), quads)
    points = skin.vertices + height * topology.areas_and_normals(skin.vertices, skin.faces)[1]
    used, faces = np.unique(quads[(directions[quads, 2] > 0.3).all(axis=1)], return_inverse=True)
    return Surface(points[used], faces.reshape(-1, 4))


def test_a_dense_outfit_goes_as_its_stand_in_does_and_layers_keep_their_order(case, monkeypatch):
    clothes, count = together([coat(60, 0.02), coat(60, 0.03)]), len(coat(60, 0).vertices)
    monkeypatch.setattr(cloth, "MOST_VERTICES", 10**6)
    exact = refitted(clothes, case.source, case.target)
    monkeypatch.setattr(cloth, "MOST_VERTICES", 100)
    coarse = refitted(clothes, case.source, case.target)
    assert 0 < length(coarse - exact).mean() < 0.002
    for points in (exact, coarse):
        assert not under_skin(points, case.target.vertices, case.target.faces)
        assert under_skin(points[count:], points[:count], coat(60, 0).faces) < 0.005 * count


def test_clothes_that_are_not_the_bodys_are_refused(case):
    with pytest.raises(InputError, match="do not lie on the body"):
        refitted(Surface((worn := coat(12, 0.02)).vertices + 9, worn.faces), case.source, case.target)


@needs_shared
@pytest.mark.parametrize("name", ["body-child", "cat-leap", "face-expression"])
def test_a_target_of_the_sources_own_topology_is_met_exactly(name):
    case = scoring.shared_case(name)
    assert np.abs(fit(case.source, Surface(case.truth, case.source.faces)).positions - case.truth).max() < 1e-9


@pytest.mark.parametrize("ball", [models.quad_sphere(16), models.scan_sphere(2000)])
def test_two_meshes_that_share_a_topology_by_chance_are_fitted_as_any_two(ball):
    directions, quads = ball[:2]
    turned = models.turn(3).apply(directions)  # Its vertices lie elsewhere on the same head.
    source = Surface(models.lopsided(directions), quads)
    positions = fit(source, Surface(models.lopsided(turned), quads)).positions
    assert length(positions - source.vertices).mean() < 0.03


def test_a_selected_nose_comes_from_a_scan_that_stands_elsewhere():
    case = models.moved(models.make_case(models.kinsman(0, 0), models.kinsman(0, 1.5), 32, 12_000), 4, 2.5, 3)
    directions = models.quad_sphere(32)[0]
    chosen = models.bump(directions, (0, -1, -0.1), 0.3) > 0.01
    selection = Selection(case.source, chosen)

    def fitting(vertices):
        yield
        return fit(case.source if vertices is None else selection.surface(), case.target)

    positions = complete(selection.fitted(fitting)).positions
    assert np.array_equal(positions[~chosen], case.vertices[~chosen])
    wanted = Surface(models.kinsman(0, 1.5)(directions), case.source.faces)
    assert scoring.distances(positions, wanted).max() < 0.25 * scoring.distances(wanted.vertices, case.source).max()
    hinges = topology.find_hinges(case.source.faces, topology.find_twins(case.source.faces, len(chosen)))
    joint = hinges[chosen[hinges].any(axis=1) & ~chosen[hinges].all(axis=1)]
    assert np.abs(topology.hinge_angles(positions, joint) - topology.hinge_angles(case.vertices, joint)).max() < 0.1
