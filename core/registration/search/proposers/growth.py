"""For parts of other sizes, as a cartoon's head is: the source grows and shrinks smoothly from place to place."""

from dataclasses import replace

from ....work import Work
from ...steps import GROWING_COURSE, WHOLE_GROWING
from ..pairing import Pairing, Start
from .features import found_features


def marked_growth(pairing: Pairing) -> Work[list[Start]]:
    """The landmarks warp the source before any surface pulls."""
    yield
    if not (pairing.bends and pairing.settings.scaling and len(pairing.pairs)):
        return []
    marked = pairing.given or pairing.pairs.alignment(None)
    is_whole = pairing.source.samples.closed and pairing.target.samples.closed
    courses = [GROWING_COURSE, WHOLE_GROWING] if is_whole else [GROWING_COURSE]
    return [Start(marked, course=course, is_placed=True, is_marked=True) for course in courses] if marked else []


def found_growth(pairing: Pairing) -> Work[list[Start]]:
    """The same, by the features that were found on both surfaces."""
    if pairing.given or not (pairing.bends and pairing.settings.scaling):
        return []
    return [replace(start, course=GROWING_COURSE) for start in (yield from found_features(pairing))]
