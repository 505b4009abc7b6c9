"""Whether a source is of one side, as a femur or a hand is. Only such a source has a mirror image worth fitting."""

import numpy as np

from ...inputs import Surface
from ...mesh.analysis.limbs import LIMBED, pairings_by_distance
from ...settings import Settings
from ...work import complete
from ..matching.rigid import symmetry_of
from ..prepare.guides.landmarks import Pairs
from ..prepare.source import Source
from ..prepare.subjects import TargetPart
from ..prepare.target import prepare_target
from ..state import Problem
from ..terms.landmarks import LandmarkTerm
from ..terms.surface import SurfaceTerm
from .pairing import Pairing, limbs_of
from .proposers.tips import tips
from .race import Race

SMALL_GAP = 0.029  # In `Symmetry`. Scanned skulls, pelvises and heads give 0.005 to 0.026, and femurs over 0.1.
# The overlap from which a source is nearly symmetric: with a small gap; open, so that its rim may be ragged; or else.
NEARLY_SYMMETRIC = (1.4, 1.6, 1.78)
OWN_IMAGE = -1.67  # A misfit. Posed people and animals reach -1.79 or less on their mirror images, and hands -1.52.
LIMBS_ALIKE = 0.1  # A round trip. To their mirror images, people and animals give 0.04 to 0.1, and hands up to 0.18.


def has_side(source: Source, surely: bool) -> bool:
    """Unless it must be told `surely`, which takes longer, a creature in a lopsided pose passes too."""
    symmetry = source.derived(symmetry_of)
    if symmetry.overlap > NEARLY_SYMMETRIC[0 if symmetry.gap < SMALL_GAP else 2 if source.samples.closed else 1]:
        return False
    return not (surely and source.derived(_is_only_posed))


def _is_only_posed(source: Source) -> bool:
    """Whether it is a symmetric creature in a lopsided pose: by the distances along it, or else by a trial."""
    if len((limbs := source.derived(limbs_of)).tips) < LIMBED:
        return False
    # A plate is like its image with each tip in its place, so two pairs of limbs must change sides.
    is_alike = any(
        pairing.round_trip < LIMBS_ALIKE and (pairing.ours != pairing.theirs).sum() >= LIMBED
        for pairing in pairings_by_distance(limbs, limbs.mirrored())
    )
    return is_alike or _own_mirror_misfit(source) < OWN_IMAGE


def _own_mirror_misfit(source: Source) -> float:
    """How well the source takes the shape of its mirror image by a change of pose."""
    image = Surface(-source.vertices, source.triangles[:, ::-1], normals=-source.normals)
    target = complete(prepare_target(image))
    problem = Problem(source, target, (SurfaceTerm(), LandmarkTerm(Pairs.none())), Settings())
    pairing, race = Pairing(problem, TargetPart(target)), Race(problem.has_side)
    complete(race.enter([(pairing, start) for start in complete(tips(pairing))]))
    return min((candidate.score.misfit for candidate in race.finalists), default=np.inf)
