"""Chooses where the fit starts: on which part of the target, at which alignment, and whether mirrored."""

from dataclasses import replace

import numpy as np

from ..finish.diagnosis import no_match
from ..geometry.arrays import dot, length
from ..geometry.sampling import tree
from ..prepare.landmarks import Pairs
from ..prepare.source import Source
from ..prepare.subjects import find_subjects
from ..prepare.target import Target
from ..state import Problem, State
from ..steps import COARSE
from ..work import Work
from .alignment import LOYALTY, Search, in_place
from .mirror_image import mirror_image
from .trials import Trial

LEAST_OVERLAP = 0.02  # With less of both surfaces on each other, there is nothing to fit.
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
    search, settings = Search(problem), problem.settings
    if search.coincides():
        return [replace(search.at_rest(search.placement), settled=True)]
    if not 1 / MOST_MISMATCH < (search.scale or 1) < MOST_MISMATCH:
        raise no_match(problem.source, settings)
    search, best = yield from _best_subject(problem, search)
    best, mirrored = yield from mirror_image(search, best)
    best = mirrored if mirrored and settings.allow_mirror else best
    if max(best.overlap.source, best.overlap.target) < LEAST_OVERLAP and settings.method == "coarse_to_fine":
        raise no_match(problem.source, settings)
    refused = mirrored is not None and best is not mirrored
    aligned, *bent = (replace(state, looks_mirrored=refused) for state in best.states)
    count = COARSE[0].samples
    theirs = tree(problem.aligned(aligned).thinned(4 * count).points)
    distance = float(np.median(theirs.query(problem.source.samples.thinned(count).points)[0]))
    return [replace(aligned, distance=distance, settled=settings.align_only), *bent]


def _best_subject(problem: Problem, whole: Search) -> Work[tuple[Search, Trial]]:
    """The whole target, unless the source fits a part of it better. Of parts that fit alike, the nearest."""
    placed = yield from whole.placed()
    first = yield from whole.deepen((yield from whole.first()))
    subjects = [] if placed and first.wholly else (yield from find_subjects(problem.source, problem.target))
    searches = [Search(problem, subject) for subject in subjects]
    searches.sort(key=lambda one: length(one.placement.shift))
    chosen, best = whole, first
    for search in searches:
        trial = yield from search.best()
        if trial.worth > best.worth + LOYALTY:
            chosen, best = search, trial
    if chosen is whole or not (best.convincing and best.wholly):
        trial = yield from whole.best()
        if chosen is whole or trial.worth > best.worth - LOYALTY:
            return whole, trial
    return chosen, best


def same_subject(problem: Problem, last: State) -> Work[State]:
    """`last`, on that part of a new target which is like its own: the one that it lies nearest to."""
    subjects = (yield from find_subjects(problem.source, problem.target)) if last.left_aside else []
    centre = last.world_from_source(last.shape.vertices.mean(axis=0))
    alike = [one.target for one in subjects if one.left_aside == last.left_aside]
    subject = min(alike, key=lambda one: length(one.world_from_own.shift - centre), default=None)
    return replace(last, subject=subject, left_aside=last.left_aside if subject else ())
