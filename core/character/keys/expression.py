"""Tells the expression that a scan plainly shows from what is only another face.

Shape keys that are solved freely also bend towards the other face's own lips and brows. So they are solved once on
trial, and only those go on that explain most of how the scan differs from the template where they move it.
"""

from dataclasses import replace

import numpy as np

from ...mesh.arrays import TINY, dot, length, rows
from ...mesh.rotations import best_similarity
from ...registration.state import Problem, State, run
from ...registration.steps import FINE, MIXING, Stage
from ...work import Work
from ..parts.assembly import Assembly

EXPLAINED = 0.6  # Of the squared distance to the scan. Another face alone gives up to 0.55, and a smile 0.8.
ON_LIDS = 0.5  # Of a key's squared motion. A scan shows lids too poorly to tell a glance from the eye's own shape.
PLAIN_WEIGHT = 0.35  # A key that is solved lower counts only beside one that is higher, and that moves the same skin.
SAME_SKIN = 0.3  # The cosine between two keys' motions.
ON_LIPS = 0.3  # Of a key's largest motion.


def keeping_shown_keys(problem: Problem, state: State) -> Work[tuple[Problem, State]]:
    """Both with the ranges of all other keys shut to zero. `state` has the medium patches."""
    source, assembly = problem.source, problem.source.derived(Assembly)
    assert source.keys
    trial = yield from _after(problem, state, MIXING + FINE)
    skin, mixed = trial.shape.vertices, trial.shape.source
    scan = yield from problem.aligned(trial).finding_closest(skin)
    lids = np.concatenate([np.zeros(0, int), *(eye.lids.zone for eye in assembly.eyes)])
    mouths = [mouth for mouth in assembly.mouths if len(mouth.gaping(source, skin))]
    if mouths:  # Keys may part the lips on a beard. It counts only if they part without keys too.
        plain = yield from _after(problem, state, FINE)
        mouths = [mouth for mouth in mouths if mouth.shutness(source, plain.shape.vertices) < 0.5]
    shown = np.zeros(len(source.keys.names), bool)
    motions = np.array([length(rows(offsets, source.representatives)) for offsets in source.keys.offsets])
    for key, motion in enumerate(motions):
        weights = source.areas * source.trust * scan.trust * motion**2
        if weights[lids].sum() < ON_LIDS * weights.sum():
            before, after = (
                weights @ dot(best_similarity(rest, scan.points, weights + TINY)(rest) - scan.points, scan.normals) ** 2
                for rest in (source.vertices, mixed.vertices)
            )
            parts_lips = any(motion[mouth.lips].max() > ON_LIPS * motion.max() for mouth in mouths)
            shown[key] = parts_lips or after < (1 - EXPLAINED) * before
        yield
    directions = motions / (np.linalg.norm(motions, axis=1, keepdims=True) + TINY)
    shown &= (directions @ directions[shown & (np.abs(mixed.mix) > PLAIN_WEIGHT)].T > SAME_SKIN).any(axis=1)
    source = source.with_keys(replace(source.keys, ranges=source.keys.ranges * shown[:, None]))
    return replace(problem, source=source), replace(state, shape=state.shape.of(source), earlier=None)


def _after(problem: Problem, state: State, stage: Stage) -> Work[State]:
    for reached in run(problem, state, stage):
        state = reached or state
        yield
    return state
