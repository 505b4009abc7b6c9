"""Finds the joints of a hand."""

import numpy as np

from ..core.mesh.arrays import Array, unit
from ..core.registration.prepare.guides.features import Feature
from ..core.work import Work
from .cameras import Camera
from .networks import HAND_PIXELS, PALMS, read_hand
from .rendering import Dots, Sitter, render
from .voting import triangulate

JOINTS = 21
NAMED = {4: "thumb", 8: "index finger", 12: "middle finger", 16: "ring finger", 20: "little finger"}  # Their tips.
VIEWS = 7  # Round the hand. Only some show it so that the model knows it.
PITCH = 20.0
TOLERANCE = 0.035  # Of the picture's side: about 1 cm.
LEAST_SUPPORT = 0.38  # Of the views, on average. Paws and antlers get up to a quarter.
TRIES = 2  # Of the detector's guesses.


def search(sitter: Sitter, dots: Dots, cameras: list[Camera]) -> Work[dict[str, Feature]]:
    """A hand alone, by its name."""
    guesses = []
    for camera in cameras:
        yield
        seen = PALMS((picture := render(dots, camera, PALMS.pixels)).pixels)
        up = unit(seen.keypoints[2] - seen.keypoints[0])
        guesses.append((seen.score, picture.framing(seen.centre + 0.5 * seen.size * up, up, 2.6 * seen.size)))
    for score, camera in sorted(guesses, key=lambda entry: -entry[0])[:TRIES]:
        if score > 0.5 and (found := (yield from read(sitter, camera))):
            return found
    return {}


def read(sitter: Sitter, camera: Camera, forearm: Array | None = None, side: str = "") -> Work[dict[str, Feature]]:
    """The hand that stands upright before this camera, if it is one. Unless its `side` is known, the model says."""
    yield
    dots = sitter.dots(camera.centre, 0.5 * camera.width, 1.4 * camera.width / HAND_PIXELS, forearm)
    views, readings = camera.ring(VIEWS, PITCH), []
    for number, view in enumerate(views):
        yield
        readings.append(read_hand(render(dots, view, HAND_PIXELS, coloured=bool(number % 2)).pixels))
    seen, trust = (
        np.array([reading.points for reading in readings]),
        np.array([[reading.presence] for reading in readings]),
    )
    vote = triangulate(views, seen, trust, TOLERANCE * camera.width)
    if vote.support.mean() < LEAST_SUPPORT:
        return {}
    side = side or ("left" if sum(reading.presence * (reading.leftness - 0.5) for reading in readings) > 0 else "right")
    names = {joint: f"{side} {NAMED[joint]}" if joint in NAMED else "" for joint in range(JOINTS)}
    return {f"{side} hand": vote.feature(names)}
