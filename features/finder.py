"""Looks for a body, and then for its face and hands; or else for a face or a hand alone."""

from collections.abc import Collection
from itertools import product

import numpy as np

from ..core.errors import InputError
from ..core.mesh.arrays import length, unit
from ..core.registration.prepare.guides.appearance import Appearance
from ..core.registration.prepare.guides.features import Feature, Features
from ..core.work import Work
from . import body, face, hand, runtime, store
from .cameras import Camera
from .rendering import Sitter

HANDS = tuple(f"{side} hand" for side in body.SIDES)
# Along the surface's principal axes, the shortest first; and then between them.
DIRECTIONS = np.vstack([np.eye(3), -np.eye(3), unit(np.array(list(product((1.0, -1.0), repeat=3))))])
OVERVIEW = 140  # Pixels across the whole, that its first dots are made for.


class Finder:
    """For the `finder` of a fit. Raises InputError if LiteRT or a model is missing or damaged."""

    def __init__(self) -> None:
        if reason := runtime.missing() or store.missing():
            raise InputError(reason)
        runtime.check()

    def _find(self, appearance: Appearance, wanted: Collection[str] = ()) -> Work[Features]:
        yield
        sitter = Sitter(appearance)
        found = (yield from _Search(sitter, wanted or ("body", "face", *HANDS)).run()) if len(sitter.centres) else {}
        return {name: feature.moved(appearance.world_from_own) for name, feature in found.items()}


class _Search:
    def __init__(self, sitter: Sitter, wanted: Collection[str]) -> None:
        self._sitter, self._wanted = sitter, wanted
        centre = np.average(sitter.centres, 0, sitter.areas + 1e-30)
        width = 2.1 * float(length(sitter.centres - centre).max()) + 1e-9
        self._dots = sitter.dots(centre, width / 2, width / OVERVIEW)
        self._cameras = [
            Camera.facing(direction, np.eye(3)[1 + (abs(direction[2]) < 0.9)], centre, width)
            for direction in DIRECTIONS
        ]

    def run(self) -> Work[dict[str, Feature]]:
        """A face or a hand that is wanted may be a small part of a body."""
        face_first = "body" not in self._wanted and "face" in self._wanted
        for attempt in (self._face, self._body, self._hand) if face_first else (self._body, self._face, self._hand):
            if found := (yield from attempt()):
                return found
        return {}

    def _body(self) -> Work[dict[str, Feature]]:
        sitter = self._sitter
        if not (joints := (yield from body.search(sitter, self._dots, self._cameras[:4]))):
            return {}
        found, (camera, head) = {"body": joints.feature(body.POINTS)}, body.before_the_face(joints.points)
        for coloured in self._colourings() if "face" in self._wanted else ():
            if seen := (yield from face.read(sitter, camera, coloured, head)):
                found["face"] = seen
                break
        for number, side in enumerate(body.SIDES):
            if HANDS[number] in self._wanted:
                found |= yield from hand.read(sitter, *body.before_a_hand(joints.points, number), side)
        return found

    def _face(self) -> Work[dict[str, Feature]]:
        rounds = product(self._colourings(), (self._cameras[:6], self._cameras[6:]))
        for coloured, cameras in rounds if "face" in self._wanted else ():
            if seen := (yield from face.search(self._sitter, self._dots, cameras, coloured)):
                return {"face": seen}
        return {}

    def _hand(self) -> Work[dict[str, Feature]]:
        is_wanted = any(name in self._wanted for name in HANDS)
        return (yield from hand.search(self._sitter, self._dots, self._cameras[:6])) if is_wanted else {}

    def _colourings(self) -> tuple[bool, ...]:
        """A colour may be a checker, and no help."""
        return (True, False) if self._sitter.has_colour else (False,)
