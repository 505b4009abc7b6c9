"""Chooses where the fit starts: on which part of the target, at which alignment, and whether mirrored."""

from dataclasses import replace

import numpy as np

from ...mesh.arrays import dot, length
from ...mesh.sampling import tree
from ...work import Work
from ..diagnosis import no_match
from ..prepare.guides.landmarks import Pairs
from ..prepare.source import Source
from ..prepare.subjects import TargetPart, find_subjects
from ..prepare.target import Target
from ..state import Problem, State, Verdict
from ..steps import COARSE
from .asking import PARTLY_SHOWN, search
from .pairing import Pairing, Start, in_place

COINCIDENT = 1e-5  # Of the source's size: the rounding of coordinates stored in single precision.
LEAST_OVERLAP = 0.02  # With less of both surfaces on each other, there is nothing to fit.
SIDE_MARGIN = 0.25  # In the score. With less between them, either side may be right.
MOST_MISMATCH = 1000.0  # Times larger or smaller than the target, for a source that may not be scaled.


def facing_the_source(source: Source, target: Target, pairs: Pairs) -> Target:
    """A flat surface has no outside of its own, so the target takes the source's."""
    if source.has_outside and target.clean.has_outside:
        return target
    marked = replace(pairs, goals=target.world_from_own.inverse()(pairs.goals)).alignment(None)
    ours = source.samples.thinned(500, evenly=True).moved(marked or in_place(source, target))
    theirs = target.samples.thinned(500, evenly=True)
    opposed = dot(ours.normals, theirs.normals[tree(theirs.points).query(ours.points)[1]]).mean() < -0.2
    return target.turned_over if opposed else target


def find_start(problem: Problem) -> Work[list[State]]:
    """The source at rest where it is aligned, settled if that is all there is to do; then the best start's steps."""
    whole, settings = Pairing(problem, TargetPart(problem.target)), problem.settings
    if _coincides(whole):
        return [replace(whole.at_rest(Start(whole.placement)), settled=True)]
    if not 1 / MOST_MISMATCH < (whole.scale or 1) < MOST_MISMATCH:
        raise no_match(problem.source, settings)
    race = yield from search(whole)
    best = race.leader(settings.may_mirror)
    if (
        max(best.score.overlap.source, best.score.overlap.target) < LEAST_OVERLAP
        and settings.method == "coarse_to_fine"
    ):
        raise no_match(problem.source, settings)
    margin = np.inf if best.start.is_placed else race.margin(best)  # Between equals, the user has chosen.
    is_cropped = not (problem.source.samples.closed and best.pairing.target.samples.closed)  # A hole is no excuse.
    score = best.score.where_shared if is_cropped else best.score.misfit
    is_open = settings.side == "auto" and best.score.overlap.source < PARTLY_SHOWN and not best.start.is_marked
    in_doubt = is_open and settings.allow_mirror and race.side_margin(best) < SIDE_MARGIN and problem.has_side(True)
    verdict = Verdict(score, margin, settings.side == "auto" and race.leader() is not best, in_doubt)
    aligned, *bent = (replace(state, verdict=verdict) for state in best.states)
    count = COARSE[0].samples
    theirs = tree(problem.aligned(aligned).thinned(4 * count).points)
    distance = float(np.median(theirs.query(problem.source.samples.thinned(count).points)[0]))
    return [replace(aligned, distance=distance, settled=settings.align_only), *bent]


def _coincides(pairing: Pairing) -> bool:
    """Whether the source already is the target, so that any step could only add the noise of sampling."""
    placement, pairs = pairing.placement, pairing.pairs
    if pairing.settings.offset or abs(placement.scale - 1) + length(placement.shift) > 100 * COINCIDENT:
        return False
    points = placement(pairing.source.vertices)
    gaps = length(pairing.target.closest(points, candidates=8).points - points)
    met = (length(placement(pairs.rest) - pairs.goals) < COINCIDENT).all()
    return bool(
        met and np.quantile(gaps, 0.99) < COINCIDENT and not any(term.slides_the_skin for term in pairing.problem.terms)
    )


def same_subject(problem: Problem, last: State) -> Work[State]:
    """`last`, on that part of a new target which is like its own: the one that it lies nearest to."""
    finding = find_subjects(problem.source, problem.target, problem.settings.match_all)
    subjects = (yield from finding) if last.left_aside else []
    centre = last.world_from_source(last.shape.vertices.mean(axis=0))
    alike = [subject.target for subject in subjects if subject.left_aside == last.left_aside]
    subject = min(alike, key=lambda target: length(target.world_from_own.shift - centre), default=None)
    return replace(last, subject=subject, left_aside=last.left_aside if subject else ())
