"""What the design promises: any term on any deformation, a state from any shape, and no circles or threads."""

import ast
import graphlib
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import snugfit
from snugfit.core import Regions, Settings
from snugfit.core.registration import steps
from snugfit.core.registration.constraints import Constraints
from snugfit.core.registration.prepare.source import prepare_source
from snugfit.core.registration.prepare.target import prepare_target
from snugfit.core.registration.state import Problem, State, run
from snugfit.core.registration.terms.surface import SurfaceTerm
from snugfit.core.work import complete
from support import apart
from tools import models, scoring

ROOT = Path(snugfit.__file__).parent
TREES = {
    path: ast.parse(path.read_bytes()) for part in ("core", "features", "addon") for path in (ROOT / part).rglob("*.py")
}


@pytest.fixture(scope="module")
def problem(case):
    source, target = complete(prepare_source(case.source, Regions())), complete(prepare_target(case.target))
    return Problem(source, target, (SurfaceTerm(),), Settings())


class Towards:
    name = "towards"

    def __init__(self, goals):
        self.goals = goals

    def constraints(self, view, memory):
        yield Constraints(view.source.every_vertex, self.goals, np.full(len(self.goals), 1e3))


@pytest.mark.parametrize(
    "step", [steps.RIGID[0], steps.MEDIUM[0], steps.VERTICES[0], steps.PAPER], ids=lambda one: one.deformation
)
def test_a_new_term_works_on_every_deformation(problem, step):
    goals = 1.3 * models.Rotation.from_rotvec([0.5, 0.3, -0.4]).apply(problem.source.vertices) + 0.2
    pulled = replace(problem, terms=(Towards(goals),), settings=Settings(method="arap"))
    state = complete(run(pulled, State.at_rest(problem.source, problem.source.world_from_own), (step,) * 12))
    assert apart(state.shape.vertices, goals).max() < 1e-3 and state.distance < 1e-3
    assert step.deformation != "patches" or state.energy["arap"] + state.energy["bending"] < 1e-8


def test_a_state_carries_on_from_any_shape(problem, case, clean):
    state = State.from_shape(problem.source, case.truth)
    assert state.world_from_source(state.shape.vertices)[problem.source.user_slots] == pytest.approx(case.truth)
    state = complete(run(problem, state, steps.FINE + steps.VERTICES))
    positions = state.world_from_source(state.shape.vertices)[problem.source.user_slots]
    assert scoring.error(case, positions) < scoring.error(case, clean.positions)


def imported(path):
    """Even inside functions."""
    for node in ast.walk(TREES[path]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            yield from ({base.with_suffix(".py"), *(base / f"{name.name}.py" for name in node.names)} & TREES.keys())


def test_there_are_no_import_circles():
    order = list(graphlib.TopologicalSorter({path: set(imported(path)) for path in TREES}).static_order())
    assert order.index(ROOT / "core/registration/state.py") < order.index(ROOT / "core/fitting/schedule.py")


def test_the_core_starts_no_threads():
    nodes = [node for path, tree in TREES.items() if path.is_relative_to(ROOT / "core") for node in tree.body]
    modules = {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    modules |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert not modules & {"threading", "concurrent.futures", "ctypes", "bpy"}


def test_pip_installs_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert {".".join(("snugfit", *path.parent.relative_to(ROOT).parts)) for path in TREES} == set(listed) - {"snugfit"}
