"""Opens the creases that a move of the skin has made: those that it did not have, and that its model has not.

Most are swung open, which moves least. Where faces have flipped, the offsets are first evened out, ever more widely.
"""

import numpy as np

from ...mesh import topology
from ...mesh.arrays import Array, length, rows
from ...mesh.solving.membrane import CONSTRAINT_WEIGHT
from ...mesh.topology import neighbours_in
from ...registration.deformations.folds import MOST_SWING, OVERSHOOT, swing
from ...registration.prepare.source import Source

NEW_CREASE = np.radians(35)  # Further than in both.
TORN = np.radians(25)  # Further still. A crease that is left so is worth a warning.
OPENING_ROUNDS = 16
EVENING_RINGS = (0, 1, 0, 3, 0, 6, 0)  # For each attempt.
MOST_EVENING = 0.25  # Of the largest offset there: how far evening out may move a vertex.


class Creases:
    def __init__(self, source: Source, neutral: Array, most: float = np.pi) -> None:
        """No crease may end more than `most` sharper than the model's, unless it was."""
        self._most = most
        self._source, self._skin, self._angles = source, neutral, source.creases(neutral)
        self._hinges_of = topology.corner_matrix(source.hinges, len(neutral)).T.tocsr()

    def opened(self, model: Array, shape: Array, freedom: Array) -> Array:
        """In place, by each vertex's `freedom` from 0 to 1. Returns the vertices at which the skin stays torn."""
        hinges = self._source.hinges
        some = np.flatnonzero(np.bincount(self._hinges_of[np.flatnonzero(freedom)].indices))
        some = some[topology.hinge_angles(shape, rows(hinges, some)) > self._angles[some] + OVERSHOOT]
        excess = topology.hinge_angles(shape, hinges[some]) - self._limits(model, some)
        for rings in EVENING_RINGS:
            if not len(some := some[excess > 0]):
                return some
            some, excess = self._attempt(model, shape, freedom, np.unique(hinges[some]), rings)
        return hinges[some[excess > TORN], 0]

    def _limits(self, model: Array, some: Array) -> Array:
        was, modelled = self._angles[some], topology.hinge_angles(model, self._source.hinges[some])
        return np.minimum(np.maximum(was, modelled) + NEW_CREASE, np.maximum(was + OVERSHOOT, modelled + self._most))

    def _attempt(self, model: Array, shape: Array, freedom: Array, seeds: Array, rings: int) -> tuple[Array, Array]:
        """Each place keeps it only if it has helped. Returns the hinges there, and how much too sharp each is."""
        source, zone = self._source, seeds
        for _ in range(rings):
            zone = np.union1d(zone, neighbours_in(source.paths, zone))
        free = np.union1d(zone, neighbours_in(source.paths, zone))
        watched = neighbours_in(self._hinges_of, free)
        members, hinges = np.unique(source.hinges[watched], return_inverse=True)
        hinges, limits, points = hinges.reshape(-1, 4), self._limits(model, watched), shape[members]
        before, shares = topology.hinge_angles(points, hinges) - limits, freedom[members] * np.isin(members, free)
        if rings:
            skin = source.membrane(zone)
            moves = skin.solver(CONSTRAINT_WEIGHT * (1 - freedom[zone]) ** 2)(skin.pulls @ (self._skin - shape))
            most = MOST_EVENING * length(shape[zone] - self._skin[zone]).max()
            moves *= np.minimum(freedom[zone], most / (length(moves) + 1e-12))[:, None]
            points[np.searchsorted(members, zone)] += moves
        for _ in range(OPENING_ROUNDS):
            if not (sharp := (excess := topology.hinge_angles(points, hinges) - limits) > 0).any():
                break
            points += shares[:, None] * swing(points, hinges[sharp], np.minimum(excess[sharp] + OVERSHOOT, MOST_SWING))
        after = topology.hinge_angles(points, hinges) - limits
        places = topology.components(hinges[:, :3].ravel(), hinges[:, 1:].ravel(), len(members))
        gains = np.bincount(places[hinges[:, 0]], np.maximum(before, 0) - np.maximum(after, 0), places.max() + 1)
        kept = gains[places] > 0
        shape[members[kept]] = points[kept]
        return watched, np.where(kept[hinges[:, 0]], after, before)
