"""Carries offsets by one map per point, and then sets right what no map can: lids, creases and roots."""

from functools import cached_property

import numpy as np

from ...mesh import topology
from ...mesh.arrays import TINY, Array, apply, length, rows
from ...mesh.rotations import best_similarity, nearest_similarity
from ...registration.prepare.source import Source
from ..carrying.carriers import Far
from ..parts.assembly import Assembly
from ..parts.creases import Creases
from ..parts.eyes import Eye
from ..parts.roots import Roots
from .contacts import Contacts, close, closing_maps, find_contacts, telling

STIRRED = 0.001  # Of the source's size. A point that a key moves less is corrected less, and one at rest not at all.
KEPT_SHAPE = 2e-3  # Of a piece's extent. One that the fit has bent less is solid.
UNBENT = 5e-4  # How unequally the sides of a triangle may have grown, for it to belong to a Rigid region.
LEAST_UNBENT = 12  # Vertices.
REOPENED = 0.3  # Of a gap that a key closes.
ROOT_REACH = 0.003  # Of the source's size.


class KeyCarrier:
    """From the `source`'s shape to the assembly's `fitted` points. Everything is in the source's own frame."""

    def __init__(self, assembly: Assembly, source: Source, fitted: Array, offsets: list[Array]) -> None:
        self._assembly, self._source, self._fitted = assembly, source, fitted
        self._rest = assembly.rest_with(source)
        self._skin = rows(fitted, source.representatives)
        ranges = np.maximum.reduce([length(offset) for offset in offsets])
        found = [find_contacts(source, rows(offset, source.representatives)) for offset in offsets]
        self.contacts = telling(source, found, ranges[source.representatives])
        moved = np.flatnonzero(ranges)
        self.maps = np.tile(np.eye(3), (len(fitted), 1, 1))
        self._turns = self.maps.copy()
        if len(moved):
            linear = Far(source, self._rest[moved], np.ones(len(moved))).maps(self._skin).reshape(-1, 3, 4)[:, :, :3]
            turns = self._turns[moved] = nearest_similarity(linear)
            self.maps[moved] = closing_maps(self.contacts, source.vertices, self._skin, self._rest[moved], turns)
        self._solid = self._keep_solids()
        self._creases = Creases(source, self._skin)

    def _keep_solids(self) -> Array:
        """What the fit has moved as one piece takes its offsets by that one turn and scale. Returns which points."""
        assembly, solid = self._assembly, np.zeros(len(self._fitted), bool)
        for members in (*assembly.members, *_unbent(self._source, self._skin)):
            rest, fitted = self._rest[members], self._fitted[members]
            motion = best_similarity(rest, fitted)
            if length(motion(rest) - fitted).max() < KEPT_SHAPE * length(np.ptp(fitted, axis=0)):
                self.maps[members], solid[members] = motion.matrix[:3, :3], True
        for gums in assembly.gums:
            motions = [best_similarity(self._rest[row], self._fitted[row]) for row in assembly.rows]
            self.maps[gums.members], solid[gums.members] = gums.maps(motions).reshape(-1, 3, 4)[:, :, :3], True
        return solid

    def carry(self, offsets: Array, contacts: Contacts) -> tuple[Array, Array]:
        """The offsets on the fit, and the skin's vertices at which it is torn."""
        source, carried = self._source, apply(self.maps, offsets)
        freedom = np.minimum(length(offsets) / STIRRED, 1) * ~self._solid
        model, own = self._rest + offsets, source.representatives
        start = self._skin + rows(carried, own)
        skin = start.copy()
        if len(contacts.pairs):
            first, second = own[contacts.pairs].T
            close(source, contacts, apply(self._turns[first], model[second] - model[first]), skin, freedom[own])
        self._lay_lids(model, self._fitted + carried, skin, freedom[own])
        torn = self._open_creases(rows(model, own), skin, freedom[own], contacts)
        on_skin = np.flatnonzero(source.user_slots >= 0)
        carried[on_skin] += rows(skin - start, source.user_slots[on_skin])
        if freedom[self._loose].any():
            roots = self._roots
            lags = roots.closest @ (skin - self._skin) - apply(
                self.maps[roots.roots], roots.closest @ rows(offsets, own)
            )
            carried[roots.members] += freedom[roots.members, None] * roots.spread(lags)
        return carried, torn

    def _open_creases(self, model: Array, skin: Array, freedom: Array, contacts: Contacts) -> Array:
        """In place. Evening out a crease may draw a lid back, and then it is done again with what touches held."""
        before = skin.copy()
        torn = self._creases.opened(model, skin, freedom)
        (first, second), moves = contacts.pairs.T, skin - before
        if (length(moves[first] - moves[second]) > REOPENED * length(self._skin[first] - self._skin[second])).any():
            skin[:], freedom = before, freedom.copy()
            freedom[contacts.pairs] = 0
            torn = self._creases.opened(model, skin, freedom)
        return torn

    def _lay_lids(self, model: Array, shape: Array, skin: Array, freedom: Array) -> None:
        """In place. A lid is as high over the ball as in the template's key, but for how the neutral differs."""
        for eye, lifted in zip(self._assembly.eyes, self._lifted, strict=True):
            if freedom[zone := eye.lids.zone].any():
                motion, held = eye.motion_to(shape), 1 - freedom[zone]
                lifts = eye.lifts(motion.inverse()(skin[zone]), self._heights(eye, model) + held * lifted, held)
                skin[zone] += motion.scale * motion.turn(lifts)

    def _heights(self, eye: Eye, points: Array) -> Array:
        return eye.heights(eye.motion_to(points).inverse()(points[self._source.representatives[eye.lids.zone]]))

    @cached_property
    def _lifted(self) -> list[Array]:
        return [self._heights(eye, self._fitted) - self._heights(eye, self._rest) for eye in self._assembly.eyes]

    @cached_property
    def _loose(self) -> Array:
        return np.flatnonzero((self._assembly.pieces >= 0) & ~self._solid)

    @cached_property
    def _roots(self) -> Roots:
        return Roots(self._source, self._rest, self._assembly.faces, self._loose, ROOT_REACH)


def _unbent(source: Source, skin: Array) -> list[Array]:
    """The user's vertices in each patch of the skin that has only turned and grown."""
    tails, heads = topology.half_edges(source.triangles)
    now, was = (length(rows(shape, tails) - rows(shape, heads)).reshape(-1, 3) for shape in (skin, source.vertices))
    kept = source.triangles[np.ptp(now / (was + TINY), axis=1) < UNBENT]
    patches = topology.components(*topology.half_edges(kept), len(skin))
    labels = np.append(patches, -1)[source.user_slots]
    return [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(patches) >= LEAST_UNBENT)]
