"""Eyeballs stay round, twins stay equal and look the same way, and the lids lie on them as they did."""

from dataclasses import dataclass, replace

import numpy as np

from ...mesh.analysis.spheres import ball_of
from ...mesh.arrays import TINY, Array, dot, falling, length, rows, unit
from ...mesh.rotations import Similarity, best_similarity
from ...mesh.sampling import nearest, tree
from ...mesh.solving.membrane import CONSTRAINT_WEIGHT
from ...registration.prepare.source import Source
from .sight import skin_shows

# Lengths are shares of the eyeball's radius.
LYING = (0.08, 0.25)  # Skin lower than the first lies on the ball. Higher than the second, it is only kept off.
LID_ZONE = 0.9  # The height up to which skin may be moved.
LID_CLEARANCE = 0.6  # Of its height in the template, that the skin keeps.
LIFT_REACH = 0.3  # How far a lift spreads over the skin.
RIM_SMOOTHING = 0.12  # The length under which a lid's rim keeps the template's shape. A scan shows it too poorly.
LAID = 0.007  # A lid that is this near to its height is left be.
LAYING_ROUNDS = 3
CENTRE_HOLD = 0.1  # Draws the centre to where the lids as a whole have gone.
TWIN_RADII, TWIN_DISTANCE = 0.03, 15.0


class Eye:
    """`members` are its points in an assembly's `rest`, and `shell` those of them that a lid can touch."""

    def __init__(self, source: Source, rest: Array, members: Array, shell: Array) -> None:
        self.members, self._rest = members, rest[members]
        self.centre, self.radius = ball_of(rest[shell])
        self._set_profile(rest[shell])
        if (beyond := self.heights(self._rest) > 0.02 * self.radius).any():  # As a cornea of its own is.
            self._set_profile(np.vstack([rest[shell], self._rest[beyond]]))
        near = length(source.vertices - self.centre) < (1 + LID_ZONE) * self.radius
        self.lids = source.membrane(zone := np.flatnonzero(near))
        self.shown = skin_shows(source, zone) & (self.heights(source.vertices[zone]) > 0)

    def _set_profile(self, points: Array) -> None:
        self._ways, self._reaches = tree(unit(points - self.centre)), length(points - self.centre)

    def heights(self, points: Array) -> Array:
        """Over the ball at rest."""
        gaps, near = nearest(self._ways, unit(points - self.centre), k=4)
        weights = (1.001 * gaps[:, -1:] - gaps + 1e-9) / (gaps + 1e-6)
        return length(points - self.centre) - dot(weights, self._reaches[near]) / weights.sum(axis=1)

    def motion_to(self, points: Array) -> Similarity:
        """From rest to where it is among an assembly's `points`."""
        return best_similarity(self._rest, rows(points, self.members))

    def lying(self, heights: Array) -> Array:
        """From 0 to 1: how far what is this high in the template lies on the ball."""
        return falling(heights / self.radius, LYING) ** 2

    def lacks(self, heights: Array, model: Array) -> tuple[Array, Array]:
        """Beside the heights in the `model`: what these lack of the same, and of the least that keeps them off."""
        return model - heights, np.minimum(model, LID_CLEARANCE * model) - heights

    def lifts(self, lids: Array, model: Array, held: Array) -> Array:
        """The moves that lay the `lids` on the ball at rest, at the heights of the `model`."""
        holds, exact = self.lids.areas / (LIFT_REACH * self.radius) ** 2 + CONSTRAINT_WEIGHT * held, self.lying(model)
        same, least = self.lacks(self.heights(lids), model)
        if ((1 - held) * np.maximum(least, exact * np.abs(same))).max() < LAID * self.radius:
            return np.zeros_like(lids)
        lifts, pressed = np.zeros(len(lids)), np.zeros(len(lids), bool)
        for turn in range(LAYING_ROUNDS):
            fresh = (least > lifts + LAID * self.radius) & ~pressed & (exact < 0.1)
            if turn and not fresh.any():
                break
            pressed |= fresh
            lifts = self.lids.solver(holds + CONSTRAINT_WEIGHT * (exact + pressed))(
                CONSTRAINT_WEIGHT * (exact * same + pressed * least)
            )
        return ((1 - held) * lifts)[:, None] * unit(lids - self.centre)

    def settled(self, points: Array, model: Array) -> Array:
        """The moves that give loose points their heights in the `model`, as far as they lie on the ball."""
        same, least = self.lacks(self.heights(points), model := self.heights(model))
        return np.maximum(self.lying(model) * same, np.where(least > 0, least, -np.inf))[:, None] * unit(
            points - self.centre
        )

    def is_twin_of(self, other: "Eye") -> bool:
        near = length(self.centre - other.centre) < TWIN_DISTANCE * self.radius
        return bool(near and abs(self.radius - other.radius) < TWIN_RADII * self.radius)


@dataclass(frozen=True)
class Socket:
    """An eye in one shape of the template: how its ball stands, and its lids as the ball at rest sees them."""

    eye: Eye
    pose: Similarity
    lids: Array
    heights: Array
    weights: Array  # Each lid vertex's say in where the ball goes.

    @staticmethod
    def of(eye: Eye, source: Source, points: Array) -> "Socket":
        pose, zone = eye.motion_to(points), eye.lids.zone
        lids = pose.inverse()(rows(source.vertices, zone))
        heights = eye.heights(lids)
        nearness = np.exp(-((heights / (LYING[1] * eye.radius)) ** 2))
        return Socket(eye, pose, lids, heights, eye.lids.areas * (eye.shown + 0.02) * nearness + TINY)

    def centred(self, skin: Array, turn: Similarity) -> Similarity:
        """The ball's motion from rest, with this turn and scale, that leaves the lids least to do."""
        eye, motion, shares = self.eye, turn @ self.pose, self.weights / self.weights.sum()
        now = motion.inverse()(rows(skin, eye.lids.zone))
        shift = start = shares @ (now - self.lids)
        for _ in range(4):
            ways, excess = unit(now - shift - eye.centre), eye.heights(now - shift) - self.heights
            matrix = (ways.T * shares) @ ways + CENTRE_HOLD * np.eye(3)
            shift = shift + np.linalg.solve(matrix, (shares * excess) @ ways + CENTRE_HOLD * (start - shift))
        return replace(motion, shift=motion(shift))

    def smooth(self, source: Source, skin: Array, motion: Similarity, held: Array) -> None:
        """In place: the rims, and what is hidden behind them, take the template's shape again."""
        eye, zone = self.eye, self.eye.lids.zone
        lying = eye.lying(self.heights)
        trusted = eye.shown / (RIM_SMOOTHING * eye.radius) ** 2 / (lying + 0.01)
        bumps = eye.lids.pulls @ (skin - (motion @ self.pose.inverse())(source.vertices))
        solve = eye.lids.solver(holds := eye.lids.areas * trusted + CONSTRAINT_WEIGHT * held[zone])
        moves = solve(-lying[:, None] * bumps)
        for _ in range(2):  # What is broad in that is given back, or a shut eye would open.
            moves -= solve(holds[:, None] * moves)
        skin[zone] += (1 - held[zone, None]) * moves

    def lay(self, skin: Array, motion: Similarity, held: Array) -> None:
        """In place."""
        zone = self.eye.lids.zone
        lids = motion.inverse()(rows(skin, zone))
        for _ in range(2):
            lids += self.eye.lifts(lids, self.heights, held[zone])
        skin[zone] = motion(lids)


def eye_motions(sockets: list[Socket], source: Source, skin: Array) -> list[Similarity]:
    """Twins take their turn and their scale from the skin round them both."""
    motions = []
    for socket in sockets:
        twins = [other_socket.eye for other_socket in sockets if other_socket.eye.is_twin_of(socket.eye)]
        around = np.concatenate([eye.lids.zone for eye in twins])
        weights = np.concatenate([eye.lids.areas * (eye.shown + 0.02) for eye in twins]) + TINY
        motions.append(socket.centred(skin, best_similarity(source.vertices[around], skin[around], weights)))
    return motions
