"""The lines of lids and lips. The model misses them by millimetres, so each is moved to the crease that it is near."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from ..core.mesh.arrays import Array, cross, length
from ..core.registration.prepare.guides.features import Line
from .cameras import Camera
from .rendering import Picture, Sitter, render

SIDE = 112  # Pixels of an opening's picture, which is
WIDTHS = 1.6  # times as wide as the opening.
BANK = 2  # Pixels from a crease to where the slopes of its two sides are measured.
BESIDE = 3.5  # Pixels from a crease to its line, which must lie on the lid or the lip and not in the gap.
STEEPEST = 2  # Pixels up or down, from one column to the next.
WANDERING = 0.04  # The cost of a step of one, against the crease's angle in radians.
FAINTEST = 0.35  # Radians. Under this there is no crease, as on a smooth mask or beyond a corner.
MODELS_SAY = 0.1  # Radians that a crease may be fainter between the model's corners, and must be sharper beyond.
FADING = (0.6, 1.2), (0.2, 0)  # By its angle, how much further off a crease's ends may be: a faint one fades early.
OUTWARDS = 1.6  # Times further than inwards, to look. The model draws an opening too narrow more often than too wide.


@dataclass(frozen=True)
class Opening:
    """All are shares of its width."""

    doubt: float  # How far off the model's lines may be.
    slack: float
    end_slack: float


EYE = Opening(0.1, 0.03, 0.025)  # Its crease ends at the tear duct on one mesh, and beyond it on another.
MOUTH = Opening(0.04, 0.08, 0.01)  # Lips roll, so the skin that is at their line changes.


def lines_of(sitter: Sitter, front: Array, upper: Array, lower: Array, kind: Opening) -> dict[str, Line]:
    """The "upper" and the "lower", as far as they show. The model's run from corner to corner, left to right."""
    chord, centre = upper[-1] - upper[0], np.vstack([upper, lower]).mean(axis=0)
    camera = Camera.facing(front, cross(front, chord), centre, WIDTHS * float(length(chord)))
    dots = sitter.dots(centre, 0.65 * camera.width, camera.width / SIDE / 1.6)  # Depths want more dots than looks do.
    if dots.grain > BANK * camera.width / SIDE:
        return {}
    picture, columns, paths = render(dots, camera, SIDE), np.arange(SIDE), {}
    angles, guessed = _angles(picture.depths * SIDE), np.abs(columns + 0.5 - SIDE / 2) < SIDE / WIDTHS / 2
    for outwards, guess in (-1, upper), (1, lower):
        across, down = (camera.project(guess)[:, :2] * SIDE - 0.5).T
        offsets = columns[:, None] - np.interp(columns, np.sort(across), down[across.argsort()])
        reach = kind.doubt * SIDE / WIDTHS * np.where(offsets * outwards > 0, OUTWARDS, 1)
        path = _best_path(angles * np.exp(-0.5 * (offsets / reach) ** 2))
        if np.quantile(angles[path, columns][guessed], 0.3) > FAINTEST:
            paths[outwards] = path
    if not paths:
        return {}
    inside, lines = _between_corners(angles[list(paths.values()), columns].max(axis=0), guessed), {}
    for outwards, path in paths.items():
        curve = Polynomial.fit(inside, path[inside], 4, w=np.sqrt((own := angles[path[inside], inside]).clip(0.01, 1)))
        end_slack = kind.end_slack + float(np.interp(np.median(own), *FADING))
        points = _on_the_skin(picture, inside, curve(inside) + outwards * BESIDE)
        lines["upper" if outwards < 0 else "lower"] = Line(points, kind.slack, end_slack)
    return lines


def _angles(depths: Array) -> Array:
    """How sharp a valley runs across each pixel. The edge of a hole is one too."""
    depths = np.pad(np.minimum(depths, 1e4), ((BANK, BANK), (0, 0)), "edge")
    slopes = np.arctan((depths[BANK:] - depths[:-BANK]) / BANK)
    return np.maximum(slopes[:-BANK] - slopes[BANK:], 0)


def _best_path(gains: Array) -> Array:
    """A row for each column."""
    steps, every = np.arange(-STEEPEST, STEEPEST + 1), np.arange(len(gains))
    earlier = (every[:, None] + steps).clip(0, len(gains) - 1)
    totals, choices = np.zeros(len(gains)), []
    for column in gains.T:
        offers = totals[earlier] - WANDERING * steps**2
        choices.append(earlier[every, offers.argmax(axis=1)])
        totals = offers.max(axis=1) + column
    path = [int(totals.argmax())]
    for chosen in choices[:0:-1]:
        path.append(chosen[path[-1]])
    return np.array(path[::-1])


def _between_corners(angles: Array, guessed: Array) -> Array:
    """The columns over which there is a crease. A short gap in it does not end it."""
    gains = np.minimum(angles, 2 * FAINTEST) - FAINTEST + np.where(guessed, MODELS_SAY, -MODELS_SAY)
    sums, left, right = np.append(0, np.cumsum(gains)), SIDE * 2 // 5, SIDE * 3 // 5
    return np.arange(sums[:left].argmin(), right + sums[right:].argmax())


def _on_the_skin(picture: Picture, columns: Array, rows: Array) -> Array:
    """At a smooth depth, whatever single pixels have slipped into the gap."""
    seen = picture.camera.project(picture.onto_surface((np.column_stack([columns, rows]) + 0.5) / SIDE))
    weights = np.ones(len(seen))
    for _ in range(3):
        depths = Polynomial.fit(columns, seen[:, 2], 4, w=weights)(columns)
        weights = 1 / (1 + ((seen[:, 2] - depths) * SIDE / 2) ** 2)
    return picture.camera.lift(np.column_stack([seen[:, :2], depths]))
