"""Cuts the sheet that a meshing program has added off the target, so that the search can try it without."""

from dataclasses import replace

from ...work import Work
from ..damage import Damage
from ..filler import find_sheets
from ..prepare.subjects import FILLER, TargetPart, part_of
from .candidate import Candidate
from .pairing import Pairing
from .race import Race

SHEET = 0.08  # Of the target's area.
LEAST_GAIN = 0.3  # In the score. A cut that gains less has taken no sheet.


def without_sheet(candidate: Candidate) -> Work[Pairing | None]:
    """Its target without a large flat piece that it leaves bare, such as the sheet round a meshed face."""
    pairing, state = candidate.pairing, candidate.states[-1]
    if pairing.settings.match_all or pairing.target.samples.closed or not len(pairing.source.triangles):
        return None
    filler = find_sheets(Damage(state.shape, pairing.problem.aligned(state)))
    if pairing.target.clean.areas @ filler < SHEET or not (part := (yield from part_of(pairing.target, ~filler))):
        return None
    return Pairing(pairing.problem, TargetPart(part, tuple(dict.fromkeys((*pairing.subject.left_aside, FILLER)))))


def undo_needless_cuts(race: Race, uncut: Pairing, cuts: list[Pairing]) -> Work[None]:
    """A wrong candidate leaves some of the subject bare too. The `cuts` fall if their winner does as well without."""
    if (leader := race.leader()).pairing not in cuts:
        return
    alignment = uncut.target.world_from_own.inverse() @ leader.states[0].world_from_source
    entries, trial = [(uncut, replace(leader.start, alignment=alignment))], Race(uncut.problem.has_side)
    yield from trial.enter(entries)
    if trial.least_misfit < leader.score.misfit + LEAST_GAIN:
        race.withdraw(cuts)
        yield from race.enter(entries)
