"""The fixtures of the tests that run on bpy."""

import bpy
import pytest

import snugfit
from tools import models, scenes


@pytest.fixture(scope="session", autouse=True)
def registered():
    snugfit.register()
    yield
    snugfit.unregister()


@pytest.fixture(autouse=True)
def context_without_an_owner():
    """In bpy 4.2, reading `context.layer_collection`, as Rigify does, makes the scene the owner of `bpy.context`.

    Once that scene is freed, each glTF export writes into whatever has its memory. Reading without a scene undoes it.
    """
    yield
    with bpy.context.temp_override(scene=None):
        assert bpy.context.tool_settings is None
    assert bpy.context.id_data is None


@pytest.fixture
def scene():
    return scenes.empty_scene()


@pytest.fixture
def source(scene, case):
    scene.snugfit.source = scenes.add_object("Source", case.vertices, case.polygons, models.quad_sphere(16)[2])
    return scene.snugfit.source


@pytest.fixture
def target(scene, source, case):
    scene.snugfit.target = scenes.add_object("Scan", case.target.vertices, case.target.faces)
    return scene.snugfit.target
