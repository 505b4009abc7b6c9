import atexit
import os
import sys

import pytest
from hypothesis import HealthCheck, settings

from snugfit.core import fit
from snugfit.features import Finder
from tools import models, scoring

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def case():
    return models.make_case(cuts=16, points=4000)


@pytest.fixture(scope="session")
def clean(case):
    """The fit of the plain case, against which dirtier input is held."""
    return fit(case.source, case.target)


@pytest.fixture(scope="session")
def as_good(case, clean):
    def check(positions):
        assert scoring.error(case, positions) <= 1.25 * scoring.error(case, clean.positions)

    return check


def pytest_sessionfinish(exitstatus):
    """After a glTF export or a Python driver, bpy 4.2 crashes at exit by itself, which would hide pytest's status."""

    def leave():
        sys.stdout.flush()
        os._exit(exitstatus)

    if "bpy" in sys.modules and sys.modules["bpy"].app.version < (5, 0):
        atexit.register(leave)


@pytest.fixture(scope="session", autouse=True)
def each_surface_is_looked_at_once():
    """Hundreds of tests fit the same few meshes, and a look takes as long as their fit."""
    find, seen = Finder._find, {}

    def remembered(finder, appearance, wanted=()):
        surface, frame = appearance.surface, appearance.world_from_own
        arrays = (
            appearance.points,
            appearance.areas,
            frame.matrix,
            surface.faces,
            surface.colors,
            surface.uvs,
            *surface.textures,
        )
        key = *(None if array is None else hash(array.tobytes()) for array in arrays), *wanted
        if key not in seen:
            seen[key] = yield from find(finder, appearance, wanted)
        return seen[key]

    Finder._find = remembered
    yield
    Finder._find = find


@pytest.fixture
def files(tmp_path, case):
    """The case as a source file and a target file."""
    uvs = models.quad_sphere(16)[2]
    return models.write_obj(tmp_path / "source.obj", case.vertices, case.polygons, uvs), models.write_ply(
        tmp_path / "scan.ply", case.target
    )
