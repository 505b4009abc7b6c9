"""The built-in human, which finds the person in a scan."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..fitting.uncovering import Bared
from ..inputs import Surface, check_size, expect
from ..mesh.arrays import Array
from ..mesh.sampling import Samples, nearest, tree
from ..one_thread import one_thread
from ..registration.prepare.guides.appearance import Appearance
from ..registration.prepare.guides.features import FeatureFinder
from ..registration.prepare.target import AlignedTarget, prepare_target, without_noise
from ..work import Work, complete
from .figure import Figure
from .finding import Scan, Sighting, Template
from .following import Body, body_of
from .gaps import Gaps
from .laying import Laying
from .model import RIGS, HumanModel
from .person import Mannequin, Person
from .priors import Priors

NEAR = 0.06  # Metres. Most of what a person wears is no further from the skin.
ON_SKIN = 0.005  # Metres.
MOSTLY = 0.85  # Of the scan.
ENOUGH = 0.6  # The same. If less of it is head and shoulders, it shows a body.
# Root mean squares of the coefficients. People need up to 1, and bones and animals 1.2 or more.
USUAL, ODD, NO_PERSON = 1.05, 1.15, 1.4
FACE_MET = 0.5  # Of its forms. An egg, a bone or an animal meets a third at most.
FACE_IN_DOUBT, FACE_MISSED = 0.3, 0.16  # The same, for a person whose face the finder did not see.
HEAD_TURNS = (0.6, -0.6)  # Radians.
NOBODY = "No person was found in the scan: no body, and no head. Check that it is the right one."
NO_FACE = "No face could be made out in the scan, so the head may be wrong. Check it."
ONLY_A_HEAD = "Only the head could be made out, though the scan shows more."
UNLIKE = "The scan is unlike most people, so the body that was found in it may be wrong. Check it."


@dataclass(frozen=True)
class _Guess:
    figure: Figure
    sighting: Sighting
    was_seen: bool  # By the finder.

    @cached_property
    def _samples(self) -> Samples:
        return self._target.thinned(2000)

    @cached_property
    def _target(self) -> AlignedTarget:
        return AlignedTarget(self.sighting.subject, self.figure.world_from_model, 0)

    @cached_property
    def _to_skin(self) -> tuple[Array, Array]:
        return nearest(tree(self.figure.skin), self._samples.points)

    @cached_property
    def explained(self) -> float:
        """The share of the scan that is near the skin."""
        return float(np.average(self._to_skin[0] < NEAR, weights=self._samples.areas))

    @cached_property
    def is_enough(self) -> bool:
        """Whether the part of the figure that was looked for is most of what the scan shows."""
        return bool(np.average(self.sighting.region[self._to_skin[1]], weights=self._samples.areas) > ENOUGH)

    @property
    def oddness(self) -> float:
        return float(np.sqrt(np.mean(self.figure.coefficients**2)))

    @cached_property
    def is_person(self) -> bool:
        if self.was_seen or self.face_met > FACE_MET:
            return self.oddness < NO_PERSON
        return bool(self.sighting.region.all() and self.explained > MOSTLY and self.oddness < USUAL)

    @cached_property
    def face_met(self) -> float:
        """The share of the face's forms that the scan has too."""
        model, gaps = self.figure.model, Gaps.of(self.figure, self._target, self.sighting.region)
        is_met = gaps.known * (gaps.facing > 0.93) * (np.abs(gaps.depths) < 0.008 * model.fineness)
        return float(np.average(is_met, weights=model.face * model.outer * model.areas * model.detail))


class Human:
    def __init__(self, model: HumanModel) -> None:
        self.model, self._priors, whole = model, Priors(model), np.ones(model.skin.stop, bool)
        self._templates = {"body": Template(model, whole, whole), "face": Template(model, model.head, model.bust)}

    def _body_in(self, surface: Surface, finder: FeatureFinder | None, like: Figure | None = None) -> Work[Body]:
        """A whole body or a head, whichever explains the scan. Raises InputError if neither does."""
        expect(surface, Surface, "scan")
        check_size("target", len(surface.vertices))
        target = yield from without_noise((yield from prepare_target(surface)))
        features = (yield from finder._find(Appearance.of(surface, target.clean))) if finder else {}
        if not (guesses := (yield from self._guesses(Scan(surface, target, features), finder, like))):
            raise InputError(NOBODY)
        best = max(guesses, key=lambda guess: (guess.is_enough, guess.explained))
        best = best if "face" in features else (yield from self._facing_rightly(best, like))
        is_unlike = best.oddness > ODD or best.explained < (0.5 if best.was_seen else MOSTLY)
        warnings: tuple[str, ...] = (UNLIKE,) if is_unlike else ()
        warnings += (NO_FACE,) if "face" not in features and best.face_met < FACE_MISSED else ()
        warnings += () if best.is_enough else (ONLY_A_HEAD,)
        return (yield from body_of(best.figure, best.sighting, surface, warnings))

    def _guesses(self, scan: Scan, finder: FeatureFinder | None, like: Figure | None) -> Work[list[_Guess]]:
        """Those that are people. The likelier of a body and a head is tried first, and may be enough."""
        features, guesses = scan.features, []
        spreads = np.linalg.eigvalsh(np.cov(scan.target.samples.thinned(500, evenly=True).points.T))
        is_head = "body" not in features and ("face" in features or spreads[2] < 3 * spreads[1])
        for name in ("face", "body") if is_head else ("body", "face"):
            try:
                sighting = yield from self._templates[name].sighted(scan, finder)
            except InputError:  # No part of it lies on the scan.
                continue
            guess = _Guess((yield from Laying(self._priors, sighting, like).run()), sighting, name in features)
            if guess.is_person:
                guesses.append(guess)
                if name == "body" or (guess.is_enough and guess.explained > MOSTLY):
                    break
        return guesses

    def _facing_rightly(self, guess: _Guess, like: Figure | None) -> Work[_Guess]:
        """A head is nearly round, so where no face was seen it may have settled short of its turn."""
        best, laying = guess, Laying(self._priors, guess.sighting, like)
        for angle in HEAD_TURNS if guess.face_met < FACE_IN_DOUBT else ():
            other = replace(guess, figure=(yield from laying.with_head_turned(guess.figure, angle)))
            best = other if other.is_person and other.face_met > 1.3 * best.face_met else best
        return best

    def person(self, scan: Surface, finder: FeatureFinder | None = None, rig: str = "game") -> Person:
        """The person in the `scan`, with a `rig` that has the names of a "game" engine or of "mixamo"."""
        with one_thread():
            return complete(self._person(scan, finder, rig))

    def _person(self, scan: Surface, finder: FeatureFinder | None, rig: str) -> Work[Person]:
        if rig not in RIGS:
            raise InputError(f"There is no rig {rig!r}. Choose from: {', '.join(RIGS)}.")
        return (yield from self._mannequin.person((yield from self._body_in(scan, finder)), rig))

    @cached_property
    def _mannequin(self) -> Mannequin:
        return Mannequin(self.model)

    def _bared(self, scan: Surface, finder: FeatureFinder | None, build: object = None) -> Work[Bared]:
        body = yield from self._body_in(scan, finder, build if isinstance(build, Figure) else None)
        surface, measured = yield from body.bared()
        features = dict(body.sighting.features)
        if face := features.get("face"):  # It may have been found on glasses, or on a beard.
            skin, reach = tree(surface.vertices), ON_SKIN * body.figure.world_from_model.scale
            lines = {name: line for name, line in face.lines.items() if skin.query(line.points)[0].max() < reach}
            features["face"] = replace(face, weights=face.weights * (skin.query(face.points)[0] < reach), lines=lines)
        return Bared(surface, measured, body.warnings, body.sighting.notes, features, finder, body.figure)
