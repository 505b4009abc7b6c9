"""For surfaces that share only a part: lay a place on a place that looks alike, at any turn and scale."""

from ....mesh.analysis.likeness import alike_places
from ....work import Work
from ...matching.rigid import Aligner, Alignments
from ..pairing import Pairing, Start

ZOOMS = (2.0, 3.2)  # Times closer, for a source that is a small part of the target.


def likeness(pairing: Pairing) -> Work[list[Start]]:
    if pairing.given:
        return []
    return pairing.untried((yield from _alike(pairing, pairing.aligner, 1)))


def closer_likeness(pairing: Pairing) -> Work[list[Start]]:
    starts = []
    for zoom in () if pairing.given or pairing.source.samples.closed else ZOOMS:
        yield
        aligner = Aligner(pairing.source, pairing.target, pairing.pairs, pairing.settings.scaling, zoom)
        starts += pairing.untried((yield from _alike(pairing, aligner, zoom)), lag=2)
    return starts


def _alike(pairing: Pairing, aligner: Aligner, zoom: float) -> Work[Alignments]:
    yield
    starts = Alignments(*alike_places(pairing.source.samples, pairing.target.samples, pairing.scale, zoom))
    return (yield from aligner.shortlist(starts, 3))
