"""Takes the figure the last few millimetres: onto the skin that a scan shows, and inside the rest."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..fitting.schedule import fine, finishing, follow
from ..inputs import Regions, Surface
from ..mesh import topology
from ..mesh.arrays import Array, dot, falling, length
from ..mesh.sampling import nearest, tree
from ..mesh.solving.inpainting import Inpainting
from ..mesh.solving.laplacian import Laplacian, edge_weights
from ..mesh.subdividing import subdivided
from ..registration.deformations.folds import relax_folds
from ..registration.prepare.guides.colours import TargetColour, has_colour
from ..registration.prepare.target import AlignedTarget
from ..registration.state import State
from ..work import Work
from .figure import Figure
from .finding import Sighting
from .gaps import Gaps
from .priors import FINGERS
from .skin import plainness, said_to_be_skin, skin_of

# Lengths are metres on the trunk, and less where the skin is finer.
FADING = 0.04  # Under cover, what the skin beside it has moved fades over this.
CREVICE = 0.015  # So narrow a place that the scan does not show goes with the skin round it.
CLEARANCE = 0.002  # Under cover.
CRUSHING = (0.35, 0.55)  # Radians by which normals turn, on average round a place.
MELTED_GAP, MELTED = 0.004, (0.2, 0.35)  # Metres; and the share of a hand's fingers that is further off.
HELD = 30.0  # The weight of a place that is known, against an edge's.
PROJECTED = (0.002, 0.005)  # Between these, a new vertex ceases to be laid on the scan.


@dataclass(frozen=True, eq=False)
class Body:
    """The person in a scan. Arrays are per vertex of the skin, in the figure's frame."""

    figure: Figure
    sighting: Sighting
    scan: Surface
    warnings: tuple[str, ...]
    vertices: Array
    measured: Array  # From 0 to 1: the scan shows it.
    covered: Array  # The same: hair or clothes lie over it.

    @property
    def target(self) -> AlignedTarget:
        return AlignedTarget(self.sighting.subject, self.figure.world_from_model, 0)

    def bared(self) -> Work[tuple[Surface, Array]]:
        """The scan as it would be without its cover, in the world; and `measured` for its vertices."""
        model, region = self.figure.model, self.sighting.region
        triangles = (np.cumsum(region) - 1)[model.triangles[region[model.triangles].all(axis=1)]]
        # A scan has no pockets behind its lids and lips, so those become flat caps.
        capped = Inpainting(self.vertices, model.edges, model.outer)(np.column_stack([self.vertices, self.measured]))
        vertices, values = capped[region, :3], np.column_stack([capped[:, 3], model.fineness])[region]
        for _ in range(1 if region.all() else 2):
            yield
            vertices, triangles, values = subdivided(vertices, triangles, values)
        normals, (measured, fineness) = topology.areas_and_normals(vertices, triangles)[1], values.T
        some = np.flatnonzero(measured > 0.01)
        found = yield from self.target.finding_closest(vertices[some], normals[some])
        gaps, facing = found.points - vertices[some], dot(found.normals, normals[some])
        shares = falling(length(gaps) / fineness[some] ** 0.5, PROJECTED) * falling(-facing, (-0.7, -0.3)) * ~found.rim
        vertices[some] += (measured[some] * shares * dot(gaps, normals[some]))[:, None] * normals[some]
        surface = Surface(self.figure.world_from_model(vertices), triangles)
        if has_colour(self.scan):
            colours = TargetColour(self.scan).at(surface.vertices, 0.01 * self.figure.world_from_model.scale)
            if (is_seen := np.isfinite(colours[:, 0]) & (measured > 0.5)).any():
                surface.colors = np.where(is_seen[:, None], colours, np.median(colours[is_seen], axis=0))
        return surface, measured


def body_of(figure: Figure, sighting: Sighting, scan: Surface, warnings: tuple[str, ...]) -> Work[Body]:
    model, target = figure.model, AlignedTarget(sighting.subject, figure.world_from_model, 0)
    yield
    gaps = Gaps.of(figure, target, sighting.region)
    skin = skin_of(gaps, scan)
    is_near = np.maximum(gaps.known, 1 - falling(model.blur(CREVICE)(gaps.known, model.outer + 1e-6), (0.3, 0.6)))
    moves, said = gaps.normals * (gaps.depths * gaps.known)[:, None], said_to_be_skin(gaps, scan)
    straight = moves.copy()
    moves[sighting.vertices] = (yield from _registered(gaps, sighting, skin * is_near)) - figure.skin[sighting.vertices]
    moves += said[:, None] * (straight - moves)
    laplacian = Laplacian(model.edges, len(skin), edge_weights(model.mean, model.edges, model.areas))
    is_skin = 1 - falling(skin * is_near, (0.3, 0.9))
    shares = is_skin * np.maximum(_soundness(figure, moves, is_skin) * _has_fingers(gaps), said)
    holds, pulls = HELD * shares**4, HELD * (shares**4)[:, None] * moves
    for _ in range(3):
        yield
        solve = laplacian.solver(np.arange(len(skin)), holds + model.areas / (FADING * model.fineness) ** 2)
        vertices = figure.skin + (moved := solve(pulls))
        now = Gaps.of(figure, target, sighting.region, vertices)
        excess = (CLEARANCE * model.fineness - now.depths).clip(0, 0.02) * (1 - is_skin)
        stands_out = now.known * (now.facing > 0.3) * (excess > 0) * (1 - is_skin)
        holds, pulls = holds + stands_out, pulls + stands_out[:, None] * (moved - excess[:, None] * now.normals)
    is_on = falling(np.abs(now.depths) / model.fineness**0.5, (0.003, 0.008)) * (now.facing > 0)
    # On a face that could not be made out, what stands off is more likely its own nose than glasses.
    covered = (1 - is_skin) * is_near * (1 - sighting.is_blurred * model.face)
    return Body(figure, sighting, scan, warnings, vertices, shares * now.known * is_on, covered)


def _soundness(figure: Figure, moves: Array, weights: Array) -> Array:
    """0 where these `moves` would crush the skin's own forms, as a scan's fused fingers and blurred ears do."""
    model = figure.model
    turns = length(topology.areas_and_normals(figure.skin + moves, model.triangles)[1] - figure.normals)
    return falling(model.blur(0.025)(turns, weights * model.outer + 1e-6), CRUSHING)


def _has_fingers(gaps: Gaps) -> Array:
    """0 on the fingers of a hand where many stand out of the scan. Those have melted, and all keep their own form."""
    model, kept = gaps.figure.model, np.ones(len(gaps.known))
    is_off = (gaps.known < 0.5) | (np.abs(gaps.depths) > MELTED_GAP) | (gaps.facing < 0.5)
    for side in "lr":
        bones = (f"{finger}_0{joint}_{side}" for finger in (*FINGERS, "thumb") for joint in (1, 2, 3))
        fingers = model.rigs["game"].share(*(bone for bone in bones if not bone.startswith("thumb_01")))[model.skin]
        kept -= fingers * (1 - falling(np.average(is_off, weights=fingers * model.areas), MELTED))
    return kept.clip(0)


def _registered(gaps: Gaps, sighting: Sighting, skin: Array) -> Work[Array]:
    """The last stages of a plain fit, with the figure as the rest shape, and with only its `skin` matched."""
    figure, plain, users, target = gaps.figure, sighting.problem.source, sighting.users, sighting.subject
    theirs = (figure.world_from_model.inverse() @ target.world_from_own)(target.clean.vertices)
    near = (outer := np.flatnonzero(figure.model.outer))[nearest(tree(figure.skin[outer]), theirs, eps=0.3)[1]]
    trust = (
        target.trust * skin[near] * plainness(gaps, skin, dot(theirs - figure.skin[near], figure.normals[near]), near)
    )
    rest = plain.world_from_own.inverse()(figure.skin[users])
    source = plain.repainted(Regions(dont_match=1 - skin[users].clip(1e-3)), figure.skin[users]).shaped(rest)
    problem = replace(sighting.problem, source=source, target=target.trusting(trust))
    state = State.at_rest(source, figure.world_from_model @ plain.world_from_own)
    steps = follow(problem, state, fine(problem)[1:] + finishing(problem, state))
    for reached in steps:
        state = reached or state
        yield
    return plain.world_from_own((yield from relax_folds(state.shape)).vertices)
