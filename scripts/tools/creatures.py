"""Seeded bodies and animals, of any proportions and in any pose, with the true answer between any two."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from snugfit.core.mesh.arrays import Array, unit

from . import models


@dataclass(frozen=True)
class Limb:
    root: tuple[float, float, float]  # Its direction from the middle of the trunk.
    axis: tuple[float, float, float]
    reach: float
    width: float
    toe: float = 0.0  # How far its end sticks out forwards, as a foot or a snout does.


def _pair(x: float, y: float, z: float, axis: tuple[float, float, float], reach: float, toe: float) -> list[list[Limb]]:
    return [[Limb((side * x, y, z), (side * axis[0], *axis[1:]), reach, 0.25, toe) for side in (1, -1)]]


# The trunk's radii, and the limbs. Those of one group grow alike. Forwards is -Y.
ANIMAL = (
    (0.5, 1.0, 0.55),
    [
        *_pair(0.6, -0.9, -0.9, (0.15, -0.1, -1), 1.5, 0.15),
        *_pair(0.6, 0.9, -0.9, (0.15, 0.1, -1), 1.6, 0.15),
        [Limb((0, -1, 0.5), (0, -0.8, 0.7), 1.1, 0.42, 0.3)],
        [Limb((0, 1, 0.4), (0, 1, 0.1), 1.0, 0.16)],
    ],
)
BODY = (
    (0.62, 0.38, 0.95),
    [
        *_pair(0.5, 0, -1, (0.15, 0, -1), 2.6, 0.4),
        *_pair(1, 0, 0.8, (1, 0, -0.3), 2.0, 0.0),
        [Limb((0, 0, 1), (0, -0.1, 1), 0.8, 0.36, 0.2)],
    ],
)


def creature(kind: tuple[tuple[float, ...], list[list[Limb]]], seed: int, build: float, pose: float) -> models.Shape:
    """`build` is how far its proportions differ, as a logarithm, and `pose` how far its joints turn, in radians."""
    random = np.random.default_rng(seed)
    radii = np.array(kind[0]) * np.exp(build / 2 * random.uniform(-1, 1, 3))
    limbs = [
        (limb, growth) for group in kind[1] for growth in np.exp(build * random.uniform(-1, 1, 1)) for limb in group
    ]
    joints = pose * random.uniform(-1, 1, (len(limbs), 2, 3))

    def shape(directions: Array) -> Array:
        points = directions * radii
        for (limb, growth), turns in zip(limbs, joints, strict=True):
            share, axis = models.bump(directions, limb.root, limb.width), unit(np.array(limb.axis, float))
            root, along = unit(np.array(limb.root, float)) * radii, limb.reach * growth * axis
            points += np.outer(share, along) + np.outer(np.maximum(5 * share - 4, 0), (0, -limb.toe, 0))
            for at, turn in ((0.55, turns[1]), (0.1, turns[0])):  # The knee, and then the hip.
                swings = np.outer(np.clip(4 * (share - at) + 0.4, 0, 1), turn - (turn @ axis) * axis)
                points = root + at * along + Rotation.from_rotvec(swings).apply(points - root - at * along)
        return points

    return shape


def creature_case(upright: bool, seed: int, build: float = 0.35, pose: float = 0.5) -> models.Case:
    """The plain body or animal, and a scan of another, turned any way."""
    kind = BODY if upright else ANIMAL
    case = models.make_case(creature(kind, 0, 0, 0), creature(kind, seed, build, pose), 36, 20_000, seed)
    return models.moved(case, seed, 3.0, 20.0)
