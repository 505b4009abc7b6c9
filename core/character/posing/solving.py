"""Finds the pose of a fitted skin, and the rest shape that is left when it is taken out."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ...mesh.arrays import dot, falling, length, rows
from ...mesh.solving.membrane import CONSTRAINT_WEIGHT
from ...registration.constraints import Constraints
from ...registration.deformations.bones import Bones
from ...registration.deformations.posed import Pose, Posed
from ...registration.deformations.shape import Shape
from ...registration.deformations.vertices import Vertices
from ...registration.prepare.rig import Rig
from ...registration.prepare.target import AlignedTarget
from ...registration.steps import POSING
from ...settings import Settings
from ...work import Work

OTHER_STANCE = np.radians(15)
POSED_SKIN = 0.04  # Of its area: less than a head or an arm, and more than both hands' fingers.
SHOWN_WITHIN = (0.002, 0.006)  # Of the source's size. Skin that is further from the scan was not shown by it.
PINCHED = (0.1, 0.25)  # The share of its volume that blending takes. With more, the scan's joint is not the rig's.


def bones_for(rig: Rig, shape: Shape, settings: Settings, start: Bones | None = None) -> Work[Bones]:
    """The skeleton that comes nearest to this shape."""
    source, start = shape.source, shape.pose.bones if isinstance(shape, Posed) else start
    samples = source.samples.thinned(POSING[0].samples)
    points = source.embedded_samples(POSING[0].samples)
    pulls = Constraints(points, shape.places(points), samples.areas)
    bones = start if start and start.source is source else Bones.near(source, rig, shape.vertices)
    for step in POSING:
        solved, _ = yield from bones.solved([pulls], [pulls.gaps(bones.places(points))], step, settings)
        assert isinstance(solved, Bones)
        bones = solved
    return bones


def stands_otherwise(bones: Bones) -> bool:
    """Whether a limb or the head has turned further against the rest of the body than another build explains."""
    areas = bones.rig.areas / bones.rig.areas.sum()
    turns = Rotation.from_matrix(bones.turns)
    angles = (turns.mean(areas).inv() * turns).magnitude()
    return bool(areas @ (angles > OTHER_STANCE) > POSED_SKIN)


def posed_like(rig: Rig, shape: Shape, settings: Settings) -> Work[Posed]:
    """The same shape, with all that is a pose in its pose."""
    pose = Pose((yield from bones_for(rig, shape, settings)))
    return Posed(shape.source, Vertices.given(shape.source, pose.taken_out(shape.vertices)), pose)


def filled_in(shape: Posed, target: AlignedTarget) -> Work[Posed]:
    """Where the scan shows nothing, or the rig pinches, the rest shape is the template's, blended in."""
    source, model, rest = shape.source, shape.pose.bones.unposed.vertices, shape.rest.vertices
    found = yield from target.finding_closest(shape.vertices)
    shown = falling(length(found.points - shape.vertices), SHOWN_WITHIN) * (dot(found.normals, shape.normals) > 0)
    trust = np.maximum(shown * found.trust, source.trust == 0) * falling(1 - shape.pose.volumes, PINCHED)
    yield
    if not len(zone := np.flatnonzero(trust < 0.9)) or len(zone) == len(trust):
        return shape
    skin, rest = source.membrane(zone), rest.copy()
    rest[zone] -= skin.solver(CONSTRAINT_WEIGHT * rows(trust, zone) ** 8)(skin.pulls @ (rest - model))
    return replace(shape, rest=Vertices.given(source, rest))
