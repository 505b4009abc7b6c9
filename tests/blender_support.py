"""Helpers for the tests that run on bpy."""

import os
import sys
from pathlib import Path

import bpy
import numpy as np
import pytest

from snugfit.addon.cli.main import main
from snugfit.addon.data import animation, reading
from tools import scenes

INSTALLED = Path(sys.executable).with_name("snugfit")
COMMAND = [INSTALLED] if INSTALLED.exists() else [sys.executable, "-P", "-m", "snugfit"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX's terminals, signals or limits")


def load(path):
    scenes.empty_scene()
    return scenes.import_any(path)


def refused(capfd, *words):
    capfd.readouterr()
    assert cli(*words) == 1
    printed = capfd.readouterr().err
    assert printed.count("\n") == 1 and printed.startswith("snugfit: error: ") and "Unexpected" not in printed
    return printed


def cli(*words):
    return main([str(word) for word in words])


def read_obj(path):
    rows = [line.split() for line in path.read_text().splitlines() if line]
    vertices = np.array([row[1:4] for row in rows if row[0] == "v"], float)
    return vertices, [[int(corner.split("/")[0]) - 1 for corner in row[1:]] for row in rows if row[0] == "f"]


def key_names(one):
    return [key.name for key in one.data.shape_keys.key_blocks] if one.data.shape_keys else []


def add_key(one, name, coordinates, value=0.0):
    if not one.data.shape_keys:
        one.shape_key_add(name="Basis", from_mix=False)
    key = one.shape_key_add(name=name, from_mix=False)
    key.points.foreach_set("co", np.asarray(coordinates, np.float32).ravel())
    key.value = value
    return key


def add_group(one, name, weights):
    group = one.vertex_groups.new(name=name)
    for index in np.flatnonzero(weights):
        group.add([int(index)], float(weights[index]), "REPLACE")


def snapshot(one):
    """All that Snugfit could change about an object, and the number of data blocks in the file."""
    mesh, keys = one.data, one.data.shape_keys
    return {
        "positions": reading.positions(mesh).tobytes(),
        "keys": [(key.name, key.mute, reading.array(key.points, "co").tobytes()) for key in keys.key_blocks]
        if keys
        else None,
        "curves": [
            (curve.data_path, [tuple(point.co) for point in curve.keyframe_points]) for curve in animation.curves(keys)
        ]
        if keys
        else None,
        "attributes": sorted(attribute.name for attribute in mesh.attributes if not attribute.name.startswith(".")),
        "record": (mesh.snugfit.report, [entry.name for entry in mesh.snugfit.made_keys]),
        "display": (one.show_only_shape_key, one.active_shape_key_index),
        "materials": [(slot.link, slot.name) for slot in one.material_slots],
        "blocks": [
            len(getattr(bpy.data, kind)) for kind in ("actions", "meshes", "objects", "materials", "images", "scenes")
        ],
    }


def fail_on_call(monkeypatch, owner, name, failure, call=1):
    """Make the `call`th use of a function raise `failure`."""
    original, calls = getattr(owner, name), []

    def failing(*arguments, **keywords):
        calls.append(1)
        if len(calls) == call:
            raise failure
        return original(*arguments, **keywords)

    monkeypatch.setattr(owner, name, failing)


def only(*chosen):
    """Select just these, with the last as the active one."""
    bpy.context.view_layer.update()
    for one in bpy.context.view_layer.objects:
        one.select_set(one in chosen)
    bpy.context.view_layer.objects.active = chosen[-1]
