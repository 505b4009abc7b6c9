"""What an artist's drags and strokes do to a live fit. It needs no Blender, and changes nothing in a scene."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core import Landmarks, Regions, Settings, Surface
from ...core.inputs import landmark_corners, region_weights
from ...core.mesh.arrays import Array, fade, length, rows
from ...core.mesh.index.rays import first_hit

if TYPE_CHECKING:
    from ...core import Live

MOST_UNDOS = 64
SAME_SPOT = 0.004  # Of the source's extent. A mirror image this near to a landmark is that landmark.


@dataclass(frozen=True, eq=False)
class Mark:
    """A landmark. Its `number` is its place among the stored pairs, from 1; a new one's lies beyond them."""

    number: int
    corners: Array
    weights: Array
    goal: Array

    def at(self, positions: Array) -> Array:
        return self.weights @ positions[self.corners]


class Steering:
    def __init__(
        self,
        live: "Live",
        rest: Surface,
        target: Surface,
        landmarks: Landmarks | None,
        regions: Regions,
        settings: Settings,
        stored: int,
    ) -> None:
        """`stored` is the number of pairs that there are already."""
        self.live, self.rest, self.regions, self.settings, self.positions = live, rest, regions, settings, live.step()
        self.target, self.ignore = target, target.ignore
        self.skin_only = False  # Eyeballs and lashes are out of the way.
        self.marks: dict[int, Mark] = {}
        if landmarks is not None:
            table = zip(landmarks.numbers.tolist(), *landmark_corners(landmarks), landmarks.positions, strict=True)
            self.marks = {row[0]: Mark(*row) for row in table}
        self._count, self._sent = stored, self.marks
        self._held: list[Mark] = []  # As they were when grabbed: the one under the mouse, then its mirror image.
        self._moments: list[dict[str, Any]] = []

    @property
    def settled(self) -> bool:
        return self.live.settled and self._sent is self.marks

    def step(self) -> None:
        """However often the mouse has moved since the last step, the live fit hears of it once."""
        if (marks := self.marks) is not self._sent:
            self.marks = self._sent  # Which is where they stay if the new ones are refused.
            table = [(mark.corners, mark.goal, mark.weights) for mark in marks.values()]
            corners, goals, weights = (np.reshape([row[k] for row in table], (-1, 3)) for k in range(3))
            self.live.update(landmarks=Landmarks(corners, goals, weights, numbers=list(marks)))
            self.marks = self._sent = marks
        self.positions = self.live.step()

    def remember(self) -> None:
        """Before a drag or a stroke, so that it can be taken back."""
        names = ("marks", "_sent", "regions", "settings", "positions", "ignore")
        moment = {name: getattr(self, name) for name in names} | {"live": copy(self.live)}
        self._moments = [*self._moments[1 - MOST_UNDOS :], moment]

    def undo(self) -> bool:
        if self._moments:
            vars(self).update(self._moments.pop(), _held=[])
            return True
        return False

    def set(self, **values: float) -> None:
        if (settings := replace(self.settings, **values)) != self.settings:  # type: ignore[arg-type]
            self.live.update(settings=settings)
            self.settings = settings

    def under(self, origin: Array, direction: Array) -> Mark | None:
        """The point of the source that a ray meets."""
        hit = first_hit(self.positions, self.skin_faces if self.skin_only else self.rest.faces, origin, direction)
        return None if hit is None else Mark(self._count + 1, *hit, hit[1] @ self.positions[hit[0]])

    def grab(self, mark: Mark, mirror: bool) -> None:
        """Take hold of a landmark, or of a new point."""
        self.remember()
        self._held = [mark]
        if mirror and self.mirror and (corners := self.mirror.partners[mark.corners]).min() >= 0:
            image = Mark(self._count + 2, corners, mark.weights, mark.weights @ self.positions[corners])
            place, near = image.at(self.rest.vertices), SAME_SPOT * np.ptp(self.rest.vertices, axis=0).max()
            there = (
                other_mark
                for other_mark in (mark, *self.marks.values())
                if length(other_mark.at(self.rest.vertices) - place) < near
            )
            self._held += [other_mark for other_mark in [next(there, image)] if other_mark is not mark]
            self._plane = self.mirror.of(self.positions)
        self._count += 2

    def drag_to(self, goal: Array) -> None:
        moved = [replace(mark, goal=goal) for mark in self._held[:1]]
        for image in self._held[1:]:
            shift = self._plane.reflect(goal) - self._plane.reflect(self._held[0].goal)
            moved.append(replace(image, goal=self.live.closest_on_target((image.goal + shift)[None])[0]))
        self.marks = self.marks | {mark.number: mark for mark in moved}

    def delete(self, mark: Mark) -> None:
        self.remember()
        self.marks = {number: other_mark for number, other_mark in self.marks.items() if other_mark is not mark}

    def brush(self, tool: str, centre: Array, radius: float, strength: float, mirror: bool) -> None:
        """One dab of "relax", or of a region. A negative strength inverts it."""
        shares = _dab(self.positions, centre, radius)
        if mirror and self.mirror:
            shares = np.maximum(shares, rows(shares, self.mirror.partners) * (self.mirror.partners >= 0))
        shares = strength * shares
        if tool == "relax":
            self.live.relax(np.abs(shares), back=strength < 0)
        else:
            regions = replace(self.regions, **{tool: np.clip(self.painted(tool) + shares, 0, 1)})
            self.live.update(regions=regions)
            self.regions = regions

    def brush_out(self, centre: Array, radius: float, strength: float) -> None:
        """One dab of Ignore, on the target."""
        before = np.zeros(len(self.target.vertices)) if self.ignore is None else self.ignore
        with np.errstate(invalid="ignore", over="ignore"):  # A scan may hold points that are no numbers.
            ignore = np.clip(before + strength * np.nan_to_num(_dab(self.target.vertices, centre, radius)), 0, 1)
        if len(changed := np.flatnonzero(ignore != before)):
            self.live.ignore(self.target.vertices[changed], ignore[changed], before[changed])
            self.ignore = ignore

    @cached_property
    def on_skin(self) -> Array:
        return self.live.on_skin

    @cached_property
    def skin_faces(self) -> Array:
        return self.rest.faces[self.on_skin[self.rest.faces[:, 0]]]

    def painted(self, region: str) -> Array:
        return region_weights(self.regions, region, len(self.positions))

    @cached_property
    def mirror(self) -> Any:
        from ...core.mesh.analysis.mirror import find_mirror

        return find_mirror(self.rest.vertices)


def _dab(points: Array, centre: Array, radius: float) -> Array:
    return fade(np.maximum(1.5 * length(points - centre) / radius - 0.5, 0))
