"""Finds a face, and the lines of its lids and lips. Points are numbered as MediaPipe's face mesh has them."""

from dataclasses import replace

import numpy as np

from ..core.mesh.arrays import Array, cross, length
from ..core.registration.prepare.guides.features import Feature, Line
from ..core.work import Work
from .cameras import Camera
from .creases import EYE, MOUTH, lines_of
from .networks import FACE_PIXELS, FACES, read_face
from .rendering import Dots, Sitter, render
from .voting import Vote, gather

OPENINGS = {  # Each line from the viewer's left to the right.
    "right {} lid": (EYE, [33, 246, 161, 160, 159, 158, 157, 173, 133], [33, 7, 163, 144, 145, 153, 154, 155, 133]),
    "left {} lid": (EYE, [362, 398, 384, 385, 386, 387, 388, 466, 263], [362, 382, 381, 380, 374, 373, 390, 249, 263]),
    "{} lip": (
        MOUTH,
        [78, 191, 80, 81, 82, 13, 312, 311, 310, 415, 308],
        [78, 95, 88, 178, 87, 14, 317, 402, 318, 324, 308],
    ),
}
POINTS = {4: "nose tip", 151: "forehead", 199: "chin", 50: "right cheek", 280: "left cheek"} | dict.fromkeys(
    [33, 133, 362, 263, 61, 291, 0, 17, 168, 129, 358, 105, 334, 210, 430], ""
)
TOP, BOTTOM, RIGHT, LEFT = [151, 108, 337], [199, 208, 428], [50, 101, 118], [280, 330, 347]
# Yaw, pitch, roll and zoom. A model that only guesses follows the picture's frame, and so disagrees with itself.
VIEWS = ((0, 0, 0, 1), (-18, -8, 9, 1.07), (18, -8, -9, 0.95), (-12, 12, -7, 0.93), (12, 12, 7, 1.05), (0, -14, 4, 1))
TOLERANCE = 0.015  # Of the picture's side: about 4 mm.
LEAST_SUPPORT = 0.35  # Of the views, on average. What is no face gets under 0.2.
PLAIN_SUPPORT = 0.5  # With less, the face is too blurred to have lines.
TRIES = 2  # Of the detector's guesses.


def search(sitter: Sitter, dots: Dots, cameras: list[Camera], coloured: bool) -> Work[Feature | None]:
    """The detector sees only faces that are about upright, and sees some in most things."""
    guesses = []
    for camera in cameras:
        yield
        picture = render(dots, camera, FACES.pixels, coloured)
        for quarter in range(4):
            seen = FACES(np.rot90(picture.pixels, quarter))
            turn = np.linalg.matrix_power(np.array([(0, 1), (-1, 0)]), quarter)
            middle, (across, down) = (seen.centre - 0.5) @ turn + 0.5, (seen.keypoints[1] - seen.keypoints[0]) @ turn
            guesses.append((seen.score, picture, middle, np.array([down, -across]), 1.6 * seen.size))
    for score, picture, middle, up, side in sorted(guesses, key=lambda entry: -entry[0])[:TRIES]:
        if score > 0.5 and (found := (yield from read(sitter, picture.framing(middle, up, side), coloured))):
            return found
    return None


def read(sitter: Sitter, camera: Camera, coloured: bool, head: Array | None = None) -> Work[Feature | None]:
    """The face that this camera is roughly turned to, if it is one. With a point of the `head`, hands are left out."""
    yield
    dots = sitter.dots(camera.centre, 0.8 * camera.width, 2 * camera.width / FACE_PIXELS, head)
    for _ in range(3):
        yield
        presence, points = _seen(dots, camera, coloured)
        if presence < 0.5 or not (camera := _before(points)).width:
            return None
    dots = sitter.dots(camera.centre, 0.65 * camera.width, camera.width / FACE_PIXELS, head)
    vote = yield from _voted(dots, camera, coloured)
    if vote.support.mean() < LEAST_SUPPORT:
        return None
    lines = yield from _lines(sitter, vote)
    if coloured and len(lines) < 2 * len(OPENINGS):  # Paint can lead the model away from a crease.
        lines = (yield from _lines(sitter, (yield from _voted(dots, camera, False)))) | lines
    # A good fit knows a face's points better than the model does.
    return replace(vote.feature(POINTS), slack=np.inf, lines=lines)


def _voted(dots: Dots, camera: Camera, coloured: bool) -> Work[Vote]:
    sightings = []
    for *turn, zoom in VIEWS:
        yield
        sightings.append(_seen(dots, replace(camera.turned(*turn), width=zoom * camera.width), coloured))
    trust, places = map(np.array, zip(*sightings, strict=True))
    return gather(places, trust[:, None], TOLERANCE * camera.width)


def _lines(sitter: Sitter, vote: Vote) -> Work[dict[str, Line]]:
    if vote.support.mean() <= PLAIN_SUPPORT:
        return {}
    front, lines = -_before(vote.points).axes[2], dict[str, Line]()
    for name, (kind, upper, lower) in OPENINGS.items():
        yield
        found = lines_of(sitter, front, vote.points[upper], vote.points[lower], kind)
        lines |= {name.format(which): line for which, line in found.items()}
    return lines


def _seen(dots: Dots, camera: Camera, coloured: bool) -> tuple[float, Array]:
    """How sure the model is of a face, and its points on the surface."""
    picture = render(dots, camera, FACE_PIXELS, coloured)
    reading = read_face(picture.pixels)
    return reading.presence, picture.onto_surface(reading.points)


def _before(points: Array) -> Camera:
    """By points on the surface, since the model's own depths overstate how far the head is turned."""
    top, bottom, right, left = (np.median(points[some], axis=0) for some in (TOP, BOTTOM, RIGHT, LEFT))
    width = 1.13 * float(length(top - bottom) + length(left - right))
    return Camera.facing(cross(left - right, top - bottom), top - bottom, (top + bottom + left + right) / 4, width)
