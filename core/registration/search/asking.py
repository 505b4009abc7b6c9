"""Which proposers are asked, and when. Cheap and likely ones come first, and a clear winner ends the race."""

from collections.abc import Callable
from dataclasses import replace

from ...work import Work
from ..prepare.subjects import find_subjects
from ..steps import GROWING_COURSE
from .mending import mended
from .pairing import Pairing, Start
from .proposers.features import found_features, unlikely_features
from .proposers.growth import found_growth, marked_growth
from .proposers.likeness import closer_likeness, likeness
from .proposers.mirror import mirror_images
from .proposers.placement import as_placed
from .proposers.rims import rims
from .proposers.stretch import stretches
from .proposers.tips import bumps, more_tips, tips
from .proposers.turns import glance, turns
from .race import Race
from .score import EXCELLENT, FLAWLESS, GOOD, POOR
from .sheets import undo_needless_cuts, without_sheet

Proposer = Callable[[Pairing], Work[list[Start]]]

LEFT_OVER = 0.25  # Of the two surfaces: with more that has no partner, they may share only a part.
MISSED_LANDMARK = 0.01  # Of the source's size.
OUTGROWN = 0.5  # A strain that one size for all cannot explain.
PARTLY_SHOWN = 0.85  # Of the source.
MENDINGS, TRIMMINGS = 2, 3  # The most of each in a search.
STRAINED = 0.3  # More than between two faces.


def _not_excellent(race: Race) -> bool:
    return race.leader().score.misfit > EXCELLENT


def _strained(race: Race) -> bool:
    return _not_excellent(race) or race.leader().score.strain > STRAINED


def _not_clear(race: Race) -> bool:
    """A body fits well back to front, so a good score is enough only where the user put it, and with no near rival."""
    leader = race.leader()
    score, is_placed = leader.score, leader.start.is_placed or leader.start.is_found
    is_whole = score.overlap.outliers < 0.015 and score.left_over < LEFT_OVER
    is_best = race.margin(leader) > 0.2 and score.misfit < min(GOOD, race.least_misfit + 0.1)
    return _not_excellent(race) and not (is_placed and is_whole and is_best)


def _may_be_turned(race: Race) -> bool:
    """A round shape scores well at the wrong turn too, with only its bumps amiss, so it must do better."""
    leader = race.leader()
    return _not_clear(race) or (leader.pairing.source.samples.is_round and leader.score.misfit > FLAWLESS)


def _outgrown(race: Race) -> bool:
    score = race.leader().score
    return score.misfit > GOOD or score.strain > OUTGROWN or score.landmark_miss > MISSED_LANDMARK


def _side_in_doubt(race: Race) -> bool:
    """A part of a bone may fit well as of either side."""
    leader = race.leader()
    return (
        _may_be_turned(race) or leader.pairing.settings.side == "opposite" or leader.score.overlap.source < PARTLY_SHOWN
    )


def _misses(race: Race) -> bool:
    return race.leader().score.overlap.outliers > 0.04


def _poor(race: Race) -> bool:
    return race.leader().score.misfit > POOR or _misses(race)


def _in_part(race: Race) -> bool:
    """Features say which part is shared."""
    return _not_excellent(race) and race.leader().score.left_over > LEFT_OVER and not race.leader().start.is_found


def _strained_in_part(race: Race) -> bool:
    return _in_part(race) and (race.leader().score.strain > STRAINED or _misses(race))


LATER: tuple[tuple[Proposer, Callable[[Race], bool]], ...] = (
    (marked_growth, _outgrown),
    (unlikely_features, _not_clear),
    (rims, _strained),
    (tips, _not_clear),
    (bumps, _poor),
    (turns, _may_be_turned),
    (mirror_images, _side_in_doubt),
    (stretches, _poor),
    (found_growth, _poor),
    (likeness, _in_part),
    (more_tips, _poor),
    (closer_likeness, _strained_in_part),
)


def search(whole: Pairing) -> Work[Race]:
    """The whole target first. Each subject in it is tried too, unless the leader explains all."""
    race, pairings, problem = Race(whole.problem.has_side, whole.settings.side == "opposite"), [whole], whole.problem
    yield from _ask(race, pairings, found_features, as_placed, glance)
    if race.leader().score.misfit > GOOD or race.leader().score.overlap.target < 0.8:
        subjects = yield from find_subjects(problem.source, problem.target, problem.settings.match_all)
        parts = [Pairing(problem, subject) for subject in subjects]
        yield from _ask(race, parts, found_features, as_placed, glance)
        scraps = race.withdraw_scraps(whole)
        pairings += [part for part in parts if part not in scraps]
    if problem.is_rough and race.leader().start.is_found:
        return race
    uncut, cuts = race.leader().pairing, list[Pairing]()
    while len(cuts) < TRIMMINGS and _poor(race) and (cut := (yield from without_sheet(race.leader()))):
        cuts.append(cut)
        yield from _ask(race, [cut], found_features, as_placed, glance)
    for propose, is_needed in LATER:
        if is_needed(race):
            yield from _ask(race, pairings + cuts, propose)
    yield from undo_needless_cuts(race, uncut, cuts)
    if whole.bends:
        yield from _improve(race, whole)
        yield from race.unwind(problem.settings.may_mirror)
    return race


def _improve(race: Race, whole: Pairing) -> Work[None]:
    """Starts that are made from the finalists: the best plain one with its size free, and the leader mended."""
    if whole.given or not whole.settings.scaling:
        return
    if _poor(race) and not race.leader().start.in_place:
        plain = next((rival for rival in race.finalists if not (rival.start.stretched or rival.start.grown)), None)
        if plain and plain.pairing.source.samples.closed:
            yield from race.enter([(plain.pairing, replace(plain.start, course=GROWING_COURSE))])
    tried: list[Start] = []
    for _ in range(MENDINGS):
        if (leader := race.leader(whole.settings.may_mirror)).start in tried or leader.score.misfit <= GOOD:
            return
        starts = mended(leader)
        tried += [leader.start, *(start for start in starts if not start.stretched)]
        yield from race.enter([(leader.pairing, start) for start in starts])


def _ask(race: Race, pairings: list[Pairing], *proposers: Proposer) -> Work[None]:
    entries: list[tuple[Pairing, Start]] = []
    for pairing in pairings:
        for propose in proposers:
            entries += [(pairing, start) for start in (yield from propose(pairing))]
    yield from race.enter(entries)
