"""Finds the joints of a person. They are numbered as MediaPipe's pose has them: each left one, and then the right."""

import numpy as np

from ..core.mesh.arrays import Array, cross, length
from ..core.work import Work
from .cameras import Camera
from .networks import BODIES, BODY_PIXELS, read_body
from .rendering import Dots, Sitter, render
from .voting import Vote, agreement, triangulate

SIDES = ("left", "right")
NOSE, EAR, MOUTH, SHOULDER, ELBOW, WRIST, LITTLE_FINGER, INDEX_FINGER = 0, 7, 9, 11, 13, 15, 17, 19
HIP, KNEE, ANKLE, HEEL, TOE, JOINTS = 23, 25, 27, 29, 31, 33
NAMED = {EAR: "ear", SHOULDER: "shoulder", ELBOW: "elbow", WRIST: "wrist", HIP: "hip", KNEE: "knee", HEEL: "heel"}
POINTS = dict.fromkeys([NOSE, *range(SHOULDER, JOINTS)], "") | {
    joint + number: f"{side} {name}"
    for joint, name in (NAMED | {TOE: "toe"}).items()
    for number, side in enumerate(SIDES)
}
OTHER_SIDE = np.array([0, 4, 5, 6, 1, 2, 3, *(joint + (1 if joint % 2 else -1) for joint in range(EAR, JOINTS))])
GROUPS = (np.arange(SHOULDER), np.arange(SHOULDER, HIP), np.arange(HIP, JOINTS))  # Each may be seen side-changed.
VIEWS = 9  # Round the body. An odd number, so that no two are opposite and show the same outline.
PITCH = 14.0  # Degrees: they look up and down by turns.
# With a longer mean normal it has no back, and the views stay within so many degrees of its front.
ONE_SIDED, FAN = 0.45, 45.0
TOLERANCE = 0.016  # Of the picture's side: about 4 cm.
LIKELY, SURE = 0.85, 0.96  # The detector's score. It gives most shapes 0.6 to 0.8.
LEAST_SUPPORT = 0.55  # Of the views, on average over the limbs' joints.
CLOSE_UP = 0.62  # Of the trunk's length: the side of a picture of the face or a hand.


def search(sitter: Sitter, dots: Dots, cameras: list[Camera]) -> Work[Vote | None]:
    """The detector sees a person whichever way is up."""
    guesses = []
    for camera in cameras:
        yield
        seen = BODIES((picture := render(dots, camera, BODIES.pixels)).pixels)
        hips, top = seen.keypoints[:2]
        guesses.append((seen.score, picture.framing(hips, top - hips, 2.5 * float(length(top - hips)))))
        if seen.score > SURE:
            break
    score, camera = max(guesses, key=lambda entry: entry[0])
    vote = (yield from _read(sitter, camera)) if score > LIKELY else None
    return vote if vote and vote.support[SHOULDER:].mean() > LEAST_SUPPORT else None


def _read(sitter: Sitter, camera: Camera) -> Work[Vote | None]:
    yield
    dots = sitter.dots(camera.centre, 0.6 * camera.width, camera.width / BODY_PIXELS)
    reading = read_body(render(dots, camera, BODY_PIXELS).pixels)
    if reading.presence < 0.5:
        return None
    hips, top = reading.points[JOINTS:]
    camera = camera.framing(hips, top - hips, 2.4 * float(length(top - hips)))
    views, seen, trust = camera.ring(VIEWS, PITCH, -1), [], []
    if length(facing := dots.normals.mean(axis=1)) > ONE_SIDED:
        camera = Camera.facing(facing, -camera.axes[1], camera.centre, camera.width)
        yaws = np.linspace(-FAN, FAN, VIEWS)
        views = [camera.turned(yaw, PITCH * (number % 3 - 1)) for number, yaw in enumerate(yaws)]
    for number, view in enumerate(views):
        yield
        reading = read_body(render(dots, view, BODY_PIXELS, coloured=bool(number % 2)).pixels)
        seen.append(reading.points[:JOINTS])
        trust.append(reading.presence * (0.3 + 0.7 * np.asarray(reading.visibility)[:JOINTS]))
    return _true_sided(_one_sided(views, np.array(seen), np.array(trust), TOLERANCE * camera.width))


def _one_sided(views: list[Camera], seen: Array, trust: Array, tolerance: float) -> Vote:
    """From behind, the model often takes left for right. Each view is read the way that agrees with the others."""
    changed, other = np.zeros(trust.shape, bool), seen[:, OTHER_SIDE]
    for _ in range(3):
        chosen = np.where(changed[..., None], other, seen), np.where(changed, trust[:, OTHER_SIDE], trust)
        vote = triangulate(views, *chosen, tolerance)
        expected = np.array([view.project(vote.points)[:, :2] for view in views])
        plain, swapped = (
            agreement(length(array - expected) * views[0].width, 2 * tolerance) for array in (seen, other)
        )
        for group in GROUPS:
            changed[:, group] = ((swapped - plain)[:, group].sum(axis=1) > 0)[:, None]
    return vote


def _true_sided(vote: Vote) -> Vote:
    """All views may be wrong together, but the nose and the toes say where the front is."""
    joints, order = vote.points, np.arange(JOINTS)
    front = _middle(joints, TOE) - _middle(joints, HEEL) + joints[NOSE] - _middle(joints, EAR)
    left = cross(_middle(joints, SHOULDER) - _middle(joints, HIP), front)
    for group, joint in zip(GROUPS, (EAR, SHOULDER, HIP), strict=True):
        if (joints[joint] - joints[joint + 1]) @ left < 0:
            order[group] = OTHER_SIDE[group]
    return Vote(joints[order], vote.support[order], vote.tolerance)


def before_the_face(joints: Array) -> tuple[Camera, Array]:
    """And a point in the head."""
    head, eyes = _middle(joints, EAR), joints[1:EAR].mean(axis=0)
    front = (eyes + _middle(joints, MOUTH)) / 2 - head
    up = cross(front, joints[EAR] - joints[EAR + 1] + 2 * (joints[3] - joints[6]))
    return Camera.facing(front, up, (eyes + joints[NOSE]) / 2, _close_up(joints)), head


def before_a_hand(joints: Array, side: int) -> tuple[Camera, Array]:
    """With the fingers pointing up; and a point in the forearm."""
    wrist, knuckles = joints[WRIST + side], (joints[LITTLE_FINGER + side] + joints[INDEX_FINGER + side]) / 2
    forearm = wrist - joints[ELBOW + side]
    up = knuckles - wrist + 0.15 * forearm
    camera = Camera.facing(cross(up, np.eye(3)[np.abs(up).argmin()]), up, knuckles, _close_up(joints))
    return camera, wrist - 0.3 * forearm


def _middle(joints: Array, left: int) -> Array:
    return (joints[left] + joints[left + 1]) / 2


def _close_up(joints: Array) -> float:
    return CLOSE_UP * float(length(_middle(joints, SHOULDER) - _middle(joints, HIP)))
