"""Says when a solved pose has probably gone wrong: a head that faces the wrong way, or fingers that are exchanged."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from ...mesh.arrays import TINY, Array, dot, length
from ...registration.deformations.bones import Bones
from ...registration.deformations.vertices import Edges
from ...registration.doubt import Doubt
from .extremities import doubled, extremities

WRUNG = np.radians(110)  # A joint's turn about its own axis.
MISSHAPEN = 0.2, 0.5  # The root mean square of the logarithm of the edges' stretch: on a whole extremity, or one bone.


def doubts_on_the_pose(bones: Bones, rest: Array) -> Iterator[Doubt]:
    """`rest` is the skin without the pose."""
    rig, source = bones.rig, bones.source
    own = Rotation.from_matrix(bones.turns[rig.parents].transpose(0, 2, 1) @ bones.turns).as_quat()
    twists = 2 * np.arctan2(np.abs(dot(own[:, :3], rig.axes)), np.abs(own[:, 3])) * (rig.parents >= 0)
    strained, misshapen = strains(bones, rest), np.zeros(len(rig), bool)
    for below in map(rig.below, extremities(rig, source.vertices)):
        misshapen |= below & (
            (np.average(strained, weights=below * rig.areas) > MISSHAPEN[0]) | (strained > MISSHAPEN[1])
        )
    for wrong, words in (
        (twists > WRUNG, "A joint is wrung further than a body can be, so a head or a limb may face the wrong way."),
        (misshapen, "A head, hand or foot is so misshapen that it may face the wrong way, or have exchanged fingers."),
        (doubled(bones, rest), "Two fingers or limbs lie in one place, so one of them may have missed its own."),
    ):
        if wrong.any():
            yield Doubt(f"{words} Add landmarks there.", source.representatives[rig.weights @ wrong > 0.3])


def strains(bones: Bones, rest: Array) -> Array:
    """Per bone, against the template, where the skin shows."""
    source = bones.source
    edges = source.derived(Edges)
    logs = np.log((length(edges.differences @ rest) + 1e-9) / (length(edges.rest) + 1e-9))
    says = (edges.means @ bones.rig.weights).T.multiply(edges.means @ (source.areas * source.trust)).tocsr()
    totals = says @ np.ones(len(logs)) + TINY
    return np.sqrt(np.maximum(says @ logs**2 / totals - (says @ logs / totals) ** 2, 0))
