"""A small head that animates: lids on eyeballs, lashes, and teeth in a mouth. It looks along +Z, with +Y up."""

from dataclasses import dataclass

import numpy as np

from snugfit.core import Surface
from snugfit.core.mesh.arrays import Array, dot, fade, length, unit
from snugfit.core.mesh.rotations import best_similarity

from . import models

ROWS, COLUMNS = 57, 96
EYE_ROW, MOUTH_ROW, EYE_COLUMNS = 33, 18, (38, 58)
EYE_HALF, MOUTH_HALF = 5, 10  # Columns.
EYE_RADIUS, LID_THICKNESS, LID_ANGLE = 0.16, 0.012, 0.55


@dataclass(frozen=True)
class Head:
    vertices: Array
    polygons: list[list[int]]
    parts: dict[str, Array]  # The vertices of "skin", "left eye", "right eye", "lashes", "upper teeth", "lower teeth".
    lids: Array  # (2, K): the upper rims, and the lower.
    lips: Array
    roots: Array  # (2, K): of the lashes, and the vertices that they grow from.

    def faces_of(self, part: str) -> list[list[int]]:
        first, last = self.parts[part][[0, -1]]
        return [[corner - first for corner in face] for face in self.polygons if first <= face[0] <= last]


def head(blink: tuple[float, float] = (0, 0), jaw: float = 0) -> Head:
    rows, columns = np.divmod(np.arange(ROWS * COLUMNS), COLUMNS)
    up = (rows / (ROWS - 1) * 2 - 1) * 1.45
    up, around = 0.6 * up + 0.4 * up**3 / 1.45**2, columns / COLUMNS * 2 - 1
    around = np.pi * (0.4 * around + 0.6 * around**3)
    ways = np.column_stack([np.cos(up) * np.sin(around), np.sin(up), np.cos(up) * np.cos(around)])
    nose = 0.3 * np.exp(-((around / 0.13) ** 2) - ((up + 0.03) / 0.14) ** 2)
    ears = 0.2 * np.exp(-(((abs(around) - 1.7) / 0.2) ** 2) - (up / 0.25) ** 2)
    chin = 0.15 * np.exp(-((around / 0.4) ** 2) - ((up + 0.75) / 0.2) ** 2)
    skin, grid = ways * (1 + nose + ears + chin)[:, None] * (0.85, 1.15, 1), np.arange(len(ways)).reshape(ROWS, -1)
    below, above = grid[:-1].copy(), grid[1:].copy()
    slits = []
    for row, column, half in (
        *((EYE_ROW, column, EYE_HALF) for column in EYE_COLUMNS),
        (MOUTH_ROW, COLUMNS // 2, MOUTH_HALF),
    ):
        inner = slice(column - half + 1, column + half)
        below[row, inner] = len(skin) + np.arange(2 * half - 1)
        slits.append(
            np.array([below[row, column - half : column + half + 1], grid[row, column - half : column + half + 1]])
        )
        skin, rows, columns = (np.concatenate([item, item[grid[row, inner]]]) for item in (skin, rows + 0.0, columns))
        rows[1 - 2 * half :] += 0.01
    polygons = np.stack([below, np.roll(below, -1, 1), np.roll(above, -1, 1), above], axis=2).reshape(-1, 4).tolist()

    centres = [skin[grid[EYE_ROW, column]] * 0.9 for column in EYE_COLUMNS]
    for centre, column, shut in zip(centres, EYE_COLUMNS, blink, strict=True):
        lid = np.maximum(1 - ((columns - column) / EYE_HALF) ** 2, 0) * fade(abs(rows - EYE_ROW) / 8) * (rows > EYE_ROW)
        skin = _turned(skin, centre, -LID_ANGLE * (1.02 - shut) * lid)
        arms = skin - centre
        hugging = fade(np.hypot((columns - column) / 9, (rows - EYE_ROW) / 5) ** 3)
        reach = length(arms) + hugging * (EYE_RADIUS + LID_THICKNESS - length(arms))
        skin = centre + unit(arms) * np.maximum(reach, EYE_RADIUS + LID_THICKNESS)[:, None]
    lips = np.maximum(1 - ((columns - COLUMNS // 2) / MOUTH_HALF) ** 2, 0) * (abs(rows - MOUTH_ROW) < 0.5)
    skin[:, 1] += 0.003 * lips * np.where(rows > MOUTH_ROW, 1, -1)
    drop = (rows <= MOUTH_ROW) * np.clip(lips + (MOUTH_ROW - rows) / 5, 0, 1) * fade(abs(columns - COLUMNS // 2) / 30)
    ring, sides = (
        np.append(slits[2][0], slits[2][1, -2:0:-1]),
        np.repeat([1, -1], [2 * MOUTH_HALF + 1, 2 * MOUTH_HALF - 1]),
    )
    outline, arch, last = skin[ring], lips[ring] ** 0.5, ring
    for depth, height in zip((0.03, 0.06, 0.12, 0.3, 0.5, 0.6), (0, 0, 0.13, 0.14, 0.1, 0), strict=True):
        new = len(skin) + np.arange(len(ring))
        skin = np.vstack([skin, outline + np.outer(sides * arch * height, (0, 1, 0)) - (0, 0, depth)])
        polygons += np.column_stack([np.roll(last, -1), last, new, np.roll(new, -1)]).tolist()
        drop, last = np.append(drop, drop[ring]), new
    hinge = np.array([0, -0.2, -0.3])
    pieces = {"skin": (_turned(skin, hinge, 0.2 * jaw * drop), polygons)}

    ball, quads, _ = models.quad_sphere(7)
    pieces |= {
        f"{side} eye": (centre + EYE_RADIUS * ball, quads.tolist())
        for side, centre in zip(("right", "left"), centres, strict=True)
    }
    rims = np.array([slit[0, 1:-1] for slit in slits[:2]])
    outward = unit(skin[rims] - np.array(centres)[:, None])
    lashes = np.stack([skin[rims] + reach * outward for reach in (0.002, 0.03, 0.06)], axis=1)
    strips = np.arange(lashes.size // 3).reshape(lashes.shape[:3])
    corners = (strips[:, :-1, :-1], strips[:, :-1, 1:], strips[:, 1:, 1:], strips[:, 1:, :-1])
    pieces["lashes"] = lashes.reshape(-1, 3), np.stack(corners, axis=3).reshape(-1, 4).tolist()
    for name, side in (("upper", 1), ("lower", -1)):
        teeth = ball * (0.17, 0.04, 0.05) + outline[MOUTH_HALF] + (0, 0.043 * side, -0.22)
        teeth[:, 2] -= 2 * teeth[:, 0] ** 2
        pieces[f"{name} teeth"] = _turned(teeth, hinge, np.full(len(teeth), 0.2 * jaw * (side < 0))), quads.tolist()

    starts = np.cumsum([0, *(len(points) for points, _ in pieces.values())])
    parts = {name: np.arange(start, end) for name, start, end in zip(pieces, starts, starts[1:], strict=False)}
    return Head(
        np.vstack([points for points, _ in pieces.values()]),
        [[corner + int(parts[name][0]) for corner in face] for name, (_, faces) in pieces.items() for face in faces],
        parts,
        np.hstack([slit[:, 1:-1] for slit in slits[:2]]),
        slits[2][:, 1:-1],
        np.array([parts["lashes"][strips[:, 0].ravel()], rims.ravel()]),
    )


def _turned(points: Array, centre: Array, angles: Array) -> Array:
    """About X."""
    x, y, z = (points - centre).T
    return centre + np.column_stack(
        [x, y * np.cos(angles) - z * np.sin(angles), y * np.sin(angles) + z * np.cos(angles)]
    )


def keys() -> dict[str, Array]:
    shapes = {"wink right": head((1, 0)), "wink left": head((0, 1)), "squint": head((0.3, 0.3)), "jaw": head(jaw=1)}
    return {name: shape.vertices - head().vertices for name, shape in shapes.items()}


def stranger(points: Array) -> Array:
    """Another person's proportions: a longer and lopsided face."""
    bump = np.exp(-dot(arms := points - (0.3, 0.25, 0.9), arms) / 0.15)[:, None]
    return points * (0.92, 1.12, 1.05) + 0.05 * np.sin(2.5 * points[:, [1, 2, 0]]) + bump * arms * (0, 0.35, 0)


def scan(blink: tuple[float, float] = (0, 0), jaw: float = 0, other: bool = True) -> Surface:
    """What shows of the skin and the eyeballs, in smaller faces."""
    posed = head(blink, jaw)
    outer = ROWS * COLUMNS + 4 * EYE_HALF + 2 * MOUTH_HALF - 3
    shown = np.arange(len(posed.vertices)) < outer
    for side, rims in zip(("right", "left"), np.split(posed.lids, 2, axis=1), strict=True):
        low, high = (end(posed.vertices[rims.ravel()], axis=0) for end in (np.min, np.max))
        ball = posed.parts[f"{side} eye"]
        shown[ball] = ((posed.vertices[ball] > low - 0.02) & (posed.vertices[ball] < high + 0.02)).all(axis=1)
    quads = np.array([face for face in posed.polygons if shown[face].all()])
    vertices = np.vstack([posed.vertices, posed.vertices[quads].mean(axis=1)])
    middles = np.repeat(len(posed.vertices) + np.arange(len(quads)), 4)
    used, faces = np.unique(
        np.column_stack([quads.ravel(), np.roll(quads, -1, 1).ravel(), middles]), return_inverse=True
    )
    return Surface(stranger(vertices[used]) if other else vertices[used], faces.reshape(-1, 3))


def lid_gap(head: Head, positions: Array) -> float:
    """How far the lids are apart at most, or have passed each other."""
    return float(length(np.subtract(*positions[head.lids])).max())


def bent(rest: Array, positions: Array) -> float:
    return float(length(best_similarity(rest, positions)(rest) - positions).max())


def lid_heights(head: Head, positions: Array) -> Array:
    """Of the rims over their eyeballs."""
    balls = [positions[head.parts[f"{side} eye"]] for side in ("right", "left")]
    rims = np.split(positions[head.lids], 2, axis=1)
    return np.hstack(
        [length(rim - ball.mean(0)) - length(ball - ball.mean(0)).mean() for rim, ball in zip(rims, balls, strict=True)]
    )
