"""Measures a finished fit."""

import numpy as np

from ...character.posing.doubts import doubts_on_the_pose
from ...character.posing.outcome import solved_pose
from ...mesh.arrays import TINY, Array, dot, falling, length
from ...mesh.rotations import best_similarity
from ...registration.deformations.folds import folded_hinges
from ...registration.deformations.posed import Posed
from ...registration.deformations.vertices import Edges
from ...registration.diagnosis import no_match
from ...registration.doubt import Doubt
from ...registration.matching.exact import STILL
from ...registration.prepare.source import Source
from ...registration.prepare.target import Closest
from ...registration.state import Problem, State
from ...registration.terms.term import Outcome
from ...work import Work
from ..results import Result
from .contact import part_surfaces
from .doubts import Findings, doubts_of, notes_on

MEASURED_GAP = (0.002, 0.006)  # Of the source's size. Between these, a vertex ceases to lie on the target.
MATCHED = 0.01  # Of the source's size. A vertex further from the target is not matched.


def measure(problem: Problem, state: State, world_positions: Array) -> Work[Result]:
    """All of a result but how it was reached."""
    source, settings, frame = problem.source, problem.settings, state.world_from_source
    ours, positions = source.representatives, frame.inverse()(world_positions)
    unposed, pose, posing = positions, None, list[Doubt]()
    if isinstance(state.shape, Posed) and state.unposed is not None:
        unposed, pose = state.unposed, solved_pose(state.shape.pose.bones, state.unposed, frame)
        posing += doubts_on_the_pose(state.shape.pose.bones, unposed[ours])
    yield
    stretch = _stretch(source, unposed[ours])
    yield
    folds = folded_hinges(source, unposed[ours])
    parted = state.parted or (yield from part_surfaces(source.unmixed, world_positions, frame))
    yield
    known = np.full((len(positions), 1), -1)
    if isinstance(
        last := state.memory.get("surface", {}).get("forward"), Closest
    ):  # What has not moved needs no search.
        known[ours] = np.where((length(positions[ours] - last.points) < STILL)[:, None], last.samples, -1)
    found = yield from problem.aligned(state).finding_closest(positions, known=known)
    distances = length(positions - found.points)
    gaps = distances[ours]
    covered = (source.trust > 0) & (found.trust[ours] > 0) & ~(found.rim[ours] & (gaps > MATCHED / 10))
    if not covered.any():  # All of a tiny mesh may lie on the rim.
        covered = (source.trust > 0) & (gaps < MATCHED)
    matched = covered & (gaps < MATCHED)
    if not covered.any() or (settings.bends and not matched.any()):
        raise no_match(source, settings)
    facing = dot(found.normals[ours], state.shape.normals)
    measured = covered * source.trust * found.trust[ours] * falling(gaps, MEASURED_GAP) * falling(-facing, (-0.5, 0))
    findings = Findings(problem, state, positions[ours], gaps, covered, matched, measured, stretch, folds, parted)
    outcomes = [
        (term, Outcome(world_positions, frame.scale, settings, term.name in state.set_aside)) for term in problem.terms
    ]
    doubts = [doubt for term, outcome in outcomes for doubt in term.doubts(outcome)] + doubts_of(findings) + posing
    gaps = gaps[covered] * frame.scale
    rest, scale = source.unmixed.user_surface.vertices[ours], None if settings.scaling else 1
    return Result(
        transform=best_similarity(rest, world_positions[ours], source.areas, scale, state.mirrored).matrix,
        positions=world_positions,
        converged=state.settled,
        distances=distances * frame.scale,
        stretch=np.append(stretch, 1.0)[source.user_slots],
        measured=np.append(measured, 0.0)[source.user_slots],
        mean_distance=float(gaps.mean()),
        distance_95=float(np.quantile(gaps, 0.95)),
        matched_share=findings.share(matched),
        measured_share=findings.share(measured),
        folds=len(folds),
        crossings=len(parted.crossing),
        mirrored=state.mirrored,
        warnings=tuple(doubt.words for doubt in doubts),
        notes=(*notes_on(findings), *(note for term, outcome in outcomes for note in term.notes(outcome))),
        places={doubt.words: doubt.vertices for doubt in doubts if doubt.vertices is not None},
        shape_weights=source.shape_weights,
        pose=pose,
        crossing_faces=parted.crossing,
        covered=covered,
        _rest=source.user_surface,
        iterations=0,
        history=(),
        seconds=0.0,
    )


def _stretch(source: Source, skin: Array) -> Array:
    """Per vertex, the length of its edges now over their length at rest, with the median as 1."""
    model = source.derived(Edges)
    now, rest = (model.means.T @ length(model.differences @ shape) + TINY for shape in (skin, source.vertices))
    return now / rest / np.median(now / rest)
