"""Texels, filling in, and what a take says of its frames."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from snugfit.core.fitting.report import combined
from snugfit.core.fitting.same_topology import SAME_TOPOLOGY
from snugfit.core.inputs import Surface
from snugfit.core.mesh import topology
from snugfit.core.mesh.raster import Texels
from snugfit.core.mesh.solving.inpainting import Inpainting
from snugfit.core.transfer.baking.tiles import tiles_of
from support import grid
from tools import specimens


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(5, 70))
def test_each_texel_is_drawn_once_and_where_it_lies(seed, size):
    points, quads = grid(7, 0.7)
    uvs = (points[:, :2] + 0.5 + np.random.default_rng(seed).uniform(-0.04, 0.04, (64, 2)) * (seed % 2))[
        Surface(points, quads).faces
    ]
    texels = Texels(uvs, size)
    assert texels.covered.all() and texels.drawn == size * size
    for cells, faces, weights in texels.blocks():
        assert weights.min() > -1e-9
        assert np.einsum("nk,nkd->dn", weights, uvs[faces])[::-1] * size - 0.5 == pytest.approx(
            np.array(np.divmod(cells, size))
        )


def test_tiles_are_numbered_as_udims_are():
    assert tiles_of(np.array([(0.5, 0.5), (9.5, 0.1), (0.2, 1.2), (-0.1, 0), (10.1, 0)])).tolist() == [
        1001,
        1010,
        1011,
        0,
        0,
    ]


def test_filling_in_keeps_weights_that_sum_to_one_and_reaches_loose_points():
    points, quads = grid(9)
    edges = topology.unique_edges(*topology.half_edges(Surface(points, quads).faces), 101)
    points = np.vstack([points, (3, 0, 0)])
    true, known = np.column_stack([1 + points[:, 0], 1 - points[:, 0]]) / 2, np.abs(points).max(axis=1) == 1
    filled = Inpainting(points, edges, known)(true * known[:, None])
    assert filled[:-1] == pytest.approx(true[:-1]) and filled[-1] == pytest.approx([1, 0])


def test_a_takes_warning_names_its_frames():
    plain = dict.fromkeys(("mean_distance", "distance_95", "folds", "matched_share", "converged", "seconds"), 0)
    plain |= {"iterations": 0, "crossings": 0, "mirrored": False, "notes": []}
    reports = {
        f"Frame {n}": plain | {"warnings": [f"Lost near vertex {n},000."] * (n in (2, 3, 4, 7))} for n in range(9)
    }
    assert combined(reports)["warnings"] == ["Frame 2 to 4, Frame 7: Lost near vertex 2,000."]


@pytest.mark.slow
@pytest.mark.skipif(not (specimens.PUBLIC / "takes").is_dir(), reason="needs the public sets")
@pytest.mark.parametrize("take", ["fused", "touching", "loose cloth"])
def test_real_takes_keep_their_limbs_and_say_only_what_is_wrong(take):
    from tools.benchmark_baking import tracked

    order = [*range(9, 0, -1), *range(10)] if take == "touching" else [*range(10)]
    results, gaps = zip(*tracked("dancer" if take == "loose cloth" else "thomas", order), strict=True)
    if take == "fused":  # The hand is fetched, but the skin that joins it to the arm can only stretch.
        assert max(gaps) < 45 and "is lost near vertex" in results[-1].warnings[0] and not results[3].warnings
    else:
        assert not any(result.warnings for result in results) and (take == "loose cloth" or gaps[-1] < 10)
        # Where limbs touch, the scan does not show their skin.
        notes = {note for result in results for note in result.notes} - {SAME_TOPOLOGY}  # Some frames share a mesh.
        assert all("is inferred" in note and take == "touching" for note in notes)
