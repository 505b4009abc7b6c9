"""Races starts through ever dearer rounds, under one score."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...work import Work
from ..steps import SLOW_COARSE, SLOW_MEDIUM, Stage
from ..terms.term import HasSide
from .candidate import Candidate
from .pairing import MIRRORED, Pairing, Start
from .score import GOOD

SAME_PLACE = 0.04  # Of the source's size. Two candidates that are nowhere further apart are one.
CURVES = 0.7  # The weight of the logarithm of a candidate's unlikeness.
SCRAP = 0.6  # Of what lies on the whole target. A part on which less of the source lies is not its subject.
ELSEWHERE = 0.12  # The same, on average, from which a rival is another answer.


@dataclass(frozen=True)
class Round:
    hinted: bool
    kept: int  # Of each kind, of all that have been through it.
    lag: float  # By which one may trail the best of its kind, and go on.


RACE_ROUNDS = (
    Round(hinted=True, kept=4, lag=0.2),
    Round(hinted=True, kept=2, lag=0.1),
    Round(hinted=False, kept=0, lag=0),
)


class Race:
    def __init__(self, has_side: HasSide, only_mirrored: bool = False) -> None:
        self._only_mirrored = only_mirrored
        self._has_side = has_side
        self._ran: list[list[Candidate]] = [[] for _ in RACE_ROUNDS]  # All that have ended each round.
        self._went_on: set[Candidate] = set()

    @property
    def finalists(self) -> list[Candidate]:
        """The best first. A mirror image counts only if the source surely has a side.

        A tooth bends onto the other side's with little strain, so where the side is in question the curves count too.
        """
        ranked = sorted(self._ran[-1], key=lambda candidate: candidate.value)
        if self._only_mirrored:
            return [candidate for candidate in ranked if candidate.states[0].mirrored] or ranked
        plain = [candidate for candidate in ranked if not candidate.start.is_our_mirror]
        if len(plain) == len(ranked) or not self._has_side(True):
            return plain
        return sorted(ranked, key=lambda candidate: candidate.value + CURVES * np.log(candidate.unlikeness))

    @property
    def least_misfit(self) -> float:
        """Of all that ran to the end, mirrored or not."""
        return min(candidate.score.misfit for candidate in self._ran[-1])

    def leader(self, may_mirror: bool = True) -> Candidate:
        return next(candidate for candidate in self.finalists if may_mirror or not candidate.start.is_our_mirror)

    def enter(self, entries: list[tuple[Pairing, Start]]) -> Work[None]:
        for pairing, start in entries:
            posing = start.course.pose if start.hints or len(pairing.pairs) else ()
            yield from self._run(Candidate.of(pairing, start), 0, posing)
        for number in range(1, len(RACE_ROUNDS)):
            for candidate in list(self._qualified(number - 1)):
                self._went_on.add(candidate)
                yield from self._run(candidate, number)

    def withdraw_scraps(self, whole: Pairing) -> list[Pairing]:
        """Drops, and returns, the parts of the target on which far less of the source lies than on the `whole`."""
        shares: dict[Pairing, float] = {}
        for candidate in self._ran[0]:
            shares[candidate.pairing] = max(shares.get(candidate.pairing, 0), candidate.score.overlap.source)
        scraps = [pairing for pairing, share in shares.items() if share < SCRAP * shares[whole]]
        self.withdraw(scraps)
        return scraps

    def withdraw(self, pairings: list[Pairing]) -> None:
        self._ran = [[candidate for candidate in ran if candidate.pairing not in pairings] for ran in self._ran]

    def _run(self, candidate: Candidate, number: int, first: Stage = ()) -> Work[None]:
        steps, hinted = candidate.start.course.rounds[number], RACE_ROUNDS[number].hinted or candidate.start.stretched
        self._ran[number].append((yield from candidate.through(first + steps, hinted)))

    def _qualified(self, number: int) -> Iterator[Candidate]:
        """Stretched starts are slower to settle, and mirrored ones may not be allowed, so each kind has a heat."""
        lap, ranked = RACE_ROUNDS[number], sorted(self._ran[number], key=lambda candidate: candidate.value)
        for kind in dict.fromkeys(candidate.start.kind for candidate in ranked):
            heat, ahead = [candidate for candidate in ranked if candidate.start.kind == kind], list[Candidate]()
            rivals = [candidate for candidate in ranked if candidate.start.stretched == heat[0].start.stretched]
            bar = (rivals[0] if heat[0].start.is_our_mirror and not self._only_mirrored else heat[0]).value + lap.lag
            for candidate in heat:
                is_new = all(candidate.apart_from(other).max() > SAME_PLACE for other in ahead)
                if is_new and len(ahead) < lap.kept and candidate.value <= bar:
                    ahead.append(candidate)
            yield from (candidate for candidate in ahead if candidate not in self._went_on)

    def unwind(self, may_mirror: bool) -> Work[None]:
        """A twisted limb or a turned head takes many steps to come round, so the best that is not stretched goes on."""
        plain = [
            candidate
            for candidate in self.finalists
            if not candidate.start.stretched and candidate.start.is_our_mirror <= may_mirror
        ]
        if not plain:
            return
        best, gain = plain[0], np.inf
        while gain > 0.05 and best.value < self.leader(may_mirror).value + 0.4:
            is_good = best.score.misfit < GOOD
            if is_good and not (best is plain[0] and best.has_swung):
                return
            again = yield from best.through(SLOW_COARSE * (not is_good) + SLOW_MEDIUM, hinted=False)
            if (gain := best.value - again.value) > -0.05 * is_good:  # The score does not show the last of the sliding.
                self._ran[-1].remove(best)
                self._ran[-1].append(best := again)

    def side_margin(self, winner: Candidate) -> float:
        """By how much the best candidate of the other side fits worse, after as many steps."""
        then = next(candidate for candidate in self._ran[0] if candidate.start is winner.start)
        for own, ran in ((winner, self._ran[-1]), (then, self._ran[0])):
            if others := [rival.score.misfit for rival in ran if rival.start.is_our_mirror != own.start.is_our_mirror]:
                return min(others) - own.score.misfit
        return np.inf

    def margin(self, winner: Candidate) -> float:
        """To the best rival that lies elsewhere. One that dropped out sooner is compared as the winner then stood."""
        then = next(candidate for candidate in self._ran[1] if candidate.start is winner.start)
        dropped = [
            candidate
            for candidate in self._ran[1]
            if candidate not in self._went_on and candidate.start.kind == winner.start.kind
        ]
        has_mirrored = any(candidate.start.is_our_mirror for candidate in self._ran[1])
        may_mirror = has_mirrored and winner.pairing.settings.may_mirror and winner.pairing.mirror_prior < MIRRORED
        margins = [
            rival.value - own.value
            for own, rivals in ((winner, self.finalists), (then, dropped))
            for rival in rivals
            if rival.start.is_our_mirror <= may_mirror and rival.apart_from(own).mean() > ELSEWHERE
        ]
        return min(margins, default=np.inf)
