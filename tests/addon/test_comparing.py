"""Compare, from the panel and on files that need Blender."""

import json

import bpy
import numpy as np
import pytest

from blender_support import add_group, cli, only, snapshot
from snugfit.addon.data import arrays
from snugfit.addon.ui import figures
from snugfit.core.files.meshes import read_mesh
from tools import models, scenes

DIRECTIONS, QUADS, _ = models.quad_sphere(24)
HEIGHTS = 0.1 * models.bump(DIRECTIONS, (0.6, -0.7, -0.2), 0.25)


@pytest.fixture
def pair(scene):
    points = models.lopsided(DIRECTIONS)
    before, after = (
        scenes.add_object(*each, QUADS) for each in (("A", points), ("B", points + HEIGHTS[:, None] * DIRECTIONS))
    )
    before.scale, after.scale, after.location, after.rotation_euler = (0.1,) * 3, (0.1,) * 3, (1, 2, 0), (1, 2, 3)
    add_group(before, "Back", DIRECTIONS[:, 1] > 0)
    return before, after


@pytest.mark.parametrize("stable", ["", "Back"])
def test_the_map_is_in_the_scenes_units_outlasts_a_fit_and_moves_nothing(scene, pair, stable):
    source, was = pair[0], snapshot(pair[0])
    only(*pair)
    bpy.ops.snugfit.compare(stable_group=stable, find_features=False)
    assert np.abs(arrays.attribute(source.data, "snugfit_signed_distance") - HEIGHTS / 10).max() < 0.002
    bpy.ops.snugfit.fit(find_features=False)
    bpy.ops.snugfit.clear()
    kind, report = figures.shown_map(source)
    assert figures.legend(scene, kind, report)[1] == ["8 mm in", "0", "8 mm out"]
    assert "cm³" in dict(figures.change_summary(scene, report))["Volume gained"]
    bpy.ops.snugfit.clear_comparison()
    assert snapshot(source) == was and figures.shown_map(source)[0] == "NONE"
    bpy.ops.snugfit.compare(source="A", mirror=True)
    assert abs(json.loads(source.snugfit.comparison)["midplane"]["normal"][0]) > 0.99


def test_scenes_are_compared_by_a_vertex_group(pair, tmp_path):
    only(pair[1])
    bpy.ops.export_scene.gltf(filepath=str(tmp_path / "after.glb"), use_selection=True)
    bpy.data.objects.remove(pair[1])
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "before.blend"))
    assert (
        cli(
            "compare", tmp_path / "before.blend", tmp_path / "after.glb", "-o", tmp_path / "map.ply", "--stable", "Back"
        )
        == 0
    )
    assert np.abs(read_mesh(tmp_path / "map.ply", "source").per_vertex["signed_distance"] - HEIGHTS / 10).max() < 0.002
