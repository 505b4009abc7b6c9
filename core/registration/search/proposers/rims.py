"""For two open surfaces that end alike, as the crowns of teeth do: rim to rim, and whole against whole."""

import numpy as np
from scipy.spatial.transform import Rotation

from ....work import Work
from ...steps import RIM_TO_RIM
from ..pairing import Pairing, Start

SPINS = 12  # About the way that the two face.


def rims(pairing: Pairing, handedness: int = 1) -> Work[list[Start]]:
    if pairing.given or not pairing.bends or pairing.source.samples.closed or pairing.target.samples.closed:
        return []
    yield
    aligner, angles = pairing.aligner, np.arange(SPINS)[:, None] * 2 * np.pi / SPINS
    ours, theirs = (samples.areas @ samples.normals for samples in aligner.dense)
    spins = Rotation.from_rotvec(angles * theirs / np.linalg.norm(theirs))
    turns = handedness * (spins * Rotation.align_vectors(theirs, handedness * ours)[0]).as_matrix()
    starts = aligner.refine(pairing.centred(turns), 4, 80, scaling=False)
    starts = starts.best_distinct(aligner.overlaps(starts, 150), 2)
    return [Start(alignment, course=RIM_TO_RIM) for alignment in starts.each()]
