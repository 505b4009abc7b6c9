"""Pairs from the public sets that once went wrong. They skip without the sets."""

import pytest

from snugfit.core import Settings, Surface, fit
from snugfit.core.files.meshes import read_mesh
from tools import benchmark_public, specimens

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not specimens.has("animals", public=True), reason=benchmark_public.MISSING),
]


@pytest.mark.parametrize(
    ("kind", "names", "most"),
    [
        ("skulls", ("DBA_2J", "FVB_NJ"), 0.2),
        ("teeth", ("h08", "Q19"), 31),
        ("teeth", ("k17", "Q06"), 35),
        ("people", ("014", "051"), 1.7),
        ("people", ("042", "023"), 2.2),
    ],
)
def test_a_pair_is_right_and_not_warned_of(kind, names, most):
    pair = specimens.pair(kind, *names, public=True)
    result = fit(pair.source, pair.target)
    assert benchmark_public.KINDS[kind].figure(pair, result.positions) < most and not result.warnings


@pytest.mark.parametrize("names", [("C57BL6_J", "MOLF"), ("FVB_NJ", "PWD")])
def test_the_thin_walls_of_a_skull_stay_apart(names):
    source, target = (read_mesh(specimens.PUBLIC / "skulls" / f"{name}.ply", "source") for name in names)
    result = fit(Surface(source.vertices, source.triangles()), Surface(target.vertices, target.triangles()))
    assert result.crossings < len(source.sizes) / 250 and not result.warnings


def test_a_tooth_of_the_other_side_is_mirrored_or_else_warned_of():
    pair = specimens.pair("teeth", "h08", "ah03", public=True)
    result = fit(pair.source, pair.target)
    assert result.mirrored and pair.error(result.positions) < 31
    assert "mirror image" in " ".join(fit(pair.source, pair.target, settings=Settings(allow_mirror=False)).warnings)
