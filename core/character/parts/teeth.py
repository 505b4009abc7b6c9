"""Hidden parts keep their shape: each row of teeth moves as one, and stays behind the lips. Gums go with their rows."""

from dataclasses import dataclass, replace

import numpy as np

from ...mesh.arrays import Array, dot, falling, length, rows, unit
from ...mesh.rotations import Similarity, best_similarity
from ...mesh.sampling import nearest, tree
from ...mesh.skinning import skinned
from ...mesh.solving.membrane import CONSTRAINT_WEIGHT
from ...registration.prepare.source import Source
from ..carrying.carriers import Far
from .sight import skin_shows

ROW_PROBES = 600  # Points of a row that stand for all of them.
# These are shares of a row's extent.
BITE = (0.03, 0.06)  # Rows stay together if their bones would part them by less, and are free beyond more.
BEYOND_THE_LIP = (0.25, 0.4)  # From the bite: there the skin begins to go with the bone.
BONE_REACH = (0.1, 0.35)  # From the nearest such skin: there it ceases to count.
COVER_REACH = 0.4  # Skin that is nearer than this covers it.
CHEEK_SPREAD = 0.1  # How far a push on the inside of the lips spreads.
CHEEK_PUSH = 1.0  # Against an edge of about one. It is soft, since each vertex is pushed another way.
LEAST_COVER = 0.7  # Of its least depth under the skin in the template, that a row keeps.


@dataclass(frozen=True)
class Gums:
    members: Array
    jaws: list[int]  # The rows that are set in them.
    shares: Array  # (members, rows).

    def maps(self, motions: list[Similarity]) -> Array:
        """(members, 12)."""
        return self.shares @ np.array([motions[number].matrix[:3].ravel() for number in self.jaws])


class Jaws:
    """Rows that are near each other in the template, or a row alone. The largest come first."""

    def __init__(self, source: Source, rest: Array, members: list[Array]) -> None:
        self.members = members
        self._probes = [member[:: len(member) // ROW_PROBES + 1] for member in members]
        self._every = np.concatenate(self._probes)
        self._extent = float(length(np.ptp(rest[self._every], axis=0)))
        everything = np.concatenate(members)
        gaps, near = nearest(tree(rest[everything]), source.vertices, distance_upper_bound=COVER_REACH * self._extent)
        self._skin = source.membrane(np.flatnonzero(np.isfinite(gaps)))
        self._shown = skin_shows(source, self._skin.zone)
        self._under = everything[near[self._skin.zone]]  # For each of those vertices, the point nearest to it.
        self._rows = np.repeat(np.arange(len(members)), list(map(len, members)))[near[self._skin.zone]]
        self._find_sides(source, rest)

    def _find_sides(self, source: Source, rest: Array) -> None:
        """The skin over the bone that holds each row: beyond its lip, as seen from the bite of the two largest."""
        centres = np.array([rest[probe].mean(axis=0) for probe in self._probes])
        middle, up = centres[:2].mean(axis=0), unit(centres[0] - centres[min(1, len(centres) - 1)])
        arms = (source.vertices - middle) / self._extent
        self._sides = []
        for side in (1, -1):
            weights = source.areas * source.seen * (1 - falling(side * (arms @ up), BEYOND_THE_LIP))
            least = length(arms[weights > 0]).min(initial=1)
            self._sides.append(weights * falling(length(arms) - least, BONE_REACH))
        self._side_of = ((centres - middle) @ up < 0).astype(int)

    def motions(self, source: Source, rest: Array, skin: Array, shut: float, still: bool) -> list[Similarity]:
        """From the shape `rest`, which is the `source`'s. As far as the lips are `shut`, the bite is kept."""
        points = rest[self._every]
        places = skinned(Far(source, points, np.ones(len(points))).maps(skin), points)
        whole = best_similarity(points, places, scale=1 if still else None)
        motions = [whole, whole]
        if all(weights.any() for weights in self._sides) and (still or shut < 1):
            bones = [best_similarity(source.vertices, skin, weights, whole.scale)(points) for weights in self._sides]
            if still:  # The side that has moved less is the skull's.
                back = best_similarity(min(bones, key=lambda array: length(array - points).mean()), points, scale=1)
                whole, bones, shut = Similarity(), [back(bone) for bone in bones], 0
            opening = (1 - shut) * (1 - falling(length(bones[0] - bones[1]).mean() / whole.scale / self._extent, BITE))
            motions = [
                best_similarity(points, whole(points) + opening * (bone - whole(points)), scale=whole.scale)
                for bone in bones
            ]
        elif still and length(whole(points) - points).mean() < BITE[1] * self._extent:
            motions = [Similarity(), Similarity()]
        motions = [motions[side] for side in self._side_of]
        ways, lacks, outer = self._lacks(source, rest, skin, motions, LEAST_COVER)
        shift = _retreat(ways[outer], lacks[outer]) * (not still)
        return [replace(motion, shift=motion.shift + shift) for motion in motions]

    def clear(self, source: Source, rest: Array, skin: Array, motions: list[Similarity], held: Array) -> None:
        """In place: the hidden skin that faces the rows is lifted off them."""
        ways, lacks, outer = self._lacks(source, rest, skin, motions, 1 - LEAST_COVER)
        zone = self._skin.zone
        facing = ~self._shown & (dot(rows(source.normals, zone), ways) < -0.5)
        if (pressed := facing & (lacks > 0)).any():
            holds = self._skin.areas / (CHEEK_SPREAD * self._extent) ** 2 + CONSTRAINT_WEIGHT * np.maximum(
                held[zone], outer
            )
            pushes = CHEEK_PUSH * (pressed * lacks)[:, None] * ways
            skin[zone] += (1 - held[zone, None]) * self._skin.solver(holds + CHEEK_PUSH * pressed)(pushes)

    def _lacks(
        self, source: Source, rest: Array, skin: Array, motions: list[Similarity], share: float
    ) -> tuple[Array, Array, Array]:
        """Per vertex of the zone: the way to it from the rows, how much too near it is, and whether it covers them."""
        zone, under = self._skin.zone, rows(rest, self._under)
        arms = rows(source.vertices, zone) - under
        maps = np.array([motion.matrix[:3].ravel() for motion in motions])[self._rows]
        now = skinned(maps, under)
        wanted = skinned(maps, under + arms) - now
        outer, depths = self._shown & (dot(rows(source.normals, zone), unit(arms)) > 0.8), length(wanted)
        lacks = share * np.minimum(depths, depths[outer].min(initial=np.inf)) - dot(
            rows(skin, zone) - now, unit(wanted)
        )
        return unit(wanted), lacks, outer


def _retreat(ways: Array, lacks: Array) -> Array:
    """The shift of the rows that makes up for the `lacks`, or shares them out where both sides press."""
    shift = np.zeros(3)
    for _ in range(20):
        if not (left := np.maximum(lacks + ways @ shift, 0)).any():
            break
        shift -= 0.7 * (left**2 @ ways) / left.sum()
    return shift
