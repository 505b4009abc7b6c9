"""Warnings with a place, crossings, and mirror images, in a scene and in files."""

import json

import bpy
import numpy as np
import pytest

from snugfit.addon.cli.main import main
from snugfit.addon.data import reading
from snugfit.core import Surface
from snugfit.core.files.meshes import read_mesh
from support import ball, joined
from tools import models, scenes


def volume(points, triangles):
    return np.linalg.det((points - points.mean(axis=0))[triangles]).sum()


def add_pair(source, target):
    scenes.empty_scene()
    return scenes.add_object("Source", source.vertices, source.faces), scenes.add_object(
        "Scan", target.vertices, target.faces
    )


def test_a_button_selects_the_place_of_a_warning_and_the_crossings(case):
    spiked = models.make_case(after=lambda d: models.head(d) * (1 + 2 * models.bump(d, (0, 0, 1), 0.25))[:, None])
    source, _ = add_pair(joined(case.source, ball(0.2, (0.2, 0, 1.1), 300)), spiked.target)
    bpy.ops.snugfit.fit(source="Source", target="Scan", stiffness=1.0)
    report = json.loads(source.data.snugfit.report)
    bpy.ops.snugfit.show_place(warning=report["placed"][0])
    chosen = reading.array(source.data.vertices, "select", 1, bool)
    assert 0 < chosen.mean() < 0.3 and np.median(reading.basis(source)[chosen, 2]) > 0.7
    bpy.ops.snugfit.show_place(warning=-1)
    assert reading.array(source.data.polygons, "select", 1, bool).sum() == report["crossings"] > 0
    with pytest.raises(RuntimeError, match="no such place"):
        bpy.ops.snugfit.show_place(warning=9)
    bpy.ops.snugfit.clear()
    assert "snugfit_places" not in source.data.attributes


def lopsided(directions):
    return models.head(directions) * (1 + 0.5 * models.bump(directions, (1, 0.6, 0.7), 0.4))[:, None]


@pytest.fixture(scope="module")
def other_side():
    return models.make_case(lopsided, lambda directions: lopsided(directions) * (-1.05, 1, 1), 14, 3000)


def test_an_applied_mirror_image_faces_outwards_and_keeps_its_keys(other_side):
    source, _ = add_pair(other_side.source, other_side.target)
    source.shape_key_add(name="Basis")
    wider = source.shape_key_add(name="Wider")
    wider.value = 0
    wider.points.foreach_set("co", (other_side.vertices + np.array([0.1, 0, 0])).ravel())
    bpy.ops.snugfit.fit(source="Source", target="Scan", allow_mirror=True)
    bpy.ops.snugfit.apply()
    assert volume(reading.basis(source), reading.triangles(source.data)) > 0
    offsets = reading.array(source.data.shape_keys.key_blocks["Wider"].points, "co") - reading.basis(source)
    assert offsets.mean(axis=0) == pytest.approx([-0.1, 0, 0], abs=0.01)


@pytest.mark.parametrize("extension", ["obj", "glb"])
def test_a_written_mirror_image_faces_outwards(other_side, tmp_path, extension):
    source = models.write_obj(tmp_path / "left.obj", other_side.vertices, other_side.polygons)
    scan = models.write_ply(tmp_path / "right.ply", Surface(other_side.target.vertices, other_side.target.faces))
    assert main(["batch", str(source), str(scan), "-o", str(tmp_path / "out"), "--format", extension]) == 0
    header, row = (line.split(",") for line in (tmp_path / "out" / "summary.csv").read_text().splitlines())
    assert (header[11:13], row[11:13]) == (["crossings", "mirrored"], ["0", "True"])
    if extension == "obj":
        file = read_mesh(tmp_path / "out" / "right.obj", "source")
        assert volume(file.vertices, file.triangles()) > 0
    else:
        scenes.empty_scene()
        bpy.ops.import_scene.gltf(filepath=str(tmp_path / "out" / "right.glb"))
        mesh = next(one.data for one in bpy.data.objects if one.type == "MESH")
        assert volume(reading.positions(mesh), reading.triangles(mesh)) > 0
