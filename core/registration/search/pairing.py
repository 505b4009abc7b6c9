"""The source and one subject of the target, and what all the proposers want to know of the two."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...mesh.analysis.limbs import Limbs, TipPairing, pairings_by_distance
from ...mesh.arrays import Array, dot, falling, length
from ...mesh.rotations import Similarity
from ...mesh.sampling import tree
from ..matching.rigid import Aligner, Alignments, symmetry_of
from ..prepare.source import Source
from ..prepare.subjects import TargetPart
from ..prepare.target import Target
from ..state import Freedom, Problem, State
from ..steps import BENDING_COURSE, Course
from ..terms.landmarks import LandmarkTerm
from ..terms.term import Term

ENOUGH_LANDMARKS = 4  # With this many, the pose is the user's to say.
MIRRORED = 0.1  # The prior against a mirror image. A symmetric source fits as well without.
CLEARLY_MORE = 0.2  # Overlap, with which an alignment is tried though one like it has been.
LEFT_ASIDE = 0.05  # The prior against fitting to only a part of the target.
# A source lies on or round the target, up to the first of each of these and not beyond the second:
PLACED_GAP = (0.09, 0.13)  # the median gap between the two, as a share of the source's size,
PLACED_TILT = (0.7, 0.95)  # and the median angle between their normals, in radians.
SLID = (0.06, 0.14)  # Of its size. A source that goes so much further than that gap has left its place.


@dataclass(frozen=True, eq=False)
class Start:
    """A proposal. Alignments take the source's own frame to the target's."""

    alignment: Similarity
    hints: tuple[Term, ...] = ()  # They pose the source, and then let go.
    course: Course = BENDING_COURSE
    is_placed: bool = False  # The user gave it, by placing the source or by marks.
    is_marked: bool = False  # The user's pins or landmarks gave it.
    in_place: bool = False  # It is to keep the place and the size that it has.
    is_found: bool = False  # Features that were found on both surfaces gave it.

    @property
    def stretched(self) -> bool:
        """Whether it is matched whole against whole."""
        return self.course.rounds[0][0].whole

    @property
    def grown(self) -> bool:
        return self.course.rounds[0][0].grows

    @property
    def is_our_mirror(self) -> bool:
        return self.alignment.mirrors and not self.is_marked

    @property
    def kind(self) -> tuple[Course, bool]:
        return self.course, self.is_our_mirror


def in_place(source: Source, target: Target) -> Similarity:
    """Target from source, as the user has placed them."""
    return target.world_from_own.inverse() @ source.world_from_own


class Pairing:
    def __init__(self, problem: Problem, subject: TargetPart) -> None:
        self.problem, self.source, self.settings = problem, problem.source, problem.settings
        self.subject, self.target = subject, subject.target
        pairs = problem.term(LandmarkTerm).pairs
        self.pairs = replace(pairs, goals=self.target.world_from_own.inverse()(pairs.goals))
        self.placement = in_place(self.source, self.target)
        self.scale = None if self.settings.scaling else self.placement.scale  # If it is not ours to find.
        # Of parts that fit alike, the nearest is meant.
        self.prior = LEFT_ASIDE * (1 + float(np.tanh(np.linalg.norm(self.placement.shift)))) * bool(subject.left_aside)
        self._tried, self._overlaps = Alignments.of([self.placement]).subset(np.zeros(0, int)), np.zeros(0)
        self.bends = self.settings.method == "coarse_to_fine" and not self.settings.align_only

    def at_rest(self, start: Start) -> State:
        state = State.at_rest(self.source, self.target.world_from_own @ start.alignment)
        state = replace(state, freedom=Freedom(start.stretched, start.grown, start.in_place))
        return (
            replace(state, subject=self.target, left_aside=self.subject.left_aside)
            if self.subject.left_aside
            else state
        )

    @cached_property
    def given(self) -> Similarity | None:
        """The alignment, if it is not ours to search for."""
        if self.source.painted.pinned:
            return self.placement
        marked = self.pairs.alignment(self.scale)
        if not self.settings.search:
            return marked or self.placement
        return marked if len(self.pairs) >= ENOUGH_LANDMARKS else None

    @cached_property
    def aligner(self) -> Aligner:
        return Aligner(self.source, self.target, self.pairs, self.settings.scaling)

    def centred(self, rotations: Array) -> Alignments:
        """The source turned by each rotation, with its centre on the target's, and if it may be scaled, as large."""
        ours, theirs = self.aligner.dense
        weights = [samples.areas * samples.trust + 1e-30 for samples in (ours, theirs)]
        scale = self.scale or float(np.sqrt(weights[1].sum() / weights[0].sum()))
        shifts = np.average(theirs.points, 0, weights[1]) - scale * rotations @ np.average(ours.points, 0, weights[0])
        return Alignments(np.full(len(rotations), scale), rotations, shifts)

    def untried(self, alignments: Alignments, lag: float = 0.25) -> list[Start]:
        """The race's rigid round: starts for those that are new, and overlap within `lag` of the most so far."""
        overlaps, starts = self.aligner.overlaps(alignments, 300), list[Start]()
        for index in np.argsort(-overlaps, kind="stable"):
            alignment = alignments.subset(np.array([index]))
            as_good = self._tried.subset(np.flatnonzero(self._overlaps > overlaps[index] - CLEARLY_MORE))
            is_wanted = self.settings.side == "opposite" and alignment.one(0).mirrors and not starts
            if (is_wanted or overlaps[index] >= self._overlaps.max(initial=0) - lag) and not as_good.has_one_like(
                alignment
            ):
                self._tried, self._overlaps = self._tried + alignment, np.append(self._overlaps, overlaps[index])
                starts.append(Start(alignment.one(0)))
        return starts

    @cached_property
    def _as_placed(self) -> tuple[float, float]:
        """The median gap and the median angle from the source, where it stands, to the target."""
        ours, theirs = (
            self.source.samples.thinned(300, evenly=True),
            self.aligner.dense[1].moved(self.placement.inverse()),
        )
        near = tree(theirs.features(PLACED_GAP[0])).query(ours.features(PLACED_GAP[0]))[1]
        cosine = np.median(dot(ours.normals, theirs.normals[near]))
        return float(np.median(length(ours.points - theirs.points[near]))), float(np.arccos(np.clip(cosine, -1, 1)))

    @cached_property
    def placed(self) -> float:
        """From 0 to 1: how plainly the user has put the source on or round the target."""
        if self.given:
            return 0.0
        gap, tilt = self._as_placed
        return float(falling(gap, PLACED_GAP) * falling(tilt, PLACED_TILT))

    def departure(self, rest: Array, places: Array) -> float:
        """From 0 to 1: how plainly points of the source have left its place, to go to these `places` in the world."""
        moves = length(self.source.world_from_own.inverse()(places) - rest)
        return 1 - float(falling(np.median(moves) - self._as_placed[0], SLID))

    @cached_property
    def limbs(self) -> tuple[Limbs, Limbs]:
        return self.source.derived(limbs_of), Limbs(self.target.geodesics)

    @cached_property
    def tip_pairings(self) -> list[TipPairing]:
        return pairings_by_distance(*self.limbs)

    @cached_property
    def mirror_prior(self) -> float:
        """It fades where mirroring is allowed and the source has a hand. One with limbs may only be posed so."""
        if not self.settings.may_mirror or len(self.source.derived(limbs_of).tips) > 3:
            return MIRRORED
        return MIRRORED * float(np.interp(self.source.derived(symmetry_of).overlap, (1.0, 1.4), (0.1, 1)))


def limbs_of(source: Source) -> Limbs:
    return Limbs(source.geodesics)
