"""Says when a fit has probably gone wrong, why, and where."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...inputs import left_out_warning
from ...mesh.arrays import TINY, Array, dot, length
from ...mesh.rotations import best_similarity
from ...mesh.sampling import tree
from ...registration.damage import edge_strains, uneven_strains
from ...registration.deformations.patches.graph import PatchGraph
from ...registration.deformations.vertices import Edges
from ...registration.diagnosis import PIN_REMEDY
from ...registration.doubt import Doubt
from ...registration.search.pairing import ENOUGH_LANDMARKS
from ...registration.state import Parted, Problem, State
from ...registration.steps import FINE
from ...registration.terms.landmarks import LandmarkTerm

PARTLY_COVERED = 0.6  # Of the source's area.
MUCH_INFERRED = 0.02  # The same.
LITTLE_MATCHED = 0.4  # Of the source's area, and of the target's.
MISSED = 0.1  # Of the source's area: what may lie off the target, not counting what lies beyond its rim.
UNPARTNERED = 0.045  # Of either surface's area: less than one limb.
UNPARTNERED_IF_OPEN = 0.15  # A source with openings is often only a part of what was scanned.
SOME_UNPARTNERED = 0.022  # The same, in a fit that is poor too.
TORN = 0.02  # Of the source's area, whose stretch differs twofold from its surroundings'.
MUCH_STRAINED = 0.33  # The root mean square of the logarithm of the edges' stretch. Another body's build gives 0.2.
EXTREME_STRETCH = 2.0  # Times longer or shorter than at rest, against the mesh as a whole.
RESHAPED = np.radians(22)  # The mean turn of an open source's normals against the whole. Other faces give up to 17°.
POOR_SCORE = -1.42  # The search's score. Poses of one body give less, and most fits between species more.
NEAR_RIVAL = 0.05  # In that score.
LOST_PART, LOST_LIMB = 0.002, 0.015  # Of the target's area, that a frame of a sequence newly leaves behind.
ASTRAY_SKIN = 0.0003  # Of the source's area.
STRANDED = 0.03  # Of the source's size, from the target.
FLAT = 0.9  # A source's opening, from which it is a sheet, with no shape of its own to keep.
MANY_FOLDS = 0.002  # Of the edges.
MANY_CROSSINGS = 0.005  # Of the triangles.
MANY_LEFT_BE = 0.02  # The same, with those that were left be. So many are no longer the template's doing.
WAS_MIRRORED = "The source was mirrored, since its mirror image fits clearly better."


@dataclass(frozen=True)
class Findings:
    """Arrays are per vertex of the skin."""

    problem: Problem
    state: State
    positions: Array
    gaps: Array
    covered: Array  # The target has a surface for it.
    matched: Array  # And it lies there.
    measured: Array
    stretch: Array
    folds: Array  # Hinges.
    parted: Parted

    def share(self, chosen: Array) -> float:
        source = self.problem.source
        return float(dot(source.areas * source.painted.asked, chosen) / dot(source.areas, source.painted.asked))

    def near(self, vertices: Array) -> str:
        """Words for where most of these are."""
        some = self.positions[vertices := vertices[:: len(vertices) // 1000 + 1]]
        middle = vertices[np.argmax(tree(some).query_ball_point(some, 2 * STRANDED, return_length=True))]
        return f"near vertex {self.problem.source.representatives[middle]}"

    def doubt(self, words: str, chosen: Array) -> Doubt:
        return Doubt(words, self.problem.source.representatives[chosen])


def doubts_of(found: Findings) -> list[Doubt]:
    source, settings, doubts = found.problem.source, found.problem.settings, []
    if left_out := found.problem.target.left_out:
        doubts.append(Doubt(left_out_warning(left_out)))
    if found.state.verdict and found.state.verdict.looks_mirrored:
        words = (
            "The target looks like the source's mirror image, as a right bone does to a left. "
            "Turn Allow Mirroring on, or use a source of the same side."
        )
        return [*doubts, found.doubt(words, np.abs(np.log(found.stretch)) > np.log(1.2))]
    if settings.bends and (gap := _gap(found)):
        cause, remedy, place = gap
        doubts.append(found.doubt(f"{cause} {PIN_REMEDY if source.painted.pinned else remedy}", place))
    if found.state.verdict and found.state.verdict.side_in_doubt:
        taken = "the opposite side to" if found.state.mirrored else "the same side as"
        words = f"The target does not show which side it is of, and was taken for {taken} the source. Set Side."
        doubts.append(found.doubt(words, ~found.covered))
    doubts = doubts or list(_lost(found))
    doubts += _of_strain(found)
    if not doubts and (reshaped := _reshaped(found)) is not None:
        words = (
            "The source had to take so different a shape that it may lie on the wrong part of the target. "
            "Check that it is the right source, and add landmarks."
        )
        doubts.append(found.doubt(words, reshaped))
    doubts = doubts or list(_of_the_search(found))
    if len(found.folds) > MANY_FOLDS * len(source.edges):
        words = f"The result has {len(found.folds)} folds. Add landmarks near them{_or_lower(found, 'detail')}."
        doubts.append(found.doubt(words, found.folds.ravel()))
    return doubts or list(_of_crossings(found))


def _of_crossings(found: Findings) -> Iterator[Doubt]:
    faces, parted = found.problem.source.user_surface.faces, found.parted
    crossing = parted.crossing if len(parted.crossing) > MANY_LEFT_BE * len(faces) else parted.unparted
    if len(crossing) > MANY_CROSSINGS * len(faces):
        words = f"{len(crossing):,} triangles pass through others. Add landmarks there, or mark it Don't Match."
        yield Doubt(words, faces[crossing].ravel())


def _lost(found: Findings) -> Iterator[Doubt]:
    """Loose cloth leaves a little of the target behind too, but strands and tears none of the source."""
    state, torn = found.state, found.covered & (found.stretch > EXTREME_STRETCH)
    astray = torn | (found.covered & (found.gaps > STRANDED))
    is_lost = state.lost_share > (LOST_PART if found.share(astray) > ASTRAY_SKIN else LOST_LIMB)
    if state.overlap and (is_lost or (state.tracking.fetched and found.share(torn) > ASTRAY_SKIN)):
        near = tree(found.positions).query(np.vstack([state.overlap.left_behind, found.positions[torn]]))[1]
        yield found.doubt(
            f"A part of the target is lost {found.near(near)}. "
            "If limbs are fused there in the source, use one in which they are apart. If not, track on from there.",
            np.union1d(near, np.flatnonzero(astray)),
        )


def _of_strain(found: Findings) -> Iterator[Doubt]:
    """Growth that varies smoothly is no sign of a fault, unless the fit is poor and nothing says that it is meant."""
    source, (strains, weights) = found.problem.source, _strains(found)
    graph = source.unmixed.derived(PatchGraph, FINE[-1].patches)
    torn = (uneven_strains(graph, source.edges, strains, weights) > np.log(EXTREME_STRETCH))[
        graph.labels[source.edges[:, 0]]
    ]
    if weights @ torn < TORN:
        is_guided = len(found.problem.term(LandmarkTerm).pairs) >= ENOUGH_LANDMARKS
        if is_guided or not _is_poor(found) or np.sqrt(weights @ strains**2) < MUCH_STRAINED:
            return
        torn = np.abs(strains) > min(np.log(EXTREME_STRETCH), np.quantile(np.abs(strains), 0.95))
    vertices = np.unique(source.edges[torn])
    yield found.doubt(
        f"{weights @ torn:.0%} of the source is stretched or squashed far, most of it {found.near(vertices)}. "
        "It may have slid there. Check it, and add landmarks.",
        vertices,
    )


def _is_poor(found: Findings) -> bool:
    """Also if there was no search to judge it."""
    return found.state.verdict is None or found.state.verdict.score > POOR_SCORE


def _of_the_search(found: Findings) -> Iterator[Doubt]:
    verdict, overlap, strain = found.state.verdict, found.state.overlap, np.abs(np.log(found.stretch + TINY))
    place = found.covered & ~found.matched | (strain >= np.quantile(strain, 0.95))
    if verdict and overlap and _is_poor(found) and overlap.outliers > SOME_UNPARTNERED:
        place = tree(found.positions).query(overlap.unpartnered)[1]
        yield found.doubt(
            f"The source does not follow the target {found.near(place)}. Check it, and add landmarks there.", place
        )
    elif verdict and verdict.margin < NEAR_RIVAL:
        yield found.doubt("Two placements fit about equally well. If this is the wrong one, add landmarks.", place)


def _strains(found: Findings) -> tuple[Array, Array]:
    """Per edge, the logarithm of its stretch against the whole's, and its share of what the target covers."""
    source = found.problem.source
    edges = source.derived(Edges)
    weights = edges.means @ (source.areas * source.trust * found.covered) + TINY
    strains = edge_strains(length(edges.rest), length(edges.differences @ found.positions))
    return strains - np.average(strains, weights=weights), weights / weights.sum()


def _reshaped(found: Findings) -> Array | None:
    """An open source can be bent onto anything. Where it has lost its shape, unless the user said where it belongs."""
    problem, source = found.problem, found.problem.source
    guided = source.painted.pinned or any(term.places_the_source for term in problem.terms)
    if guided or source.samples.closed or source.samples.opening > FLAT:
        return None
    weights = source.importance * source.trust * found.covered + TINY
    rest = best_similarity(source.vertices, found.positions, weights).turn(source.normals)
    turns = np.arccos(np.clip(dot(rest, found.state.shape.normals), -1, 1))
    return turns > RESHAPED if np.average(turns, weights=weights) > RESHAPED else None


def _or_lower(found: Findings, setting: str) -> str:
    settings = found.problem.settings
    return (
        f", or lower {setting.title()}"
        if getattr(settings, setting) > 0 and settings.method == "coarse_to_fine"
        else ""
    )


def _gap(found: Findings) -> tuple[str, str, Array] | None:
    """What keeps the two surfaces from lying on each other: the cause, a remedy, and the place."""
    overlap, share, missed = found.state.overlap, found.share(found.matched), found.covered & ~found.matched
    if share < LITTLE_MATCHED and not (overlap and overlap.target > 1 - MISSED):
        cause = f"Only {share:.0%} of the source lies on the target."
        return cause, "If the target shows more than that, add landmarks.", ~found.matched
    if found.share(missed) > MISSED:
        cause = f"{found.share(missed):.0%} of the source did not reach the target."
        return cause, f"Add landmarks there{_or_lower(found, 'stiffness')}.", missed
    if overlap and overlap.outliers > (UNPARTNERED_IF_OPEN if found.problem.source.rim.any() else UNPARTNERED):
        cause = (
            f"{overlap.outliers:.0%} of the source or the target has no partner on the other, "
            "so a limb may have been missed."
        )
        place = tree(found.positions).query(overlap.unpartnered)[1]
        return cause, "Add landmarks there, or set that part of the target to Ignore.", place
    return None


def notes_on(found: Findings) -> Iterator[str]:
    state, settings = found.state, found.problem.settings
    if state.mirrored:
        yield WAS_MIRRORED
    yield from state.notes_on_subject()
    if (share := found.share(found.covered)) < PARTLY_COVERED:
        yield f"The target covers {share:.0%} of the source. The rest was carried along."
    source = found.problem.source
    inferred, is_spared = (
        (found.measured < 0.5) & (source.painted.asked > 0),
        (source.trust < source.painted.asked).any(),
    )
    if inferred.any() and (is_spared or found.share(inferred) > MUCH_INFERRED):
        remedy = " Following the target would have damaged it. Match All follows it even so." if is_spared else ""
        share, place = max(found.share(inferred), 0.01), found.near(np.flatnonzero(inferred))
        yield f"{share:.0%} of the source is inferred and not measured, most of it {place}.{remedy}"
    if left_be := len(found.parted.crossing) - len(found.parted.unparted):
        yield f"{left_be:,} triangles pass through others near where the source already does. They were left be."
    if not state.settled:
        paper = settings.method != "coarse_to_fine"
        yield "The last iteration still moved the mesh. " + (
            "Raise Iterations." if paper else "Lower Detail to calm it."
        )
