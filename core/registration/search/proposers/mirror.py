"""The source's mirror image, as a left bone is of a right one."""

from ....work import Work
from ..pairing import Pairing, Start
from .rims import rims
from .turns import turns


def mirror_images(pairing: Pairing) -> Work[list[Start]]:
    if not (pairing.problem.has_side(True) or pairing.settings.side == "opposite"):
        return []
    return [*(yield from turns(pairing, handedness=-1)), *(yield from rims(pairing, handedness=-1))]
