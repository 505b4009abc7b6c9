"""The moves of a schedule that find a pose."""

from dataclasses import replace
from typing import cast

from ...mesh.arrays import Array
from ...registration.deformations.bones import Bones
from ...registration.deformations.posed import Pose, Posed
from ...registration.deformations.vertices import Vertices
from ...registration.matching.sampled import Matcher
from ...registration.state import Problem, State, advance
from ...registration.steps import BONES, POSING
from ...work import Work
from .extremities import best_of, fingers_alike, misfits, other_start
from .outcome import posed_positions
from .solving import bones_for, posed_like


def laying_bones(problem: Problem, state: State) -> Work[State]:
    """The skeleton alone is fitted to the scan, from the search's shape. The patches start afresh on it."""
    assert problem.rig

    def laid(start: Bones) -> Work[tuple[Bones, Array]]:
        nonlocal state
        state = replace(state, shape=start, earlier=None)
        for step in BONES:
            state = yield from advance(problem, state, step)
        bones = cast(Bones, state.shape)
        return bones, misfits(bones, cast(Matcher, state.memory["surface"]["matcher"]))

    bones, table = yield from laid((yield from bones_for(problem.rig, state.shape, problem.settings)))
    start, groups = other_start(bones, cast(Matcher, state.memory["surface"]["matcher"]))
    bones, table = best_of(bones, table, *(yield from laid(start)), groups)
    start, groups = fingers_alike(bones)
    if groups:
        bones, table = best_of(bones, table, *(yield from laid(start)), groups)
    rest = Vertices.given(bones.source, bones.unposed.vertices)
    freedom = replace(state.freedom, stretched=False)
    return replace(state, shape=Posed(bones.source, rest, Pose(bones)), earlier=None, freedom=freedom)


def solving_pose(problem: Problem, state: State) -> Work[State]:
    assert problem.rig
    shape = yield from posed_like(problem.rig, state.shape, problem.settings)
    return replace(state, shape=shape, earlier=None, stage=POSING[0].stage)


def with_pose(rest: State, pose: Pose) -> State:
    """A finished state in the rest pose, posed."""
    assert rest.parted
    frame = rest.world_from_source
    unposed = frame.inverse()(rest.parted.positions)
    parted = replace(rest.parted, positions=frame(posed_positions(pose.bones, unposed)))
    return replace(rest, shape=Posed(rest.shape.source, rest.shape, pose), parted=parted, unposed=unposed)
