"""For other proportions: tips are held to tips, and the limbs stretch evenly between."""

from ....mesh.analysis.arrangements import arrangements
from ....mesh.rotations import Similarity
from ....work import Work
from ...steps import TIP_TO_TIP
from ..pairing import Pairing, Start
from ..posing import Poser

ARRANGEMENTS = 3  # Pairings that the patches may try.


def stretches(pairing: Pairing) -> Work[list[Start]]:
    """Landmarks say where limbs go, but not that they must stretch evenly, so these are tried with them too."""
    searches = pairing.settings.search and pairing.bends and not pairing.source.painted.pinned
    if not (searches and pairing.source.samples.closed and pairing.target.samples.closed):
        return []
    yield
    found = arrangements(*pairing.limbs, ARRANGEMENTS)
    return [
        Start(Similarity(pairing.scale or 1.0, turn), (Poser(pairing, *pairing.limbs).holding(*tips),), TIP_TO_TIP)
        for *tips, turn in found
    ]
