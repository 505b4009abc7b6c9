import atexit
import os
import sys

import pytest
from hypothesis import HealthCheck, settings

from snugfit.core import fit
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
