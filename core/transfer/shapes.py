"""The target's shape keys, for a source that lies on it. What touches in a key still does, and solids stay solid."""

from collections.abc import Mapping

import numpy as np

from ..character.keys.carrier import KEPT_SHAPE, ROOT_REACH, STIRRED
from ..character.keys.contacts import Contacts, close, find_contacts, telling
from ..character.keys.shapes import CarriedShapes, carry_shapes
from ..character.parts.creases import Creases
from ..character.parts.roots import Roots
from ..character.parts.seating import Give, seat
from ..mesh.arrays import Array, cross, dot, length, rows, unit
from ..mesh.rotations import best_similarity
from ..mesh.sampling import nearest, tree
from .partners import TURNING_AWAY, Partners

UNMOVED = 1e-6  # Of the source's size. A smaller offset is what filling in has left, and is dropped.
INTO_THE_GAP = 0.4  # Of its width. Our side of it is the vertex that is nearest to there.
ABOUT_SOLID = 10 * KEPT_SHAPE  # Of a part's extent: how far it may bend in a key, as files round it.


def shapes_of(partners: Partners, shapes: Mapping[str, Array]) -> CarriedShapes:
    """From offsets of the target's vertices to offsets of the template's, both in the world."""
    fitted = partners.ours.prepared
    return carry_shapes(
        partners.ours.assembly, fitted, fitted.user_surface.vertices, False, _on_the_fit(partners, shapes)
    )


def _on_the_fit(partners: Partners, shapes: Mapping[str, Array]) -> dict[str, Array]:
    """With the fit laid onto the template."""
    source, target = partners.ours.prepared, partners.theirs.prepared
    own, theirs, into = source.world_from_own, target.world_from_own, partners.from_world
    if partners.are_namesakes:
        return {name: own.scale * own.turn(into.scale * into.turn(offsets)) for name, offsets in shapes.items()}
    on_target = [rows(shape, target.representatives) @ theirs.rotation / theirs.scale for shape in shapes.values()]
    found = [find_contacts(target, item) for item in on_target]
    contacts = telling(target, found, np.max([length(item) for item in on_target], axis=0)) if shapes else []
    parts, taken = _Parts(partners), {}
    creases, on_skin = Creases(source, source.vertices), np.flatnonzero(source.user_slots >= 0)
    for (name, offsets), touching in zip(shapes.items(), contacts, strict=True):
        offsets = into.scale * into.turn(offsets)
        moves = partners.values(offsets)
        moves[length(moves) < UNMOVED] = 0
        start = source.vertices + rows(moves, source.representatives)
        shape, freedom = start.copy(), np.minimum(length(start - source.vertices) / STIRRED, 1)
        if len(touching.pairs):
            _close(partners, touching, offsets, shape, freedom)
        creases.opened(source.vertices, shape, freedom)  # Neighbours whose points lie apart get unlike offsets.
        moves[on_skin] += rows(shape - start, source.user_slots[on_skin])
        parts.move(offsets, moves)
        taken[name] = (moves @ own.rotation.T * own.scale).astype(np.float32)
    return taken


def _close(partners: Partners, contacts: Contacts, offsets: Array, shape: Array, freedom: Array) -> None:
    """In place. Our lid may stop short of theirs or reach past it, and must meet the other all the same."""
    ours, theirs, source = partners.ours, partners.theirs, partners.ours.prepared
    ends = theirs.prepared.representatives[contacts.pairs.T]
    places, skin = theirs.vertices[theirs.welds[ends]], ours.welds[source.representatives]
    facing = TURNING_AWAY / 4 * theirs.normals[theirs.welds[ends]]
    features = np.hstack([partners.closest.points[skin], source.vertices, TURNING_AWAY / 4 * source.normals])
    pairs = nearest(
        tree(features), np.concatenate([places, places + INTO_THE_GAP * (places[::-1] - places), facing], axis=2)
    )[1]
    # Only along the line on which they meet may our pair be apart otherwise than theirs.
    along, misses = (
        unit(cross(places[1] - places[0], facing.sum(axis=0))),
        np.diff(source.vertices[pairs] - places, axis=0)[0],
    )
    gaps = np.diff(places + offsets[ends], axis=0)[0] + dot(misses, along)[:, None] * along
    if (kept := pairs[0] != pairs[1]).any():
        close(source, Contacts(pairs.T[kept], contacts.tightness[kept]), gaps[kept], shape, freedom)


class _Parts:
    """Those with a partner move as it does. The others move as the skin round them says."""

    def __init__(self, partners: Partners) -> None:
        self._partners, self._source = partners, partners.ours.prepared
        self._assembly = assembly = partners.ours.assembly
        self._rest, paired = (
            assembly.rest_with(self._source),
            np.concatenate([[], *(own for own, _ in partners.paired)]),
        )
        rooted = np.union1d(assembly.rooted, assembly.lashes.members if assembly.lashes else []).astype(int)
        self._seated = np.setdiff1d(np.setdiff1d(assembly.loose, paired), rooted)
        rooted = rooted[assembly.pieces[rooted] >= 0]
        self._roots = Roots(self._source, self._rest, assembly.faces, rooted, ROOT_REACH) if len(rooted) else None

    def move(self, offsets: Array, moves: Array) -> None:
        """In place."""
        source, rest, theirs = self._source, self._rest, self._partners.theirs
        for own, other in self._partners.paired:
            model = theirs.vertices[theirs.welds[other]]
            bends = length(best_similarity(model, model + offsets[other], scale=1)(model) - model - offsets[other])
            if moves[own].any() and bends.max() < ABOUT_SOLID * length(np.ptp(model, axis=0)):
                moves[own] = best_similarity(rest[own], rest[own] + moves[own], scale=1)(rest[own]) - rest[own]
        if len(seated := self._seated):
            moves[seated] = 0
            if self._assembly.jaws:
                places = seat(self._assembly, source, rest + moves, Give.NONE, still=True).points[seated]
                moves[seated] = (places - rest[seated]) * (length(places - rest[seated]) > UNMOVED)[:, None]
        if roots := self._roots:
            moves[roots.members] += roots.spread(
                roots.closest @ rows(moves, source.representatives) - moves[roots.roots]
            )
