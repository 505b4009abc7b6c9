"""The target's shape keys, for a source that lies on it. What touches in a key still does, and solids stay solid."""

from collections.abc import Mapping

import numpy as np

from ..geometry.arrays import Array, dot, length, rows, unit
from ..geometry.rotations import best_similarity
from ..geometry.sampling import nearest, tree
from ..keys.carrier import KEPT_SHAPE, ROOT_REACH, STIRRED
from ..keys.contacts import Contacts, close, find_contacts, telling
from ..keys.shapes import CarriedShapes, carry_shapes
from ..parts.creases import Creases
from ..parts.roots import Roots
from ..parts.seating import Give, seat
from .partners import TURNING_AWAY, Partners

UNMOVED = 1e-6  # Of the source's size. A smaller offset is what filling in has left, and is dropped.
INTO_THE_GAP = 0.4  # Of its width. Our side of it is the vertex that is nearest to there.
ABOUT_SOLID = 10 * KEPT_SHAPE  # Of a part's extent: how far it may bend in a key, as files round it.


def shapes_of(partners: Partners, shapes: Mapping[str, Array], mirrored: bool) -> CarriedShapes:
    """From offsets of the target's vertices to offsets of the template's, both in the world."""
    template, fitted = partners.template, partners.ours.prepared.user_surface.vertices
    rest, skin = template.user_surface.vertices, template.representatives
    back = best_similarity(fitted[skin], rest[skin], template.areas, mirrored=mirrored)
    on_the_fit = {name: back.scale * back.turn(one) for name, one in _on_the_fit(partners, shapes).items()}
    shaped = template.shaped(template.world_from_own.inverse()(back(fitted)))
    return carry_shapes(partners.roles, shaped, rest, False, on_the_fit)


def _on_the_fit(partners: Partners, shapes: Mapping[str, Array]) -> dict[str, Array]:
    source, target = partners.ours.prepared, partners.theirs.prepared
    own, theirs = source.world_from_own, target.world_from_own
    on_target = [rows(one, target.representatives) @ theirs.rotation / theirs.scale for one in shapes.values()]
    found = [find_contacts(target, one) for one in on_target]
    contacts = telling(target, found, np.max([length(one) for one in on_target], axis=0)) if shapes else []
    parts, taken = _Parts(partners), {}
    creases, on_skin = Creases(source, source.vertices), np.flatnonzero(source.user_slots >= 0)
    for (name, offsets), touching in zip(shapes.items(), contacts, strict=True):
        offsets = offsets @ own.rotation / own.scale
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
    features = np.hstack([partners.feet.points[skin], source.vertices, TURNING_AWAY / 4 * source.normals])
    pairs = nearest(
        tree(features), np.concatenate([places, places + INTO_THE_GAP * (places[::-1] - places), facing], axis=2)
    )[1]
    ways, misses = unit(places[1] - places[0]), np.diff(source.vertices[pairs] - places, axis=0)[0]
    gaps = np.diff(places + offsets[ends], axis=0)[0] + misses - dot(misses, ways)[:, None] * ways
    if (kept := pairs[0] != pairs[1]).any():
        close(source, Contacts(pairs.T[kept], contacts.tightness[kept]), gaps[kept], shape, freedom)


class _Parts:
    """Those with a partner move as it does. The others move as the skin round them says."""

    def __init__(self, partners: Partners) -> None:
        self._partners, self._source = partners, partners.ours.prepared
        self._assembly = assembly = partners.ours.assembly
        roles, paired = partners.roles, np.concatenate([[], *(own for own, _ in partners.paired)])
        rooted = np.union1d(roles.rooted, roles.lashes.members if roles.lashes else []).astype(int)
        self._seated = np.setdiff1d(np.setdiff1d(roles.loose, paired), rooted)
        self._eyes = np.setdiff1d(np.concatenate([[], *(eye.members for eye in roles.eyes)]), paired).astype(int)
        rooted = rooted[assembly.pieces[rooted] >= 0]
        self._roots = Roots(self._source, assembly.rest, assembly.faces, rooted, ROOT_REACH) if len(rooted) else None

    def move(self, offsets: Array, moves: Array) -> None:
        """In place."""
        source, rest, theirs = self._source, self._assembly.rest, self._partners.theirs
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
            moves[self._eyes] = 0
        if roots := self._roots:
            moves[roots.members] += roots.spread(roots.feet @ rows(moves, source.representatives) - moves[roots.roots])
