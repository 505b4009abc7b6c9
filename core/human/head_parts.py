"""Eyeballs, teeth and gums, made where MakeHuman's rough stand-ins for them lie."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..mesh.analysis.spheres import ball_of
from ..mesh.arrays import Array, length, unit
from .model import HumanModel

LOOKS = ("Skin", "Mouth", "Teeth", "Eye White", "Iris", "Pupil")
PUPIL, IRIS = 0.0021, 0.0059  # Radii, in metres.
SUNK = 0.0007  # Under the lids.
TOOTH_WIDTHS = {"upper-teeth": (8.5, 6.5, 7.5, 7, 7, 10, 9), "lower-teeth": (5.5, 6, 7, 7, 7, 11, 10)}  # In proportion.
CROWN = 0.0095  # Metres.


class HeadPart(NamedTuple):
    vertices: Array
    quads: Array
    looks: Array  # Per quad, by LOOKS.
    stand_in: slice  # The model's vertices that it moves with.


def head_parts(model: HumanModel) -> Iterator[HeadPart]:
    """In the mean shape."""
    tongue = model.part("tongue")
    quads = model.quads[(model.quads[:, 0] >= tongue.start) & (model.quads[:, 0] < tongue.stop)] - tongue.start
    yield HeadPart(model.mean[tongue], quads, np.full(len(quads), LOOKS.index("Mouth")), tongue)
    for name in TOOTH_WIDTHS:
        yield from _row(model, name)
    for name in ("l-eye", "r-eye"):
        yield _eyeball(model, model.part(name))


def _ball(latitudes: Array, around: int) -> tuple[Array, Array, Array]:
    """About Z, from its front: directions, quads, and each quad's latitude. Its poles are closed by quads too."""
    longitudes, count = np.arange(around) * 2 * np.pi / around, len(latitudes) * around
    down, across = np.meshgrid(latitudes, longitudes, indexing="ij")
    directions = np.stack([np.sin(down) * np.cos(across), np.sin(down) * np.sin(across), np.cos(down)], axis=2)
    rings = np.arange(count).reshape(-1, around)
    nexts, lasts = np.roll(rings, -1, axis=1), np.roll(rings, -2, axis=1)
    bands = np.stack([rings[:-1], rings[1:], nexts[1:], nexts[:-1]], axis=2).reshape(-1, 4)
    front, back = (
        np.column_stack([np.full(around, count + pole), rings[-pole], nexts[-pole], lasts[-pole]])[::2]
        for pole in (0, 1)
    )
    vertices, quads = (
        np.vstack([directions.reshape(-1, 3), (0, 0, 1), (0, 0, -1)]),
        np.vstack([bands, front, back[:, ::-1]]),
    )
    return vertices, quads, np.arccos(vertices[quads, 2].clip(-1, 1)).mean(axis=1)


def _eyeball(model: HumanModel, stand_in: slice) -> HeadPart:
    """As large as the lids let it be, open and shut."""
    centre, skin = ball_of(model.mean[stand_in])[0], model.mean[model.skin]
    shut = skin + model.keys[np.char.startswith(model.key_names, "eyeBlink")].sum(axis=0)[model.skin]
    radius = min(length(shape[model.outer] - centre).min() for shape in (skin, shut)) - SUNK
    pupil, iris = np.arcsin(np.array([PUPIL, IRIS]) / radius)
    latitudes = np.append([pupil, (pupil + iris) / 2], np.linspace(iris, np.pi, 14)[:-1])
    directions, quads, places = _ball(latitudes, 24)
    looks = np.select(
        [places < pupil, places < iris], [LOOKS.index("Pupil"), LOOKS.index("Iris")], LOOKS.index("Eye White")
    )
    return HeadPart(centre + radius * directions, quads, looks, stand_in)


def _row(model: HumanModel, name: str) -> Iterator[HeadPart]:
    """Fourteen teeth along the stand-in's arch, and a gum over their roots."""
    points, up = model.mean[stand_in := model.part(name)], np.array([0, 1.0 if name == "upper-teeth" else -1.0, 0])
    across = np.linspace(0, points[:, 0].max(), 100) * 0.9
    powers = np.column_stack([points[:, 0] ** power for power in (0, 2, 4)])
    depths = np.polynomial.polynomial.polyval(across**2, np.linalg.lstsq(powers, points[:, 2], rcond=None)[0])
    front = points[points[:, 2] > points[:, 2].max() - 0.01]
    arch = np.column_stack([across, np.full(100, up[1] * (front @ up).min()), depths])
    spans, widths = np.append(0, np.cumsum(length(np.diff(arch, axis=0)))), np.array(TOOTH_WIDTHS[name], float)
    widths *= spans[-1] / widths.sum()
    directions, quads, _ = _ball(np.linspace(0, np.pi, 7)[1:-1], 8)
    block = np.sign(directions) * np.abs(directions) ** 0.45
    for side in (1, -1):
        for number, (middle, width) in enumerate(zip(np.cumsum(widths) - widths / 2, widths, strict=True)):
            at = np.searchsorted(spans, middle)
            along = unit(arch[at + 1] - arch[at - 1])
            axes, thickness = np.array([along, np.cross(up, along), up]), 0.002 + 0.0004 * number
            for look, size, height in (("Teeth", (0.5, 1, 0.5), 0.5), ("Mouth", (0.75, 1.3, 0.35), 1.2)):
                centre = arch[at] + height * CROWN * up - (0.004 + 0.001 * height) * np.cross(along, (0, 1, 0))
                vertices = (centre + block * size * (width, thickness, CROWN) @ axes) * (side, 1, 1)
                yield HeadPart(vertices, quads[:, ::side], np.full(len(quads), LOOKS.index(look)), stand_in)
